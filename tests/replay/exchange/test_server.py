import re
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from replay.exchange.server import Exchange
from streamer.support.errors import InputError
from tests.replay.exchange.clients import fetch, fetch_json, ms
from tests.support.processes import wait_until


def test_the_clock_starts_held_keeps_to_its_speed_and_holds_again():
    with Exchange(start_ms=0) as exchange:
        assert fetch(exchange, "/nothing?here=1")[0] == 404
        assert list(exchange.requests) == [(0, "/nothing", {"here": "1"})]
        started = time.monotonic()
        exchange.run(speed=100)
        wait_until(lambda: exchange.now_ms > 5000)
        exchange.hold()
        held_ms = exchange.now_ms
        assert held_ms <= (time.monotonic() - started) * 100_000
        exchange.run_until(0)
        assert exchange.now_ms == held_ms
        exchange.run_until(10**8 + 1)
        assert exchange.now_ms == 10**8 + 1


def test_a_port_in_use_gets_a_plain_message():
    with (
        Exchange(start_ms=0) as first,
        pytest.raises(InputError, match=f"127.0.0.1:{first.port}"),
        Exchange(start_ms=0, port=first.port),
    ):
        pass


def test_it_runs_as_a_process_until_sigterm():
    command = [sys.executable, "-P", "-m", "replay.exchange", "--port", "0", "--speed", "600"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            served = SimpleNamespace(port=re.search(r":(\d+)", process.stderr.readline())[1])
            later_ms = ms("2025-02-04T12:01:00")
            wait_until(lambda: fetch_json(served, "/api/v3/time")[1]["serverTime"] > later_ms)
            assert fetch(served, "/v1/marketstatus/now")[0] == 401
        finally:
            process.send_signal(signal.SIGTERM)
        assert (process.wait(), process.stderr.read()) == (0, "")
