"""CPU time, measured one way in every benchmark. Peers import it too: standard library only."""

import os
import statistics
import time
from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")


def cpu_seconds() -> float:
    """Used so far by this process's threads, and by the children that it has waited for."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def timed(work: Callable[[], _Result]) -> tuple[float, _Result]:
    """The CPU seconds of one call, and its result."""
    start = cpu_seconds()
    result = work()
    return cpu_seconds() - start, result


def median_cpu(work: Callable[[], _Result], runs: int = 5) -> tuple[float, _Result]:
    """The median CPU seconds of several calls, and the last result. Warm `work` up first."""
    seconds, results = zip(*(timed(work) for _ in range(runs)), strict=True)
    return statistics.median(seconds), results[-1]
