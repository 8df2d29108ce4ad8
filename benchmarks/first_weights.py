"""The first weights in a new process, beside the released commit, in turns.

Each side runs with an empty kernel cache, and then with the one that this has filled.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.peers import RELEASED, ROOT, released_checkout
from benchmarks.study import write_market
from benchmarks.timing import median_cpu, timed

RUNS, DAYS = 5, 60
PREPARE = (
    "from strategy.end_of_day import prepare; from strategy.settings import ModelSettings;"
    "prepare(ModelSettings(), tuple('ABCDEFGH'))"
)


def start_up(checkout: Path, arguments: list) -> tuple[float, float]:
    """CPU seconds: of a start, and what compiling adds to the first."""
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode, whatever this shell says.
        env = os.environ | {
            "NUMBA_CACHE_DIR": cache,
            "PYTHONPATH": str(checkout),
            "PYTHONDONTWRITEBYTECODE": "",
        }
        command = [sys.executable, "-P", *arguments]
        start = partial(subprocess.run, command, env=env, check=True, capture_output=True)
        cold, warm = timed(start)[0], median_cpu(start, 3)[0]
    return warm, cold - warm


def main() -> None:
    checkouts = {"lamv": ROOT, RELEASED: released_checkout()}
    with tempfile.TemporaryDirectory() as folder:
        bars, out = write_market(Path(folder) / "bars", DAYS), Path(folder) / "out"
        replay = ["-m", "lamv", "replay", bars, "--set", f"window={DAYS}", "--out", out]
        cases = {"The model alone": ["-c", PREPARE], "`lamv replay` of one decision": replay}
        for case, arguments in cases.items():
            print(f"{case}; CPU time, the median of {RUNS}")
            runs = [[start_up(side, arguments) for side in checkouts.values()] for _ in range(RUNS)]
            for side, own in zip(checkouts, zip(*runs, strict=True), strict=True):
                warm, compiling = map(median, zip(*own, strict=True))
                print(f"  {side:8}{warm:5.2f} s, and {compiling:.1f} s more to compile, once")
        assert len((out / "weights.jsonl").read_text().splitlines()) == 1


if __name__ == "__main__":
    main()
