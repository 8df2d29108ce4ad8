"""Fetches again what a decided day lacked, for as long as the day is in the window.

What arrives is stored as a revision, and counts from the next decision. A published message never
changes. A hole that the venue confirms is no gap any more, and is not asked for again.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from streamer.core.bars import Bars, Gap
from streamer.core.calendars import midnight
from streamer.storage.store import BarStore, DamagedFileError, read_day, read_info
from streamer.support.backoff import Backoff
from streamer.support.problems import Problems
from streamer.venues.feed import Feed
from streamer.venues.history import PartialHistoryError
from streamer.venues.rest import VenueError

log = logging.getLogger(__name__)

_BEFORE_CLOSE_SECONDS = 15
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1, 900


class _Answer(NamedTuple):
    bars: Bars
    start: int  # they are whole from this minute up to the next
    until: int

    def covered(self, gap: Gap) -> range:
        return range(max(self.start, gap.start), min(self.until, gap.end))


class Healer:
    """`incomplete` gives the days in the window that had gaps when they were last read."""

    def __init__(
        self,
        feed: Feed,
        store: BarStore,
        symbols: tuple[str, ...],
        incomplete: Callable[[], Sequence[date]],
        problems: Problems,
    ) -> None:
        self._feed, self._store, self._symbols = feed, store, symbols
        self._incomplete, self._problems = incomplete, problems
        self._turn = asyncio.Lock()
        self._forgotten_until: dict[str, int] = {}  # the venue keeps no older minute of the symbol
        self.revisions: dict[date, int] = {}  # that this process has stored
        self.due = asyncio.Event()

    async def before_close(self, today: date) -> None:
        """One attempt at the earlier days, which may hold the weights up only so long."""
        if days := [day for day in self._incomplete() if day < today]:
            with suppress(TimeoutError):
                async with asyncio.timeout(_BEFORE_CLOSE_SECONDS):
                    await self._attempt(days)

    async def run(self) -> None:
        backoff = Backoff(_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS)
        while True:
            if await self._attempt(self._incomplete()):
                backoff.reset()
                await self.due.wait()
                self.due.clear()
            await asyncio.sleep(backoff.next())

    async def _attempt(self, days: Sequence[date]) -> bool:
        """Whether none of them has a gap left."""
        left, cause = [], "the venue does not have them yet"
        async with self._turn:
            for day in days:
                try:
                    if not await self._heal(day):
                        left.append(day)
                except (VenueError, DamagedFileError) as error:
                    left.append(day)
                    cause = str(error).rstrip(".")
        if left:
            named = ", ".join(map(str, left[:3])) + " and more" * (len(left) > 3)
            self._problems.report("holes", f"Bars of {named} are still missing: {cause}.")
        else:
            self._problems.resolve("holes")
        return not left

    async def _heal(self, day: date) -> bool:
        stored = await asyncio.to_thread(read_info, self._store.path(day))
        gaps = [gap for gap in stored.gaps if self._worth_asking(gap)]
        now_ms = await self._feed.clock.read() if gaps else 0
        answers: dict[str, _Answer] = {}
        try:
            for symbol in sorted({gap.symbol for gap in gaps}):
                own = [gap for gap in gaps if gap.symbol == symbol]
                answer = await self._ask(symbol, *self._span(day, own), now_ms)
                if any(answer.covered(gap) for gap in own):
                    answers[symbol] = answer
        finally:
            # Also after a failure, and not on a thread, where a timeout would leave it running.
            if answers:
                gaps = self._store_revision(day, answers)
        return not any(map(self._worth_asking, gaps))

    def _worth_asking(self, gap: Gap) -> bool:
        return gap.symbol in self._symbols and gap.end > self._forgotten_until.get(gap.symbol, 0)

    def _span(self, day: date, gaps: list[Gap]) -> tuple[int, int]:
        """Without trade ids, nothing has confirmed the rest of the day either: a late print for
        a minute before a gap is lost with it."""
        if self._feed.proves_minutes:
            return min(gap.start for gap in gaps), max(gap.end for gap in gaps)
        session = self._feed.history.calendar.at(midnight(day))
        return session.start, session.end

    async def _ask(self, symbol: str, start: int, end: int, now_ms: int) -> _Answer:
        try:
            bars, until = await self._feed.history.recent(symbol, start, end, now_ms)
        except PartialHistoryError as partial:
            self._forgotten_until[symbol] = partial.start
            return _Answer(partial.bars, partial.start, partial.until)
        return _Answer(bars, start, until)

    def _store_revision(self, day: date, answers: dict[str, _Answer]) -> list[Gap]:
        """Gives the gaps that are left."""
        stored, left = read_day(self._store.path(day)), []
        for gap in stored.gaps:
            if not (filled := gap.symbol in answers and answers[gap.symbol].covered(gap)):
                left.append(gap)
                continue
            column, first = stored.symbols.index(gap.symbol), stored.session.start
            # The stream's part of those minutes is in the venue's bars too.
            stored.values[:, filled.start - first : filled.stop - first, column] = np.nan
            ends = (gap.start, filled.start), (filled.stop, gap.end)
            left += [Gap(gap.symbol, start, end) for start, end in ends if start < end]
        for symbol, (bars, start, until) in answers.items():
            stored.put(stored.symbols.index(symbol), bars.between(start, until))
        market = self._feed.history.calendar.market
        self.revisions[day] = self._store.revise(replace(stored, gaps=tuple(left)), market)
        names = ", ".join(answers)
        log.info("%s of %s was fetched again, and counts from the next decision.", names, day)
        return left
