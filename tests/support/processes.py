"""Real processes for tests: `lamv` commands and a Valkey server."""

import socket
import subprocess
import sys
import time
from contextlib import suppress

import redis

from streamer.daemon.process.embedded_redis import server_binary

LAMV = [sys.executable, "-P", "-m", "lamv"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=90, what="the condition"):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def run_lamv(*args, **options):
    """One command, run to its end."""
    command = [*LAMV, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


class RedisServer:
    """A Valkey server that keeps its data in `folder` only when stopped with `keep=True`."""

    def __init__(self, folder, *arguments):
        self.folder, self.arguments, self.port = folder, arguments, free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis(port=self.port, host="127.0.0.1", retry=None)
        self.process = None

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        where = ["--bind", "127.0.0.1", "--port", str(self.port), "--dir", str(self.folder)]
        command = [server_binary(), *self._leading_arguments(), *where, *self.arguments]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        wait_until(self._answers, what="Redis")
        return self

    def _leading_arguments(self):
        return ["--save", ""]

    def _answers(self):
        assert self.process.poll() is None, "Redis did not start"
        with suppress(redis.ConnectionError):
            try:
                return self.client.ping()
            except redis.AuthenticationError:
                return True
        return False

    def stop(self, keep=False):
        if keep:
            self.client.save()
        else:
            (self.folder / "dump.rdb").unlink(missing_ok=True)
        self.process.kill()
        self.process.wait()

    def weights(self, name):
        """The bytes of each entry of a portfolio's weights stream."""
        return [fields[b"json"] for _, fields in self.client.xrange(f"lamv:{{{name}}}:weights")]

    __enter__ = start

    def __exit__(self, *_):
        self.stop()
