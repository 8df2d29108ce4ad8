"""What holding each asset earned, day by day, with overnight gaps, splits and dividends."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from estimators.arrays import Floats
from streamer.storage.corporate_actions import Dividend, Split


@dataclass(frozen=True)
class Moves:
    """Each (D, N), as a multiple of the previous close. A day without a bar moves nothing."""

    first: Floats  # the close of the day's first bar
    last: Floats  # the close of its last
    dividend: Floats  # paid to whoever held the asset overnight

    def __getitem__(self, days: range) -> "Moves":
        rows = slice(days.start, days.stop)
        return Moves(self.first[rows], self.last[rows], self.dividend[rows])


def price_moves(
    days: Sequence[date],
    symbols: tuple[str, ...],
    first_prices: Floats,
    last_prices: Floats,
    splits: Sequence[Split],
    dividends: Sequence[Dividend],
) -> Moves:
    """The prices are (D, N), as traded, and NaN on a day without a bar."""
    shape = last_prices.shape
    moves = Moves(np.ones(shape), np.ones(shape), np.zeros(shape))
    for column, symbol in enumerate(symbols):
        rows = np.flatnonzero(last_prices[:, column] > 0)
        traded = [days[row] for row in rows.tolist()]
        shares, cash = _entitlements(
            traded,
            [split for split in splits if split.ticker == symbol],
            [dividend for dividend in dividends if dividend.ticker == symbol],
        )
        previous, now = last_prices[rows[:-1], column], (rows[1:], column)
        moves.first[now] = first_prices[now] * shares[1:] / previous
        moves.last[now] = last_prices[now] * shares[1:] / previous
        moves.dividend[now] = cash[1:] / previous
    return moves


def _entitlements(
    traded: list[date], splits: list[Split], dividends: list[Dividend]
) -> tuple[Floats, Floats]:
    """What one share at the previous close has become on each of these days: shares and cash.

    An action dated on a weekend or during a halt counts on the next day with a trade.
    """
    shares, cash = np.ones(len(traded) + 1), np.zeros(len(traded) + 1)
    # A dividend on the day of a split is paid on the new shares, so splits come first.
    actions: list[Split | Dividend] = [*splits, *dividends]
    for action in sorted(actions, key=lambda it: it[1]):
        row = bisect_left(traded, action[1])
        if isinstance(action, Split):
            shares[row] *= action.split_to / action.split_from
        else:
            cash[row] += shares[row] * action.cash_amount
    return shares[:-1], cash[:-1]
