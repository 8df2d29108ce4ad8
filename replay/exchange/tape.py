"""Holds the market that a simulated venue plays back, read only as far as the clock has come."""

import sys
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from itertools import chain

import numpy as np

from estimators.arrays import Floats, Ints, Mask
from replay.exchange.synthetic import synthetic_days
from replay.exchange.ticks import completed
from streamer.core.bars import CLOSE, DayBars, present
from streamer.core.calendars import Session, calendar_for, midnight
from streamer.core.markets import Market

_EXTRA_DAYS_KEPT = 100


@dataclass(frozen=True, eq=False)
class TapeDay:
    session: Session
    symbols: tuple[str, ...]
    values: Floats  # (6, T, N), NaN where there is no bar
    previous_close: Floats  # (N,), NaN before a symbol's listing
    bars_before: Ints  # (N,) each symbol's number of bars on all earlier days

    @property
    def traded(self) -> Mask:
        return present(self.values)

    def last_prices(self) -> Floats:
        """Returns the last prices (T + 1, N) at the start of each minute, and at the close."""
        closes = np.vstack([self.previous_close, self.values[CLOSE]])
        rows = np.where(np.isnan(closes), 0, np.arange(len(closes))[:, None])
        return np.take_along_axis(closes, np.maximum.accumulate(rows), axis=0)


class Tape:
    """Holds one or more consecutive days. An endless market needs `keep_days` to bound memory."""

    def __init__(self, days: Iterable[DayBars], keep_days: int | None = None) -> None:
        unread = iter(days)
        first = next(unread)
        self.symbols = first.symbols
        self._unread = chain([first], unread)
        self._days: deque[TapeDay] = deque(maxlen=keep_days)
        self._close = np.full(len(self.symbols), np.nan)
        self._bars = np.zeros(len(self.symbols), np.int64)

    def between(self, start: int, end: int) -> list[TapeDay]:
        """Returns the days whose session overlaps these minutes."""
        while not self._days or self._days[-1].session.end < end:
            if (bars := next(self._unread, None)) is None:
                break
            self._append(bars)
        return [day for day in self._days if day.session.end > start and day.session.start < end]

    def _append(self, bars: DayBars) -> None:
        day = TapeDay(bars.session, self.symbols, completed(bars.values), self._close, self._bars)
        self._days.append(day)
        self._close = day.last_prices()[-1].copy()
        self._bars = self._bars + day.traded.sum(axis=0)


def synthetic_tape(
    market: Market, symbols: Iterable[str], today: date, history_days: int, seed: int
) -> Tape:
    """Builds an endless synthetic market that began `history_days` sessions before `today`."""
    calendar = calendar_for(market)
    first = calendar.shift(calendar.at(midnight(today)), -history_days)
    days = synthetic_days(market, symbols, first.day, sys.maxsize, seed)
    return Tape(days, keep_days=history_days + _EXTRA_DAYS_KEPT)
