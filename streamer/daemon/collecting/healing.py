"""Fetches again what a decided day lacked, for as long as the day is in the window.

What arrives is stored as a revision, and counts from the next decision. A published message never
changes. A hole that the venue confirms is no gap any more, and is not asked for again.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date

from streamer.core.bars import Gap
from streamer.core.calendars import midnight
from streamer.storage.store import BarStore, DamagedFileError, read_info
from streamer.support.backoff import Backoff
from streamer.support.problems import Problems
from streamer.venues.feed import Feed
from streamer.venues.mending import Answer, Mender
from streamer.venues.rest import VenueError

log = logging.getLogger(__name__)

_BEFORE_CLOSE_SECONDS = 15
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1, 900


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
        self._mender = Mender(feed.history, store, feed.proves_minutes)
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
        session = self._feed.history.calendar.at(midnight(day))
        answers: dict[str, Answer] = {}
        try:
            for symbol in sorted({gap.symbol for gap in gaps}):
                own = [gap for gap in gaps if gap.symbol == symbol]
                answers[symbol] = await self._mender.ask(session, own, now_ms)
        finally:
            # Also after a failure, and not on a thread, where a timeout would leave it running.
            if answers and (mended := self._mender.store(session, answers)):
                gaps, self.revisions[day] = list(mended.gaps), mended.revision
                names = ", ".join(answers)
                log.info(
                    "%s of %s was fetched again, and counts from the next decision.", names, day
                )
        return not any(map(self._worth_asking, gaps))

    def _worth_asking(self, gap: Gap) -> bool:
        return gap.symbol in self._symbols and self._mender.can_ask_for(gap)
