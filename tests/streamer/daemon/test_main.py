"""A real daemon process, stopped, starved and misconfigured."""

import json
import resource
import signal
import socket
import sqlite3
import sys
import urllib.error
import urllib.parse
import urllib.request
from contextlib import closing
from datetime import date

import numpy as np
import psutil
import pytest
import redis

from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from tests.support.daemon import Daemon, portfolio
from tests.support.live import COINS, STOCKS, at, coins, market
from tests.support.messages import days_of
from tests.support.network import reset
from tests.support.processes import RedisServer, run_lamv, wait_until
from tests.support.stores import replayed

CRYPTO = {"crypto": portfolio("binance", COINS)}


def await_days(daemon, server, count, name="crypto"):
    daemon.wait_for(lambda: len(server.weights(name)) >= count, f"{count} days of {name}")
    return server.weights(name)


def failure_of(daemon):
    """The exit code and last line of a daemon that must end by itself, without a traceback."""
    code = daemon.process.wait(120)
    assert "Traceback" not in daemon.log
    return code, daemon.log.splitlines()[-1]


def test_blas_has_one_thread_all_through_the_daemon(tmp_path):
    program = (
        "from streamer.daemon import main; from threadpoolctl import threadpool_info\n"
        "async def run(*_): print({it['num_threads'] for it in threadpool_info()})\n"
        "main._Daemon.run = run; import lamv.cli; lamv.cli.main()"
    )
    command, threads = [sys.executable, "-c", program], {"OPENBLAS_NUM_THREADS": "2"}
    with Daemon(tmp_path, None, CRYPTO, env=threads, command=command) as daemon:
        assert daemon.process.wait(120) == 0
    assert "{1}" in daemon.log


def test_the_embedded_redis_lives_and_dies_with_the_daemon(tmp_path):
    with market(at(0, 30)) as exchange, Daemon(tmp_path, exchange, CRYPTO) as daemon:
        client = redis.from_url(daemon.redis_url)
        daemon.wait_for_log("crypto decided 2025-02-03")
        daemon.wait_for(lambda: client.exists("lamv:{crypto}:weights"))

        second = run_lamv("run", daemon.config)
        assert (second.returncode, second.stderr.count("\n")) == (2, 1)
        assert "Another lamv is already using" in second.stderr

        for number, code in ((signal.SIGKILL, -9), (signal.SIGINT, 0), (signal.SIGTERM, 0)):
            server = psutil.Process(client.info()["process_id"])
            client.set("mine", number.name)
            assert daemon.stop(number) == code
            wait_until(lambda s=server: not s.is_running() or s.status() == psutil.STATUS_ZOMBIE)
            if number != signal.SIGTERM:
                starts = daemon.log.count("Started the embedded Redis")
                daemon.start()
                daemon.wait_for(lambda n=starts: daemon.log.count("Started the embedded") > n)
                assert client.get("mine") == number.name.encode()
    assert "Traceback" not in daemon.log


def test_a_restart_mends_its_store_fetches_only_the_gap_and_publishes_missed_days(
    tmp_path, redis_server
):
    with market(at(0, 30)) as exchange, Daemon(tmp_path, exchange, CRYPTO, redis_server.url) as d:
        d.wait_for(lambda: exchange.binance.subscribed)
        assert d.stop() == 0
        store = d.state_dir / "bars" / "crypto"
        whole = (store / "2025-01-10.parquet").read_bytes()
        (store / "2025-01-10.parquet").write_bytes(whole[:999])
        # This one has left the window by the restart, and only a page of it is spoilt.
        oldest = (store / "2024-12-04.parquet").read_bytes()
        (store / "2024-12-04.parquet").write_bytes(oldest[:5000] + bytes(99) + oldest[5099:])
        (store / "origin.json").write_bytes(b"\xff")
        exchange.run_until(at(0, 30, days=3))
        exchange.requests.clear()

        published = await_days(d.start(), redis_server, 4)
        assert days_of(published) == ["2025-02-03", "2025-02-04", "2025-02-05", "2025-02-06"]
        assert (store / "2025-01-10.parquet").read_bytes() == whole
        assert (store / ".2025-01-10.parquet.damaged").read_bytes() == whole[:999]
        files = {r.path[-14:-4] for r in exchange.requests if r.path.endswith(".zip")}
        assert files == {"2024-12-04", "2025-01-10", "2025-02-04", "2025-02-05", "2025-02-06"}
        assert all(int(r.query.get("startTime", at(0))) >= at(0) for r in exchange.requests)
        assert replayed(d, "crypto")[0] == published

        # Even without its journal and with an empty Redis, it arrives at the same days.
        d.kill()
        for part in (d.state_dir / "journal").iterdir():
            part.write_bytes(b"not a database" * 100)
        redis_server.client.flushall()
        assert await_days(d.start(), redis_server, 4) == published


