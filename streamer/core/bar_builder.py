"""Builds minute bars from ticks, for the live feeds and for the replay of tick files alike."""

import struct
from array import array
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Floats, Ints, Mask, kernel
from streamer.core.bars import AMOUNT, CLOSE, FIELDS, HIGH, LOW, OPEN, VOLUME, Bars, present
from streamer.core.calendars import MINUTE_MS

# These flags say which parts of a bar a trade may update. A stock trade's sale conditions can take
# some of them away.
SETS_LAST, SETS_RANGE, ADDS_VOLUME = 1, 2, 4
REGULAR = SETS_LAST | SETS_RANGE | ADDS_VOLUME
# Makes the bytes of one row for `Trades.from_rows`, several times as fast as extending an array.
pack_trade = struct.Struct("6d").pack


@dataclass(frozen=True, slots=True)
class Trades:
    """K trades in any order, each array (K,). Time and then sequence say which came first."""

    column: Ints  # the symbol's place in the builder; negative for one that it does not follow
    time_ms: Ints
    sequence: Ints
    price: Floats
    size: Floats
    updates: Ints  # REGULAR, or a part of it

    @classmethod
    def from_rows(cls, flat: "array[float]") -> Self:
        """Build them from a flat array of six values a trade, which is the cheapest to collect."""
        fields = np.array(flat).reshape(-1, 6).T.copy()
        column, time_ms, sequence, updates = fields[[0, 1, 2, 5]].astype(np.int64)
        return cls(column, time_ms, sequence, fields[3], fields[4], updates)

    def __len__(self) -> int:
        return len(self.column)


class BarBuilder:
    """Builds the bars of `width` symbols for the minutes from `start` up to `end`."""

    def __init__(self, start: int, end: int, width: int) -> None:
        self.start, self.end = start, end
        self._values = np.full((len(FIELDS), end - start, width), np.nan)
        self._values[[VOLUME, AMOUNT]] = 0
        # The time and sequence of the trades that set the open and the close.
        self._order = np.zeros((end - start, width, 4), np.int64)
        self._whole = np.zeros((end - start, width), np.bool_)
        # Marks the bars that changed, until a checkpoint has saved them.
        self.touched = np.zeros_like(self._whole)

    def add(self, trades: Trades) -> int:
        """Add the trades that fall in the span. Returns the earliest changed minute, or `end`."""
        return self.start + _add_trades(
            trades.column,
            trades.time_ms,
            trades.sequence,
            trades.price,
            trades.size,
            trades.updates,
            self.start,
            self._values,
            self._order,
            self._whole,
            self.touched,
        )

    def replace(self, column: int, bars: Bars) -> int:
        """Take the venue's own bars. They count every trade, so later trades are not added to them.

        Returns the earliest changed minute, or `end` if none changed.
        """
        inside = bars.between(self.start, self.end)
        rows = inside.minutes - self.start
        changed = (self._values[:, rows, column] != inside.values).any(axis=0)
        self._values[:, rows, column] = inside.values
        self._whole[rows, column] = True
        self.touched[rows[changed], column] = True
        return int(inside.minutes[changed].min(initial=self.end))

    def grid(self, start: int, end: int) -> Floats:
        """The bars of these minutes, (6, minutes, width).

        They are NaN where no trade set a price.
        """
        values = self._values[:, start - self.start : end - self.start]
        return np.where(present(values), values, np.nan)

    def cells(self, rows: Ints, columns: Ints) -> Floats:
        """The bars at K places of the grid, (6, K). They are 0 where no trade set a price."""
        values = self._values[:, rows, columns]
        return np.where(present(values), np.nan_to_num(values), 0.0)

    def bars(self, column: int) -> Bars:
        values = self._values[:, :, column]
        rows = np.flatnonzero(present(values))
        return Bars(rows + self.start, values[:, rows])


@kernel()
def _add_trades(
    columns: Ints,
    times: Ints,
    sequences: Ints,
    prices: Floats,
    sizes: Floats,
    updates: Ints,
    start: int,
    values: Floats,
    order: Ints,
    whole: Mask,
    touched: Mask,
) -> int:
    minutes = earliest = values.shape[1]
    for k in range(len(columns)):
        row, column = times[k] // MINUTE_MS - start, columns[k]
        if column < 0 or row < 0 or row >= minutes or whole[row, column]:
            continue
        earliest, touched[row, column] = min(earliest, row), True
        price, when = prices[k], (times[k], sequences[k])
        if updates[k] & SETS_LAST:
            unpriced = np.isnan(values[CLOSE, row, column])
            if unpriced or when < (order[row, column, 0], order[row, column, 1]):
                values[OPEN, row, column] = price
                order[row, column, 0], order[row, column, 1] = when
            if unpriced or when >= (order[row, column, 2], order[row, column, 3]):
                values[CLOSE, row, column] = price
                order[row, column, 2], order[row, column, 3] = when
        if updates[k] & SETS_RANGE:
            # The tests are negated, so that the first trade replaces NaN.
            if not price <= values[HIGH, row, column]:
                values[HIGH, row, column] = price
            if not price >= values[LOW, row, column]:
                values[LOW, row, column] = price
        if updates[k] & ADDS_VOLUME:
            values[VOLUME, row, column] += sizes[k]
            values[AMOUNT, row, column] += price * sizes[k]
    return earliest
