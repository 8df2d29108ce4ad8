"""One asset's prices through a day: where its splits fell, and which moves cannot be real.

A move is the ratio of a price to the one before it. The prices are the previous close, the open
if the day starts from it, and then each bar's close.
"""

import math
from collections.abc import Sequence

import numpy as np

from estimators.arrays import Floats
from strategy.day import BREAK, LARGE_MOVE, Jump, reaches
from streamer.core.actions import Split

_AGREEMENT = 1.05  # of the two neighbours of a false price


class PricePath:
    """`prices` begins with the previous close, which is NaN where there is none."""

    def __init__(self, prices: Floats, splits: Sequence[Split]) -> None:
        self._prices = prices
        self.moves = prices[1:] / prices[:-1]  # after splits
        self.confirmed = any(split.ratio == 1 for split in splits)
        self.applied: list[Split] = []
        shares = np.ones(len(self.moves))
        for split in splits:
            if (at := _place(self.moves, split.ratio)) is not None:
                self.moves[at] *= split.ratio
                shares[at] *= split.ratio
                self.applied.append(split)
        self.shares = shares.cumprod()  # what one share has become, at each of the day's prices

    def jumps(self, column: int, last_move: float, from_open: bool) -> list[Jump]:
        """`last_move` is the one that made the previous close."""
        if self.confirmed:
            return []
        prices, moves = self._prices.tolist(), self.moves.tolist()
        jumps, later = [], 1
        if _is_false(last_move, moves[0]):
            jumps.append(Jump(column, "false_close", prices[0] / last_move, prices[0], last_move))
        elif from_open and len(moves) > 1 and _is_false(moves[0], moves[1]):
            jumps.append(Jump(column, "false_open", prices[0], prices[1], moves[0]))
            jumps.append(Jump(column, "from_open", prices[1], prices[2], moves[1]))
            later = 2
        if reaches(moves[0], LARGE_MOVE):
            jumps.append(Jump(column, "opening", prices[0], prices[1], moves[0]))
        if len(moves) > later:
            at = later + int(np.abs(np.log(self.moves[later:])).argmax())
            if reaches(moves[at], LARGE_MOVE):
                jumps.append(Jump(column, "intraday", prices[at], prices[at + 1], moves[at]))
        return jumps

    def mended(self, jumps: Sequence[Jump]) -> tuple[Floats, Floats]:
        """The moves with a false start replaced by the price before it, and the breaks among them.

        A move that is no break, or that has no price before it, is 1 in the latter.
        """
        moves = np.where(np.isnan(self.moves), 1.0, self.moves)
        for jump in jumps:
            if jump.kind == "false_close":
                moves[0] *= jump.move
            elif jump.kind == "false_open":
                moves[:2] = 1, moves[0] * moves[1]
        return moves, np.where(reaches(moves, BREAK) & (not self.confirmed), moves, 1.0)


def _place(moves: Floats, ratio: float) -> int | None:
    """The move nearest to the split's. None if none comes halfway: the prices are adjusted."""
    if ratio == 1:
        return None
    if not reaches(ratio, LARGE_MOVE):
        return None if math.isnan(moves[0]) else 0  # too small to be told from the market
    progress = np.log(moves) / -math.log(ratio)
    distance = np.where(progress >= 0.5, np.abs(progress - 1), np.inf)
    return int(distance.argmin()) if np.isfinite(distance).any() else None


def _is_false(into: float, out_of: float) -> bool:
    both = reaches(into, LARGE_MOVE) and reaches(out_of, LARGE_MOVE)
    return bool(both and not reaches(into * out_of, _AGREEMENT))
