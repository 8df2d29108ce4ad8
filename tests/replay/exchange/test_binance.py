import hashlib
import io
import json
import socket
import zipfile
from collections import defaultdict
from contextlib import contextmanager
from datetime import date

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from replay.exchange.binance.venue import Binance
from replay.exchange.server import Exchange
from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from tests.replay.exchange.clients import bar_of, fetch, fetch_json, ms
from tests.support.processes import wait_until

DAYS = list(synthetic_days("crypto", ["BTCUSDT", "ETHUSDT"], date(2024, 12, 30), 9, seed=1))
DAYS[1].values[:, 100:103, 0] = np.nan  # no trades
DAYS[1].values[:, 200:260] = np.nan  # an outage
NOW = ms("2025-01-02T12:00:30")
KLINES = "/api/v3/klines?symbol=BTCUSDT&interval=1m"
ARCHIVE = "/data/spot/{}/klines/BTCUSDT/1m/BTCUSDT-1m-{}.zip"


@contextmanager
def serve(now_ms=NOW, **options):
    venue = Binance(Tape(DAYS), **options)
    with Exchange(venue, start_ms=now_ms) as exchange:
        yield exchange, venue


def stream(exchange, query=""):
    return connect(f"ws://127.0.0.1:{exchange.port}/stream{query}", max_queue=None)


def values_of(rows):
    return np.array(rows, float)[:, [1, 2, 3, 4, 5, 7]].T


def test_a_day_of_trades_rebuilds_its_bars_with_consecutive_ids_and_is_cut_after_24_hours():
    with (
        serve(ms("2024-12-30T12:00:00")) as (exchange, venue),
        stream(exchange, "?streams=btcusdt@aggTrade") as client,
    ):
        wait_until(lambda: venue.subscribed)
        exchange.run_until(ms("2024-12-31T13:00:00"))
        trades = [json.loads(frame)["data"] for frame in client]
    assert set(np.diff([trade["a"] for trade in trades])) == {1}
    minutes = defaultdict(list)
    for trade in trades:
        minutes[trade["T"] // 60_000].append((float(trade["p"]), float(trade["q"])))
    expected = np.hstack([DAYS[0].column(0).values[:, 720:], DAYS[1].column(0).values[:, :657]])
    built = np.transpose([bar_of(ticks) for ticks in minutes.values()])
    np.testing.assert_allclose(built, expected, rtol=1e-11)


def test_the_open_candle_holds_only_the_trades_so_far():
    with serve(NOW - 30_000) as (exchange, _), stream(exchange) as client:
        client.send(json.dumps({"method": "SUBSCRIBE", "params": ["btcusdt@aggTrade"], "id": 7}))
        assert json.loads(client.recv()) == {"result": None, "id": 7}
        exchange.run_until(NOW)
        trades = [json.loads(client.recv())["data"] for _ in range(2)]
        _, rows = fetch_json(exchange, f"{KLINES}&limit=2&endTime={NOW * 2}")
        assert fetch_json(exchange, f"{KLINES}&startTime={NOW}") == (200, [])
        assert fetch_json(exchange, "/api/v3/time") == (200, {"serverTime": NOW})
    assert [row[0] for row in rows] == [NOW - 90_000, NOW - 30_000]
    assert rows[1][6] == NOW + 29_999
    so_far = bar_of([(float(trade["p"]), float(trade["q"])) for trade in trades])
    np.testing.assert_allclose(values_of(rows).T, [DAYS[3].values[:, 719, 0], so_far], rtol=1e-12)


def test_klines_are_flat_without_trades_and_missing_in_an_outage():
    start = ms("2024-12-31T00:00:00")
    with serve() as (exchange, _):
        _, rows = fetch_json(exchange, f"{KLINES}&startTime={start}&limit=5000")
        _, earliest = fetch_json(exchange, f"{KLINES}&startTime=0")
    assert [(row[0] - start) // 60_000 for row in rows] == [*range(200), *range(260, 1060)]
    assert values_of(rows)[:, 101].tolist() == [DAYS[1].values[3, 99, 0]] * 4 + [0, 0]
    assert (earliest[0][0], len(earliest)) == (ms("2024-12-30T00:00:00"), 500)


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("klines?symbol=NOPE&interval=1m", -1121),
        ("klines?symbol=BTCUSDT&interval=7x", -1120),
        ("klines?symbol=BTCUSDT&interval=1m&limit=x", -1100),
        ("exchangeInfo?symbols=%5B%22NOPE%22%5D", -1121),
    ],
)
def test_errors_carry_their_code(path, code):
    with serve() as (exchange, _):
        status, body = fetch_json(exchange, f"/api/v3/{path}")
    assert (status, body["code"]) == (400, code)


