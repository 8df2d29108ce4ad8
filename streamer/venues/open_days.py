"""The days that are not decided yet: their bars, and how far each minute can be trusted."""

from array import array
from collections import deque
from dataclasses import replace
from enum import IntEnum

import numpy as np

from estimators.arrays import Ints, Mask
from streamer.core.bar_builder import BarBuilder, Trades
from streamer.core.bars import FIELDS, Bars, DayBars, Gap, runs
from streamer.core.calendars import MINUTE_MS, Calendar, Session

# This bounds memory when decisions fall behind the stream. Later days are fetched when their turn
# comes.
MAX_OPEN_DAYS = 8


class Trust(IntEnum):
    """What is known of one symbol's minute. The journal stores these numbers."""

    UNKNOWN = 0
    LOST = 1  # the stream dropped something here, so only REST can seal it
    SEALED = 2  # whole, as far as an unbroken connection can tell
    CONFIRMED = 3  # whole by the chain of trade ids, or by REST


class OpenDay:
    def __init__(self, session: Session, symbols: tuple[str, ...]) -> None:
        self.session, self.symbols = session, symbols
        self.builder = BarBuilder(session.start, session.end, len(symbols))
        self.trust = np.zeros((session.minutes, len(symbols)), np.int8)  # (T, N)
        self.changed_from = session.end  # the earliest minute changed since the engine last looked

    @property
    def sealed_until(self) -> int:
        """The first minute that some symbol lacks."""
        lacking = (self.trust < Trust.SEALED.value).ravel()
        first = int(lacking.argmax())
        return (
            self.session.start + first // len(self.symbols) if lacking[first] else self.session.end
        )

    def rows(self, start: int, end: int) -> slice:
        return slice(max(start - self.session.start, 0), max(end - self.session.start, 0))

    def mark(self, column: int, start: int, end: int, trust: Trust) -> None:
        """Raise the trust of these minutes.

        It never falls, except that a loss takes back a seal.
        """
        span = self.trust[self.rows(start, end), column]
        span[span < (Trust.CONFIRMED if trust == Trust.LOST else trust)] = trust

    def take(self, column: int, bars: Bars, start: int, end: int, trust: Trust) -> None:
        """Take the venue's own bars for a span.

        Minutes that are already confirmed do not change.
        """
        inside = bars.between(max(start, self.session.start), min(end, self.session.end))
        wanted = self.trust[inside.minutes - self.session.start, column] < Trust.CONFIRMED
        changed = self.builder.replace(
            column, Bars(inside.minutes[wanted], inside.values[:, wanted])
        )
        self.changed_from = min(self.changed_from, changed)
        self.mark(column, start, end, trust)

    def cancel(self, column: int, minutes: Ints) -> None:
        """Remove the bars of these minutes, whose trades the venue has taken back."""
        nothing = np.full((len(FIELDS), len(minutes)), np.nan)
        changed = self.builder.replace(column, Bars(minutes, nothing))
        self.changed_from = min(self.changed_from, changed)

    def freeze(self, missing: Mask) -> DayBars:
        """The day as it is decided. `missing` (T, N) marks what could not be repaired."""
        start, end = self.session.start, self.session.end
        gaps = tuple(
            Gap(self.symbols[column], start + first, start + last)
            for column in np.flatnonzero(missing.any(axis=0)).tolist()
            for first, last in runs(missing[:, column])
        )
        return DayBars(self.session, self.symbols, self.builder.grid(start, end), gaps)


class OpenDays:
    """One portfolio's open days, oldest first. A feed writes here, under its own column numbers."""

    def __init__(self, calendar: Calendar, first: Session, symbols: tuple[str, ...]) -> None:
        self._calendar, self._symbols = calendar, symbols
        self.days = deque([OpenDay(first, symbols)])
        self.late_dropped = 0  # ticks or bars for a day already decided
        self._columns = np.empty(0, np.int64)
        self._heard_from = 0  # the stream vouches for nothing before this minute
        self._streamed_until = 0
        # Adding no trades compiles the kernel now, so that the first tick does not wait for that.
        self.days[0].builder.add(Trades.from_rows(array("d")))

    def follow(self, feed_symbols: tuple[str, ...], from_minute: int) -> None:
        ours = self._symbols
        self._columns = np.array([ours.index(s) if s in ours else -1 for s in feed_symbols])
        self._heard_from = from_minute

    def open_until(self, minute: int) -> None:
        """Open every session that starts by this minute, as far as there is room."""
        while len(self.days) < MAX_OPEN_DAYS and minute >= self.days[-1].session.end:
            following = self._calendar.shift(self.days[-1].session, 1)
            if following.start > minute:
                break
            self.days.append(OpenDay(following, self._symbols))

    def pop(self) -> OpenDay:
        """Take the oldest day out. Data that comes for it later is counted and dropped."""
        self.open_until(self._calendar.shift(self.days[0].session, 1).start)
        return self.days.popleft()

    def add_trades(self, trades: Trades) -> None:
        ours = replace(trades, column=self._columns[trades.column])
        minutes = ours.time_ms[ours.column >= 0] // MINUTE_MS
        if not len(minutes):
            return
        self._make_room(int(minutes.max()))
        if minutes.min() < self.days[0].session.start:
            self._count_late(minutes[minutes < self.days[0].session.start].tolist())
        for day in self.days:
            day.changed_from = min(day.changed_from, day.builder.add(ours))

    def add_bar(self, feed_column: int, bar: Bars) -> None:
        """Take one finished bar from the stream. If it is sent again, the new one replaces it."""
        column, minute = int(self._columns[feed_column]), int(bar.minutes[0])
        if column < 0:
            return
        self._make_room(minute)
        if minute < self.days[0].session.start:
            self._count_late([minute])
        for day in self.days:
            if day.session.start <= minute < day.session.end:
                day.take(column, bar, minute, minute + 1, Trust.SEALED)

    def mark(self, feed_column: int, start: int, end: int, trust: Trust) -> None:
        if (column := int(self._columns[feed_column])) >= 0:
            for day in self._days_in(start, end):
                day.mark(column, max(start, self._heard_from), end, trust)

    def seal(self, start: int, end: int) -> None:
        """Seal these minutes, through which the stream was unbroken."""
        start = max(start, self._streamed_until)
        if start >= end:
            return
        for day in self._days_in(start, end):
            span = day.trust[day.rows(max(start, self._heard_from), end)]
            span[span == Trust.UNKNOWN] = Trust.SEALED
        self._streamed_until = end

    def _days_in(self, start: int, end: int) -> list[OpenDay]:
        self._make_room(end - 1)
        return [day for day in self.days if day.session.start < end and start < day.session.end]

    def _make_room(self, minute: int) -> None:
        self.open_until(minute)
        if len(self.days) == MAX_OPEN_DAYS and minute >= self.days[-1].session.end:
            self._heard_from = max(self._heard_from, minute + 1)

    def _count_late(self, minutes: list[int]) -> None:
        # Trades outside the session are ignored at any time, so they are not late.
        self.late_dropped += sum(self._calendar.at(m).start <= m for m in minutes)
