"""Follows a replay's messages day by day through `lamv.orders`, as a user with a broker would."""

import csv
import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from fractions import Fraction

import msgspec

import lamv
from replay.backtest.run import run_backtest
from replay.parallel.executors import Workers
from replay.progress import silent
from replay.readers import ReadOptions, open_history
from replay.request import ReplayRequest
from streamer.wire.keys import Keys
from streamer.wire.messages import InstrumentInfo, WeightsMessage
from tests.support.data import market_data
from tests.support.expected import DATA_SETS
from tests.support.orders import Broker, printed

KEYS = Keys("replay")


@dataclass
class Day:
    message: WeightsMessage
    instruments: dict
    splits: dict  # what a share becomes overnight, before the orders are placed


@dataclass
class Outcome:
    worths: list = field(default_factory=list)  # before each day's orders
    turnovers: list = field(default_factory=list)
    counts: list = field(default_factory=list)
    left: defaultdict = field(default_factory=lambda: defaultdict(list))  # each reason's symbols


def replayed_days(name, first_day=None, last_day=None, **settings):
    """The messages of `managed` following equal weight, with what a daemon would list."""
    folder, market = market_data(name), DATA_SETS[name]
    settings |= {"strategy": "managed", "follow": "equal_weight", "paper_model": False}
    request = ReplayRequest((folder,), ReadOptions(market=market), settings, first_day, last_day)
    with open_history(request.paths, request.options) as history:
        backtest = run_backtest(history, request, "replay", Workers(jobs=1), silent)
    messages = [msgspec.json.decode(stored, type=WeightsMessage) for stored in backtest.messages]
    splits = defaultdict(dict)
    if market == "stocks":
        for row in csv.DictReader((folder / "splits.csv").read_text().splitlines()):
            ratio = Fraction(row["split_to"]) / Fraction(row["split_from"])
            splits[date.fromisoformat(row["execution_date"])][row["ticker"]] = ratio
    days = []
    for message in messages:
        due = splits[message.valid_until.date()]
        instruments = {
            symbol: InstrumentInfo(symbol, "USD", split=symbol in due)
            if market == "stocks"
            else _coin(symbol, messages[0].prices[symbol])
            for symbol in message.weights
        }
        days.append(Day(message, instruments, due))
    return days


def _coin(symbol, first_price):
    """A lot is worth 10 cents to a dollar on the first day, and an order must be worth 5."""
    step = float(f"1e{math.floor(-math.log10(first_price or 1))}")
    return InstrumentInfo(symbol.removesuffix("USD"), "USD", step, step, 5.0)


def follow(server, days, cash, transfers=None, skipped=(), cost_bps=20, **options):
    """`transfers` maps a day's number to a deposit. The broker checks each order and the cash."""
    broker, outcome = Broker(printed(cash)), Outcome()
    for number, day in enumerate(days):
        prices, instruments = day.message.prices, day.instruments
        values = (units * prices[symbol] for symbol, units in broker.holdings.items())
        outcome.worths.append(float(broker.cash) + sum(values))
        for symbol, ratio in day.splits.items():
            broker.units[symbol] = broker.units.get(symbol, 0) * ratio
        if number in skipped:
            continue
        broker.cash += (transfers or {}).get(number, 0)
        keys = {KEYS.latest_weights: day.message, KEYS.instruments: instruments}
        server.client.mset({key: msgspec.json.encode(value) for key, value in keys.items()})
        holdings = {instruments[symbol].base: units for symbol, units in broker.holdings.items()}
        result = lamv.orders(
            "replay",
            holdings | {"USD": float(broker.cash)},
            cost_bps=cost_bps,
            allow_stale=True,
            redis=server.url,
            **options,
        )
        for order in result.orders:
            assert order.symbol not in (*day.splits, *day.message.frozen)
            is_coin = instruments[order.symbol].step
            assert is_coin or options.get("fractional") or order.quantity.is_integer()
        broker.fill(result.orders, instruments, cost_bps)
        assert math.isclose(result.cash, broker.cash, abs_tol=1e-6)
        outcome.turnovers.append(sum(order.value for order in result.orders) / outcome.worths[-1])
        outcome.counts.append(len(result.orders))
        for left in result.left:
            outcome.left[left.reason].append(left.symbol)
    return outcome
