"""Runs the daily closes of a replay as parallel tasks.

Each worker is sent the past days once, so a task needs to carry only its own day.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from estimators.intraday import DayStatistics
from replay.backtest.market_days import MarketDays
from replay.parallel.executors import Workers, run_tasks
from replay.progress import Progress, tracked
from strategy.day import Day
from strategy.decision import Decision
from strategy.end_of_day import decide
from strategy.settings import ModelSettings
from strategy.window import LEAD_DAYS, Window
from streamer.core.engine import ClosedDay

# Builds the window that ends on the day being decided, under the given settings.
WindowOf = Callable[[ModelSettings], Window]

_Result = TypeVar("_Result")
_STAGE = "Deciding"


class Close(NamedTuple):
    """What one task needs besides the past days."""

    row: int  # the day's position among the history's sessions
    today: DayStatistics
    outside: tuple[str, ...]  # the symbols that are not in that day's universe
    changed: Mapping[int, Day]  # the days that were revised later, by row, as this close saw them


@contextmanager
def run_closes(
    work: Callable[[WindowOf], _Result],
    market_days: MarketDays,
    closes: Sequence[Close],
    workers: Workers,
    progress: Progress,
) -> Iterator[Iterator[_Result]]:
    """Yield an iterator of the results of `work` for these closes, in order. `work` must pickle."""
    past = _Past(market_days.days[: closes[-1].row + 1 if closes else 0])
    progress(_STAGE, 0, len(closes))  # the first close may take a while to compile
    with run_tasks(_Closer(work, market_days.symbols, past), closes, workers) as results:
        yield tracked(results, _STAGE, len(closes), progress)


def decide_with(settings: ModelSettings, window_of: WindowOf) -> Decision:
    return decide(window_of(settings), settings)


def decided_here(
    market_days: MarketDays, settings: ModelSettings, closes: Iterable[Close]
) -> Iterator[Decision]:
    """Decide the closes in this process, each only when it is asked for."""
    past = _Past(market_days.days)
    yield from map(_Closer(partial(decide_with, settings), market_days.symbols, past), closes)


def first_read(row: int, window: int) -> int:
    """Return the row of the oldest day that the close of this row reads."""
    return max(row + 1 - window - LEAD_DAYS, 0)


class _Past:
    """Holds the past days in two arrays, in a third of the memory of an object for each day."""

    def __init__(self, days: Sequence[ClosedDay]) -> None:
        self._recent: dict[int, Day] = {}
        self._others: list[tuple[Any, ...]] = []
        for row, day in enumerate(closed.day for closed in days):
            if not row:
                self._figures = np.empty((len(days), *day.figures.shape))
                self._realised = np.empty((len(days), *day.realised.shape))
            self._figures[row], self._realised[row] = day.figures, day.realised
            self._others.append((day.date, day.continues, day.jumps, day.unrepaired))

    def days(self, rows: range) -> dict[int, Day]:
        known = self._recent  # read once, since another thread may replace the attribute
        self._recent = days = {row: known.get(row) or self._day(row) for row in rows}
        return days

    def _day(self, row: int) -> Day:
        day, *others = self._others[row]
        return Day(day, self._figures[row], self._realised[row], *others)


@dataclass(frozen=True)
class _Closer(Generic[_Result]):
    work: Callable[[WindowOf], _Result]
    symbols: tuple[str, ...]
    past: _Past

    def __call__(self, close: Close) -> _Result:
        def window_of(settings: ModelSettings) -> Window:
            rows = range(first_read(close.row, settings.window), close.row + 1)
            days = [close.changed.get(row, day) for row, day in self.past.days(rows).items()]
            return Window.ending(days, close.today, self.symbols, settings, close.outside)

        return self.work(window_of)
