"""The large exchanges, each through ccxt and the daemon's own client."""

import random
from dataclasses import replace

import ccxt.async_support as ccxt
import numpy as np
import pytest

from streamer.core.calendars import calendar_for
from streamer.venues.ccxt import history as history_module
from streamer.venues.ccxt.markets import instrument_of
from streamer.venues.history import PartialHistoryError
from streamer.venues.instruments import Instrument
from streamer.venues.rest import VenueError
from tests.support.canned import with_history
from tests.support.documented import FACTS, Documented, close_at, rows
from tests.support.live import at, served

MIDNIGHT, NOW = at(0) // 60_000, at(7, 30) // 60_000
START = MIDNIGHT - 2880
SESSIONS = [calendar_for("crypto").at(minute) for minute in (START, START + 1440)]


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(history_module, "EMPTY_SECONDS", 0)
    monkeypatch.setattr("streamer.support.backoff.Backoff.next", lambda _: 0)


def traded(listed_at, seed=0):
    """BTC trades always. ETH is new and thin, and is silent for long across a midnight."""
    rng, silence = random.Random(seed), range(START + 1300, START + 2100)
    thin = [m for m in range(listed_at, NOW + 1) if m not in silence and rng.random() < 0.2]
    return {"BTC": range(START - 1500, NOW + 1), "ETH": [listed_at, *thin[1:]]}


def assert_exact(bars, minutes):
    assert bars.minutes.tolist() == list(minutes)
    expected = [[5, 2000, 1, close_at(minute), 3, 3 * close_at(minute)] for minute in minutes]
    np.testing.assert_array_equal(bars.values.T, expected)


@pytest.mark.parametrize("name", FACTS)
def test_a_new_thin_coin_and_the_present_arrive_whole_from_the_spot_routes_alone(name):
    venue = Documented(name, traded(listed_at=START + 600))
    btc, eth = venue.symbols

    async def ask(history):
        now_ms = await history.clock_ms()
        assert now_ms == at(7, 30)
        assert (await history.instrument(eth)).quote == venue.quote
        first = await history.first_minute(eth, START - 20 * 1440, MIDNIGHT)
        try:
            days = await history.settled(eth, SESSIONS)
        except PartialHistoryError as short:
            assert (name, short.start) == ("gemini", first)
            days = short.bars
        return first, days, *await history.recent(btc, MIDNIGHT - 10, NOW + 1, now_ms)

    with served(at(7, 30), venue) as exchange:
        first, days, today, until = with_history(exchange, venue.name, venue.symbols, ask, 1)
    assert first == venue.minutes("ETH")[0]
    assert_exact(days, [minute for minute in venue.minutes("ETH") if minute < MIDNIGHT])
    assert NOW - 1 <= until <= NOW
    assert_exact(today, range(MIDNIGHT - 10, until))
    assert venue.unexpected == []


@pytest.mark.parametrize("seed", range(6))
def test_a_window_of_any_width_loses_no_minute_of_a_thin_coin(seed):
    rng = random.Random(seed)
    width, venue = rng.randrange(60, 900), Documented("binance", traded(START + 700, seed))

    def narrow(asked):
        end = asked.minute("startTime") + width
        return rows([m for m in asked.page(1000, "startTime") if m < end], "tohlcvtq")

    venue.facts = replace(venue.facts, candles=("klines$", narrow))
    with served(at(7, 30), venue) as exchange:
        ask = lambda history: history.settled(venue.symbols[1], SESSIONS)  # noqa: E731
        bars = with_history(exchange, venue.name, venue.symbols, ask, 1)
    assert_exact(bars, [minute for minute in venue.minutes("ETH") if minute < MIDNIGHT])


def test_a_size_that_was_refused_is_not_asked_for_again():
    venue = Documented("bingx", traded(START))
    with served(at(7, 30), venue) as exchange:
        ask = lambda history: history.settled(venue.symbols[0], SESSIONS)  # noqa: E731
        assert len(with_history(exchange, venue.name, venue.symbols, ask, 1)) == 2880
    limits = [int(asked.query["limit"]) for asked in exchange.requests if "kline" in asked.path]
    assert limits == [1440, 50, 1440, 1000, 1000, 1000]


def test_a_walk_that_gets_no_further_ends_with_a_message():
    """This exchange's pages all end at noon, which nothing expects."""
    venue = Documented("binance", traded(START))

    def contrary(asked):
        noon = (asked.minute("startTime") + 720) // 1440 * 1440 + 720
        return rows([m for m in asked.page(1000, "startTime") if m < noon], "tohlcvtq")

    async def ask(history):
        return await history.settled(venue.symbols[0], SESSIONS[1:])

    venue.facts = replace(venue.facts, candles=("klines$", contrary))
    with served(at(7, 30), venue) as exchange, pytest.raises(VenueError, match="lead no further"):
        with_history(exchange, venue.name, venue.symbols, ask, 1)


@pytest.mark.parametrize(
    ("mode", "precision", "step"),
    [
        (ccxt.TICK_SIZE, 0.005, 0.005),
        (ccxt.TICK_SIZE, 1, 1),
        (ccxt.DECIMAL_PLACES, 5, 0.00001),
        (ccxt.DECIMAL_PLACES, 0, 1),
        (ccxt.DECIMAL_PLACES, None, None),
        (ccxt.SIGNIFICANT_DIGITS, 8, None),
    ],
)
def test_a_precision_means_what_the_exchanges_mode_says(mode, precision, step):
    limits = {"amount": {"min": 0}, "cost": {"min": 2}}
    market = {"base": "A", "quote": "B", "precision": {"amount": precision}, "limits": limits}
    assert instrument_of(market, mode) == Instrument("A", "B", step, None, 2)
