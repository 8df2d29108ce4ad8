"""Fetches through REST whatever the stream did not cover, and says when a day can be decided."""

import asyncio
import logging
import math
import time

import numpy as np

from estimators.arrays import Mask
from streamer.core.bars import present
from streamer.core.calendars import MINUTE_MS, minute_time
from streamer.daemon.status import PortfolioStatus
from streamer.support.backoff import Backoff
from streamer.support.tasks import together, wait_for_signal
from streamer.venues.feed import Feed
from streamer.venues.open_days import OpenDay, OpenDays, Trust
from streamer.venues.rest import RateLimitedError, VenueError
from streamer.venues.venue import VenueSettings

log = logging.getLogger(__name__)

# On a clock faster than ours, `repair_seconds` would pass before a retry could.
LEAST_PATIENCE_SECONDS = 30
# A symbol this silent on a live connection is checked, in case only its own stream died.
_SILENT_SYMBOL_MINUTES = 10
_INTRADAY_ROUND_SECONDS = 1
_END_OF_DAY_POLL_SECONDS = 300  # a plan with no stream has the day only hours after its close

_Job = tuple[OpenDay, int, int, int]  # a day, a column, and the span of minutes to fetch


class Repairer:
    def __init__(
        self,
        feed: Feed,
        days: OpenDays,
        venue: VenueSettings,
        grace_seconds: float,
        status: PortfolioStatus,
        on_progress: asyncio.Event,
    ) -> None:
        self._feed, self._days, self._status = feed, days, status
        self._grace_ms = round(grace_seconds * 1000)
        self._settle_ms = max(round(venue.settle_seconds * 1000), self._grace_ms)
        self._repair_seconds = venue.repair_seconds
        self._on_progress = on_progress
        self._wake = asyncio.Event()
        # Since when each due day has had no answer, on our clock and on the venue's.
        self._waiting: dict[OpenDay, tuple[float, int]] = {}
        self._failures: list[VenueError] = []  # of the latest round

    def is_due(self, day: OpenDay) -> bool:
        return self._feed.clock.now_ms >= day.session.close_ms + self._settle_ms

    def has_holes(self) -> bool:
        """Whether minutes that should be sealed by now are not."""
        return any((day.trust[self._wanted(day)] < Trust.SEALED).any() for day in self._days.days)

    def verdict(self, day: OpenDay) -> Mask | None:
        """What the day lacks for good, (T, N); None while it must still wait."""
        if not self.is_due(day):
            return None
        now = (time.monotonic(), self._feed.clock.now_ms)
        due = [other for other in self._days.days if other is day or self.is_due(other)]
        self._waiting = {other: self._waiting.get(other, now) for other in due}
        if day.trust.min() < Trust.CONFIRMED and not self._is_hopeless(day):
            self._wake.set()
            return None
        return day.trust < (Trust.CONFIRMED if self._feed.proves_minutes else Trust.SEALED)

    async def run(self) -> None:
        feed, backoff = self._feed, Backoff(0.1, _END_OF_DAY_POLL_SECONDS)
        while True:
            feed.flush()
            jobs = self._jobs()
            if self._failures and not jobs:
                self._failures = []
                feed.status.problems.resolve("rest")  # the stream, or the deadline, settled it
            if jobs and not await self._round(jobs):
                longest = feed.clock.poll_seconds if feed.status.expects_stream else math.inf
                await asyncio.sleep(min(backoff.next(), longest))
            else:
                backoff.reset()
                await wait_for_signal(self._wake, _INTRADAY_ROUND_SECONDS)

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

    def _jobs(self) -> list[_Job]:
        jobs = []
        for day in self._days.days:
            for column, wanted in enumerate(self._wanted(day).T):
                if len(minutes := np.flatnonzero(wanted) + day.session.start):
                    jobs.append((day, column, int(minutes[0]), int(minutes[-1]) + 1))
        return jobs

    async def _round(self, jobs: list[_Job]) -> bool:
        """Whether every job got all that it asked for."""
        failures: list[VenueError] = []
        try:
            rest_ms = await self._feed.clock.read()
        except VenueError as error:
            failures.append(error)
            outcomes = [False]
        else:
            repairs = self._status.repairs
            outcomes = await together(self._fetch(job, rest_ms, failures) for job in jobs)
            first, last = min(job[2] for job in jobs), max(job[3] for job in jobs)
            # A single minute is routine in a quiet market, as is any fetch without a connection.
            if self._status.repairs > repairs and last > first + 1 and self._feed.status.connected:
                span = f"{minute_time(first):%Y-%m-%d %H:%M} and {minute_time(last):%H:%M} UTC"
                log.info("%s filled a gap between %s through REST.", self._status.name, span)
        for failure in failures:
            self._feed.history.note_failure(failure)
        if not failures:
            self._feed.history.note_success()
        self._failures = failures
        return all(outcomes)

    async def _fetch(self, job: _Job, rest_ms: int, failures: list[VenueError]) -> bool:
        day, column, start, end = job
        feed, symbol = self._feed, day.symbols[column]
        asked_when_due = self.is_due(day)
        try:
            bars, whole_until = await feed.history.recent(
                symbol, start, end, rest_ms - self._grace_ms
            )
        except VenueError as error:
            failures.append(error)
            return False
        self._waiting.pop(day, None)
        until = min(end, whole_until)
        traded = bars.minutes[present(bars.values) & (bars.minutes < until)]
        feed.newest_rest_bar = int(traded.max(initial=feed.newest_rest_bar))
        self._status.repairs += int(
            (day.trust[day.rows(start, until), column] < Trust.SEALED).any()
        )
        # Without trade ids, only an answer from after the late prints settles a minute. This very
        # answer may have shown that the data is delayed, and so that the day is not due after all.
        final = feed.proves_minutes or (asked_when_due and self.is_due(day))
        day.take(column, bars, start, until, Trust.CONFIRMED if final else Trust.SEALED)
        self._on_progress.set()
        return until == end

    def _is_hopeless(self, day: OpenDay) -> bool:
        since, since_ms = self._waiting[day]
        waited, patience = time.monotonic() - since, self._repair_seconds
        if waited >= patience:
            return bool(self._failures or self._feed.history.rest.limit.recent_pause)
        # A rate limit lifts in our time, however fast the venue's clock runs.
        failed = not all(isinstance(failure, RateLimitedError) for failure in self._failures)
        passed = (self._feed.clock.now_ms - since_ms) / 1000
        return failed and passed >= patience and waited >= LEAST_PATIENCE_SECONDS
