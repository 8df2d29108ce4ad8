"""A real `lamv run` process, with settings that reach loopback only."""

import os
import signal
import subprocess
from contextlib import suppress

import psutil
import tomli_w

from replay.exchange.alpaca.rest import KEY_ID, SECRET_KEY
from replay.exchange.polygon.venue import API_KEY
from streamer.venues.table import VENUES
from tests.support.preloaded import Forked, can_fork
from tests.support.processes import LAMV, free_port, wait_until

# Nothing listens on port 1. It stands in for each venue that a test does not serve.
NOWHERE = {
    "binance": {"ws_url": "ws://127.0.0.1:1", "rest_url": "http://127.0.0.1:1", "archive_url": ""},
    "polygon": {"ws_url": "ws://127.0.0.1:1", "rest_url": "http://127.0.0.1:1"},
    "alpaca": {
        "ws_url": "ws://127.0.0.1:1",
        "rest_url": "http://127.0.0.1:1",
        "trading_url": "http://127.0.0.1:1",
    },
}
KEYS = {"POLYGON_API_KEY": API_KEY, "APCA_API_KEY_ID": KEY_ID, "APCA_API_SECRET_KEY": SECRET_KEY}
MARKET_OF = {venue: VENUES[venue].market for venue in ("binance", "polygon")}


def merged(table, changes):
    """Tables within tables, such as [ccxt.okx], are merged too."""
    return table | {
        key: merged(table.get(key, {}), value) if isinstance(value, dict) else value
        for key, value in changes.items()
    }


def portfolio(venue, symbols, **settings):
    """A portfolio's table: the shortest window, and a risk aversion that keeps weights interior."""
    table = {"venue": venue, "symbols": list(symbols), "window": 60, "risk_aversion": 40.0}
    return table | settings


class Daemon:
    """`tables` add to the settings, as in `polygon={"channel": "minutes"}`.

    Without `redis_url` the daemon embeds Redis on a free port. Leaving a `with` block kills it,
    and prints its log if the block failed. Under pytest it is forked from a Python that has loaded
    everything, unless it is `cold`. In a benchmark it is cold, unless told otherwise.
    """

    def __init__(
        self,
        folder,
        exchange,
        portfolios,
        redis_url=None,
        env=None,
        command=LAMV,
        cold=None,
        **tables,
    ):
        self.folder, self.state_dir = folder, folder / "state"
        self.config, self.log_path = folder / "lamv.toml", folder / "daemon.log"
        self.env = KEYS | (env or {})
        self._command = command
        self.cold = "PYTEST_CURRENT_TEST" not in os.environ if cold is None else cold
        self.process, self._descendants = None, []
        http_port, redis_port = free_port(), free_port()
        self.http_url = f"http://127.0.0.1:{http_port}"
        self.redis_url = redis_url or f"redis://127.0.0.1:{redis_port}"
        self.settings = {
            "state_dir": str(self.state_dir),
            "redis": {"url": redis_url} if redis_url else {"embedded_port": redis_port},
            "http": {"listen": f"127.0.0.1:{http_port}"},
            **NOWHERE,
            **(exchange.settings if exchange else {}),
            "portfolios": portfolios,
        }
        folder.mkdir(parents=True, exist_ok=True)
        self.configure(**tables)

    def configure(self, **tables):
        """Change the settings file, for the next start."""
        for name, table in tables.items():
            known = self.settings.get(name, {})
            self.settings[name] = merged(known, table) if name == "ccxt" else known | table
        for it in self.settings["portfolios"].values():
            if exchange := it["venue"].partition("ccxt:")[2]:
                table = self.settings.setdefault("ccxt", {}).setdefault(exchange, {})
                table.setdefault("rest_url", "http://127.0.0.1:1")
        self.config.write_text(tomli_w.dumps(self.settings))

    def start(self, *arguments):
        own = ("LAMV_REDIS_URL", "LAMV_NOTIFY_URLS")
        inherited = {name: text for name, text in os.environ.items() if name not in own}
        command = [*self._command, "run", str(self.config), *arguments]
        place = {"cwd": self.folder, "env": inherited | self.env}
        with self.log_path.open("ab") as log:
            if can_fork(command, self.env) and not self.cold:
                self.process = Forked(command, log, **place)
            else:
                self.process = subprocess.Popen(
                    command, stdout=log, stderr=log, start_new_session=True, **place
                )
        return self

    @property
    def log(self):
        """What every start so far has printed."""
        return self.log_path.read_text(errors="replace")

    def wait_for(self, condition, what="the condition", seconds=120):
        """As `wait_until`, but it fails at once if the daemon exits."""

        def check():
            exited = self.process.poll() is not None
            value = condition()
            assert value or not exited, f"the daemon exited with {self.process.returncode}"
            return value

        return wait_until(check, seconds, what)

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.log, f"{text!r} in the log")

    def stop(self, number=signal.SIGTERM):
        """Signal the daemon alone, not its children, and give its exit code."""
        self.process.send_signal(number)
        return self.process.wait(60)

    def kill(self):
        """kill -9. Whatever it leaves running is ended when the `with` block ends."""
        with suppress(psutil.NoSuchProcess):
            if self.process.poll() is None:
                self._descendants += psutil.Process(self.process.pid).children(recursive=True)
        self.stop(signal.SIGKILL)

    def restart(self):
        self.kill()
        return self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, failure, *_):
        self.kill()
        for process in self._descendants:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        if failure:
            print(self.log)
