"""What a stock venue's silence means: a cancelled trade, a quiet market or a broken answer."""

import asyncio
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from replay.exchange.alpaca.venue import Alpaca
from replay.exchange.polygon.venue import Polygon
from replay.exchange.tape import Tape
from streamer.core.bars import CLOSE, Bars, DayBars, Gap
from streamer.core.calendars import MINUTE_MS
from streamer.daemon.collecting.healing import Healer
from streamer.daemon.collecting.repair import Repairer
from streamer.daemon.status import PortfolioStatus
from streamer.download import download
from streamer.storage.store import BarStore, read_day
from streamer.support.problems import Problems
from streamer.venues.answers import judged, with_silence_as_gaps
from streamer.venues.open_days import Trust
from tests.support.daemon import KEYS
from tests.support.faults.frames import without_bars
from tests.support.live import (
    STOCKS,
    TODAY,
    at,
    eventually,
    followed_feed,
    served,
    settings_for,
    stocks,
)

QUIET = [100, 389]  # the first symbol does not trade in these minutes
BARS = "/aggs/|/stocks/bars"


def bars_at(*minutes):
    return Bars(np.array(minutes, int), np.ones((6, len(minutes))))


@pytest.mark.parametrize(
    ("theirs", "newest", "until", "cancelled"),
    [
        (range(40), 39, 40, []),
        ([*range(5), *range(7, 40)], 39, 40, [5, 6]),
        ([*range(39), 45], 0, 40, [39]),  # a bar after hours shows that the answer is whole
        (range(39), 39, 40, [39]),  # and so does another symbol's
        (range(39), 38, 39, []),  # REST has stalled for all
        ([0, *range(2, 30)], 39, 30, [1]),  # this answer is cut short
        ([], 39, 0, []),
        ([0, *range(20, 40)], 39, 40, []),  # a page is missing
    ],
)
def test_silence_cancels_a_few_bars_but_a_broken_answer_none(theirs, newest, until, cancelled):
    verdict = judged(bars_at(*range(40)), bars_at(*theirs), 0, 40, newest)
    assert (verdict.until, verdict.cancelled.tolist()) == (until, cancelled)


@pytest.fixture(scope="module")
def days():
    """Yesterday and today."""
    found = stocks().between(at(0, days=-1) // MINUTE_MS, at(23) // MINUTE_MS)
    copies = [DayBars(day.session, STOCKS, day.values.copy()) for day in found]
    for day in copies:
        day.values[:, QUIET, 0] = np.nan
    return copies


@pytest.fixture(params=["polygon", "alpaca"])
def venue(request, days, monkeypatch):
    for variable, key in KEYS.items():
        monkeypatch.setenv(variable, key)
    simulated = Polygon(Tape(days)) if request.param == "polygon" else Alpaca(Tape(days), "plus")
    with served(at(23, days=1), simulated) as exchange:
        yield request.param, exchange


def test_only_a_day_that_ends_in_an_unusual_silence_gets_gaps(days):
    def gaps(kept):
        day = replace(days[0], values=np.full_like(days[0].values, np.nan))
        day.values[:, kept] = days[0].values[:, kept]
        flagged = with_silence_as_gaps(day, "stocks")
        assert with_silence_as_gaps(flagged, "stocks") is flagged
        assert with_silence_as_gaps(day, "crypto") is day
        return [gap.start - day.session.start for gap in flagged.gaps]

    assert gaps(slice(0)) == [0] * 3
    assert gaps(slice(330)) == [330] * 3
    assert gaps(slice(380)) == gaps(slice(0, 330, 40)) == []


@pytest.mark.parametrize("cut", [None, 200, 0])
def test_the_check_at_the_close_removes_cancelled_trades_and_keeps_good_bars(venue, days, cut):
    (name, exchange), today = venue, days[1]
    streamed = replace(today, values=today.values.copy())
    streamed.values[:, QUIET, 0] = 1
    if cut is not None:
        exchange.network.intercept(BARS, without_bars(range(today.session.start + cut, 2**40)))

    async def decided():
        settings = settings_for(exchange, **{name: {"repair_seconds": 0.3}})
        async with followed_feed(settings, name, at(15)) as (feed, open_days):
            day, status = open_days.days[0], PortfolioStatus("p", STOCKS, feed.status)
            for column in range(3):
                day.take(column, streamed.column(column), 0, day.session.end, Trust.SEALED)
            await feed.clock.read()
            repairer = Repairer(feed, open_days, settings.venues[name], 2, status, asyncio.Event())
            task = asyncio.create_task(repairer.run())
            await eventually(lambda: repairer.verdict(day) is not None)
            task.cancel()
            return day.freeze(repairer.verdict(day)).values[CLOSE]

    expected = today.values[CLOSE].copy()
    if cut is not None:
        expected[cut:] = streamed.values[CLOSE, cut:]
    np.testing.assert_allclose(asyncio.run(decided()), expected)


@pytest.mark.parametrize("kept", [0, 150])
def test_a_day_that_the_vendor_leaves_out_is_a_gap_until_it_comes(venue, days, tmp_path, kept):
    (name, exchange), session, store = venue, days[0].session, BarStore(tmp_path)
    lacking = range(session.start + kept, session.end + 600)
    rule, settings = exchange.network.intercept(BARS, without_bars(lacking)), settings_for(exchange)
    gaps = tuple(Gap(symbol, lacking.start, session.end) for symbol in STOCKS)

    async def heal():
        async with followed_feed(settings, name, exchange.now_ms) as (feed, _):
            problems = Problems()
            await Healer(feed, store, STOCKS, lambda: [session.day], problems).before_close(TODAY)
            return problems

    for _ in range(2):
        asyncio.run(download(settings, name, STOCKS, session.day, TODAY, tmp_path))
        assert "still missing" in asyncio.run(heal())["holes"]
        stored = read_day(store.path(session.day))
        assert (stored.gaps, stored.revision) == (gaps, 0)
    rule.times = 0
    assert asyncio.run(heal()) == {}
    np.testing.assert_allclose(
        read_day(store.path(session.day)).values[CLOSE], days[0].values[CLOSE]
    )


def test_a_download_mends_a_stored_day_that_passed_for_whole_by_the_whole_day(
    venue, days, tmp_path
):
    (name, exchange), store = venue, BarStore(tmp_path)
    old = replace(days[0], values=days[0].values.copy())
    old.values[:, 200:], old.values[:, QUIET[0], 0] = np.nan, 1
    old.values[CLOSE, 50, 1] *= 1.01  # a late print was lost
    store.write(old, "stocks")
    yesterday = TODAY - timedelta(1)
    asyncio.run(download(settings_for(exchange), name, STOCKS, yesterday, yesterday, tmp_path))
    mended = read_day(store.path(yesterday))
    np.testing.assert_allclose(mended.values[CLOSE], days[0].values[CLOSE])
    assert mended.gaps == read_day(store.superseded_path(yesterday, 0)).gaps == ()
    np.testing.assert_array_equal(read_day(store.superseded_path(yesterday, 0)).values, old.values)


def test_a_second_download_does_not_ask_for_each_day_before_a_listing(venue, tmp_path):
    name, exchange = venue
    for _ in range(2):
        exchange.requests.clear()
        asyncio.run(
            download(settings_for(exchange), name, STOCKS, TODAY - timedelta(20), TODAY, tmp_path)
        )
    assert sum(bool(re.search(BARS, request.path)) for request in exchange.requests) <= 2 * len(
        STOCKS
    )
