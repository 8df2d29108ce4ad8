"""Live ticks a CPU-second, from the socket to bars: a whole daemon beside other clients."""

import argparse
import json
import os
import sqlite3
import subprocess
import tempfile
import threading
import time
import urllib.request
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from websockets.exceptions import ConnectionClosed
from websockets.frames import Frame, Opcode
from websockets.sync.server import ServerConnection, serve

from benchmarks.peers import RELEASED, peer_python, released_checkout
from replay.exchange.tape import synthetic_tape
from streamer.core.markets import PAPER_COINS
from tests.support.daemon import Daemon, portfolio
from tests.support.data import ROOT
from tests.support.live import TODAY, at, market

TICKS, RUNS, MINUTES = 300_000, 5, 3
START_MS = at(12)


def flood_bytes() -> tuple[bytes, float]:
    """Every frame as it goes on the wire, and the volume that the sealed minutes must have."""
    rng = np.random.default_rng(0)
    # The last tick is a minute later, and seals the others.
    times = [*np.linspace(at(12, 1), at(12, 1 + MINUTES) - 1, TICKS - 2).astype(int).tolist()]
    times = [START_MS, *times, at(12, 1 + MINUTES, 30)]
    ids, frames, volume = dict.fromkeys(PAPER_COINS, 0), [], 0.0
    for time_ms, coin, size in zip(
        times, rng.choice(PAPER_COINS, TICKS).tolist(), rng.integers(1, 99, TICKS), strict=True
    ):
        ids[coin] += 1
        trade = {"e": "aggTrade", "E": time_ms, "s": coin, "a": ids[coin]}
        trade |= {"p": f"{100 + rng.random():.8f}", "q": f"{size:.8f}", "f": 1, "l": 1}
        trade |= {"T": time_ms, "m": True, "M": True}
        text = json.dumps({"stream": f"{coin.lower()}@aggTrade", "data": trade}, separators=",:")
        frames.append(Frame(Opcode.TEXT, text.encode()).serialize(mask=False))
        volume += size * (times[0] < time_ms < times[-1])
    return b"".join(frames), volume


class Flood:
    """A server that sends each client everything at once, as soon as `go` is set."""

    def __init__(self, content: bytes) -> None:
        self.content, self.go = content, threading.Event()
        self.server = serve(self._send, "127.0.0.1", 0, compression=None, ping_interval=None)
        self.port = self.server.socket.getsockname()[1]
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def _send(self, client: ServerConnection) -> None:
        self.go.wait()
        time.sleep(0.5)
        with suppress(OSError, ConnectionClosed):
            client.socket.sendall(self.content)
            for _ in client:
                pass


def peer(name: str, flood: Flood) -> tuple[int, float]:
    python = peer_python("cryptofeed==2.4.1", "ccxt", "msgspec", "uvloop")
    coins = [symbol.removesuffix("USDT") for symbol in PAPER_COINS]
    command = [python, "-P", ROOT / "benchmarks/tick_peers.py", name, flood.port, TICKS, *coins]
    guard = {"PYTHONPATH": str(ROOT / "tests/support/loopback_only")}
    flood.go.set()
    printed = subprocess.check_output(list(map(str, command)), env=os.environ | guard, timeout=600)
    delivered, seconds = printed.split()
    return int(delivered), float(seconds)


def lamv(checkout: Path, flood: Flood, volume: float) -> tuple[int, float]:
    """The daemon's whole CPU time: intraday messages, its journal and heartbeats included."""
    flood.go.clear()
    tape = synthetic_tape("crypto", PAPER_COINS, TODAY, 62, seed=1)
    stream = {"ws_url": f"ws://127.0.0.1:{flood.port}"}
    portfolios = {"crypto": portfolio("binance", PAPER_COINS)}
    env = {"PYTHONPATH": str(checkout)}
    with (
        tempfile.TemporaryDirectory() as folder,
        market(START_MS, tape) as exchange,
        ExitStack() as running,
    ):
        daemon = Daemon(Path(folder), exchange, portfolios, env=env, binance=stream)
        running.enter_context(daemon)

        def ticks() -> int:
            time.sleep(0.2)
            with urllib.request.urlopen(f"{daemon.http_url}/metrics") as reply:
                (line,) = (line for line in reply if line.startswith(b"lamv_ticks_total"))
            return int(float(line.split()[-1]))

        def stored_volume() -> float:
            query = "SELECT total(volume) FROM open_minutes WHERE minute > ?"
            with closing(sqlite3.connect(daemon.state_dir / "journal/crypto.sqlite")) as journal:
                return journal.execute(query, (START_MS // 60_000,)).fetchone()[0]

        daemon.wait_for_log("Connected to")
        time.sleep(3)  # for the day so far to be fetched and published
        process = psutil.Process(daemon.process.pid)
        before = sum(process.cpu_times()[:2])
        flood.go.set()
        daemon.wait_for(lambda: ticks() == TICKS, "every tick")
        seconds = sum(process.cpu_times()[:2]) - before
        # REST gives the minute of joining, and nothing later: all other volume is the flood's.
        exchange.run_until(at(12, 1, 5))
        daemon.wait_for(lambda: stored_volume() == volume, "the bars to hold every tick's volume")
    return TICKS, seconds


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ticks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the two slow peers")
    others = () if parser.parse_args().quick else ("cryptofeed", "ccxt.pro")
    content, volume = flood_bytes()
    flood, rates = Flood(content), {}
    print(f"{TICKS:,} aggTrade frames of 8 symbols; the median of {RUNS} runs, in turns")
    checkouts = {"lamv": ROOT, RELEASED: released_checkout()}
    runs: dict[str, list[tuple[int, float]]] = {}
    for _ in range(RUNS):
        for name in ("bare", *checkouts, *others):
            result = (
                lamv(checkouts[name], flood, volume) if name in checkouts else peer(name, flood)
            )
            runs.setdefault(name, []).append(result)
    for name, results in runs.items():
        rates[name] = median(delivered / seconds for delivered, seconds in results)
        share = min(delivered for delivered, _ in results) / TICKS
        print(
            f"{name:<11}{rates[name]:>9,.0f} ticks a CPU-second"
            f"{rates[name] / rates['bare']:>7.2f}x bare{share:>8.1%} delivered"
        )


if __name__ == "__main__":
    main()
