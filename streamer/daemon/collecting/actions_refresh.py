"""Fetches the venue's splits and dividends, and stores them beside a daemon's bars."""

import asyncio
from collections.abc import Collection
from contextlib import suppress
from datetime import date, timedelta

from streamer.core.calendars import MINUTE_MS, minute_time
from streamer.storage.store import BarStore
from streamer.support.backoff import Backoff
from streamer.support.problems import Problems
from streamer.venues.feed import Feed
from streamer.venues.rest import RateLimitedError, VenueError

# Events are announced ahead, and sometimes corrected after the day.
_MARGIN = timedelta(days=14)
_WAIT_SECONDS = 30
# A split that the venue lists overnight must be known before anyone trades at the open. More
# rounds than these would take much of a small plan's quota.
_MINUTES_BEFORE_OPEN = (720, 240, 60, 15)
_CLOCK_POLL_SECONDS = 0.5


class ActionsRefresh:
    """Fetches the events of all stored days once, and from then on only the recent ones.

    It fetches whenever `due` is set, which happens after each close and before each open.
    """

    def __init__(
        self, feed: Feed, store: BarStore, symbols: tuple[str, ...], problems: Problems
    ) -> None:
        self._history, self._clock, self._store = feed.history, feed.clock, store
        self._symbols, self._problems = symbols, problems
        self.due = asyncio.Event()
        self._tried = asyncio.Event()

    async def before_close(self, day: date, jumped: Collection[str]) -> None:
        """Wait a while for the first fetch, and fetch again for the symbols that have `jumped`.

        A split that arrives after this wait counts from the next close.
        """
        with suppress(TimeoutError, VenueError):
            async with asyncio.timeout(_WAIT_SECONDS):
                if not self._tried.is_set():
                    self.due.set()
                    await self._tried.wait()
                for symbol in jumped:
                    span = day - _MARGIN, day + _MARGIN
                    await self._history.store_actions(self._store.folder, symbol, *span)
        self._tried.set()

    async def remind_before_opens(self) -> None:
        """Set `due` whenever the venue's clock passes one of the set times before an open."""
        before = self._clock.newest_ms // MINUTE_MS
        while self._history.calendar.market == "stocks":
            await asyncio.sleep(_CLOCK_POLL_SECONDS)
            now = self._clock.newest_ms // MINUTE_MS
            opening = self._history.calendar.at(now).start
            if any(before < opening - lead <= now for lead in _MINUTES_BEFORE_OPEN):
                self.due.set()
            before = now

    async def run(self) -> None:
        await self.due.wait()
        store, backoff = self._store, Backoff(1, 3600)
        first = min(store.days(), default=None)
        while True:
            self.due.clear()
            last = max(store.days(), default=None)
            # While missed days are caught up, the store is still far behind the venue's clock.
            today = minute_time(self._clock.newest_ms // MINUTE_MS).date()
            waiting = list(self._symbols)
            while waiting and last:
                try:
                    span = first or last - _MARGIN, max(last, today) + _MARGIN
                    await self._history.store_actions(store.folder, waiting[-1], *span)
                except RateLimitedError:
                    continue
                except VenueError as error:
                    text = f"Splits and dividends are out of date: {error}"
                    self._problems.report("actions", text)
                    self._tried.set()
                    await asyncio.sleep(backoff.next())
                else:
                    waiting.pop()
                    backoff.reset()
            self._problems.resolve("actions")
            self._tried.set()
            first = last and last - _MARGIN
            await self.due.wait()