def test_a_client_over_the_weight_limit_is_told_to_wait_and_then_banned():
    with serve(weight_limit=21) as (exchange, _):
        _, info = fetch_json(exchange, "/api/v3/exchangeInfo")
        replies = [fetch(exchange, "/api/v3/time") for _ in range(22)]
    assert [entry["baseAsset"] for entry in info["symbols"]] == ["BTC", "ETH"]
    assert [status for status, _, _ in replies] == [200] + [429] * 20 + [418]
    assert replies[0][1]["X-MBX-USED-WEIGHT-1M"] == "21"
    assert replies[1][1]["Retry-After"] == "60"


@pytest.mark.parametrize(("day", "units_a_ms"), [(0, 1), (2, 1000)])
def test_a_daily_zip_has_the_bars_and_a_checksum(day, units_a_ms):
    session = DAYS[day].session
    path = ARCHIVE.format("daily", session.day)
    with serve() as (exchange, _):
        content, checksum = fetch(exchange, path)[2], fetch(exchange, f"{path}.CHECKSUM")[2]
    name = f"BTCUSDT-1m-{session.day}"
    assert checksum.decode() == f"{hashlib.sha256(content).hexdigest()}  {name}.zip\n"
    text = zipfile.ZipFile(io.BytesIO(content)).read(f"{name}.csv")
    rows = np.loadtxt(text.splitlines(), delimiter=",")
    assert rows[0, 0] == session.start * 60_000 * units_a_ms
    np.testing.assert_allclose(values_of(rows), DAYS[day].values[:, :, 0], rtol=1e-12)


def test_archive_files_appear_the_next_day_and_on_the_first_monday():
    files = [("daily", "2025-01-01"), ("daily", "2025-01-02"), ("monthly", "2024-12")]
    files += [("monthly", "2025-01"), ("daily", "2024-12-29"), ("daily", "2024-13-01")]
    with serve() as (exchange, _):
        thursday = [fetch(exchange, ARCHIVE.format(*file))[0] for file in files]
        exchange.run_until(ms("2025-01-06T12:00:00"))
        monday = [fetch(exchange, ARCHIVE.format(*file))[0] for file in files]
    assert thursday == [200, 404, 404, 404, 404, 404]
    assert monday == [200, 200, 200, 404, 404, 404]


def test_a_shutdown_is_announced():
    with serve() as (exchange, venue), stream(exchange) as client:
        wait_until(lambda: venue.links)
        exchange.call(venue.announce_shutdown)
        frames = [json.loads(frame) for frame in client]
    assert frames == [{"stream": "!serverShutdown", "data": {"e": "serverShutdown", "E": NOW}}]


def test_a_client_that_answers_no_ping_is_dropped():
    handshake = (
        "GET /stream HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        f"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {'A' * 22}==\r\n\r\n"
    )
    with (
        serve(ping_seconds=0.01) as (exchange, _),
        socket.create_connection(("127.0.0.1", exchange.port)) as deaf,
    ):
        deaf.sendall(handshake.encode())
        received = deaf.makefile("rb").read()
    pings, close_1008 = b"\x89\x010\x89\x011\x89\x012", b"\x88\x02\x03\xf0"
    assert received.endswith(pings + close_1008)


def test_a_client_that_talks_too_much_is_dropped():
    with serve() as (exchange, _), stream(exchange) as client:
        with pytest.raises(ConnectionClosed):
            for _ in range(10_000):
                client.send("{}")
                client.recv()
        assert client.close_code == 1008
