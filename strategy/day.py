"""Defines the summary of one day that a window keeps once the day's bars are gone."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from estimators.arrays import Floats, Mask

# A move is the ratio of a price to the one before it, and these limits apply up and down. Liquid
# markets have not moved by more than 2 in one step.
LARGE_MOVE, BREAK = 1.2, 3.0
# A pause is a run of sessions without a bar. After a longer one than this, an asset is no longer
# frozen, and its symbol may belong to another instrument.
LONGEST_PAUSE = 10

_USUAL_SPLITS = (*((n, 1) for n in (*range(2, 51), 100, 1000)), (3, 2), (4, 3), (5, 4), (5, 2))
_SPLIT_FIT = 1.05  # a move may be this far from a split's ratio, as the market moves too


def reaches(move: Floats | float, limit: float) -> Mask:
    """Says whether a price ratio reaches the limit, up or down. NaN never does."""
    near = limit * (1 - 1e-12)  # 100 / 120 is a move of 1.2, whatever its rounding
    return np.logical_or(move >= near, move <= 1 / near)


def usual_split(move: float) -> tuple[int, int] | None:
    """Returns the shares before and after the usual split that explains this move, if any does."""
    size = max(move, 1 / move)
    more, fewer = min(_USUAL_SPLITS, key=lambda pair: abs(math.log(size * pair[1] / pair[0])))
    if reaches(size * fewer / more, _SPLIT_FIT):
        return None
    return (fewer, more) if move < 1 else (more, fewer)


class Figures(NamedTuple):
    """Holds each asset's daily figures, which are all 0 for an asset without a bar.

    Each field is (N,) for one day, and (days, N) for a run of days.
    """

    returns: Floats
    adjusted_returns: Floats
    volatility: Floats
    realised_variance: Floats
    bars: Floats  # the number of bars
    amount: Floats
    moved: Floats  # 1 if the asset's returns have a variance
    stopped: Floats  # 1 if the asset has no bar in the last quarter of the session
    pause: Floats  # the sessions without a bar just before this day; infinite with no earlier price
    night: Floats  # ln(the price that the day starts from / the previous close), after events
    change: Floats  # the return from close to close, after splits and with dividends added back
    drift: Floats  # the price's change from the previous close as it stood, after splits
    dividend: Floats  # as a share of the previous close
    close: Floats  # the day's last close, as traded
    new_shares: Floats  # ln(what one share became through the day's splits)


class Jump(NamedTuple):
    """Describes a large move that no listed split explains or confirms.

    The kind `opening` is the move from the previous day's close, and `intraday` is the largest of
    the day's other moves. A false start is a single price that lies far from both its neighbours.
    It is either the `false_close` before this day, or the `false_open` that this day starts from.
    `from_open` is the move from such a false open to the next price.
    """

    column: int
    kind: Literal["opening", "intraday", "false_close", "false_open", "from_open"]
    before: float  # this price and the next are as traded
    after: float
    move: float  # the ratio of the two prices, after splits


@dataclass(frozen=True, slots=True)
class Day:
    date: date
    figures: Floats  # (15, N): `Figures` in one array, since a replay keeps thousands of them
    realised: Floats  # see estimators.realised
    continues: bool  # True if the first return starts from the previous close, barring a pause
    jumps: tuple[Jump, ...] = ()
    unrepaired: tuple[int, ...] = ()  # the columns with minutes that could not be fetched
