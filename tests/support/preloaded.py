"""Starts `lamv` in a moment, as a fork of a Python that has imported and compiled everything.

The fork is a process like any other, with its own session, folder, environment and exit code.
What it cannot show is how the imports themselves go: for that, start a new Python.
"""

import atexit
import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from datetime import date
from functools import cache
from importlib import import_module
from pathlib import Path

PYTHON = [sys.executable, "-P"]
_READ_AT_START = ("PYTHON", "NUMBA_", "LD_", "LC_", "LANG", "TZ", "SSL_")
_MODULES = (
    "apprise",
    "lamv.cli",
    "streamer.daemon.main",
    "streamer.settings.reading",
    "streamer.venues.alpaca.feed",
    "streamer.venues.binance.feed",
    "streamer.venues.ccxt.history",
    "streamer.venues.polygon.feed",
    "time_machine",
    "uvloop",
)


def can_fork(command, env):
    """`env` is what the process gets beyond ours. Elsewhere than on Linux, BLAS may not survive."""
    starts_alike = not any(name.startswith(_READ_AT_START) for name in env)
    return sys.platform == "linux" and list(command[:2]) == PYTHON and starts_alike


class Forked:
    """The part of Popen that tests use. `log` takes both stdout and stderr."""

    def __init__(self, args, log, cwd, env):
        self.args, self.returncode = args, None
        request = {"argv": list(map(str, args[len(PYTHON) :])), "cwd": str(cwd), "env": env}
        news, reporter = os.pipe()
        socket.send_fds(parent(), [json.dumps(request).encode()], [log.fileno(), reporter])
        os.close(reporter)
        self._news = os.fdopen(news, "rb", buffering=0)
        self.pid = int(self._news.readline())

    def poll(self, seconds=0):
        if self.returncode is None and select.select([self._news], [], [], seconds)[0]:
            with self._news:
                self.returncode = int(self._news.readline())
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)


@cache
def parent():
    """A socket to the Python that is forked. It ends with us, and serves our own forks too."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        process = subprocess.Popen([*PYTHON, __file__], stdin=theirs, start_new_session=True)
    atexit.register(lambda: (ours.close(), process.wait()))
    return ours


def _load():
    """A small replay of a store reaches every import and kernel that a close needs."""
    gc.set_threshold(20_000)
    from array import array

    import lamv
    from replay.exchange.synthetic import synthetic_days
    from streamer.core.bar_builder import BarBuilder, Trades
    from streamer.storage.store import BarStore

    for name in _MODULES:
        import_module(name)
    BarBuilder(0, 1, 1).add(Trades.from_rows(array("d")))
    with tempfile.TemporaryDirectory() as folder:
        for day in synthetic_days("stocks", ("A", "B", "C"), date(2025, 1, 2), 63, seed=0):
            BarStore(Path(folder)).write(day, "stocks")
        lamv.replay(folder, window=60, strategy="managed", jobs=1)
    gc.freeze()  # or a fork's first collection would copy every page


def _await_request():
    """Returns in a new process, which a go-between watches for the one who asked."""
    with socket.socket(fileno=os.dup(0)) as requests:
        while True:
            request, descriptors, _, _ = socket.recv_fds(requests, 1 << 20, 2)
            with suppress(ChildProcessError):
                while os.waitpid(-1, os.WNOHANG)[0]:
                    pass
            if not request:
                os._exit(0)
            if os.fork() == 0:
                break
            for descriptor in descriptors:
                os.close(descriptor)
    log, reporter = descriptors
    if pid := os.fork():
        with suppress(BrokenPipeError):
            os.write(reporter, b"%d\n" % pid)
            os.write(reporter, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        os._exit(0)
    os.close(reporter)
    return json.loads(request), log


def _become(request, log):
    os.setsid()
    nothing = os.open(os.devnull, os.O_RDONLY)
    for source, target in ((nothing, 0), (log, 1), (log, 2)):
        os.dup2(source, target)
    os.close(nothing)
    os.close(log)
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["env"])
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.argv = request["argv"]
    if sys.argv[0] == "-m":
        runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
    else:
        runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    _load()
    _become(*_await_request())
