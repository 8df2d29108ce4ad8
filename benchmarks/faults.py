"""Seeded mixes of faults against a real daemon: each must publish what an undisturbed run does.

After an outage that outlasts a close, or a change of settings, it must instead lose, double and
change no day, arrive at the same bars, and replay to the bytes that it published.
"""

import argparse
import contextlib
import gc
import io
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import lru_cache
from pathlib import Path

from replay.exchange.alpaca import venue as alpaca
from replay.exchange.binance import venue as binance
from replay.exchange.polygon import venue as polygon
from tests.support.faults.schedule import schedule_for
from tests.support.faults.trial import Trial
from tests.support.faults.verdict import comparable, differences, has_hole, references
from tests.support.messages import weight_gap


def keep_what_the_exchange_makes():
    """Every schedule plays the same few days, so their frames are made only once."""
    for module, name in (
        (alpaca, "_day_events"),
        (binance, "agg_trades"),
        (polygon, "day_events"),
    ):
        setattr(module, name, lru_cache(1024)(getattr(module, name).__wrapped__))


def attempt(seed, repair):
    """What went wrong, the days, and the largest gap in a weight. A failure's folder is kept."""
    schedule, folder = schedule_for(seed), Path(tempfile.mkdtemp(prefix=f"lamv-faults-{seed}-"))
    expected = references(schedule)
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # the log is in the folder
            outcomes = Trial(schedule, folder, repair).run()
    except Exception as error:  # whatever it is, the seed must be told
        problems = [f"{type(error).__name__}: {error}"]
    else:
        problems = differences(schedule, outcomes, expected)
    if problems:
        return [*problems, f"its log and state are in {folder}"], Counter(), 0.0
    shutil.rmtree(folder)
    days, gaps = Counter(), [0.0]
    for venue, outcome in outcomes.items():
        same = [weight_gap(*pair) for pair in comparable(schedule, venue, outcome, expected[venue])]
        gaps += same
        days["published"] += len(outcome.published)
        days["as undisturbed"] += len(same)
        days["with a hole that healed"] += sum(map(has_hole, outcome.published))
        days["replayed as published"] += len(outcome.as_published or ())
    return [], days, max(gaps)


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--schedules", type=int, default=100, help="how many seeds to run")
    parser.add_argument("--first", type=int, default=0, help="the first of them")
    parser.add_argument("--seed", type=int, nargs="+", help="run only these")
    # A schedule spends most of its time waiting for the daemon's own pauses.
    parser.add_argument("--jobs", type=int, default=5 * os.cpu_count(), help="schedules at once")
    parser.add_argument("--without-repair", action="store_true", help="show that it can fail")
    return parser.parse_args()


def show_counts(label, counts):
    print(f"{label}:", ", ".join(f"{name} {count}" for name, count in sorted(counts.items())))


def main():
    arguments, started = parse_arguments(), time.monotonic()
    seeds = arguments.seed or range(arguments.first, arguments.first + arguments.schedules)
    schedules = {seed: schedule_for(seed) for seed in seeds}
    keep_what_the_exchange_makes()
    for schedule in schedules.values():
        references(schedule)
    # Forked workers share the undisturbed runs, the tapes, and the Python that starts daemons.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    gc.freeze()
    failed, days, largest_gap = [], Counter(), 0.0
    with ProcessPoolExecutor(min(arguments.jobs, len(seeds)), context) as pool:
        running = {
            pool.submit(attempt, seed, not arguments.without_repair): seed for seed in schedules
        }
        for done in as_completed(running):
            seed, (problems, counted, gap) = running[done], done.result()
            print(f"seed {seed}: {'FAILED' if problems else 'ok'}", file=sys.stderr)
            days, largest_gap = days + counted, max(largest_gap, gap)
            if problems:
                failed.append(seed)
                print(f"Seed {seed}: {schedules[seed]}", *problems, sep="\n", flush=True)

    kinds = Counter(fault.kind for schedule in schedules.values() for fault in schedule.faults)
    kinds["wrong_clock"] = sum(
        bool(schedule.clock_error_seconds) for schedule in schedules.values()
    )
    show_counts(
        "Venues", Counter(venue for schedule in schedules.values() for venue in schedule.venues)
    )
    show_counts("Faults", kinds)
    show_counts("Days", days)
    print(
        f"{len(schedules) - len(failed)} of {len(schedules)} schedules pass; weights differ from "
        f"the undisturbed run's by at most {largest_gap:.1e}. {time.monotonic() - started:.0f} s."
    )
    if failed:
        again = " ".join(map(str, sorted(failed)))
        sys.exit(f"Run again with: python -m benchmarks.faults --seed {again}")


if __name__ == "__main__":
    main()
