import json
import time

import numpy as np
import pytest

from replay.output.publishing import publish
from replay.progress import silent
from streamer.core.bars import DayBars
from streamer.wire.keys import Keys
from tests.support.histories import backtest_of, day, history_of, market_days

KEYS = Keys("replay")


def stock_days(count):
    return market_days(70, ("AAA", "BBB"), "stocks")[:count]


def stock_backtest(days, last_day=None, **fields):
    return backtest_of(history_of(days, market="stocks", **fields), last_day=last_day)


def heard(server, backtest, speed):
    """The channel and message of everything that a subscriber hears, in order."""
    with server.client.pubsub() as listener:
        listener.subscribe(KEYS.weights, KEYS.intraday, "end")
        assert [listener.get_message(timeout=60)["type"] for _ in range(3)] == ["subscribe"] * 3
        publish(backtest, server.url, speed, silent)
        server.client.publish("end", "")
        messages = []
        while (message := listener.get_message(timeout=60))["channel"] != b"end":
            messages.append((message["channel"].decode(), json.loads(message["data"])))
    return messages


def test_at_once_it_publishes_every_day_and_the_last_days_minutes(redis_server):
    backtest, client = stock_backtest(stock_days(63)), redis_server.client
    publish(backtest, redis_server.url, None, silent)
    assert redis_server.weights("replay") == backtest.messages
    ids = [f"{bars.session.close_ms}-0".encode() for bars in stock_days(63)[59:]]
    assert [entry for entry, _ in client.xrange(KEYS.weights)] == ids
    assert client.get(KEYS.latest_weights) == backtest.messages[-1]
    assert client.xlen(KEYS.intraday) == 390
    last = json.loads(client.get(KEYS.latest_intraday))
    assert (
        last["adjusted_covariance"]
        == backtest.market_days.days[-1].statistics.adjusted_covariance.tolist()
    )
    assert json.loads(client.get(KEYS.status))["last_day"] == last["day"]


def test_a_second_run_changes_nothing_and_says_so(redis_server, caplog):
    backtest = stock_backtest(stock_days(63))
    publish(backtest, redis_server.url, None, silent)
    assert "not published" not in caplog.text
    shorter = stock_backtest(stock_days(63), last_day=stock_days(63)[60].session.day)
    assert heard(redis_server, shorter, None) == []
    assert redis_server.weights("replay") == backtest.messages
    assert "2 of these 2 were not published. Use another --name" in caplog.text


def test_with_a_speed_each_days_minutes_come_before_its_weights_and_take_their_time(redis_server):
    backtest, start = stock_backtest(stock_days(61)), time.monotonic()
    messages = heard(redis_server, backtest, speed=60_000)
    assert time.monotonic() - start >= 2 * 390 * 60 / 60_000
    one_day = [(KEYS.intraday, minute) for minute in range(1, 391)] + [(KEYS.weights, None)]
    assert [(channel, message.get("minutes")) for channel, message in messages] == 2 * one_day


@pytest.mark.parametrize("speed", [None, 1e9])
def test_an_unfinished_day_is_published_up_to_its_last_bar(redis_server, speed):
    (whole,) = market_days(1)
    values = np.where(np.arange(1440)[:, None] < 12, whole.values, np.nan)
    history = history_of([DayBars(whole.session, whole.symbols, values)], last_day_closed=False)
    messages = heard(redis_server, backtest_of(history), speed)
    assert [(message["day"], message["minutes"]) for _, message in messages] == [
        (str(day(0)), minute) for minute in range(1, 13)
    ]
