"""Runs the commands of docs/tutorial.md in order, with two coins, fewer days and free ports."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
import tomli_w

from lamv import InputError
from replay.exchange.practice import write_practice_settings
from tests.support.cli import call_lamv
from tests.support.data import ROOT
from tests.support.processes import LAMV, free_port, wait_until
from tests.support.running import running

TEXT = (ROOT / "docs" / "tutorial.md").read_text()
LINES = "".join(re.findall(r"```sh\n(.*?)```", TEXT, re.DOTALL)).splitlines()
INSTALL = ["make install", "mkdir -p out/tutorial", ". .venv/bin/activate", "cd out/tutorial"]
SHORTCUTS = {"download": ["--from=2024-12-03"], "replay": ["--jobs=1"]}


def shrink_settings(path):
    settings, redis_port = tomllib.loads(path.read_text()), free_port()
    settings["portfolios"]["crypto"]["symbols"] = ["BTCUSDT", "ETHUSDT"]
    settings["redis"]["embedded_port"] = redis_port
    settings["http"]["listen"] = f"127.0.0.1:{free_port()}"
    path.write_text(tomli_w.dumps(settings))
    return f"redis://127.0.0.1:{redis_port}"


def test_the_tutorial_leads_to_a_filled_account(tmp_path, monkeypatch):
    assert LINES[: len(INSTALL)] == INSTALL
    (folder := tmp_path / "out" / "tutorial").mkdir(parents=True)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    outputs = {}
    with ExitStack() as stack:
        for line in LINES[len(INSTALL) :]:
            program, command, *arguments = shlex.split(line)
            if program == "python":
                words = [program, command, *arguments, "--port=0", "--speed=120"]
                exchange = stack.enter_context(running(words, text=True))
                assert "Wrote practice.toml" in exchange.stderr.readline()
            elif program != "lamv" or "|" in arguments:
                subprocess.run(line, shell=True, check=True)
            elif command == "run":
                daemon = stack.enter_context(running([*LAMV, command, *arguments], stderr=None))
                stack.callback(daemon.wait)
                stack.callback(daemon.terminate)
                monkeypatch.setenv("LAMV_REDIS_URL", outputs["redis"])
            elif command == "status":
                status = (command, *arguments)
                wait_until(lambda status=status: call_lamv(*status).stdout.startswith("Ready"))
            else:
                done = call_lamv(command, *arguments, *SHORTCUTS.get(command, ()))
                assert done.returncode == 0, done.stdout + done.stderr
                outputs.setdefault(command, []).append(done.stdout)
                if command == "init":
                    outputs["redis"] = shrink_settings(folder / "lamv.toml")
    assert (folder / "results" / "report.html").exists()
    assert "2025-02-03" in outputs["subscribe"][0]
    first, second = outputs["orders"]
    assert "USDT  buy" in first
    assert "No orders." in second
    assert not (folder / "lamv-data").exists()


def test_practice_replaces_no_file_of_the_users_and_reaches_no_real_venue(tmp_path):
    original, copy = tmp_path / "lamv.toml", tmp_path / "practice.toml"
    assert call_lamv("init", original, "--venue", "ccxt:okx").returncode == 0
    with pytest.raises(InputError, match=r"ccxt:okx .* is not simulated"):
        write_practice_settings(original, {"ccxt": {"kraken": {}}})
    copy.write_text("# mine")
    with pytest.raises(InputError, match="left as it is"):
        write_practice_settings(original, {"ccxt": {"okx": {}}})
    assert copy.read_text() == "# mine"
