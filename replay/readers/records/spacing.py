"""Tells bars of another interval from minute bars, however thin those are.

Thin minutes fall anywhere on the clock. Longer bars all keep to a grid, which chance does not.
"""

import math
from collections import Counter

import numpy as np

from estimators.arrays import Ints
from replay.readers.tables import Place
from streamer.core.bars import runs
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS
from streamer.support.errors import InputError

_REMEMBERED = 32
# So many steps in a row on such a grid are longer bars, also amid minute bars.
_RUNS = {60: 12, 5: 288}


def not_minutes(where: str, apart_ms: int) -> InputError:
    minutes = round(apart_ms / MINUTE_MS)
    if apart_ms < MINUTE_MS:
        interval = f"{apart_ms / 1000:g}-second"
    elif minutes >= DAY_MINUTES - 60:  # a day can be short of an hour
        interval = "daily" if minutes <= 4 * DAY_MINUTES else f"{round(minutes / DAY_MINUTES)}-day"
    else:
        interval = "hourly" if minutes == 60 else f"{minutes}-minute"
    return InputError(
        f"{where}: these are {interval} bars, not minute bars. Give 1-minute bars or trades, "
        "and leave these out."
    )


def check_steps(place: Place, times: Ints, lines: Ints) -> None:
    """For one symbol's bars in order of time."""
    steps = np.diff(times)
    uneven = np.count_nonzero(steps != MINUTE_MS)
    if not uneven:
        return
    rows = np.flatnonzero(steps) + 1
    steps = steps[rows - 1]
    short = steps <= MINUTE_MS // 2
    if short.sum() > max(2, len(steps) // 2):
        raise not_minutes(place.at(lines[rows[short.argmax()]]), int(np.median(steps[short])))
    for grid, length in _RUNS.items():
        on_grid = steps // (grid * MINUTE_MS) * (grid * MINUTE_MS) == steps
        if on_grid.sum() < length:
            continue
        for start, end in runs(on_grid):
            if end - start >= length and _is_regular(steps[start:end].tolist()):
                usual = Counter(steps[start:end].tolist()).most_common(1)[0][0]
                raise not_minutes(place.at(lines[rows[start]]), usual)


def _is_regular(steps: list[int]) -> bool:
    return 3 * max(Counter(steps).values()) > len(steps)


class Grid:
    """Watches whether all the bars of a file, or of a symbol, keep to a grid of several minutes."""

    def __init__(self, odds: float) -> None:
        """Thin minute bars would do so by chance once in `odds` times."""
        self._odds = odds
        self._step = 0  # the greatest common divisor of all distances, in minutes
        self._seen: dict[int, str] = {}  # the first distinct minutes, and where they stand

    @property
    def is_minutes(self) -> bool:
        return self._step == 1

    def add(self, place: Place, times: Ints, lines: Ints) -> None:
        if self.is_minutes or not len(times):
            return
        minutes = times // MINUTE_MS
        anchor = next(iter(self._seen), int(minutes[0]))
        for some in (minutes[:_REMEMBERED], minutes):
            self._step = math.gcd(self._step, int(np.gcd.reduce(some - anchor)))
            if self.is_minutes:
                self._seen.clear()
                return
        distinct, rows = np.unique(minutes, return_index=True)
        for minute, row in zip(distinct[: _REMEMBERED - len(self._seen)], rows, strict=False):
            self._seen.setdefault(int(minute), place.at(lines[row]))

    def check(self) -> None:
        minutes = sorted(self._seen)
        if len(minutes) < 3 or min(self._step, 60) ** (len(minutes) - 1) < self._odds:
            return
        steps = np.diff(minutes).tolist()
        usual, count = Counter(steps).most_common(1)[0]
        if 2 * count >= len(steps) and count > 1:
            raise not_minutes(self._seen[minutes[steps.index(usual) + 1]], usual * MINUTE_MS)
