import json
from collections import defaultdict
from contextlib import contextmanager, suppress
from datetime import date

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosedError
from websockets.sync.client import connect

from replay.exchange.polygon.venue import API_KEY, Polygon
from replay.exchange.server import Exchange
from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from streamer.storage.corporate_actions import Dividend, Split
from tests.replay.exchange.clients import bar_of, fetch_json, ms

DAYS = list(synthetic_days("stocks", ["AAPL", "MSFT"], date(2025, 3, 3), 4, seed=2))
DAYS[1].values[:, 50, 0] = np.nan
TUESDAY = DAYS[1].session
NIGHT, NOON = ms("2025-03-04T06:00:00"), ms("2025-03-04T17:00:00")
KEY = {"Authorization": f"Bearer {API_KEY}"}
AGGS = "/v2/aggs/ticker/AAPL/range/1/minute/{}/{}"
ACTIONS = {
    "splits": [Split("AAPL", date(2025, 3, 4), 1, 4), Split("AAPL", date(2025, 3, 6), 1, 2)],
    "dividends": [Dividend("AAPL", date(2025, month, 3), 1.0) for month in (1, 2, 3)],
}


@contextmanager
def serve(plan="advanced", now_ms=NIGHT, **options):
    venue = Polygon(Tape(DAYS), plan, **options)
    with Exchange(venue, start_ms=now_ms) as exchange:
        yield exchange, venue


def ask(client, action, params):
    client.send(json.dumps({"action": action, "params": params}))
    return [(event["status"], event["message"]) for event in json.loads(client.recv())]


@contextmanager
def stream(exchange):
    with connect(f"ws://127.0.0.1:{exchange.port}/stocks", max_queue=None) as client:
        assert json.loads(client.recv())[0]["status"] == "connected"
        yield client


def rest_of(client):
    """The events until the server hangs up, which it does with no close frame."""
    events = []
    with suppress(ConnectionClosedError):
        for frame in client:
            events += json.loads(frame)
    return events


def streamed(topic, until_ms=NIGHT + 86_400_000, plan="advanced"):
    with serve(plan) as (exchange, venue), stream(exchange) as client:
        ask(client, "auth", API_KEY)
        assert ask(client, "subscribe", topic) == [("success", f"subscribed to: {topic}")]
        exchange.run_until(until_ms)
        exchange.call(venue.evict)
        return rest_of(client)[:-1]


def pages(exchange, url):
    while url:
        status, reply = fetch_json(exchange, url, KEY)
        assert status == 200
        yield reply["results"]
        url = reply.get("next_url")


def in_session(bars, stamp):
    bars = [bar for bar in bars if TUESDAY.start * 60_000 <= bar[stamp] < TUESDAY.close_ms]
    return {
        bar[stamp]: [*map(bar.get, "ohlc"), float(bar.get("dv", bar["v"])), bar["vw"]]
        for bar in bars
    }


def assert_are_tuesdays(bars):
    expected = DAYS[1].column(0).values
    expected[5] /= expected[4]
    np.testing.assert_allclose(np.transpose(list(bars.values())), expected, rtol=1e-10)


def test_trades_rebuild_the_bars_under_their_conditions():
    trades = streamed("T.AAPL")
    times = [trade["t"] for trade in trades]
    assert times != sorted(times), "some prints are late"
    assert len({(trade["x"], trade["i"]) for trade in trades}) == len(trades)
    priced, counted = defaultdict(list), defaultdict(list)
    for trade in sorted(trades, key=lambda trade: trade["t"]):
        minute, conditions = trade["t"] // 60_000, set(trade.get("c", ()))
        if not conditions & {15, 16}:
            assert (12 in conditions) != (TUESDAY.start <= minute < TUESDAY.end)
            counted[minute].append((trade["p"], float(trade.get("ds", trade["s"]))))
        if not conditions & {12, 15, 16, 37}:
            priced[minute].append(counted[minute][-1])
    assert counted[TUESDAY.start + 50] and TUESDAY.start + 50 not in priced
    assert {TUESDAY.start - 1, TUESDAY.end} < set(counted)
    built = np.transpose([bar_of(priced[minute], counted[minute]) for minute in priced])
    np.testing.assert_allclose(built, DAYS[1].column(0).values, rtol=1e-10)


def test_an_aggregate_is_resent_whole_after_a_late_print():
    bars = streamed("AM.AAPL")
    first, final = [bar for bar in bars if bar["e"] == TUESDAY.close_ms]
    assert first["v"] < final["v"]
    assert_are_tuesdays(in_session(bars, "s"))


