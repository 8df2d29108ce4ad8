"""Seeded mixes of faults against a real daemon: each must publish what an undisturbed run does."""

import argparse
import contextlib
import io
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tests.support.faults.schedule import Schedule, schedule_for
from tests.support.faults.trial import Trial
from tests.support.faults.verdict import differences
from tests.support.messages import weight_gap


def attempt(seed, undisturbed, repair):
    """What went wrong, and the largest difference in a weight. A failure's folder is kept."""
    schedule, folder = schedule_for(seed), Path(tempfile.mkdtemp(prefix=f"lamv-faults-{seed}-"))
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # the log is in the folder
            outcomes = Trial(schedule, folder, repair).run()
    except Exception as error:  # whatever it is, the seed must be told
        problems = [f"{type(error).__name__}: {error}"]
    else:
        problems = differences(schedule, outcomes, undisturbed)
    if problems:
        return [*problems, f"its log and state are in {folder}"], 0.0
    shutil.rmtree(folder)
    return [], max(
        weight_gap(*messages)
        for market, outcome in outcomes.items()
        for messages in zip(outcome.published, undisturbed[market].published, strict=False)
    )


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--schedules", type=int, default=100, help="run the seeds below this")
    parser.add_argument("--seed", type=int, nargs="+", help="run only these")
    parser.add_argument("--jobs", type=int, default=2 * os.cpu_count(), help="schedules at once")
    parser.add_argument("--without-repair", action="store_true", help="show that it can fail")
    return parser.parse_args()


def main():
    arguments, started = parse_arguments(), time.monotonic()
    seeds = arguments.seed or range(arguments.schedules)
    with tempfile.TemporaryDirectory() as folder:
        undisturbed = Trial(Schedule(), Path(folder)).run()
    run = partial(attempt, undisturbed=undisturbed, repair=not arguments.without_repair)
    failed, largest_gap = [], 0.0
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        for seed, (problems, gap) in zip(seeds, pool.map(run, seeds), strict=True):
            print(f"seed {seed}: {'FAILED' if problems else 'ok'}", file=sys.stderr)
            largest_gap = max(largest_gap, gap)
            if problems:
                failed.append(seed)
                print(f"Seed {seed}: {schedule_for(seed)}", *problems, sep="\n", flush=True)

    kinds = Counter(fault.kind for seed in seeds for fault in schedule_for(seed).faults)
    kinds["wrong_clock"] = sum(bool(schedule_for(seed).clock_error_seconds) for seed in seeds)
    print("Faults:", ", ".join(f"{kind} {count}" for kind, count in sorted(kinds.items())))
    print(
        f"{len(seeds) - len(failed)} of {len(seeds)} schedules equal the undisturbed run; their "
        f"weights differ by at most {largest_gap:.1e}. {time.monotonic() - started:.0f} s."
    )
    if failed:
        sys.exit(f"Run again with: python -m benchmarks.faults --seed {' '.join(map(str, failed))}")


if __name__ == "__main__":
    main()
