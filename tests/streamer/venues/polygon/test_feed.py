import asyncio
import json
import logging

import numpy as np
import pytest
from aiohttp import web

from streamer.venues.connection import stay_connected
from streamer.venues.open_days import Trust
from streamer.venues.polygon.frames import Trade, decode_frame
from tests.support.data import market_data
from tests.support.live import at, eventually, followed_feed, market, settings_for

pytestmark = pytest.mark.usefixtures("polygon_key")


def print_at(minute, **fields):
    return {"ev": "T", "sym": "AAPL", "p": 10, "s": 100, "t": at(14, 30 + minute, 30), **fields}


def bar_at(minute, **fields):
    prices = {"o": 1, "h": 4, "l": 1, "c": 2, "v": 10}
    return {"ev": "AM", "sym": "AAPL", "s": at(14, 30 + minute), **prices, **fields}


def play(*frames):
    async def main():
        async with followed_feed(settings_for(None), "polygon", at(14)) as (feed, days):
            for frame in frames:
                feed.on_frame(json.dumps(frame).encode())
            feed.flush()
            return days.days[0], feed.status

    return asyncio.run(main())


def connect(exchange, until, meanwhile=lambda: None, **polygon):
    """Stay connected until the condition holds of the feed, and a while longer."""

    async def main():
        settings = settings_for(exchange, polygon=polygon)
        async with followed_feed(settings, "polygon", exchange.now_ms) as (feed, days):
            task = asyncio.create_task(stay_connected(feed))
            await eventually(lambda: until(feed))
            await asyncio.to_thread(meanwhile)
            await asyncio.sleep(0.5)  # a storm of reconnections would show by now
            task.cancel()
            feed.flush()
            return feed.status, days.days[0]

    return asyncio.run(main())


def handshakes(exchange):
    return sum(request.path == "/stocks" for request in exchange.requests)


def test_captured_frames_parse_to_the_right_values():
    lines = market_data("samples", "polygon-frames.jsonl").read_bytes().splitlines()
    decoded = [decode_frame(line) for line in lines]
    assert not any(unreadable for _, unreadable in decoded)
    trades = [event for events, _ in decoded for event in events if isinstance(event, Trade)]
    assert [(t.symbol, t.price, t.size, t.conditions) for t in trades[2::3]] == [
        ("BMBL", 13.485, 5, (37,)),
        ("AAPL", 297.845, 40, None),
    ]


def test_a_late_report_that_comes_first_seals_no_minute_from_before_the_connection():
    day, _ = play([print_at(0, trfi=202)], [print_at(2)], [print_at(4)])
    assert day.trust[:5, 0].tolist() == [0, 0, 0, Trust.SEALED, 0]
    assert len(day.builder.bars(0)) == 3


def test_duplicates_fractions_and_late_prints():
    day, status = play(
        [print_at(0, i="1", x=4), print_at(0, i="1", x=4), print_at(0, i="1", x=11)],
        [print_at(3, i="2")],
        [print_at(0, i="3", s=0, ds="0.25", p=12, t=at(14, 30, 59))],
    )
    assert day.builder.bars(0).values[:, 0].tolist() == [10, 12, 10, 12, 200.25, 2003]
    assert status.duplicates == 1


def test_a_resent_bar_replaces_the_first():
    day, _ = play([bar_at(0)], [bar_at(1)], [bar_at(0, c=3, v=12, dv="12.5", vw=2.5)])
    assert day.builder.bars(0).values.T.tolist() == [
        [1, 4, 1, 3, 12.5, 31.25],
        [1, 4, 1, 2, 10, 20],
    ]


def test_a_bad_event_costs_no_other_and_leaves_its_minutes_to_rest():
    good = [print_at(minute, i=str(minute)) for minute in range(6)]
    day, status = play(good[:3], [{"ev": "T", "sym": "AAPL"}, good[3]], good[4:], [print_at(6)])
    assert (len(day.builder.bars(0)), status.malformed_frames) == (7, 1)
    assert day.trust[:6, 0].tolist() == [0, 2, 1, 0, 2, 2]


def test_auto_falls_back_to_minute_bars(caplog):
    caplog.set_level(logging.INFO, "streamer")
    with market(at(15), plan="starter") as exchange:
        status, day = connect(
            exchange,
            lambda feed: any("AM.AAPL" in link.topics for link in tuple(exchange.polygon.links)),
            lambda: exchange.run_until(at(15, 10)),
        )
        assert handshakes(exchange) == 2
    assert "no trades: using minute bars" in caplog.text
    assert not status.problems
    assert np.diff(day.builder.bars(0).minutes).tolist() == [1] * 9


@pytest.mark.parametrize(
    ("venue", "settings", "message"),
    [
        ({"api_key": "another-key"}, {}, "refused the API key"),
        ({"plan": "starter"}, {"channel": "trades"}, "does not include the trades channel"),
        ({"plan": "developer", "realtime_host": True}, {}, "wss://delayed.massive.com"),
    ],
)
def test_each_refusal_has_its_message_and_no_storm(venue, settings, message):
    with market(at(15), **venue) as exchange:
        status, _ = connect(exchange, lambda feed: feed.status.problems, **settings)
        assert handshakes(exchange) == 1
    assert message in status.problems["stream"]


def test_a_plan_without_a_stream_is_no_problem():
    with market(at(15), plan="basic") as exchange:
        status, _ = connect(exchange, lambda feed: not feed.status.expects_stream)
        assert (handshakes(exchange), status.problems) == (1, {})


def test_an_evicted_connection_does_not_fight_back():
    with market(at(15)) as exchange:
        evict = lambda: exchange.call(exchange.polygon.evict)  # noqa: E731
        status, _ = connect(exchange, lambda feed: exchange.polygon.subscribed, evict)
        assert handshakes(exchange) == 1
    assert "evicted" in status.problems["stream"]


def test_the_key_does_not_follow_a_redirect():
    with market(at(15)) as exchange, market(at(15)) as elsewhere:

        async def redirect(request, handler):
            raise web.HTTPFound(elsewhere.settings["polygon"]["ws_url"] + "/stocks")

        exchange.network.intercept("/stocks", redirect)
        status, _ = connect(exchange, lambda feed: feed.status.problems)
        assert not elsewhere.requests
    assert "HTTP 302" in status.problems["stream"]
