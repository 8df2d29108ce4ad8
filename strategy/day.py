"""What a window needs of one day, once its bars are gone."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from estimators.arrays import Floats, Mask

# Ratios of a price to the one before it, either way. Liquid markets have not passed 2.
LARGE_MOVE, BREAK = 1.2, 3.0
# Sessions without a bar. After more, an asset is no longer frozen, and its name may be another's.
LONGEST_PAUSE = 10

_USUAL_SPLITS = (*((n, 1) for n in (*range(2, 51), 100, 1000)), (3, 2), (4, 3), (5, 4), (5, 2))
_SPLIT_FIT = 1.05  # a move may be this far from a split's ratio, as the market moves too


def reaches(move: Floats | float, limit: float) -> Mask:
    """Whether a price ratio is this far from 1, up or down. NaN is not."""
    near = limit * (1 - 1e-12)  # 100 / 120 is a move of 1.2, whatever its rounding
    return np.logical_or(move >= near, move <= 1 / near)


def usual_split(move: float) -> tuple[int, int] | None:
    """The shares before and after the usual split that would explain this move, if one does."""
    size = max(move, 1 / move)
    more, fewer = min(_USUAL_SPLITS, key=lambda pair: abs(math.log(size * pair[1] / pair[0])))
    if reaches(size * fewer / more, _SPLIT_FIT):
        return None
    return (fewer, more) if move < 1 else (more, fewer)


class Figures(NamedTuple):
    """Each is (N,) for a day, and (days, N) for a run of days. All are 0 without a bar."""

    returns: Floats
    adjusted_returns: Floats
    volatility: Floats
    realised_variance: Floats
    bars: Floats  # how many
    amount: Floats
    moved: Floats  # 1 if it has a variance
    stopped: Floats  # 1 if it has no bar in the last quarter of the session
    pause: Floats  # the sessions without a bar just before it; infinite with no earlier price
    night: Floats  # ln(the price that the day starts from / the previous close), after events
    change: Floats  # the return from close to close, after splits and with dividends added back
    drift: Floats  # the price's change from the previous close as it stood, after splits
    dividend: Floats  # as a share of the previous close
    close: Floats  # the last, as traded
    new_shares: Floats  # ln(what one share became through the day's splits)


class Jump(NamedTuple):
    """A large move that no listed split explains or confirms.

    `opening` is the one from the previous day's price, `intraday` the largest of the others.
    A false start is a single price, far from both its neighbours: the `false_close` before this
    day, or the `false_open` that it starts from. `from_open` is the move out of the latter.
    """

    column: int
    kind: Literal["opening", "intraday", "false_close", "false_open", "from_open"]
    before: float  # both as traded
    after: float
    move: float  # their ratio, after splits


@dataclass(frozen=True, slots=True)
class Day:
    date: date
    figures: Floats  # (15, N): `Figures` in one array, since a replay keeps thousands of them
    realised: Floats  # see estimators.realised
    continues: bool  # its first return is from the previous close, where there was no pause
    jumps: tuple[Jump, ...] = ()
    unrepaired: tuple[int, ...] = ()  # the columns with minutes that could not be fetched