def test_a_restart_keeps_the_sealed_part_of_the_open_day(tmp_path, redis_server):
    def saved_minutes():
        with closing(sqlite3.connect(d.state_dir / "journal" / "crypto.sqlite")) as journal:
            return journal.execute("SELECT count(*) FROM open_minutes").fetchone()[0]

    def latest_minute():
        return redis_server.client.get("lamv:{crypto}:intraday:latest") or b""

    with market(at(6)) as exchange, Daemon(tmp_path, exchange, CRYPTO, redis_server.url) as d:
        d.wait_for(lambda: b'"minutes":359' in latest_minute() and saved_minutes() == 3 * 359)
        before = latest_minute()
        d.kill()
        redis_server.client.flushall()
        exchange.requests.clear()
        d.start().wait_for(lambda: latest_minute() == before)
        assert not [request for request in exchange.requests if "klines" in request.path]


def test_a_hot_pair_gives_one_entry_a_day(tmp_path, redis_server):
    with (
        market(at(23, 50)) as exchange,
        Daemon(tmp_path / "a", exchange, CRYPTO, redis_server.url) as first,
        Daemon(tmp_path / "b", exchange, CRYPTO, redis_server.url) as second,
        redis_server.client.pubsub(ignore_subscribe_messages=True) as channel,
    ):
        channel.subscribe("lamv:{crypto}:weights")
        for daemon in (first, second):
            daemon.wait_for_log("Connected to")
        exchange.run_until(at(0, 5, days=1))
        for daemon in (first, second):
            daemon.wait_for_log("decided 2025-02-04")
        assert first.stop() == 0
        exchange.run_until(at(0, 5, days=2))
        published = await_days(second, redis_server, 3)
        redis_server.client.publish("lamv:{crypto}:weights", "end")
        heard = list(iter(lambda: next(channel.listen())["data"], b"end"))
    assert days_of(published) == ["2025-02-03", "2025-02-04", "2025-02-05"]
    assert heard == published


def test_a_gap_that_cannot_be_repaired_and_a_halt_are_published_as_warnings(tmp_path, redis_server):
    days = list(synthetic_days("crypto", COINS, date(2024, 12, 1), 68, seed=3))
    days[65].values[:, 1320:, 2] = np.nan  # XRPUSDT halts at 22:00 on the day of the test
    with (
        market(at(23, 40), Tape(days)) as exchange,
        Daemon(tmp_path, exchange, CRYPTO, redis_server.url, binance={"repair_seconds": 2}) as d,
    ):
        d.wait_for(lambda: exchange.binance.subscribed and "filled a gap" in d.log)
        exchange.network.fail("klines.*ETHUSDT", 500)
        lost = range(at(23, 50), at(23, 52))
        exchange.network.tamper["binance"] = lambda frames: [
            f for f in frames if not ("ETHUSDT" in f and json.loads(f)["data"]["T"] in lost)
        ]
        exchange.run_until(at(0, 5, days=1))
        published = await_days(d, redis_server, 2)
        assert replayed(d, "crypto")[0] == published
    warnings = {(w["code"], w["symbol"]): w["text"] for w in json.loads(published[1])["warnings"]}
    assert "23:49–23:53 UTC" in warnings.pop(("unrepaired_gap", "ETHUSDT"))
    assert "120 minutes (22:00–00:00 UTC)" in warnings.pop(("missing_minutes", "XRPUSDT"))
    assert not warnings


def test_a_first_day_that_holds_looks_back_through_the_lead_days(tmp_path, redis_server):
    days = list(synthetic_days("crypto", COINS, date(2024, 12, 1), 67, seed=3))
    days[64].values[:, :, 1:] = np.nan
    with (
        market(at(0, 30), Tape(days)) as exchange,
        Daemon(tmp_path, exchange, CRYPTO, redis_server.url) as daemon,
    ):
        published = await_days(daemon, redis_server, 1)
        assert replayed(daemon, "crypto")[0] == published
    message = json.loads(published[0])
    assert "held" in {warning["code"] for warning in message["warnings"]}
    assert 0 < sum(message["weights"].values()) <= 1


def test_the_free_plan_gets_its_weights_from_rest_once_the_day_is_there(tmp_path, redis_server):
    stocks = {"stocks": portfolio("polygon", STOCKS)}
    with (
        market(at(20), plan="basic", limit_seconds=0.3) as exchange,
        Daemon(tmp_path, exchange, stocks, redis_server.url) as daemon,
    ):
        daemon.wait_for_log("has no stream")
        exchange.run_until(at(23))
        today = f"/{at(14, 30)}/"
        daemon.wait_for(lambda: sum(today in r.path for r in tuple(exchange.requests)) > 6)
        assert days_of(redis_server.weights("stocks")) == ["2025-02-03"]
        exchange.run_until(at(6, days=1))
        published = await_days(daemon, redis_server, 2, "stocks")
    assert days_of(published) == ["2025-02-03", "2025-02-04"]
    assert json.loads(published[1])["warnings"] == []


