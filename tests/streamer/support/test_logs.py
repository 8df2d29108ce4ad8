"""In a process of its own, since logging is configured for the whole of one."""

import json
import os
import re
import subprocess
import sys

import pytest

SECRET = "planted-secret"
PROGRAM = """
import logging, os, sys, threading, warnings
from streamer.support.logs import configure_logging, console

configure_logging(False)
configure_logging(sys.argv[1] == "json")
secret, log = os.environ["POLYGON_API_KEY"], logging.getLogger("streamer.feed")

def fail():
    raise ValueError(f"{secret}\\n2025-01-01 00:00:00Z INFO forged")

log.info("[bold]%s[/bold] :smile: %s", "a\\x1b[2J\\nb", "long " * 50 + "end")
logging.getLogger("websockets").info("noise")
logging.getLogger("websockets").warning("redis://user:other-password@host")
log.info("%d", secret)
warnings.warn(secret)
console.print("a progress bar")
thread = threading.Thread(target=fail)
thread.start()
thread.join()
fail()
"""


def logged(form, **env):
    env = os.environ | {"POLYGON_API_KEY": SECRET} | env
    command = [sys.executable, "-c", PROGRAM, form]
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    assert done.stdout == ""
    assert not re.search(f"{SECRET}|other-password|noise", done.stderr)
    return done.stderr


@pytest.mark.parametrize("env", [{}, {"FORCE_COLOR": "1", "TERM": "xterm"}], ids=["file", "tty"])
def test_readable_logs_keep_text_as_text_on_one_line(env):
    lines = re.sub(r"\x1b\[[\d;]*m", "", logged("text", **env)).splitlines()
    records = [line[21:] for line in lines if re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\dZ ", line)]
    assert records[0] == r"INFO    [bold]a\x1b[2J\nb[/bold] :smile: " + "long " * 50 + "end"
    assert records[1] == "WARNING websockets: redis://user:***@host"
    assert "UserWarning: ***" in records[3]
    assert records[4:] == ["ERROR   Uncaught ValueError"] * 2
    assert lines.count("    ValueError: ***") == 2


def test_json_logs_are_nothing_but_json():
    records = [json.loads(line) for line in logged("json").splitlines()]
    levels = ["info", "warning", "info", "warning", "error", "error"]
    assert [record["level"] for record in records] == levels
    assert list(records[0]) == ["time", "level", "logger", "message"]
    assert records[0]["message"].startswith("[bold]a\x1b[2J\nb")
    assert "ValueError: ***" in records[-1]["traceback"]
