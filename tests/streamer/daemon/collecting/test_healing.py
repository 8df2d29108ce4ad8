"""A real store and a real REST, without a daemon around them."""

import asyncio
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from replay.exchange.spot.kraken import Kraken
from replay.exchange.tape import synthetic_tape
from streamer.core.bars import CLOSE, DayBars, Gap
from streamer.core.calendars import MINUTE_MS
from streamer.daemon.collecting.healing import Healer
from streamer.storage.store import BarStore, read_day
from streamer.support.problems import Problems
from tests.support.live import TODAY, at, coins, followed_feed, market, served, settings_for, stocks

YESTERDAY = TODAY - timedelta(1)


@pytest.mark.parametrize(
    ("venue", "tape", "bars_path"), [("binance", coins, "klines"), ("polygon", stocks, "/aggs/")]
)
def test_a_hole_is_tried_until_it_is_filled_and_then_never_again(
    tmp_path, polygon_key, venue, tape, bars_path
):
    (true,) = tape().between(at(0, days=-1) // MINUTE_MS, at(0) // MINUTE_MS)
    start, end = true.session.start, true.session.end
    holed = DayBars(true.session, true.symbols, true.values.copy())
    holed.values[:, 100:200, 0] = holed.values[..., 1] = np.nan
    holed.values[:, 100, 0] = 1  # the part of a minute that the stream had
    if venue == "polygon":
        holed.values[CLOSE, 95, 0] *= 1.001  # its last print came late, while the stream was down
    gaps = Gap(true.symbols[0], start + 100, start + 200), Gap(true.symbols[1], start, end)
    store, problems = BarStore(tmp_path), Problems()

    async def heal(exchange):
        async with followed_feed(settings_for(exchange), venue, exchange.now_ms) as (feed, _):
            store.write(replace(holed, gaps=gaps), feed.history.calendar.market)
            healer = Healer(feed, store, true.symbols, lambda: [YESTERDAY], problems)
            await healer.before_close(YESTERDAY)  # its own day has only just been given up
            assert not exchange.requests
            exchange.network.fail(f"(?=.*{bars_path}).*{true.symbols[1]}", 500, times=1)
            await healer.before_close(TODAY)
            assert read_day(store.path(YESTERDAY)).gaps == gaps[1:]
            assert "HTTP 500" in problems["holes"]
            await healer.before_close(TODAY)
            exchange.requests.clear()
            await healer.before_close(TODAY)
            return healer.revisions

    with market(at(23)) as exchange:
        assert asyncio.run(heal(exchange)) == {YESTERDAY: 2}
        assert (list(exchange.requests), problems) == ([], {})
    healed = read_day(store.path(YESTERDAY))
    assert (healed.gaps, healed.revision) == ((), 2)
    np.testing.assert_allclose(healed.values[CLOSE], true.values[CLOSE])
    assert store.superseded() == {(YESTERDAY, 0), (YESTERDAY, 1)}
    np.testing.assert_array_equal(
        read_day(store.superseded_path(YESTERDAY, 0)).values, holed.values
    )


def test_of_a_venue_with_a_short_memory_it_takes_what_is_left_and_stops_asking(tmp_path):
    symbols = ("BTC/USD", "ETH/USD")
    tape = synthetic_tape("crypto", symbols, TODAY, 2, seed=1)
    (true,) = tape.between(at(0, days=-1) // MINUTE_MS, at(0) // MINUTE_MS)
    hole, store = Gap("BTC/USD", true.session.start, true.session.end), BarStore(tmp_path)
    store.write(replace(DayBars.empty(true.session, symbols), gaps=(hole,)), "crypto")

    async def heal(exchange):
        feed = settings_for(exchange).open_feed("ccxt:kraken", symbols)
        healer = Healer(feed, store, symbols, lambda: [YESTERDAY], Problems())
        await healer.before_close(TODAY)
        exchange.requests.clear()
        await healer.before_close(TODAY)
        await feed.history.close()

    with served(at(2), Kraken(tape)) as exchange:
        asyncio.run(heal(exchange))
        assert not exchange.requests
    healed = read_day(store.path(YESTERDAY))
    (left,) = healed.gaps
    assert (left.start, hole.end - left.end) == (hole.start, pytest.approx(600, abs=2))
    np.testing.assert_allclose(healed.values[CLOSE, -598:, 0], true.values[CLOSE, -598:, 0])
