"""Follows one asset's prices through a day: applies its listed events, and finds false moves.

A move is the ratio of a price to the one before it. The prices are the previous close, the open
if the day starts from it, and then each bar's close.
"""

import math
from collections.abc import Sequence

import numpy as np

from estimators.arrays import Floats
from strategy.day import LARGE_MOVE, Jump, reaches
from streamer.core.actions import Action, Dividend, Notice, Split

_AGREEMENT = 1.05  # the two neighbours of a false price are within this ratio of each other
_LEAST_INVERTED = 1.1  # a smaller split cannot be told from its inverse by the market's own move


class PricePath:
    """`prices` begins with the previous close, which is NaN where there is none."""

    def __init__(self, prices: Floats, actions: Sequence[Action]) -> None:
        self._prices = prices
        self.moves = prices[1:] / prices[:-1]  # after splits, and with dividends added back
        splits = [action for action in actions if isinstance(action, Split)]
        self.confirmed = any(split.ratio == 1 for split in splits)
        self.applied: list[Split] = []  # the splits that the prices show, as they were applied
        self.inverted: list[Split] = []  # those that were listed upside down, as they were listed
        self.shares = self._divide_out(splits)  # what one share has become, at each price
        self.dividend = self._dividend(actions)  # as a share of the previous close
        # Multiplying the day's prices by this adds the dividend back.
        self.added_back = 1 + self.dividend / self.moves[0] if self.dividend else 1.0
        self.moves[0] += self.dividend

    def _divide_out(self, splits: Sequence[Split]) -> Floats:
        shares = np.ones(len(self.moves))
        for split in splits:
            if _is_upside_down(self.moves[0], split.ratio):
                self.inverted.append(split)
                split = split._replace(split_from=split.split_to, split_to=split.split_from)
                place: int | None = 0
            else:
                place = _place(self.moves, split.ratio)
            if place is not None:
                self.moves[place] *= split.ratio
                shares[place] *= split.ratio
                self.applied.append(split)
        return shares.cumprod()

    def _dividend(self, actions: Sequence[Action]) -> float:
        if math.isnan(self._prices[0]):
            return 0.0
        cash = math.fsum(
            action.cash_amount * self._shares_on(action)
            for action in actions
            if isinstance(action, Dividend)
        )
        paid = cash / float(self._prices[0])
        if any(isinstance(action, Notice) and action.distributes for action in actions):
            return max(paid, 1 - float(self.moves[0]))
        return paid

    def _shares_on(self, dividend: Dividend) -> float:
        """A dividend on the day of a split is paid on the new shares."""
        return math.prod(split.ratio for split in self.applied if split.day <= dividend.day)

    def jumps(self, column: int, last_move: float, from_open: bool) -> list[Jump]:
        """The large moves that nothing explains. `last_move` led to the previous close."""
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

    def mended(self, jumps: Sequence[Jump]) -> Floats:
        """The moves, with a false start replaced by the price before it."""
        moves = self.moves.copy()
        for jump in jumps:
            if jump.kind == "false_close":
                moves[0] *= jump.move
            elif jump.kind == "false_open":
                moves[:2] = 1, moves[0] * moves[1]
        return moves


def _is_upside_down(first_move: float, ratio: float) -> bool:
    """A split divides the price by its ratio. This price was multiplied by about as much."""
    fits = abs(math.log(first_move / ratio)) <= abs(math.log(ratio)) / 3
    return bool(fits and reaches(ratio, _LEAST_INVERTED))


def _place(moves: Floats, ratio: float) -> int | None:
    """The move nearest to the split's. If none comes halfway, the prices are already adjusted."""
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
