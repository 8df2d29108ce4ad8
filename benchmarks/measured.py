"""Runs a `lamv` command to its end, and measures it."""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float  # with its workers'
    peak_mb: float  # of the largest process

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.cpu_seconds:.1f} CPU-s, {self.peak_mb:.0f} MB"


def measure_lamv(*arguments: object, checkout: Path | None = None) -> Measured:
    """Through a small process in between, as a child's peak memory starts at its parent's.

    `checkout` has another version of lamv to run.
    """
    env = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    command = [sys.executable, "-P", Path(__file__), *map(str, arguments)]
    return Measured(
        *json.loads(subprocess.run(command, stdout=subprocess.PIPE, env=env, check=True).stdout)
    )


def _measure(arguments: list[str]) -> Measured:
    start, command = time.monotonic(), [sys.executable, "-P", "-m", "lamv", *arguments]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_mb = usage.ru_maxrss * _MAXRSS_BYTES / 1e6
    return Measured(time.monotonic() - start, usage.ru_utime + usage.ru_stime, peak_mb)


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1:])))
