"""The closes of a replay as tasks: the past travels once, and each task carries only its day."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from estimators.intraday import DayStatistics
from replay.backtest.market_days import MarketDays
from replay.parallel.executors import Workers, run_tasks
from replay.progress import Progress, tracked
from strategy.decision import Decision
from strategy.end_of_day import decide
from strategy.settings import ModelSettings
from strategy.window import LEAD_DAYS, Window

EQUAL_WEIGHT = "equal_weight"

Holdings = dict[str, dict[str, float]]  # strategy → symbol → weight
WindowOf = Callable[[int], Window]  # the window of this length that ends on the day at hand

_Result = TypeVar("_Result")
_Task = tuple[int, DayStatistics]
_STAGE = "Deciding"
_NO_MATRIX = np.empty((0, 0))


@contextmanager
def run_closes(
    close: Callable[[WindowOf], _Result],
    market_days: MarketDays,
    days: range,
    workers: Workers,
    progress: Progress,
) -> Iterator[Iterator[_Result]]:
    """The result of `close`, which must pickle, for each of these days in order."""
    # A window uses the matrices of its last day alone, and they are most of a day's size.
    past = [
        replace(day.statistics, covariance=_NO_MATRIX, adjusted_covariance=_NO_MATRIX)
        for day in market_days.days[: days.stop]
    ]
    tasks = [(index, market_days.days[index].statistics) for index in days]
    progress(_STAGE, 0, len(days))  # the first close may take a while to compile
    with run_tasks(_Closer(close, market_days.symbols, past), tasks, workers) as results:
        yield tracked(results, _STAGE, len(days), progress)


@dataclass(frozen=True)
class _Closer(Generic[_Result]):
    close: Callable[[WindowOf], _Result]
    symbols: tuple[str, ...]
    past: list[DayStatistics]

    def __call__(self, task: _Task) -> _Result:
        index, today = task

        def window_of(length: int) -> Window:
            earlier = self.past[_first_read(index, length) : index]
            return Window.ending([*earlier, today], self.symbols, length)

        return self.close(window_of)


def targets(decision: Decision) -> Holdings:
    """The weights that this close sets, with equal weight. What is missing holds."""
    if not decision.taking_part:
        return dict(decision.weights)
    share = 1 / len(decision.taking_part)
    return {**decision.weights, EQUAL_WEIGHT: dict.fromkeys(decision.taking_part, share)}


def held_before(
    market_days: MarketDays, settings: ModelSettings, earlier: range, wanted: set[str]
) -> Holdings:
    """The latest weights that the `earlier` days, latest first, give the wanted strategies."""
    holdings: Holdings = {}
    for index in earlier:
        if wanted <= holdings.keys():
            break
        days = market_days.days[_first_read(index, settings.window) : index + 1]
        window = Window.ending(
            [day.statistics for day in days], market_days.symbols, settings.window
        )
        holdings = {**targets(decide(window, settings)), **holdings}
    return holdings


def weights_row(weights: Mapping[str, float], symbols: tuple[str, ...]) -> list[float]:
    return [weights.get(symbol, 0.0) for symbol in symbols]


def _first_read(index: int, window: int) -> int:
    return max(index + 1 - window - LEAD_DAYS, 0)