def test_a_full_disk_is_a_clear_error_and_damages_nothing(tmp_path, redis_server):
    with market(at(23, 50)) as exchange, Daemon(tmp_path, exchange, CRYPTO, redis_server.url) as d:
        d.wait_for(lambda: exchange.binance.subscribed and redis_server.weights("crypto"))
        # To this process, the disk now has room for the log but for no day's bars.
        psutil.Process(d.process.pid).rlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
        exchange.run_until(at(0, 5, days=1))
        code, message = failure_of(d)
        assert code == 1
        assert "Cannot write" in message
        assert "space" in message
        published = await_days(d.start(), redis_server, 2)
        assert "damaged and" not in d.log
        assert days_of(published) == ["2025-02-03", "2025-02-04"]


@pytest.mark.parametrize(
    ("symbols", "history_days", "cause"),
    [
        (("BTCUSDT", "ETHUSTD"), 70, "Binance has no symbol ETHUSTD"),
        (COINS, 59, "its window needs 60 days, and the venue has 59"),
    ],
)
def test_what_the_venue_lacks_is_one_plain_message(tmp_path, symbols, history_days, cause):
    portfolios = {"crypto": portfolio("binance", symbols)}
    with (
        market(at(12), coins(history_days)) as exchange,
        Daemon(tmp_path, exchange, portfolios) as daemon,
    ):
        code, message = failure_of(daemon)
    assert code == 2
    assert cause in message
    assert not (daemon.state_dir / "bars").exists()


def test_a_redis_port_in_use_is_one_plain_message(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with Daemon(tmp_path, None, CRYPTO, cold=True, redis={"embedded_port": port}) as daemon:
            code, message = failure_of(daemon)
    assert code == 2
    assert f"Port {port} is in use" in message


def test_no_failure_prints_or_stores_a_secret(tmp_path):
    key, password = "planted-api-key-7319", "planted/redis@pass-8421"
    both = CRYPTO | {"stocks": portfolio("polygon", STOCKS)}
    seen = []

    def look(daemon):
        for route in ("/", "/status.json", "/readyz", "/metrics"):
            try:
                seen.append(urllib.request.urlopen(daemon.http_url + route).read())
            except urllib.error.HTTPError as error:
                assert error.code == 503
                seen.append(error.read())
        seen.append(run_lamv("status", daemon.config).stdout.encode())

    with (
        RedisServer(tmp_path / "redis", "--requirepass", password) as server,
        market(at(15), api_key=key) as exchange,
    ):
        url = server.url.replace("//", f"//:{urllib.parse.quote(password, safe='')}@")
        client, network = redis.from_url(url), exchange.network
        echo = {"status": "NOT_AUTHORIZED", "message": f"Key {key} may not see this."}
        network.fail("/stocks/v1/splits", 403, body=echo)
        network.fail("/v2/aggs", 500, times=2, body=echo)
        network.intercept("/v2/aggs", reset, times=2)
        error = json.dumps([{"ev": "status", "status": "error", "message": f"bad {key}"}])
        network.tamper["polygon"] = lambda frames: [error, key, *frames]
        with Daemon(tmp_path / "d", exchange, both, url, env={"POLYGON_API_KEY": key}) as daemon:
            daemon.wait_for(lambda: exchange.polygon.subscribed)
            exchange.run_until(at(15, 2))
            daemon.wait_for_log("Polygon reports an error")
            daemon.wait_for(lambda: b"Splits" in (client.get("lamv:{stocks}:status") or b""))
            seen.append(client.get("lamv:{stocks}:status"))
            client.config_set("requirepass", "changed")
            client.client_kill_filter(_type="normal")
            daemon.wait_for_log("refused the password")
            look(daemon)
            assert daemon.stop() == 0
            assert failure_of(daemon.start("--json-logs"))[0] == 2
            client.config_set("requirepass", password)

            # A refused key stops its own portfolio, and not the other venue's.
            daemon.env["POLYGON_API_KEY"] = f"{key}-revoked"
            exchange.run_until(at(0, 5, days=1))
            daemon.start().wait_for_log("stocks cannot start. Polygon refused the API key")
            daemon.wait_for_log("crypto decided 2025-02-04")
            look(daemon)
            daemon.configure(redis={"url": f"redis://:{password}@127.0.0.1:port"})
            assert failure_of(daemon.restart())[0] == 2

    files = [path for path in daemon.folder.rglob("*") if path.is_file() and path != daemon.config]
    for content in seen + [path.read_bytes() for path in files]:
        assert b"planted" not in content
        assert b"8421" not in content
    assert len(files) > 120
