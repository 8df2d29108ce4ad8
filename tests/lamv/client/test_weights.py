import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pandas as pd
import pytest
from msgspec.structs import asdict, replace

from lamv import InputError, Trade, Weights
from tests.support.published import weights_of

PRICES = {"A": 10.0, "B": 50.0, "C": 2.0}


def target(**weights):
    return Weights(**asdict(weights_of(7, weights=weights, cash=1 - sum(weights.values()))))


def test_weights_are_stale_from_the_next_close():
    weights, next_close = target(A=1.0), datetime(2025, 3, 9, tzinfo=UTC)
    assert not weights.is_stale(next_close - timedelta(seconds=1))
    assert weights.is_stale(next_close)
    assert weights.is_stale()
    with pytest.raises(InputError, match="time zone"):
        weights.is_stale(next_close.replace(tzinfo=None))


def test_trades_of_a_worked_case_sell_first():
    # Worth 10 × 10 + 12 × 50 + 50 × 2 + 200 = 1000. C is not in the portfolio.
    trades = target(A=0.5, B=0.25, D=0.0).trades({"A": 10, "B": 12, "C": 50}, PRICES, cash=200)
    assert trades == [
        Trade("B", "sell", 7, 50),
        Trade("C", "sell", 50, 2),
        Trade("A", "buy", 40, 10),
    ]
    assert [trade.value for trade in trades] == [350, 100, 400]


def test_small_trades_can_be_left_out():
    trades = target(A=0.5, B=0.25).trades({"A": 49.5}, PRICES, cash=505, min_value=10)
    assert trades == [Trade("B", "buy", 5, 50)]


def test_numbers_may_come_as_brokers_and_pandas_give_them():
    weights = target(A=0.5, B=0.25)
    expected = weights.trades({"A": 10.0}, PRICES, 900.0)
    assert weights.trades({"A": Decimal(10)}, {"A": "10", "B": "50.0"}, Decimal(900)) == expected
    assert weights.trades(pd.Series({"A": 10}), pd.Series(PRICES), 900) == expected


def test_trades_reach_the_target_and_leave_nothing_to_do():
    rng = random.Random(1)
    for _ in range(200):
        weights = target(**{symbol: rng.choice([0, rng.random() / 3]) for symbol in "ABC"})
        prices = {symbol: 10 ** rng.uniform(-6, 5) for symbol in "ABCD"}
        holdings = {
            symbol: rng.choice([0, rng.uniform(0, 1e4)]) / prices[symbol] for symbol in prices
        }
        cash = rng.uniform(1, 1e4)
        worth = cash + sum(holdings[symbol] * prices[symbol] for symbol in holdings)
        for trade in weights.trades(holdings, prices, cash):
            sign = 1 if trade.side == "buy" else -1
            holdings[trade.symbol] += sign * trade.quantity
            cash -= sign * trade.value
            assert cash > -1e-6
        shares = {symbol: holdings[symbol] * prices[symbol] / worth for symbol in holdings}
        assert shares == pytest.approx(weights.weights | {"D": 0}, abs=1e-9)
        assert weights.trades(holdings, prices, cash) == []


@pytest.mark.parametrize(
    ("holdings", "prices", "cash", "cause"),
    [
        ({}, {"B": 1}, 1, "No price for A"),
        ({"Z": 1}, PRICES, 1, "No price for Z"),
        ({}, {"A": 0}, 1, "above 0"),
        ({}, {"A": float("nan")}, 1, "price of A must be a finite number"),
        ({"A": None}, PRICES, 1, "holding of A must be a finite number"),
        ({"A": 1}, PRICES, -11, "worth -1"),
    ],
)
def test_wrong_input_is_named(holdings, prices, cash, cause):
    with pytest.raises(InputError, match=cause):
        target(A=1.0).trades(holdings, prices, cash)


def test_buys_shrink_to_the_cash_when_small_sales_are_left_out():
    weights = target(A=0.3, B=0.3, C=0.4)
    # Each sale would be worth 50, and the buy 400.
    trades = weights.trades({"A": 35, "B": 7}, PRICES, cash=300, min_value=60)
    assert trades == [Trade("C", "buy", 150, 2)]


def test_trades_never_overdraw():
    rng = random.Random(2)
    for _ in range(200):
        weights = target(A=0.2, B=0.3, C=0.5)
        holdings = {symbol: rng.uniform(0, 1000) / price for symbol, price in PRICES.items()}
        cash, least = rng.uniform(0, 200), rng.uniform(0, 200)
        for trade in weights.trades(holdings, PRICES, cash, min_value=least):
            cash += trade.value if trade.side == "sell" else -trade.value
            assert cash > -1e-9
            assert trade.value > least - 1e-9


def test_a_frozen_symbol_is_never_bought():
    weights = replace(target(A=0.5, B=0.25), frozen=["A"])
    assert weights.trades({"A": 1}, PRICES, cash=990) == [Trade("B", "buy", 5, 50)]
    assert weights.trades({}, {"B": 50}, cash=1000) == [Trade("B", "buy", 5, 50)]


def test_cash_that_is_no_decision_sells_nothing():
    weights = target(A=0.0, B=0.0)
    assert weights.trades({"A": 1}, PRICES) == [Trade("A", "sell", 1, 10)]
    assert replace(weights, undecided=[weights.strategy]).trades({"A": 1}, PRICES) == []
