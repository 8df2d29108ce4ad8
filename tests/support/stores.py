"""Replays of a daemon's store inside the test's own process, which saves a start of Python."""

import tempfile
from pathlib import Path

from tests.support.cli import call_lamv


def replayed(daemon, name, *flags, configured=True):
    """The messages as bytes, and what was printed, on one line."""
    own = ("--config", daemon.config, "--portfolio", name, "--name", name) * configured
    with tempfile.TemporaryDirectory() as out:
        store = daemon.state_dir / "bars" / name
        done = call_lamv("replay", store, *own, "--jobs", 1, "--out", out, *flags)
        assert done.returncode == 0, done.stderr
        return Path(out, "weights.jsonl").read_bytes().splitlines(), " ".join(done.stdout.split())
