"""The venue's clock, against a real REST."""

import asyncio

import pytest

from streamer.core.calendars import MINUTE_MS
from streamer.venues import clock as clock_module
from streamer.venues.clock import FEED_DELAY_MS, VenueClock
from tests.support.live import at, followed_feed, market, settings_for

NOW = at(12)


def with_clock(scenario, venue="binance"):
    async def run(exchange):
        async with followed_feed(settings_for(exchange), venue, NOW) as (feed, _):
            wrong = []
            clock = VenueClock(feed.history, 2, lambda: wrong.append(True))
            assert await clock.read() == NOW
            await scenario(clock, wrong)

    with market(NOW) as exchange:
        asyncio.run(run(exchange))


def test_a_flowing_stream_says_how_far_the_data_has_come_and_rest_does_when_it_is_quiet(
    monkeypatch,
):
    async def scenario(clock, wrong):
        monkeypatch.setattr(clock_module, "QUIET_SECONDS", 1000)
        clock.stamp(NOW - 3 * MINUTE_MS)
        assert (clock.now_ms, clock.newest_ms) == (NOW - 3 * MINUTE_MS, NOW)
        monkeypatch.setattr(clock_module, "QUIET_SECONDS", -1)
        assert clock.now_ms == NOW

    with_clock(scenario)


@pytest.mark.parametrize(("venue", "delay_ms"), [("polygon", FEED_DELAY_MS), ("binance", 0)])
def test_a_stream_a_quarter_of_an_hour_behind_is_delayed_only_where_a_plan_can_be(
    venue, delay_ms, polygon_key
):
    async def scenario(clock, wrong):
        clock.stamp(NOW - FEED_DELAY_MS - 1000)
        assert clock.newest_ms == NOW - delay_ms

    with_clock(scenario, venue)


def test_a_stamp_from_the_future_is_forgotten_when_rest_contradicts_it():
    async def scenario(clock, wrong):
        clock.stamp(NOW + 4 * MINUTE_MS)
        await clock.read()
        assert (clock.newest_ms, wrong) == (NOW + 4 * MINUTE_MS, [])
        clock.stamp(NOW + 600 * MINUTE_MS)
        await clock.read()
        assert (clock.now_ms, clock.newest_ms, wrong) == (NOW, NOW, [True])

    with_clock(scenario)
