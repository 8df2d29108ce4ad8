import json
import random
from datetime import timedelta

import numpy as np
import pytest
from aiohttp import web

from replay.exchange.spot.coinbase import Coinbase
from replay.exchange.spot.kraken import Kraken
from replay.exchange.spot.okx import Okx
from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from streamer.core.bars import AMOUNT, CLOSE, VOLUME, Bars, present
from streamer.support.errors import InputError
from streamer.venues.ccxt import client, clock, history
from streamer.venues.history import PartialHistoryError
from streamer.venues.rest import VenueError
from tests.support.canned import with_history
from tests.support.live import PAIRS, TODAY, at, pairs, served

BTC, ETH = PAIRS
MIDNIGHT = at(0) // 60_000


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(history, "EMPTY_SECONDS", 0)
    monkeypatch.setattr("streamer.support.backoff.Backoff.next", lambda _: 0)


def days_with(*silences):
    """Three days before today, and today. ETH has no trade in these spans of minutes."""
    days = list(synthetic_days("crypto", PAIRS, TODAY - timedelta(3), 5, seed=2))
    for day in days:
        for start, end in silences:
            rows = np.clip(np.array([start, end]) - day.session.start, 0, None)
            day.values[:, slice(*rows), 1] = np.nan
    return days


def assert_same(bars, days, start, end, column=1):
    true = Bars.joined([day.column(column) for day in days]).between(start, end)
    traded = present(bars.values)
    np.testing.assert_array_equal(bars.minutes[traded], true.minutes)
    np.testing.assert_array_equal(bars.values[CLOSE:AMOUNT, traded], true.values[CLOSE:AMOUNT])
    np.testing.assert_array_equal(bars.values[AMOUNT], bars.values[CLOSE] * bars.values[VOLUME])


def recent(symbol, start, end):
    async def ask(history):
        return await history.recent(symbol, start, end, await history.clock_ms())

    return ask


@pytest.mark.parametrize("seed", [*range(7), 41, 50, 63, 80, 120])
def test_no_mix_of_silences_and_empty_cut_or_failing_pages_changes_a_day(seed):
    rng, start = random.Random(seed), MIDNIGHT - 2880
    firsts = [rng.randrange(start - 200, start + 1440) for _ in range(rng.randint(0, 4))]
    days = days_with(*((first, first + rng.choice((1, 9, 290, 700))) for first in firsts))
    cap, keeps_newest = rng.choice((100, 150, 300)), rng.random() < 0.5

    async def unreliable(request, handler):
        if (luck := rng.random()) < 0.05:
            return web.Response(status=502)
        rows = json.loads((await handler(request)).body)["candles"]
        if luck < 0.2:
            return web.json_response(rng.choice(({}, {"candles": []})))
        return web.json_response({"candles": rows[:cap] if keeps_newest else rows[-cap:]})

    with served(at(12), Coinbase(Tape(days))) as exchange:
        exchange.network.intercept("candles", unreliable)
        ask = lambda history: history.settled(ETH, [days[1].session])  # noqa: E731
        bars = with_history(exchange, "ccxt:coinbase", PAIRS, ask, attempts=20)
    assert_same(bars, days, start, start + 1440)


@pytest.mark.parametrize(("page", "requests"), [(300, 5), (100, 24)])
def test_a_day_of_okx_costs_few_requests_whatever_its_page(page, requests):
    days = days_with()
    with served(at(12), Okx(Tape(days), history_page=page)) as exchange:
        ask = lambda history: history.settled(ETH, [days[1].session])  # noqa: E731
        bars = with_history(exchange, "ccxt:okx", PAIRS, ask)
        assert sum("candles" in request.path for request in exchange.requests) <= requests
    assert_same(bars, days, MIDNIGHT - 2880, MIDNIGHT - 1440)


@pytest.mark.parametrize("venue", [Okx, Coinbase, Kraken])
def test_the_open_candle_and_the_newest_of_a_lagging_reply_are_not_taken(venue):
    days = days_with()
    simulated = venue(Tape(days))
    with served(at(3, 0, 40), simulated) as exchange:
        for lag in (0, 25):
            simulated.lag_ms[ETH] = lag * 60_000

            async def both(history):
                await recent(BTC, MIDNIGHT, MIDNIGHT + 181)(history)
                return await recent(ETH, MIDNIGHT, MIDNIGHT + 181)(history)

            bars, until = with_history(exchange, venue.name, PAIRS, both)
            assert until == MIDNIGHT + 180 - lag - (venue is Coinbase)
            assert_same(bars, days, MIDNIGHT, until)


def test_a_thin_symbols_silence_is_believed_once_it_is_old_and_others_have_traded(monkeypatch):
    days = days_with((MIDNIGHT + 100, MIDNIGHT + 110), (MIDNIGHT + 120, MIDNIGHT + 999))

    async def ask(history):
        thin = recent(ETH, MIDNIGHT, MIDNIGHT + 170)
        alone = await thin(history)
        await recent(BTC, MIDNIGHT, MIDNIGHT + 180)(history)
        beside_others = await recent(ETH, MIDNIGHT, MIDNIGHT + 175)(history)
        monkeypatch.setattr(clock, "STANDSTILL_SECONDS", 0)
        at_a_standstill = await recent(ETH, MIDNIGHT, MIDNIGHT + 175)(history)
        return [until - MIDNIGHT for _, until in (alone, beside_others, at_a_standstill)]

    with served(at(3), Coinbase(Tape(days))) as exchange:
        assert with_history(exchange, "ccxt:coinbase", PAIRS, ask) == [119, 170, 175]


