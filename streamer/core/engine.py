"""The one engine that live and replay share: sealed minutes in, closed days out.

It is a synchronous state machine with no sockets, files or wall clock.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.intraday import DayStatistics, IntradayEstimator
from strategy.warning import MessageWarning
from streamer.core.bar_warnings import bar_warnings
from streamer.core.bars import AMOUNT, CLOSE, OPEN, DayBars, Gap
from streamer.core.calendars import Calendar, Session


@dataclass(frozen=True, slots=True)
class ClosedDay:
    """All that later steps need of a day, once its bars are gone."""

    session: Session
    statistics: DayStatistics
    warnings: tuple[MessageWarning, ...]  # what its bars lack


class Engine:
    """A day is `open`, `push` until its minutes are all in, then `close`.

    Opening the same day again discards what was pushed, which is how late data amends it.
    """

    def __init__(self, calendar: Calendar, symbols: tuple[str, ...], amount_floor: float) -> None:
        self.symbols = symbols
        self._calendar = calendar
        self._amount_floor = amount_floor
        self._previous_close = np.full(len(symbols), np.nan)
        self._least_amount = np.zeros(len(symbols))

    def open(self, session: Session) -> None:
        self._session = session
        self._traded = np.zeros((session.minutes, len(self.symbols)), np.bool_)
        self._day = IntradayEstimator(session.minutes, self._previous_close, self._least_amount)

    @property
    def next_minute(self) -> int:
        return self._session.start + self._day.minutes

    def push(self, block: Floats) -> None:
        """The next sealed minutes, (6, B, N). B changes no bit of any result."""
        row = self._day.minutes
        self._day.update(block[OPEN], block[CLOSE], block[AMOUNT])
        self._traded[row : self._day.minutes] = block[CLOSE] > 0

    def so_far(self) -> DayStatistics:
        return self._day.statistics()

    def close(self, gaps: tuple[Gap, ...] = ()) -> ClosedDay:
        session = self._session
        if self.next_minute != session.end:
            raise ValueError(f"{session.day} is closed after {self._day.minutes} minutes")
        if self._calendar.trades_overnight:
            self._previous_close = self._day.last_close
        self._least_amount = self._amount_floor * self._day.total_amount / session.minutes
        warnings = bar_warnings(session, self.symbols, self._traded, gaps)
        return ClosedDay(session, self.so_far(), warnings)

    def run_day(self, bars: DayBars) -> ClosedDay:
        """A whole day as one block."""
        self.open(bars.session)
        self.push(bars.values)
        return self.close(bars.gaps)
