"""Works out what holding each asset earned, day by day, and when it could not be traded.

A price that a guard sets aside must bring no gain. Unlike a decision, the accounts may use
hindsight for that: the next close tells whether a price was false.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from estimators.arrays import Floats, Mask
from strategy.day import BREAK, LARGE_MOVE, LONGEST_PAUSE, Figures, reaches
from streamer.core.day_prices import Prices
from streamer.core.engine import ClosedDay


@dataclass(frozen=True)
class Moves:
    """What each asset's price did on each day. Each array is (D, N).

    Prices are multiples of the previous close. They are 1 on a day without a bar.
    """

    first: Floats  # the close of the day's first bar
    last: Floats  # the close of its last bar
    dividend: Floats  # paid to whoever owned the asset overnight
    # The product of the day's breaks, if they last to the close and the next close does not undo
    # them; otherwise 1.
    net_break: Floats
    traded: Mask
    silence: Floats  # the sessions without a bar that came just before the day
    doubtful_close: Mask  # nobody can trade at the close before this day
    doubtful_fill: Mask  # nobody can trade at this day's first bar

    def __getitem__(self, days: range) -> "Moves":
        parts = (getattr(self, field.name) for field in fields(self))
        return Moves(*(part[days.start : days.stop] for part in parts))


def price_moves(days: Sequence[ClosedDay], assets: int) -> Moves:
    """The moves of these consecutive days."""
    table = np.empty((len(Prices._fields) + 1, len(days), assets))
    false_closes = []
    for row, day in enumerate(days):  # in one pass, as a replay reads them from disk
        table[:, row] = *day.prices, Figures(*day.day.figures).bars
        false_closes += [(row, jump) for jump in day.day.jumps if jump.kind == "false_close"]
    prices, bars = Prices(*table[:-1]), table[-1]
    rows = np.arange(len(days))[:, None]
    latest = np.maximum.accumulate(np.where(bars > 0, rows, -1), axis=0)
    silence = np.zeros(bars.shape)
    silence[1:] = (rows - latest)[:-1]
    for row, jump in false_closes:
        if row and latest[row - 1, jump.column] >= 0:
            at = latest[row - 1, jump.column], jump.column
            prices.last[at] /= jump.move
            prices.fill[at] /= jump.move if bars[at] == 1 else 1
            prices.breaks[at] /= jump.move if reaches(jump.move, BREAK) else 1

    broken = prices.broken_fill > 0
    moves = Moves(
        first=np.where(broken, 1.0, prices.fill),
        last=prices.last.copy(),
        dividend=prices.dividend.copy(),
        net_break=np.ones(bars.shape),
        traded=bars > 0,
        silence=silence,
        doubtful_close=np.vstack([np.zeros_like(broken[:1]), broken[:-1]]),
        doubtful_fill=broken,
    )
    for column in np.flatnonzero((prices.breaks != 1).any(axis=0)).tolist():
        _judge_breaks(moves, prices, column)
    return moves


def _judge_breaks(moves: Moves, prices: Prices, column: int) -> None:
    """Corrects one asset's moves on the days on which a break stands at the close."""
    rows, breaks = np.flatnonzero(moves.traded[:, column]).tolist(), prices.breaks[:, column].copy()
    first, last, dividend = (part[:, column] for part in (moves.first, moves.last, moves.dividend))
    for row, later in zip(rows, [*rows[1:], None], strict=True):
        size, earned = breaks[row], last[row] + dividend[row]
        if not (reaches(size, BREAK) and _is_nearer(earned, size)):
            continue
        if (
            later is not None
            and later - row - 1 <= LONGEST_PAUSE
            and not _is_nearer(earned * (last[later] + dividend[later]), size)
        ):
            # The next close undoes it. Both days count as the second, which is judged in its turn.
            dividend[later] = dividend[row] + last[row] * dividend[later]
            last[later] *= last[row]
            breaks[later] *= size
            first[later], last[row], dividend[row] = 1, 1, 0
            moves.doubtful_close[later, column] = moves.doubtful_fill[later, column] = True
            continue
        moves.net_break[row, column] = size
        if size < 1:
            first[row] = prices.fill[row, column]
        elif reaches(earned / size, LARGE_MOVE):
            last[row], dividend[row] = 1, 0
        else:
            last[row], dividend[row] = last[row] / size, dividend[row] / size


def _is_nearer(move: float, size: float) -> bool:
    """Whether the move is nearer to a break of this size than to no move at all, in logs."""
    return abs(math.log(move / size)) < abs(math.log(move))
