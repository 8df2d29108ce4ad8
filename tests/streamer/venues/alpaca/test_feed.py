import asyncio
import json

import numpy as np
import pytest

from replay.exchange.alpaca.venue import Alpaca
from streamer.venues.alpaca.frames import Failure, NewBar, Subscription, Success, decode_frame
from streamer.venues.connection import stay_connected
from streamer.venues.feed import Reconnect
from streamer.venues.open_days import Trust
from tests.support.canned import sample
from tests.support.live import at, eventually, followed_feed, served, settings_for, stocks


def frames(name):
    return sample(f"alpaca-frames-{name}.jsonl").splitlines()


def connected(exchange, now_ms, then, **table):
    """The result of `await then(feed, days)` while the feed keeps its connection."""

    async def main():
        settings = settings_for(exchange, alpaca=table)
        async with followed_feed(settings, "alpaca", now_ms) as (feed, days):
            task = asyncio.create_task(stay_connected(feed))
            try:
                return await then(feed, days)
            finally:
                task.cancel()

    return asyncio.run(main())


def offline(use):
    async def main():
        async with followed_feed(settings_for(None), "alpaca", at(16)) as (feed, days):
            return use(feed, days)

    return asyncio.run(main())


def bar(kind, minute, volume=10):
    prices = dict.fromkeys("ohlc", 2.0)
    return json.dumps(
        [{"T": kind, "S": "AAPL", "t": f"2025-02-04T15:{minute}:00Z", "v": volume, **prices}]
    )


def test_captured_and_documented_frames():
    captured = [decode_frame(frame) for frame in frames("captured")]
    assert captured == [
        ([Success("connected")], 0),
        ([Success("authenticated")], 0),
        ([Subscription()], 0),
        ([Failure(400, "invalid syntax")], 0),
        ([], 3),  # trades and quotes, which we never ask for
    ]
    documented = [event for frame in frames("documented") for event in decode_frame(frame)[0]]
    assert len(documented) == len(frames("documented"))
    old, new = (event for event in documented if isinstance(event, NewBar))
    assert (old.symbol, old.start_ms) == ("SPY", 1614021300_000)
    assert old.values == (388.985, 389.13, 388.975, 389.12, 49378, 389.12 * 49378)
    assert new.values[-1] == 133.7 * 205


def test_every_documented_error_has_its_consequence():
    def waits(feed, _):
        found = {}
        for frame in frames("documented")[5:]:
            try:
                feed.on_frame(frame)
            except Reconnect as ending:
                found[json.loads(frame)[0]["code"]] = ending.wait
        return found

    at_once = dict.fromkeys((400, 401, 404, 407, 409, 500), 0)
    assert offline(waits) == at_once | {402: 3600, 405: 3600, 406: 3, 408: 3600}


@pytest.mark.parametrize(("plan", "delay"), [("basic", 15), ("plus", 0)])
def test_the_stream_alone_gives_the_final_bars_on_either_plan(plan, delay):
    async def follow(feed, days):
        await eventually(lambda: feed.status.connected)
        await asyncio.to_thread(exchange.run_until, at(15, 40 + delay, 1))
        await eventually(lambda: feed.clock.stream_ms == at(15, 40))
        feed.flush()
        return days.days[0], feed.history.delayed, feed.status.problems

    with served(at(15, delay), Alpaca(stocks(1), plan)) as exchange:
        day, delayed, problems = connected(exchange, at(15, delay), follow)
        assert "/v2/iex" not in {request.path for request in exchange.requests}
    (true,) = stocks(1).between(at(15) // 60_000, at(16) // 60_000)
    rows = slice(31, 67)  # their late prints have come too
    assert (day.trust[rows] == Trust.SEALED).all()
    built = day.builder.grid(day.session.start, day.session.end)
    np.testing.assert_allclose(built[:, rows], true.values[:, rows], rtol=1e-9)
    assert (delayed, problems) == (bool(delay), {})


@pytest.mark.parametrize("plan", [{"feeds": ["iex"]}, {"symbol_limit": 2}])
def test_a_plan_without_a_stream_for_us_is_polled(plan):
    async def polled(feed, _):
        await eventually(lambda: feed.is_polled)
        return feed.status.problems

    with served(at(15), Alpaca(stocks(1), **plan)) as exchange:
        assert connected(exchange, at(15), polled) == {}


def test_an_update_replaces_its_bar_and_vouches_for_no_other_minute():
    def volumes(feed, days):
        for frame in (bar("u", 10, 7), bar("b", 13), bar("b", 14), bar("u", 13, 25), bar("b", 15)):
            feed.on_frame(frame)
        feed.flush()
        day = days.days[0]
        return day.builder.bars(0).values[4].tolist(), day.trust[40:45, 1].tolist()

    assert offline(volumes) == ([7, 25, 10, 10], [0] * 5)


def test_an_unreadable_frame_takes_back_the_seal_of_the_minutes_it_may_have_held():
    def trust(feed, days):
        for frame in (bar("b", 10), bar("b", 13), '[{"T":"b","S":"MS', bar("b", 14), bar("b", 18)):
            feed.on_frame(frame)
        feed.flush()
        return days.days[0].trust[42:48, 1].tolist()

    assert offline(trust) == [Trust.SEALED, Trust.LOST, Trust.LOST, 0, Trust.SEALED, Trust.SEALED]
