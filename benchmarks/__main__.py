"""`make bench`: every speed measurement, each in a process of its own, one after another."""

import subprocess
import sys

BENCHMARKS = ("fits", "close", "wide", "study", "reading", "ticks", "latency", "startup")

failed = []
for name in BENCHMARKS:
    print(f"\n== python -m benchmarks.{name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
