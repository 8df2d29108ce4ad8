"""The read-only slice of the past that one decision sees."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.intraday import DayStatistics

# Days read before the window, so that no fit depends on where history begins.
LEAD_DAYS = 2


@dataclass(frozen=True, slots=True)
class Window:
    """W days of N assets, today last."""

    symbols: tuple[str, ...]
    returns: Floats  # (W, N)
    adjusted_returns: Floats  # (W, N)
    listed: Mask  # (N,) has a bar on the first day or on a lead day
    today: DayStatistics

    @classmethod
    def ending(cls, days: Sequence[DayStatistics], symbols: tuple[str, ...], length: int) -> Self:
        """The last `length` of these consecutive days; up to LEAD_DAYS earlier ones count too."""
        if len(days) < length:
            raise ValueError(f"a window of {length} days from {len(days)}")
        first = len(days) - length
        inside, start = days[first:], days[max(first - LEAD_DAYS, 0) : first + 1]
        return cls(
            symbols=symbols,
            returns=np.array([day.returns for day in inside]),
            adjusted_returns=np.array([day.adjusted_returns for day in inside]),
            listed=np.sum([day.bars for day in start], axis=0) > 0,
            today=days[-1],
        )

    def symbols_of(self, among: Mask) -> tuple[str, ...]:
        return tuple(compress(self.symbols, among))
