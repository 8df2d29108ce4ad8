"""One daemon in which every portfolio but one fails, each in another way."""

import json
import sqlite3
import sys
from contextlib import closing

from tests.support.daemon import Daemon, portfolio
from tests.support.live import COINS, STOCKS, at, market
from tests.support.status import get

WITH_A_BUG = """
from lamv.cli import main
from streamer.storage.store import BarStore

write = BarStore.write
def write_or_break(store, bars, *more, **named):
    if store.folder.name == "buggy" and str(bars.session.day) == "2025-02-04":
        raise ZeroDivisionError("planted")
    return write(store, bars, *more, **named)
BarStore.write = write_or_break
main()
"""


def test_each_failure_stays_with_its_portfolio(tmp_path, redis_server):
    causes = {
        "typo": "typo cannot start. Binance has no symbol ETHUSTD",
        "keyless": "keyless cannot start. Polygon needs an API key",
        "future": "future cannot start.",
        "buggy": "buggy has stopped. An unexpected error, which the log has in full: ZeroDivision",
    }
    portfolios = {name: portfolio("binance", COINS[:2]) for name in ("good", *causes)}
    portfolios["typo"] = portfolio("binance", ("BTCUSDT", "ETHUSTD"))
    portfolios["keyless"] = portfolio("polygon", STOCKS)
    (tmp_path / "state" / "journal").mkdir(parents=True)
    with closing(sqlite3.connect(tmp_path / "state" / "journal" / "future.sqlite")) as journal:
        journal.execute("PRAGMA user_version = 99")

    def heartbeat(name):
        return json.loads(redis_server.client.get(f"lamv:{{{name}}}:status") or "{}")

    options = {"env": {"POLYGON_API_KEY": ""}, "command": [sys.executable, "-c", WITH_A_BUG]}
    with (
        market(at(23, 55)) as exchange,
        Daemon(tmp_path, exchange, portfolios, redis_server.url, **options) as daemon,
    ):
        daemon.wait_for(lambda: heartbeat("good").get("state") == "live")
        daemon.wait_for(lambda: heartbeat("buggy").get("state") == "live")
        exchange.run_until(at(0, 5, days=1))
        daemon.wait_for(lambda: len(redis_server.weights("good")) == 2)
        for name, cause in causes.items():
            daemon.wait_for(lambda name=name: heartbeat(name).get("state") == "failed")
            assert any(cause in problem for problem in heartbeat(name)["problems"])
            assert daemon.log.count(cause) == 1
        assert "in write_or_break" in daemon.log
        assert len(redis_server.weights("buggy")) == 1
        ready = get(daemon.http_url, "/readyz")
        assert (ready.code, ready.text.count("has failed")) == (503, 4)
        assert get(daemon.http_url, "/healthz").code == 200
        assert daemon.stop() == 0
