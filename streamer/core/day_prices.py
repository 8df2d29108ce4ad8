"""Sums up what a day's prices did to each asset, for the guards, the book and the accounts."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Mask
from strategy.day import BREAK, LARGE_MOVE, Jump, reaches
from streamer.core.actions import Action, Split
from streamer.core.price_path import PricePath


class Prices(NamedTuple):
    """What the accounts need of a day. Each is (N,).

    The prices are multiples of the previous close, after splits and with a false start replaced.
    They are 1 for an asset with no bar, or with no price before it.
    """

    fill: Floats  # the close of the first bar
    last: Floats  # the close of the last bar
    dividend: Floats  # paid to whoever owned the asset overnight; 0 where there is none
    breaks: Floats  # the product of the day's breaks
    broken_fill: Floats  # 1 if the fill is a break away from the previous close, otherwise 0


class Reading(NamedTuple):
    """All that is read from a day's prices. Each array is (N,)."""

    prices: Prices
    night: Floats  # the price that the day starts from over the previous close, plus dividends
    change: Floats  # the product of the day's moves, so with dividends added back
    # Like `Prices.last`, but measured from the previous close even if that proved false.
    drift: Floats
    shares: Floats  # what one share became through the day's splits
    last_move: Floats  # the ratio of the last two closes, if it could prove false; otherwise 1
    jumps: list[Jump]
    splits: list[Split]  # the listed splits that the prices show
    inverted: list[Split]  # the splits that seem to be listed upside down


class DayPrices:
    """Reads the bars (T, N) of the day so far. `due` has each column's listed events.

    `from_open` marks the assets whose day starts from its own first price.
    """

    def __init__(
        self,
        opens: Floats,
        closes: Floats,
        previous: Floats,
        from_open: Mask,
        due: Mapping[int, Sequence[Action]],
    ) -> None:
        self._closes, self._previous, self._from_open = closes, previous, from_open
        self._due = due
        self._traded = traded = closes > 0
        columns, first = np.arange(closes.shape[1]), traded.argmax(axis=0)
        self.last_row = len(closes) - 1 - traded[::-1].argmax(axis=0)
        self.close = closes[self.last_row, columns]  # NaN without a bar
        self._fill = closes[first, columns]
        self._has_open = from_open & (opens[first, columns] > 0)
        self._start = np.where(self._has_open, opens[first, columns], self._fill)

    def factors(self) -> tuple[Floats, Floats]:
        """The factors (T, N) that put the opens and the closes on the basis of the day's start."""
        of_opens, of_closes = np.ones((2, *self._closes.shape))
        for column in self._due:
            if (rows := np.flatnonzero(self._traded[:, column])).size:
                path = self._path(column)
                if self._from_open[column]:
                    factors = path.shares / path.shares[0]
                else:
                    factors = path.shares * path.added_back
                of_opens[rows, column], of_closes[rows, column] = factors[0], factors[-len(rows) :]
        return of_opens, of_closes

    def read(self, returns: Floats, last_move: Floats) -> Reading:
        """Sum the day up.

        `returns` (T, N) are the bars' returns, and `last_move` is yesterday's.
        """
        fill, last, night = (
            np.nan_to_num(price / self._previous, nan=1.0)
            for price in (self._fill, self.close, self._start)
        )
        ones, zeros = np.ones((3, len(fill))), np.zeros((2, len(fill)))
        prices = Prices(fill, last, zeros[0], ones[0], zeros[1])
        reading = Reading(prices, night, last.copy(), last.copy(), ones[1], ones[2], [], [], [])
        # Only an asset with a listed event, or with a move that may be large, needs a closer look.
        extremes = np.array([night, 1 + returns.min(axis=0), 1 + returns.max(axis=0)])
        odd = np.asarray(reaches(extremes, 0.99 * LARGE_MOVE).any(axis=0))
        odd[list(self._due)] = True
        for column in np.flatnonzero(odd & (self.close > 0)).tolist():
            self._correct(reading, column, float(last_move[column]))
        night[~self._from_open] = 1
        return reading

    def _path(self, column: int) -> PricePath:
        start = [self._previous[column], *[self._start[column]] * bool(self._has_open[column])]
        closes = self._closes[self._traded[:, column], column]
        return PricePath(np.concatenate([start, closes]), self._due.get(column, ()))

    def _correct(self, reading: Reading, column: int, last_move: float) -> None:
        """Applies one asset's listed events and false starts to the reading."""
        path, prices = self._path(column), reading.prices
        jumps = path.jumps(column, last_move, bool(self._from_open[column]))
        reading.jumps.extend(jumps)
        reading.splits.extend(path.applied)
        reading.inverted.extend(path.inverted)
        reading.shares[column] = path.shares[-1]
        reading.last_move[column] = 1 if path.confirmed else np.nan_to_num(path.moves[-1], nan=1)
        if np.isnan(previous := self._previous[column]):
            return
        false = {jump.kind: jump.move for jump in jumps}
        error = false.get("false_close", 1.0)  # the factor by which the previous close was wrong
        moves, first = path.mended(jumps), int(self._has_open[column])
        drift = self.close[column] * path.shares[-1] / previous
        last, dividend = drift * error, path.dividend * error
        fill = self._fill[column] * path.shares[first] / previous * error
        if "false_open" in false and not first:  # without an open, the false price is the fill
            fill = 1.0
        prices.fill[column], prices.last[column], prices.dividend[column] = fill, last, dividend
        if not path.confirmed:
            prices.breaks[column] = moves[reaches(moves, BREAK)].prod()
            prices.broken_fill[column] = reaches(moves[: first + 1].prod(), BREAK)
        reading.night[column], reading.drift[column] = moves[0], drift
        reading.change[column] = last * path.added_back
