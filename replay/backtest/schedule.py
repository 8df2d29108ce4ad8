"""Chooses the days that a replay decides."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import date

from replay.history import History
from strategy.settings import SHORTEST_WINDOW
from strategy.window import LEAD_DAYS
from streamer.support.errors import InputError


@dataclass(frozen=True)
class Schedule:
    """Names the days of a replay by their positions among the history's sessions."""

    decided: range
    # The days before, latest first, whose weights stand in if a strategy gives none on the first
    # day.
    earlier: range
    shortfall: str | None  # why nothing is decided, or None if something is

    def earning(self, history: History) -> range:
        """Returns the days on which the decisions earn: the day after each, if that is whole."""
        return range(self.decided.start + 1, min(self.decided.stop + 1, whole_days(history)))


def whole_days(history: History) -> int:
    """Counts the history's days, without the last one if that is unfinished."""
    return max(len(history.sessions) - (not history.last_day_closed), 0)


def schedule(
    history: History, window: int, first_day: date | None, last_day: date | None
) -> Schedule:
    days = [session.day for session in history.sessions]
    _check_range(days, first_day, last_day)
    start = oldest = window - 1
    origin = history.origin
    if origin and origin.window == window:
        # The daemon began here, and could look back no further than its lead days.
        began = bisect_left(days, origin.first_decision)
        if first_day is None or first_day >= origin.first_decision:
            start, oldest = max(start, began), max(oldest, began - LEAD_DAYS)
    if first_day:
        start = max(start, bisect_left(days, first_day))
    stop = whole_days(history)
    if last_day:
        stop = min(stop, bisect_right(days, last_day))
    shortfall = None if start < stop else _shortfall(history, window, stop, last_day)
    return Schedule(range(start, stop), range(start - 1, oldest - 1, -1), shortfall)


def _check_range(days: list[date], first_day: date | None, last_day: date | None) -> None:
    if not days:
        return
    extent = f"the data, which runs from {days[0]} to {days[-1]}"
    if first_day and first_day > days[-1]:
        raise InputError(f"--from {first_day} is after {extent}: choose an earlier day.")
    if last_day and last_day < days[0]:
        raise InputError(f"--to {last_day} is before {extent}: choose a later day.")


def _shortfall(history: History, window: int, days: int, last_day: date | None) -> str:
    if days >= window:
        return (
            "Nothing was decided: no whole trading day that can be decided lies in the chosen "
            "range. Widen --from and --to."
        )
    until = f" up to {last_day}" if last_day else ""
    remedy = "Add history, or shorten the window with --set window=DAYS (at least 60)."
    if days < SHORTEST_WINDOW:
        remedy = f"Add history: even the shortest window has {SHORTEST_WINDOW} days."
    if history.origin and history.origin.window < window:
        remedy = (
            f"This store was written with a window of {history.origin.window}: give the "
            "daemon's settings with --config FILE."
        )
    return (
        f"Nothing was decided: {window} whole trading days are needed, and the data has "
        f"{days}{until}, {window - days} too few. {remedy}"
    )
