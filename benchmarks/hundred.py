"""A wide daemon with a year's window, for some simulated days, the second of them without Redis.

With 100 symbols it must stay under 1 GB, and its event loop must never stall for over 50 ms once
it is live. `--symbols 500 --plain --days 2` leaves out the paper's model, and must stay under 2 GB.
"""

import argparse
import json
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path
from urllib.request import urlopen

import psutil

from replay.exchange.binance.venue import Binance
from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from streamer.storage.store import BarStore
from tests.support.daemon import Daemon, portfolio
from tests.support.live import TODAY, at, served
from tests.support.processes import RedisServer

MOST_MB, MOST_MB_WHEN_WIDER, LONGEST_STALL = 1000, 2000, 0.05
SPEED = 1440  # a day a minute; much faster, and the exchange and the daemon fight for the cores
# The real command, with one more task on its loop: it writes down each time that it woke late.
WATCHED = """
import asyncio, sys, time
from streamer.daemon import main as daemon

async def watch(log):
    while True:
        before = time.monotonic()
        await asyncio.sleep(0.002)
        if (late := time.monotonic() - before - 0.002) > 0.01:
            print(before, late, file=log, flush=True)

async def run_daemon(settings, run=daemon.run_daemon):
    watching = asyncio.create_task(watch(open("stalls", "w")))
    await run(settings)

daemon.run_daemon = run_daemon
from lamv.cli import main
main()
"""


def stored_tape(folder, symbols, window, days):
    """Stores the window day by day, and gives a tape of its end and of the days to come."""
    store, first = BarStore(folder / "state" / "bars" / "wide"), TODAY - timedelta(window + 3)
    kept = []
    for bars in synthetic_days("crypto", symbols, first, window + 4 + days, seed=1):
        if bars.session.day < TODAY:
            store.write(bars, "crypto")
        if bars.session.day >= TODAY - timedelta(1):
            kept.append(bars)
    return Tape(kept)


def run(folder, symbols, window, days, plain):
    tape = stored_tape(folder, symbols, window, days)
    settings = {"window": window, "strategy": "managed", "paper_model": not plain}
    portfolios = {"wide": portfolio("binance", symbols, **settings)}
    command = [sys.executable, "-P", "-c", WATCHED]
    with (
        RedisServer(folder / "redis") as redis,
        served(at(0, 10), venue := Binance(tape)) as exchange,
        Daemon(folder, exchange, portfolios, redis.url, command=command) as daemon,
    ):
        daemon.wait_for(lambda: venue.subscribed and redis.weights("wide"), "the start", 1800)
        process, live_from = psutil.Process(daemon.process.pid), time.monotonic()
        for day in range(days):
            if day == 1:
                redis.stop(keep=True)
            for hour in range(1, 25):
                # Never far ahead of the daemon, as a real market is not.
                exchange.run_until(at(hour, 10, days=day), SPEED)
                sealed = at(hour, 8, days=day)
                daemon.wait_for(lambda ms=sealed: _sealed_ms(daemon) >= ms, "the hour", 600)
            if day == 1:
                redis.start()
        daemon.wait_for(lambda: len(redis.weights("wide")) == days + 1, "the last day", 600)
        status = Path(f"/proc/{process.pid}/status").read_text()
    rows = [list(map(float, line.split())) for line in (folder / "stalls").read_text().splitlines()]
    peak_mb = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return peak_mb, sorted((late for when, late in rows if when > live_from), reverse=True)


def _sealed_ms(daemon):
    with urlopen(f"{daemon.http_url}/status.json") as reply:
        sealed = json.load(reply)["portfolios"][0]["last_sealed_minute"]
    return datetime.fromisoformat(sealed).timestamp() * 1000 if sealed else 0


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hundred", description=__doc__)
    parser.add_argument("--window", type=int, default=365)
    parser.add_argument("--symbols", type=int, default=100)
    parser.add_argument("--days", type=int, default=3)
    parser.add_argument("--plain", action="store_true", help="set paper_model = false")
    options = parser.parse_args()
    symbols = tuple(f"C{number:03}USDT" for number in range(options.symbols))
    psutil.cpu_times_percent()
    with tempfile.TemporaryDirectory() as folder:
        peak_mb, stalls = run(Path(folder), symbols, options.window, options.days, options.plain)
    longest = ", ".join(f"{1000 * late:.0f}" for late in stalls[:8]) or "under 10"
    print(f"Peak memory {peak_mb:.0f} MB. The loop's longest stalls: {longest} ms.")
    # In a virtual machine this stalls the loop too, whatever the daemon does.
    print(f"The host withheld {psutil.cpu_times_percent().steal:.1f}% of the processors' time.")
    if options.symbols > 100:
        over = peak_mb > MOST_MB_WHEN_WIDER
    else:
        over = peak_mb > MOST_MB or max(stalls, default=0) > LONGEST_STALL
    if over:
        sys.exit("That is over a limit.")


if __name__ == "__main__":
    main()
