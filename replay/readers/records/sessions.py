"""Looks up the stock market's sessions for many minutes at once."""

from datetime import date
from functools import cache

import numpy as np

from estimators.arrays import Ints, Mask
from replay.readers import limits
from streamer.core.calendars import DAY_MINUTES, calendar_for
from streamer.core.markets import Market

OPEN_AFTER_MIDNIGHT = 570  # 09:30
FULL_SESSION = 390
_SUMMER_OPEN = 810  # 13:30 UTC


@cache
def _stock_sessions() -> tuple[Ints, Ints, Ints]:
    """Gives each session's start, its end, and the number of trading minutes before it."""
    span = date(limits.FIRST_YEAR, 1, 1), date(limits.LAST_YEAR + 1, 1, 31)
    sessions = calendar_for("stocks").between(*span)
    starts, ends = np.array([(session.start, session.end) for session in sessions]).T
    return starts.copy(), ends.copy(), np.cumsum(ends - starts) - (ends - starts)


def in_stock_session(minutes: Ints) -> Mask:
    starts, ends, _ = _stock_sessions()
    return minutes >= starts[np.searchsorted(ends, minutes, side="right")]


def trading_minutes(minutes: Ints, market: Market) -> Ints:
    """Renumbers minutes inside sessions, so that nights and weekends leave no gap."""
    if market == "crypto":
        return minutes
    starts, ends, before = _stock_sessions()
    session = np.searchsorted(ends, minutes, side="right")
    return before[session] + minutes - starts[session]


def since_stock_open(minutes: Ints) -> Ints:
    """Counts the minutes from 09:30 of the same day in New York. They are negative before it."""
    midnights = _stock_sessions()[0] - OPEN_AFTER_MIDNIGHT
    day = np.maximum(np.searchsorted(midnights, minutes, side="right") - 1, 0)
    return (minutes - midnights[day]) % DAY_MINUTES - OPEN_AFTER_MIDNIGHT


def on_full_days(minutes: Ints) -> tuple[Ints, Ints, Ints]:
    """Gives the rows on full trading days, their minutes from the open, and 1 in summer time."""
    starts, ends, _ = _stock_sessions()
    day = np.maximum(np.searchsorted(starts, minutes + OPEN_AFTER_MIDNIGHT, side="right") - 1, 0)
    near = minutes - starts[day] < DAY_MINUTES  # a wrong zone can push Friday into Saturday
    rows = np.flatnonzero((ends - starts == FULL_SESSION)[day] & near)
    opens = starts[day[rows]]
    return rows, minutes[rows] - opens, (opens % DAY_MINUTES == _SUMMER_OPEN).astype(np.int64)
