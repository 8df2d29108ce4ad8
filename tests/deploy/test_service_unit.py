import os
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pytest

from tests.support.daemon import Daemon, portfolio
from tests.support.data import ROOT
from tests.support.running import running

UNIT = (ROOT / "deploy" / "lamv.service").read_text()
INSTALLED_HERE = UNIT.replace("/opt/lamv/bin", str(Path(sys.executable).parent))


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd")
def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    (tmp_path / "lamv.service").write_text(INSTALLED_HERE)
    command = ["systemd-analyze", "verify", tmp_path / "lamv.service"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0
    assert "lamv" not in done.stderr


def test_its_command_tells_systemd_that_it_runs_even_with_no_venue(tmp_path, redis_server):
    crypto = portfolio("binance", ["BTCUSDT", "ETHUSDT"])
    config = Daemon(tmp_path, None, {"crypto": crypto}, redis_server.url).config
    start = INSTALLED_HERE.partition("ExecStart=")[2].splitlines()[0]
    command = shlex.split(start.replace("/etc/lamv/lamv.toml", str(config)))
    env = os.environ | {"NOTIFY_SOCKET": "notify", "WATCHDOG_USEC": "100000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        with chdir(tmp_path):  # a socket's path must be short
            systemd.bind("notify")
        systemd.settimeout(90)
        with running(command, env=env, cwd=tmp_path) as daemon:
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
            daemon.terminate()
            assert daemon.wait(60) == 0
