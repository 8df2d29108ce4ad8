"""Minute bars: one symbol's run of them, and one day's grid of all symbols."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Floats, Ints, Mask
from streamer.core.calendars import MINUTE_MS, Session

# The first axis of every `values` array. The amount is in the quote currency.
FIELDS = ("open", "high", "low", "close", "volume", "quote_volume")
OPEN, HIGH, LOW, CLOSE, VOLUME, AMOUNT = range(len(FIELDS))


def present(values: Floats) -> Mask:
    """Mark the places that have a bar. A bar without volume counts as absent."""
    return (values[CLOSE] > 0) & (values[VOLUME] > 0) & (values[AMOUNT] > 0)


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The start and the exclusive end of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def coarsened(values: Floats, minutes: int) -> Floats:
    """Merge minute bars (6, T, N) into longer ones, (6, T / minutes, N).

    An input that is already coarse may have its bar in any of the minutes that it covers.
    """
    grouped = values.reshape(len(FIELDS), -1, minutes, values.shape[2])
    traded = present(grouped)
    grouped = np.where(traded, grouped, np.nan)
    first = traded.argmax(axis=1, keepdims=True)
    last = minutes - 1 - traded[:, ::-1].argmax(axis=1, keepdims=True)
    merged = [
        np.take_along_axis(grouped[OPEN], first, axis=1)[:, 0],
        np.fmax.reduce(grouped[HIGH], axis=1),
        np.fmin.reduce(grouped[LOW], axis=1),
        np.take_along_axis(grouped[CLOSE], last, axis=1)[:, 0],
        *np.nansum(grouped[[VOLUME, AMOUNT]], axis=2),
    ]
    return np.where(traded.any(axis=1), merged, np.nan)


@dataclass(frozen=True, slots=True)
class Bars:
    """M bars of one symbol, oldest first. An unknown open, high or low is NaN."""

    minutes: Ints  # (M,) each bar's start
    values: Floats  # (6, M)

    @classmethod
    def from_rows(cls, starts_ms: Sequence[int] | Ints, rows: Floats) -> Self:
        """Build them from a venue's (M, 6) rows, in any order.

        Of two rows for one minute, the later counts.
        """
        newest_first = np.asarray(starts_ms, np.int64)[::-1] // MINUTE_MS
        minutes, chosen = np.unique(newest_first, return_index=True)
        return cls(minutes, rows.reshape(-1, len(FIELDS))[::-1][chosen].T)

    @classmethod
    def joined(cls, parts: Sequence["Bars"]) -> Self:
        """Join consecutive runs of bars into one. An empty list gives no bars."""
        return cls(
            np.concatenate([np.empty(0, np.int64), *(part.minutes for part in parts)]),
            np.concatenate([np.empty((len(FIELDS), 0)), *(part.values for part in parts)], axis=1),
        )

    def __len__(self) -> int:
        return len(self.minutes)

    def between(self, start: int, end: int) -> "Bars":
        first, last = np.searchsorted(self.minutes, (start, end))
        return Bars(self.minutes[first:last], self.values[:, first:last])


@dataclass(frozen=True, slots=True, order=True)
class Gap:
    """Minutes, from `start` up to `end`, whose data could not be fetched before the decision."""

    symbol: str
    start: int
    end: int


@dataclass(frozen=True, slots=True)
class DayBars:
    """One session's T minutes of N symbols, sorted by name. An absent bar is all NaN."""

    session: Session
    symbols: tuple[str, ...]
    values: Floats  # (6, T, N)
    gaps: tuple[Gap, ...] = ()
    revision: int = 0  # how often bars were added after the day was stored

    @classmethod
    def empty(cls, session: Session, symbols: tuple[str, ...]) -> Self:
        return cls(session, symbols, np.full((len(FIELDS), session.minutes, len(symbols)), np.nan))

    def put(self, column: int, bars: Bars) -> None:
        """Write those of the bars that fall in the session and have volume."""
        inside = bars.between(self.session.start, self.session.end)
        values = np.where(present(inside.values), inside.values, np.nan)
        self.values[:, inside.minutes - self.session.start, column] = values

    def column(self, column: int) -> Bars:
        values = self.values[:, :, column]
        rows = np.flatnonzero(present(values))
        return Bars(rows + self.session.start, values[:, rows])

    def select(self, symbols: tuple[str, ...]) -> "DayBars":
        """The same day with these symbols. A symbol that the day lacks gets no bars."""
        if symbols == self.symbols:
            return self
        values = DayBars.empty(self.session, symbols).values
        for column, symbol in enumerate(symbols):
            if symbol in self.symbols:
                values[:, :, column] = self.values[:, :, self.symbols.index(symbol)]
        gaps = tuple(gap for gap in self.gaps if gap.symbol in symbols)
        return DayBars(self.session, symbols, values, gaps, self.revision)
