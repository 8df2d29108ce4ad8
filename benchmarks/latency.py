"""A daemon with a year of eight symbols: from settling to weights in Redis, and a restart.

These two are waits, so they are wall times: run it on a quiet machine.
"""

import json
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil

from replay.exchange.tape import synthetic_tape
from streamer.core.markets import PAPER_COINS
from streamer.wire.keys import Keys
from tests.support.daemon import Daemon, portfolio
from tests.support.live import TODAY, at, market
from tests.support.processes import RedisServer

RUNS = 5
SETTLE_SECONDS = 5
KEYS = Keys("crypto")


def time_a_close(exchange, daemon, server, day: int) -> float:
    """From the first tick after `settle_seconds`, with more ticks flowing."""
    exchange.run_until(at(23, 59, 50, days=day))
    daemon.wait_for(lambda: b'"minutes":1439' in server.client.get(KEYS.latest_intraday))
    settled_ms, sent = at(0, 0, SETTLE_SECONDS, days=day + 1), []

    def note_the_first_settled_tick(frames):
        if not sent and any(json.loads(f)["data"].get("T", 0) >= settled_ms for f in frames):
            sent.append(time.monotonic())
        return frames

    exchange.network.tamper["binance"] = note_the_first_settled_tick
    # Four ticks a symbol and minute would leave a real-time stream silent for seconds.
    exchange.run(60)
    entries = server.client.xread({KEYS.weights: f"{at(0, days=day)}-0"}, block=4000)
    arrived = time.monotonic()
    exchange.hold()
    exchange.network.tamper.clear()
    assert entries, "no weights came"
    return arrived - sent[0]


def time_a_restart(exchange, daemon, server) -> tuple[float, int]:
    """Seconds until the heartbeat says live, and the bars asked for, after ten minutes down."""
    time.sleep(2)
    daemon.kill()
    exchange.run_until(exchange.now_ms + 600_000)
    server.client.delete(KEYS.status)
    exchange.requests.clear()
    started = time.monotonic()
    daemon.start().wait_for(lambda: b'"live"' in (server.client.get(KEYS.status) or b""))
    seconds = time.monotonic() - started
    assert not any(request.path.endswith(".zip") for request in exchange.requests)
    spans = [r.query for r in exchange.requests if "klines" in r.path]
    return seconds, max((int(q["endTime"]) + 1 - int(q["startTime"])) // 60_000 for q in spans)


def main() -> None:
    tape = synthetic_tape("crypto", PAPER_COINS, TODAY, 368, seed=1)
    portfolios = {"crypto": portfolio("binance", PAPER_COINS, window=365)}
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder) / "redis") as server,
        market(at(23), tape) as exchange,
        Daemon(Path(folder), exchange, portfolios, server.url) as daemon,
    ):
        daemon.wait_for(lambda: server.client.exists(KEYS.latest_intraday), "warm-up", 900)
        closes = [time_a_close(exchange, daemon, server, day) for day in range(RUNS)]
        restarts, minutes = zip(
            *(time_a_restart(exchange, daemon, server) for _ in range(RUNS)), strict=True
        )
        memory = psutil.Process(daemon.process.pid).memory_info().rss / 1e6
    print(f"Settled to weights in Redis: {median(closes):.3f} s (worst {max(closes):.3f} s)")
    print(f"Restart to live: {median(restarts):.1f} s (worst {max(restarts):.1f} s)")
    print(f"Longest span fetched after 10 minutes down: {max(minutes)} minutes")
    print(f"Memory: {memory:.0f} MB")


if __name__ == "__main__":
    main()
