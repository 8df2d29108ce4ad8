"""What a day's prices did to all assets: for the guards, for the book and for the accounts."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Mask
from strategy.day import BREAK, LARGE_MOVE, Jump, reaches
from streamer.core.actions import Split
from streamer.core.price_path import PricePath


class Prices(NamedTuple):
    """Each is (N,). The ratios are 1 for an asset with no bar, or no price before it."""

    previous: Floats  # the close that the ratios refer to, as traded; NaN where there is none
    fill: Floats  # the close of the first bar over that, less splits and breaks
    last: Floats  # the same for the last bar
    breaks: Floats  # their product
    night: Floats  # the same for the price that the day starts from, but with any break
    drift: Floats  # as `last`, but from the previous close as it stood, even if that proved false
    last_move: Floats  # the one that made today's close, where it matters: else 1


class DayPrices:
    """Of the bars (T, N) so far. `splits` are those due, by column.

    `from_open` marks the assets whose day starts from its own first price.
    """

    def __init__(
        self,
        opens: Floats,
        closes: Floats,
        previous: Floats,
        from_open: Mask,
        splits: Mapping[int, Sequence[Split]],
    ) -> None:
        self._closes, self._previous, self._from_open = closes, previous, from_open
        self._splits = splits
        self._traded = traded = closes > 0
        columns, first = np.arange(closes.shape[1]), traded.argmax(axis=0)
        self.last_row = len(closes) - 1 - traded[::-1].argmax(axis=0)
        self.close = closes[self.last_row, columns]  # NaN without a bar
        self._fill = closes[first, columns]
        self._has_open = from_open & (opens[first, columns] > 0)
        self._start = np.where(self._has_open, opens[first, columns], self._fill)

    def shares(self) -> tuple[Floats, Floats]:
        """What puts the opens and the closes (T, N) on the basis that the day starts from."""
        of_opens, of_closes = np.ones((2, *self._closes.shape))
        for column in self._splits:
            if (rows := np.flatnonzero(self._traded[:, column])).size:
                shares = self._path(column).shares
                shares = shares / (shares[0] if self._from_open[column] else 1)
                of_opens[rows, column], of_closes[rows, column] = shares[0], shares[-len(rows) :]
        return of_opens, of_closes

    def read(self, returns: Floats, last_move: Floats) -> tuple[Prices, list[Jump], list[Split]]:
        """Also the jumps, and the splits that the prices show. `returns` (T, N) are the bars'."""
        fill, last, night = (
            np.nan_to_num(price / self._previous, nan=1.0)
            for price in (self._fill, self.close, self._start)
        )
        ones = np.ones((2, len(fill)))
        prices = Prices(self._previous.copy(), fill, last, ones[0], night, last.copy(), ones[1])
        extremes = np.array([night, 1 + returns.min(axis=0), 1 + returns.max(axis=0)])
        odd = np.asarray(reaches(extremes, 0.99 * LARGE_MOVE).any(axis=0))
        odd[list(self._splits)] = True
        jumps, applied = [], []
        for column in np.flatnonzero(odd & (self.close > 0)).tolist():
            path = self._path(column)
            own = path.jumps(column, float(last_move[column]), bool(self._from_open[column]))
            self._correct(prices, column, path, own)
            jumps += own
            applied += path.applied
        prices.night[~self._from_open] = 1
        return prices, jumps, applied

    def _path(self, column: int) -> PricePath:
        start = [self._previous[column], *[self._start[column]] * bool(self._has_open[column])]
        closes = self._closes[self._traded[:, column], column]
        return PricePath(np.concatenate([start, closes]), self._splits.get(column, ()))

    def _correct(self, prices: Prices, column: int, path: PricePath, jumps: list[Jump]) -> None:
        moves, breaks = path.mended(jumps)
        false = {jump.kind: jump.move for jump in jumps}
        wrong = false.get("false_close", 1.0)
        prices.previous[column] /= wrong
        prices.last_move[column] = 1 if path.confirmed else np.nan_to_num(path.moves[-1], nan=1)
        if np.isnan(prices.previous[column]):
            return
        first = int(self._has_open[column])
        if (breaks != 1).any() or "false_open" in false:
            prices.fill[column] = (moves / breaks)[: first + 1].prod()
            prices.last[column] = (moves / breaks).prod()
        else:
            # The same without a long product, and its rounding.
            previous = prices.previous[column]
            prices.fill[column] = self._fill[column] * path.shares[first] / previous
            prices.last[column] = self.close[column] * path.shares[-1] / previous
        prices.breaks[column], prices.night[column] = breaks.prod(), moves[0]
        prices.drift[column] = prices.last[column] / (1 if reaches(wrong, BREAK) else wrong)
