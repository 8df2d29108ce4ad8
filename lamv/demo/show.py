"""Runs the exchange, the daemon and a subscriber for each portfolio, and stops them again."""

import logging
import os
import queue
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w

from lamv.client.display import format_weights
from lamv.client.stream import StreamReader
from lamv.client.subscriber import decode, subscribe
from lamv.client.weights import Weights
from lamv.demo.scenes import WINDOW, Scene
from lamv.ordering.api import Request, ask
from lamv.ordering.output import as_table
from replay.exchange.polygon.venue import API_KEY
from replay.exchange.server import Exchange
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS, midnight
from streamer.support.errors import LamvError
from streamer.support.leash import leashed
from streamer.support.secrets import NOTIFY_URLS_VARIABLE, REDIS_URL_VARIABLE
from streamer.venues.polygon.venue import API_KEY_VARIABLE
from streamer.venues.table import DEFAULT_VENUE
from streamer.wire.addresses import redis_address
from streamer.wire.keys import EMBEDDED, Keys
from streamer.wire.messages import StatusMessage

_SECONDS_A_DAY, _WATCHED_SECONDS_A_DAY = 5, 120
_SETTLING_MINUTES = 10
_POLL_SECONDS = 0.1
_STOP_SECONDS = 30
_INVESTED = 10_000


def show(scene: Scene, keep_running: bool) -> None:
    page_port, redis_port = _free_ports()
    redis_url = redis_address(EMBEDDED, redis_port)
    seconds_a_day = _WATCHED_SECONDS_A_DAY if keep_running else _SECONDS_A_DAY
    with (
        TemporaryDirectory(prefix="lamv-demo-") as folder,
        Exchange(*scene.venues, start_ms=scene.start_ms) as exchange,
    ):
        config = _write_settings(Path(folder), scene, exchange, page_port, redis_port)
        print(
            f"{scene.caption}\n"
            f"Once the daemon has warmed up, a day passes in {seconds_a_day} seconds.\n"
            f"Status page: http://127.0.0.1:{page_port}\n"
            f"Redis:       {redis_url}\n",
            flush=True,
        )
        with _daemon(config) as daemon:
            printer = _Printer(scene, redis_url, daemon)
            while not (printer.reached(date.min) and _all_subscribed(scene)):
                printer.print_next()
            clock = exchange.run(DAY_MINUTES * 60 / seconds_a_day, _end_ms(scene))
            while not printer.reached(scene.last_day or date.max):
                if clock.done():
                    clock.result()  # raises whatever stopped the exchange
                printer.print_next()
            _print_orders(scene, redis_url)
            if keep_running:
                print("The files end here. The page stays up until Ctrl-C.", flush=True)
            while keep_running:
                printer.print_next()
    again = Path(sys.executable).with_name("lamv")
    print(f"Done. To have time for the page: {again} demo --keep-running", file=sys.stderr)


def _all_subscribed(scene: Scene) -> bool:
    return all(venue.subscribed for venue in scene.venues)


def _print_orders(scene: Scene, redis_url: str) -> None:
    """Shows a first investment in each portfolio. Simulated days are past, so they are stale."""
    for name in scene.symbols:
        answer = ask(name, redis_url, Request(cash=_INVESTED, allow_stale=True))
        print(f"$ lamv orders {name} --cash {_INVESTED} --allow-stale")
        print(as_table(name, answer), end="\n\n", flush=True)


def _end_ms(scene: Scene) -> int:
    if scene.last_day is None:
        return sys.maxsize
    return (midnight(scene.last_day) + DAY_MINUTES + _SETTLING_MINUTES) * MINUTE_MS


def _free_ports() -> tuple[int, int]:
    anywhere = ("127.0.0.1", 0)
    with socket.create_server(anywhere) as first, socket.create_server(anywhere) as second:
        return first.getsockname()[1], second.getsockname()[1]


def _write_settings(
    folder: Path, scene: Scene, exchange: Exchange, page_port: int, redis_port: int
) -> Path:
    # Under the daily risk aversion, half of all days would put every weight on a bound.
    model = {"window": WINDOW, "risk_aversion": "window", "strategy": "managed"}
    settings = {
        "state_dir": str(folder / "state"),
        "redis": {"embedded_port": redis_port},
        "http": {"listen": f"127.0.0.1:{page_port}"},
        **exchange.settings,
        "portfolios": {
            market: {"venue": DEFAULT_VENUE[market], "symbols": symbols, **model}
            for market, symbols in scene.symbols.items()
        },
    }
    path = folder / "lamv.toml"
    path.write_text(tomli_w.dumps(settings), "utf-8")
    return path


@contextmanager
def _daemon(config: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Runs `lamv run` without the user's own Redis and key.

    Python's -P keeps a strategy.py in the user's folder from hiding our package of that name.
    """
    environment = os.environ | {API_KEY_VARIABLE: API_KEY}
    # Simulated weights must reach neither the user's own Redis nor their phone.
    for variable in (REDIS_URL_VARIABLE, NOTIFY_URLS_VARIABLE):
        environment.pop(variable, None)
    command = leashed(sys.executable, "-P", "-m", "lamv", "run", str(config))
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            assert process.stdin
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
            process.kill()


class _Printer:
    """Prints what a subscriber of each portfolio receives."""

    def __init__(self, scene: Scene, redis_url: str, daemon: subprocess.Popen[bytes]) -> None:
        self._daemon, self._redis_url = daemon, redis_url
        self._received: queue.SimpleQueue[Weights] = queue.SimpleQueue()
        self._newest: dict[str, date | None] = dict.fromkeys(scene.symbols)
        # Here it is no news that Redis starts empty, and goes away at the end.
        logging.getLogger("lamv").setLevel(logging.ERROR)
        for name in scene.symbols:
            threading.Thread(target=self._follow, args=(name, redis_url), daemon=True).start()

    def reached(self, day: date) -> bool:
        return all(newest and newest >= day for newest in self._newest.values())

    def print_next(self) -> None:
        """Prints one message, if any comes within a moment."""
        if (code := self._daemon.poll()) is not None:
            raise LamvError(f"The demo's daemon exited with code {code}; its log above says why.")
        try:
            weights = self._received.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            self._check_portfolios()
        else:
            self._newest[weights.portfolio] = weights.day
            print(format_weights(weights), end="\n\n", flush=True)

    def _check_portfolios(self) -> None:
        """Raises if a portfolio has failed. The daemon goes on, so we would wait for ever."""
        for name in self._newest:
            try:
                heartbeat, _ = StreamReader(name, self._redis_url).get_with(Keys(name).status)
            except LamvError:  # the daemon has not yet started its Redis, or written to it
                continue
            if decode(heartbeat, StatusMessage).state == "failed":
                raise LamvError(f"The demo's portfolio {name} has failed; the log above says why.")

    def _follow(self, name: str, redis_url: str) -> None:
        while True:
            with suppress(LamvError):  # until the daemon has started its Redis
                for weights in subscribe(name, redis=redis_url):
                    self._received.put(weights)
            time.sleep(_POLL_SECONDS)
