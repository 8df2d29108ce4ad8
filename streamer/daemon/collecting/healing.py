"""Fetches again the bars that a decided day lacked, for as long as that day is in the window.

What arrives is stored as a revision, and counts from the next decision. A published message never
changes. If the venue confirms that it has no bars there, they are not asked for again.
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
    """Fills the gaps of stored days. `incomplete` gives the window's days that have gaps."""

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
        self.revisions: dict[date, int] = {}  # the revisions that this process has stored
        self.due = asyncio.Event()

    async def before_close(self, today: date) -> None:
        """Try the earlier days once more. There is a time limit, as today's weights wait."""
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
        """Try each of these days once. Returns whether all their gaps are gone."""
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
            # What has arrived is stored even after a failure. It is not stored on a thread, because
            # a timeout would leave that thread running.
            if answers and (mended := self._mender.store(session, answers)):
                gaps, self.revisions[day] = list(mended.gaps), mended.revision
                names = ", ".join(answers)
                log.info(
                    "%s of %s was fetched again, and counts from the next decision.", names, day
                )
        return not any(map(self._worth_asking, gaps))

    def _worth_asking(self, gap: Gap) -> bool:
        return gap.symbol in self._symbols and self._mender.can_ask_for(gap)
