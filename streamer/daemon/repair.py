"""Fetches through REST whatever the stream did not cover, and says when a day can be decided."""

import asyncio
import logging
import time

import numpy as np

from estimators.arrays import Mask
from streamer.backoff import Backoff
from streamer.bars import present
from streamer.calendars import MINUTE_MS, minute_time
from streamer.feeds.feed import Feed
from streamer.feeds.open_days import OpenDay, OpenDays, Trust
from streamer.feeds.rest import VenueError
from streamer.settings import BinanceSettings, PolygonSettings
from streamer.status import PortfolioStatus
from streamer.tasks import together, wait_for_signal

log = logging.getLogger(__name__)

# On a clock faster than ours, `repair_seconds` would pass before a retry could.
LEAST_PATIENCE_SECONDS = 30
# A symbol this silent on a live connection is checked, in case only its own stream died.
_SILENT_SYMBOL_MINUTES = 10
_INTRADAY_ROUND_SECONDS = 1


class Repairer:
    def __init__(
        self,
        feed: Feed,
        days: OpenDays,
        venue: BinanceSettings | PolygonSettings,
        grace_seconds: float,
        status: PortfolioStatus,
        on_progress: asyncio.Event,
    ) -> None:
        self._feed, self._days, self._status = feed, days, status
        self._grace_ms = round(grace_seconds * 1000)
        self._settle_ms = max(round(venue.settle_seconds * 1000), self._grace_ms)
        self._repair_seconds = venue.repair_seconds
        self._on_progress = on_progress
        self.wake = asyncio.Event()
        # (day, column) → when its requests began to fail, on our clock and on the venue's.
        self._failing: dict[tuple[OpenDay, int], tuple[float, int]] = {}

    def is_due(self, day: OpenDay) -> bool:
        return self._feed.clock.now_ms >= day.session.close_ms + self._settle_ms

    def has_holes(self) -> bool:
        """Whether minutes that should be sealed by now are not."""
        return any((day.trust[self._wanted(day)] < Trust.SEALED).any() for day in self._days.days)

    def verdict(self, day: OpenDay) -> Mask | None:
        """What the day lacks for good, (T, N); None while it must still wait."""
        if not self.is_due(day):
            return None
        unconfirmed = np.flatnonzero(day.trust.min(axis=0) < Trust.CONFIRMED).tolist()
        if not all(self._is_hopeless(day, column) for column in unconfirmed):
            self.wake.set()
            return None
        self._failing = {key: since for key, since in self._failing.items() if key[0] is not day}
        return day.trust < (Trust.CONFIRMED if self._feed.proves_minutes else Trust.SEALED)

    async def run(self) -> None:
        backoff = Backoff(0.1, self._feed.clock.poll_seconds)
        while True:
            self._feed.flush()
            jobs = self._jobs()
            if not jobs:
                backoff.reset()
            elif await self._round(jobs):
                backoff.reset()
                if any(self.is_due(day) for day in self._days.days):
                    continue
            else:
                await asyncio.sleep(backoff.next())
                continue
            await wait_for_signal(self.wake, _INTRADAY_ROUND_SECONDS)

    def _wanted(self, day: OpenDay) -> Mask:
        if self.is_due(day):
            return day.trust < Trust.CONFIRMED
        feed, wanted = self._feed, np.zeros(day.trust.shape, np.bool_)
        if not feed.status.expects_stream:
            return wanted  # such a plan has too few requests to follow the day
        streamed = (feed.clock.stream_ms - self._grace_ms) // MINUTE_MS
        passed = (feed.clock.now_ms - self._grace_ms) // MINUTE_MS - feed.slack_minutes
        rows = day.rows(0, max(streamed, passed))
        wanted[rows] = day.trust[rows] < Trust.SEALED
        if feed.proves_minutes:
            silent = day.trust[day.rows(0, passed - _SILENT_SYMBOL_MINUTES)] < Trust.CONFIRMED
            wanted[rows] |= silent.any(axis=0) & (day.trust[rows] < Trust.CONFIRMED)
        return wanted

    def _jobs(self) -> list[tuple[OpenDay, int, int, int]]:
        """A day, a column, and the span of minutes to fetch."""
        jobs = []
        for day in self._days.days:
            for column, wanted in enumerate(self._wanted(day).T):
                if len(minutes := np.flatnonzero(wanted) + day.session.start):
                    jobs.append((day, column, int(minutes[0]), int(minutes[-1]) + 1))
        return jobs

    async def _round(self, jobs: list[tuple[OpenDay, int, int, int]]) -> bool:
        """Whether every job got all that it asked for."""
        try:
            rest_ms = await self._feed.clock.read()
        except VenueError as error:
            self._feed.history.note_failure(error)
            for day, column, _, _ in jobs:
                self._note_failure(day, column)
            return False
        return all(await together(self._fetch(*job, rest_ms) for job in jobs))

    async def _fetch(self, day: OpenDay, column: int, start: int, end: int, rest_ms: int) -> bool:
        feed, symbol = self._feed, day.symbols[column]
        # Without trade ids, only an answer from after the late prints settles a minute.
        final = feed.proves_minutes or self.is_due(day)
        try:
            bars, whole_until = await feed.history.recent(
                symbol, start, end, rest_ms - self._grace_ms
            )
        except VenueError as error:
            feed.history.note_failure(error)
            self._note_failure(day, column)
            return False
        feed.history.note_success()
        self._failing.pop((day, column), None)
        until = min(end, whole_until)
        traded = bars.minutes[present(bars.values) & (bars.minutes < until)]
        feed.newest_rest_bar = int(traded.max(initial=feed.newest_rest_bar))
        if holes := int((day.trust[day.rows(start, until), column] < Trust.SEALED).sum()):
            self._status.repairs += 1
            if holes > 1 and feed.status.connected:
                when = f"{minute_time(start):%Y-%m-%d %H:%M}"
                log.info("Fetched %d minutes of %s from %s on.", holes, symbol, when)
        day.take(column, bars, start, until, Trust.CONFIRMED if final else Trust.SEALED)
        self._on_progress.set()
        return until == end

    def _note_failure(self, day: OpenDay, column: int) -> None:
        if day in self._days.days and self.is_due(day):
            self._failing.setdefault((day, column), (time.monotonic(), self._feed.clock.now_ms))

    def _is_hopeless(self, day: OpenDay, column: int) -> bool:
        if (since := self._failing.get((day, column))) is None:
            return False
        waited = time.monotonic() - since[0]
        passed = (self._feed.clock.now_ms - since[1]) / 1000
        patience = self._repair_seconds
        return waited >= patience or (passed >= patience and waited >= LEAST_PATIENCE_SECONDS)