def test_nothing_but_empty_pages_is_a_failure():
    with served(at(3), Okx(pairs(3))) as exchange:
        exchange.network.fail("candles", 200, body={"code": "0", "data": []})
        with pytest.raises(VenueError, match="no candles of any symbol"):
            with_history(exchange, "ccxt:okx", PAIRS, recent(BTC, MIDNIGHT - 1440, MIDNIGHT))


@pytest.mark.parametrize("age", [594, 595, 600, 895])
def test_a_fresh_page_after_empty_ones_is_not_the_end_of_the_exchanges_memory(age):
    days, now = days_with(), at(12) // 60_000
    with served(at(12), Okx(Tape(days))) as exchange:
        exchange.network.fail("candles", 200, age // 400, {"code": "0", "msg": "", "data": []})
        bars, until = with_history(exchange, "ccxt:okx", PAIRS, recent(ETH, now - age, now - 20))
    assert until == now - 20
    assert_same(bars, days, now - age, until)


def forgetful(exchange, status):
    """Okx, but with a day's memory: older pages are empty, or rejected."""

    async def answer(request, handler):
        if int(request.query["before"]) >= at(12, days=-1):
            return await handler(request)
        return web.json_response({"code": "0", "data": []}, status=status)

    exchange.network.intercept("candles", answer)


@pytest.mark.parametrize(("venue", "status"), [(Kraken, None), (Okx, 200), (Okx, 400)])
def test_minutes_that_the_exchange_has_forgotten_are_not_a_quiet_market(venue, status):
    days = days_with()
    now_ms, oldest = (at(12), MIDNIGHT - 720) if status else (at(6), MIDNIGHT - 360)

    async def ask(history):
        first = await history.first_minute(ETH, MIDNIGHT - 4000, MIDNIGHT)
        with pytest.raises(PartialHistoryError) as nothing:
            await history.settled(ETH, [days[1].session])
        with pytest.raises(PartialHistoryError) as some:
            await recent(ETH, MIDNIGHT - 1440, MIDNIGHT)(history)
        return first, nothing.value, some.value

    with served(now_ms, venue(Tape(days))) as exchange:
        if status:
            forgetful(exchange, status)
        first, nothing, some = with_history(exchange, venue.name, PAIRS, ask)
    slack = 300 if status else 0  # a page that straddles the edge is lost whole
    assert oldest <= first <= oldest + slack
    assert (len(nothing.bars), nothing.start) == (0, MIDNIGHT - 1440)
    assert oldest <= some.start <= oldest + slack
    assert some.until >= MIDNIGHT
    assert_same(some.bars.between(0, MIDNIGHT), days, some.start, MIDNIGHT)


def test_the_time_before_a_listing_is_quiet_where_other_symbols_reach_back():
    days = days_with((0, MIDNIGHT - 1000))

    async def ask(history):
        before = await history.settled(ETH, [days[1].session])
        return len(before), await history.first_minute(ETH, MIDNIGHT - 4000, MIDNIGHT)

    with served(at(12), Coinbase(Tape(days))) as exchange:
        assert with_history(exchange, "ccxt:coinbase", PAIRS, ask) == (0, MIDNIGHT - 1000)


def test_one_failure_in_a_few_does_not_keep_a_day_from_being_fetched():
    requests = iter(range(99))

    async def every_third_fails(request, handler):
        return web.Response(status=500) if next(requests) % 3 == 2 else await handler(request)

    async def ask(history):
        until = MIDNIGHT - 1440
        for _ in range(3):
            _, until = await recent(BTC, until, MIDNIGHT)(history)
        return until

    with served(at(12), Okx(pairs(3))) as exchange:
        exchange.network.intercept("candles", every_third_fails)
        assert with_history(exchange, "ccxt:okx", PAIRS, ask) >= MIDNIGHT


def test_a_symbol_that_is_delisted_while_we_poll_has_no_more_bars(monkeypatch, caplog):
    monkeypatch.setattr(client, "MARKETS_FRESH_SECONDS", 0)
    okx = Okx(pairs(1))

    async def ask(history):
        await recent(ETH, MIDNIGHT, MIDNIGHT + 60)(history)
        okx.delisted.add(ETH)
        await recent(ETH, MIDNIGHT + 60, MIDNIGHT + 120)(history)
        return await recent(ETH, MIDNIGHT + 60, MIDNIGHT + 120)(history)

    with served(at(2), okx) as exchange:
        bars, until = with_history(exchange, "ccxt:okx", PAIRS, ask)
    assert (len(bars), until) == (0, MIDNIGHT + 120)
    assert "OKX no longer lists ETH/USD" in caplog.text


@pytest.mark.parametrize("typo", ["ETH/USDT", "ETHUSD", "ETH/USD:USD"])
def test_an_unknown_symbol_names_the_nearest(typo):
    with served(at(2), Okx(pairs(1))) as exchange, pytest.raises(InputError, match="'ETH/USD'"):
        with_history(exchange, "ccxt:okx", (typo,), lambda h: h.first_minute(typo, 0, MIDNIGHT))
