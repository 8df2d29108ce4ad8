"""For any account, every order can be placed, and a second run gives none."""

import random
from fractions import Fraction

import pytest

from lamv import InputError
from streamer.wire.messages import InstrumentInfo
from tests.support.orders import Broker, answer_to, message_of, printed


def random_price(rng):
    return float(f"{10 ** rng.uniform(-7, 6):.{rng.choice([1, 3, 8])}g}")


def random_instrument(rng, symbol, price, size):
    lot_value = size * 10 ** rng.uniform(-9, 0)
    near = float(f"{rng.choice([1, 1, 1, 5, 25])}e{f'{lot_value / price:e}'.partition('e')[2]}")
    return InstrumentInfo(
        base=symbol.removesuffix("USDT"),
        quote="USDT",
        step=rng.choice([None, 1e-8, 1.0, near, near, near]),
        min_quantity=rng.choice([None, near, near * 10]),
        min_value=rng.choice([None, 5.0, size * 10 ** rng.uniform(-4, -0.5)]),
        split=rng.random() < 0.03,
    )


def check_random_account(seed):
    """Gives the number of orders."""
    rng = random.Random(seed)
    size, stocks = 10 ** rng.uniform(1, 8), rng.random() < 0.25
    symbols = [f"C{number}" + "USDT" * (not stocks) for number in range(rng.choice([1, 2, 4, 12]))]
    shares = [rng.choice([0, rng.random(), rng.random(), rng.random() ** 9]) for _ in symbols]
    total = (sum(shares) or 1) * rng.choice([1, 1, 1.5])
    weights = {symbol: share / total for symbol, share in zip(symbols, shares, strict=True)}
    closes = {symbol: random_price(rng) if rng.random() < 0.98 else None for symbol in symbols}
    closes[symbols[0]] = random_price(rng)
    prices = {
        symbol: close * rng.choice([1, rng.uniform(0.82, 1.21)])
        for symbol, close in closes.items()
        if close
    }
    frozen = [symbol for symbol in symbols if rng.random() < 0.05]
    message = message_of(weights, closes, stocks, frozen=frozen)
    instruments = {
        symbol: random_instrument(rng, symbol, prices.get(symbol, 1), size)
        for symbol in symbols
        if not stocks
    }
    options = {
        "prices": prices,
        "min_value": rng.choice([None, None, 0, size * 10 ** rng.uniform(-5, -0.5)]),
        "cost_bps": rng.choice([0, 1, 20, 20, 300]),
        "fractional": rng.random() < 0.3,
    }
    is_whole = stocks and not options["fractional"]
    venue = dict.fromkeys(symbols, InstrumentInfo(step=1)) if is_whole else instruments

    broker, locked = Broker(printed(size * rng.choice([0, 1, rng.uniform(-0.3, 1), -1e-4]))), {}
    for symbol in symbols:
        share = rng.choice([0, weights[symbol], rng.random() / len(symbols), 1e-4])
        units = float(f"{share * size / prices.get(symbol, 1):.{rng.choice([1, 6, 17])}g}")
        broker.units[symbol] = printed(units)
        locked[symbol] = printed(f"{units * rng.random():.2g}") if rng.random() < 0.1 else 0
        locked[symbol] *= locked[symbol] < broker.units[symbol]

    def ask():
        balance = {
            symbol: {"total": float(units), "used": float(locked[symbol])}
            for symbol, units in broker.units.items()
        }
        return answer_to(message, balance, instruments, cash=float(broker.cash), **options).result

    try:
        result = ask()
    except InputError as error:
        if "Withdraw less" not in str(error) or broker.cash >= 0:
            raise
        return 0
    before = broker.units.copy()
    broker.fill(result.orders, venue, options["cost_bps"])
    assert result.cash == pytest.approx(float(broker.cash), rel=1e-9, abs=1e-12 * size)
    after = float(broker.cash) + sum(broker.holdings[name] * prices[name] for name in prices)
    least = after / 1000 if options["min_value"] is None else options["min_value"]
    for order in result.orders:
        assert order.symbol not in frozen
        assert broker.units[order.symbol] >= locked[order.symbol]
        step = printed(venue.get(order.symbol, InstrumentInfo()).step)
        rest = max(step, before[order.symbol] * Fraction(1, 10**12))
        assert order.value >= least * 0.999 or broker.units[order.symbol] <= rest
    assert ask().orders == []
    return len(result.orders)


def test_orders_can_be_placed_and_come_to_rest():
    counts = [check_random_account(seed) for seed in range(500)]
    assert sum(count > 0 for count in counts) > 300