@pytest.mark.parametrize(("plan", "minutes_behind"), [("advanced", 0), ("starter", 15)])
def test_neither_stream_nor_rest_is_ahead_of_the_plan(plan, minutes_behind):
    newest_ms = NOON - minutes_behind * 60_000
    assert max(bar["e"] for bar in streamed("AM.*", NOON + 1, plan)) == newest_ms
    with serve(plan, NOON) as (exchange, _):
        _, reply = fetch_json(exchange, AGGS.format("2025-03-04", "2025-03-09"), KEY)
        _, clock = fetch_json(exchange, "/v1/marketstatus/now", KEY)
    assert reply["results"][-1]["t"] == newest_ms - 60_000
    assert reply["status"] == ("DELAYED" if minutes_behind else "OK")
    assert (clock["serverTime"], clock["market"]) == ("2025-03-04T12:00:00-05:00", "open")


def test_rest_counts_a_late_print_only_once_it_is_reported():
    last_minute = AGGS.format(TUESDAY.close_ms - 60_000, TUESDAY.close_ms - 1)
    with serve(now_ms=TUESDAY.close_ms + 500_000, late_seconds=600) as (exchange, _):
        [[before]] = pages(exchange, last_minute)
        exchange.run_until(TUESDAY.close_ms + 600_000)
        [[after]] = pages(exchange, last_minute)
    assert before["c"] != after["c"] == DAYS[1].values[3, -1, 0]


@pytest.mark.parametrize("sort", ["asc", "desc"])
def test_pages_keep_their_parameters_but_not_the_key(sort):
    query = f"?adjusted=false&sort={sort}&limit=100&apiKey={API_KEY}"
    path = AGGS.format("2025-03-04", "2025-03-04") + query
    with serve(now_ms=ms("2025-03-07T12:00:00"), **ACTIONS) as (exchange, _):
        found = list(pages(exchange, path))
        assert fetch_json(exchange, fetch_json(exchange, path)[1]["next_url"])[0] == 401
    bars = [bar for page in found for bar in page][:: 1 if sort == "asc" else -1]
    assert len(found) == 5
    assert len({bar["t"] for bar in bars}) == len(bars)
    assert_are_tuesdays(in_session(bars, "t"))


def test_only_past_splits_are_listed_and_adjusted_for():
    opening = AGGS.format(*[DAYS[0].session.start * 60_000] * 2)
    with serve(now_ms=NOON, **ACTIONS) as (exchange, _):
        [[bar]] = pages(exchange, opening)
        [[split]] = pages(exchange, "/stocks/v1/splits?ticker=AAPL")
        paid = list(pages(exchange, "/stocks/v1/dividends?ex_dividend_date.gte=2025-02-01&limit=1"))
    assert (bar["c"] * 4, bar["v"] / 4) == tuple(DAYS[0].values[3:5, 0, 0])
    assert (split["execution_date"], split["split_to"]) == ("2025-03-04", 4)
    assert [row["ex_dividend_date"] for [row] in paid] == ["2025-02-03", "2025-03-03"]


def test_the_free_plan_gets_past_days_only_and_five_requests():
    ranges = [("2025-03-03", "2025-03-04"), ("2025-03-04", "2025-03-04"), ("2020-01-02",) * 2]
    ranges += [("2025-03-01", "2025-03-02")] * 3
    with serve("basic", NOON) as (exchange, _):
        replies = [fetch_json(exchange, AGGS.format(*days), KEY) for days in ranges]
    assert [status for status, _ in replies] == [200, 403, 403, 200, 200, 429]
    assert replies[0][1]["results"][-1]["t"] < NIGHT
    assert "results" not in replies[3][1]


@pytest.mark.parametrize(("plan", "key"), [("advanced", "wrong"), ("basic", API_KEY)])
def test_a_refused_client_is_dropped(plan, key):
    with serve(plan) as (exchange, _), stream(exchange) as client:
        assert ask(client, "auth", key)[0][0] == "auth_failed"
        assert rest_of(client) == []


@pytest.mark.parametrize(
    ("realtime_host", "answers"),
    [(False, ["not authorized", "AM.AAPL"]), (True, ["real-time"] * 2)],
)
def test_a_delayed_plan_is_refused_trades_and_the_realtime_host(realtime_host, answers):
    with serve("starter", realtime_host=realtime_host) as (exchange, _), stream(exchange) as client:
        assert ask(client, "auth", API_KEY) == [("auth_success", "authenticated")]
        statuses = ask(client, "subscribe", "T.AAPL,XX.AAPL,AM.AAPL")
    assert all(part in message for part, (_, message) in zip(answers, statuses, strict=True))


def test_a_second_connection_evicts_the_first():
    with serve() as (exchange, _), stream(exchange) as first, stream(exchange) as second:
        ask(first, "auth", API_KEY)
        assert ask(second, "auth", API_KEY)[0][0] == "auth_success"
        assert [event["status"] for event in rest_of(first)] == ["max_connections"]
