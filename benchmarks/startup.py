"""How long the light commands take, from start to exit: python -m benchmarks.startup."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import timed
from tests.support.orders import message_of
from tests.support.processes import RedisServer
from tests.support.published import publish

RUNS = 15
LAMV = str(Path(sys.executable).with_name("lamv"))


def measure(command: list[str], expected: str) -> tuple[float, float]:
    """Gives the median wall and CPU seconds, after one run that fills the caches."""
    # An installed package has its bytecode, whatever this shell says.
    env = {name: text for name, text in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    wall, cpu = [], []
    for _ in range(1 + RUNS):
        start = time.perf_counter()
        seconds, output = timed(lambda: subprocess.check_output(command, env=env, text=True))
        wall.append(time.perf_counter() - start)
        cpu.append(seconds)
        assert expected in output, output
    return statistics.median(wall[1:]), statistics.median(cpu[1:])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, RedisServer(Path(folder)) as server:
        publish(server.url, message_of({"BTCUSDT": 0.5}, {"BTCUSDT": 80_000.0}))
        commands = {
            "lamv --help": ([LAMV, "--help"], "Usage"),
            "lamv subscribe --once": (
                [LAMV, "subscribe", "--once", "--redis", server.url],
                "03-07",
            ),
            "lamv orders": (
                [LAMV, "orders", "--cash=1000", "--allow-stale", "--redis", server.url],
                "buy",
            ),
            "python -c 'import redis'": ([sys.executable, "-c", "import redis"], ""),
        }
        print(f"Median of {RUNS} runs.")
        for name, (command, expected) in commands.items():
            wall, cpu = measure(command, expected)
            print(f"{name:<26} {wall:.3f} s wall  {cpu:.2f} s CPU")


if __name__ == "__main__":
    main()
