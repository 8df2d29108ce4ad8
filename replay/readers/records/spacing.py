"""Tells bars of another length from minute bars, however thin those are.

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
_LONGEST_BAR = 30  # `bar_minutes` divides it
_BEYOND_DOUBT = 1e12


class LengthError(InputError):
    """The bars have a length that does not divide `bar_minutes`."""

    def __init__(self, where: str, apart_ms: int, bar_minutes: int) -> None:
        self.apart_ms, minutes = apart_ms, round(apart_ms / MINUTE_MS)
        if apart_ms < MINUTE_MS:
            length = f"{apart_ms / 1000:g}-second"
        elif minutes >= DAY_MINUTES - 60:  # a day can be short of an hour
            days = round(minutes / DAY_MINUTES)
            length = "daily" if minutes <= 4 * DAY_MINUTES else f"{days}-day"
        else:
            length = "hourly" if minutes == 60 else f"{minutes}-minute"
        wanted = "minute" if bar_minutes == 1 else f"{bar_minutes}-minute"
        self.why = f"these are {length} bars, not {wanted} bars"
        remedy = (
            f"Give {bar_minutes}-minute bars or trades, and leave these out: the setting "
            f"bar_minutes takes only the divisors of {_LONGEST_BAR}."
        )
        if apart_ms >= MINUTE_MS and _LONGEST_BAR % minutes == 0:
            setting = f"--set bar_minutes={math.lcm(minutes, bar_minutes)}"
            self.why += f" (they need {setting})"
            remedy = "Add that, or leave these out."
        super().__init__(f"{where}: {self.why}. {remedy}")


def check_steps(place: Place, times: Ints, lines: Ints, bar_minutes: int) -> None:
    """Refuses one symbol's bars, given in order of time, if their steps show another length."""
    steps = np.diff(times)
    uneven = np.count_nonzero(steps != MINUTE_MS)
    if not uneven:
        return
    rows = np.flatnonzero(steps) + 1
    steps = steps[rows - 1]
    short = steps <= MINUTE_MS // 2
    if short.sum() > max(2, len(steps) // 2):
        where = place.at(lines[rows[short.argmax()]])
        raise LengthError(where, int(np.median(steps[short])), bar_minutes)
    for grid, length in _RUNS.items():
        on_grid = steps // (grid * MINUTE_MS) * (grid * MINUTE_MS) == steps
        if on_grid.sum() < length:
            continue
        for start, end in runs(on_grid):
            if end - start < length:
                continue
            usual, count = Counter(steps[start:end].tolist()).most_common(1)[0]
            if 3 * count > end - start and bar_minutes * MINUTE_MS % usual:
                raise LengthError(place.at(lines[rows[start]]), usual, bar_minutes)


class Grid:
    """Watches whether all the bars of a file, or of a symbol, keep to a grid of several minutes."""

    def __init__(self, odds: float) -> None:
        """A grid counts if thin minute bars would keep to it by chance only once in `odds`."""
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

    def length(self, bar_minutes: int) -> int:
        """Gives a bar's minutes, which are 1 unless clearly more. Refuses an unusable length."""
        minutes = sorted(self._seen)
        chance = min(self._step, 60) ** max(len(minutes) - 1, 0)
        if len(minutes) < 3 or chance < self._odds:
            return 1
        steps = np.diff(minutes).tolist()
        usual, count = Counter(steps).most_common(1)[0]
        if 2 * count >= len(steps) and count > 1:
            length = usual
        elif chance >= _BEYOND_DOUBT and self._step < 30:  # thin, but not from auctions alone
            length = self._step
        else:
            return 1
        if bar_minutes % length:
            where = self._seen[minutes[steps.index(usual) + 1]]
            raise LengthError(where, length * MINUTE_MS, bar_minutes)
        return self._step
