"""`make bench`: runs the measurements one after another, each in a process of its own."""

import subprocess
import sys

BENCHMARKS = (
    *("fits", "first_weights", "close", "wide", "study", "reading", "reading --small-files"),
    *("ticks", "latency", "startup", "hundred", "risk", "orders", "horizons"),
)

failed = []
for name in BENCHMARKS:
    print(f"\n== python -m benchmarks.{name}", flush=True)
    if subprocess.call([sys.executable, "-m", *f"benchmarks.{name}".split()]):
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
