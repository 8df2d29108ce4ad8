"""Keeps the venue's splits and dividends beside a daemon's bars."""

import asyncio
from collections.abc import Collection
from contextlib import suppress
from datetime import date, timedelta

from streamer.storage.store import BarStore
from streamer.support.backoff import Backoff
from streamer.support.problems import Problems
from streamer.venues.history import VenueHistory
from streamer.venues.rest import RateLimitedError, VenueError

# Events are announced ahead, and sometimes corrected after the day.
_MARGIN = timedelta(days=14)
_WAIT_SECONDS = 30


class ActionsRefresh:
    """Fetches them for the whole store once, and then the latest after each close."""

    def __init__(
        self, history: VenueHistory, store: BarStore, symbols: tuple[str, ...], problems: Problems
    ) -> None:
        self._history, self._store = history, store
        self._symbols, self._problems = symbols, problems
        self.due = asyncio.Event()
        self._tried = asyncio.Event()

    async def before_close(self, day: date, jumped: Collection[str]) -> None:
        """A close waits a while for a start's first attempt, and for a second look at the symbols
        whose price has `jumped`. A split that comes too late counts from the next."""
        with suppress(TimeoutError, VenueError):
            async with asyncio.timeout(_WAIT_SECONDS):
                if not self._tried.is_set():
                    self.due.set()
                    await self._tried.wait()
                for symbol in jumped:
                    span = day - _MARGIN, day + _MARGIN
                    await self._history.store_actions(self._store.folder, symbol, *span)
        self._tried.set()

    async def run(self) -> None:
        await self.due.wait()
        store, backoff = self._store, Backoff(1, 3600)
        first = min(store.days(), default=None)
        while True:
            self.due.clear()
            last = max(store.days(), default=None)
            waiting = list(self._symbols)
            while waiting and last:
                try:
                    span = first or last - _MARGIN, last + _MARGIN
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
