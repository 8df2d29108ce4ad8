"""Fetches through REST whatever the stream did not cover, and says when a day can be decided."""

import asyncio
import logging
import math
import time

import numpy as np

from estimators.arrays import Mask
from streamer.core.bars import present
from streamer.core.calendars import MINUTE_MS, minute_time
from streamer.daemon.status import COLLECTING, PortfolioStatus
from streamer.support.backoff import Backoff
from streamer.support.tasks import together, wait_for_signal
from streamer.venues.answers import judged
from streamer.venues.feed import Feed
from streamer.venues.history import PartialHistoryError
from streamer.venues.open_days import OpenDay, OpenDays, Trust
from streamer.venues.rest import RateLimitedError, VenueError
from streamer.venues.venue import VenueSettings

log = logging.getLogger(__name__)

# On a simulated clock that runs fast, `repair_seconds` would be over before the first retry.
LEAST_PATIENCE_SECONDS = 30
# A symbol that is silent for this long on a live connection is checked against REST, in case only
# its own stream has died.
_SILENT_SYMBOL_MINUTES = 10
_INTRADAY_ROUND_SECONDS = 1
_END_OF_DAY_POLL_SECONDS = 300  # a plan with no stream has the day only hours after its close
# Each poll asks again for this many minutes, since a venue may have forgotten them by the time that
# the day is confirmed.
_POLL_OVERLAP_MINUTES = 30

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
        # For each day that is due, the time of its last answer, on our clock and on the venue's.
        self._waiting: dict[OpenDay, tuple[float, int]] = {}
        self._failures: list[VenueError] = []  # the failures of the latest round of requests
        self._caught_up = False  # whether the first round of requests is over
        # For a day and a column, the minute before which the venue no longer serves it.
        self._forgotten: dict[tuple[OpenDay, int], int] = {}

    def is_due(self, day: OpenDay) -> bool:
        return self._feed.clock.now_ms >= day.session.close_ms + self._settle_ms

    def has_holes(self) -> bool:
        """Whether minutes that should be sealed by now are not."""
        # A polled feed always lags, which is no hole as long as its polls succeed.
        if self._feed.is_polled:
            failing = self._feed.status.problems.keys() & {"rest", "clock"}
            return bool(failing) or not self._caught_up
        return any((day.trust[self._wanted(day)] < Trust.SEALED).any() for day in self._days.days)

    def verdict(self, day: OpenDay) -> Mask | None:
        """Mark the minutes (T, N) that the day must be decided without.

        Returns None while the day must still wait.
        """
        if not self.is_due(day):
            return None
        now = (time.monotonic(), self._feed.clock.now_ms)
        due = [other for other in self._days.days if other is day or self.is_due(other)]
        self._waiting = {other: self._waiting.get(other, now) for other in due}
        if self._wanted(day).any() and not self._is_hopeless(day):
            self._wake.set()
            return None
        if self._feed.proves_minutes:
            return day.trust < Trust.CONFIRMED
        missing = day.trust < Trust.SEALED
        return missing | (self._lacks_late_prints(day) & ~missing.any(axis=0))

    def _lacks_late_prints(self, day: OpenDay) -> Mask:
        """Mark the sealed minutes for which a trade that was reported late may have been missed."""
        end = min(self._feed.unbroken_from or day.session.end, day.session.end)
        rows = day.rows(end - math.ceil(self._settle_ms / MINUTE_MS), end)
        doubtful = np.zeros(day.trust.shape, np.bool_)
        doubtful[rows] = self._wanted(day)[rows]
        return doubtful

    async def run(self) -> None:
        feed, backoff = self._feed, Backoff(0.1, _END_OF_DAY_POLL_SECONDS)
        while True:
            feed.flush()
            if self._status.weights:
                self._status.problems.resolve(COLLECTING)
            jobs = self._jobs()
            if self._failures and not jobs:
                self._failures = []
                # The stream or the deadline has made the failed requests needless.
                feed.status.problems.resolve("rest")
            complete = not jobs or await self._round(jobs)
            self._caught_up = True
            if complete:
                backoff.reset()
                await wait_for_signal(self._wake, _INTRADAY_ROUND_SECONDS)
            elif feed.is_polled and not self._failures:
                backoff.reset()
                await asyncio.sleep(feed.clock.pause_seconds)
            else:
                longest = feed.clock.poll_seconds if self._follows_the_day else math.inf
                await asyncio.sleep(min(backoff.next(), longest))

    @property
    def _follows_the_day(self) -> bool:
        return self._feed.status.expects_stream or self._feed.can_poll

    def _wanted(self, day: OpenDay) -> Mask:
        wanted = self._unsettled(day)
        for column in range(len(day.symbols)):
            wanted[day.rows(0, self._forgotten.get((day, column), 0)), column] = False
        return wanted

    def _unsettled(self, day: OpenDay) -> Mask:
        if self.is_due(day):
            return day.trust < Trust.CONFIRMED
        feed, wanted = self._feed, np.zeros(day.trust.shape, np.bool_)
        if not self._follows_the_day:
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
        self._forgotten = {
            (day, column): minute
            for (day, column), minute in self._forgotten.items()
            if day in self._days.days
        }
        for day in self._days.days:
            for column, wanted in enumerate(self._wanted(day).T):
                if len(minutes := np.flatnonzero(wanted) + day.session.start):
                    jobs.append((day, column, int(minutes[0]), int(minutes[-1]) + 1))
        return jobs

    async def _round(self, jobs: list[_Job]) -> bool:
        """Make one request for each job.

        Returns whether all of them got all that they asked for.
        """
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
        day, column, wanted_from, end = job
        feed, symbol = self._feed, day.symbols[column]
        asked_when_due, start = self.is_due(day), wanted_from
        if feed.is_polled and not asked_when_due:
            oldest = self._forgotten.get((day, column), day.session.start)
            start = max(start - _POLL_OVERLAP_MINUTES, oldest)
        try:
            bars, whole_until = await feed.history.recent(
                symbol, start, end, rest_ms - self._grace_ms
            )
        except PartialHistoryError as partial:
            bars, start, whole_until = partial.bars, partial.start, partial.until
            self._forgotten[day, column] = start
            if (day.trust[day.rows(wanted_from, start), column] < Trust.SEALED).any():
                log.warning("%s The minutes that were missed are stored as a gap.", partial)
        except VenueError as error:
            failures.append(error)
            return False
        until = min(end, whole_until)
        traded = bars.minutes[present(bars.values) & (bars.minutes < until)]
        feed.newest_rest_bar = int(traded.max(initial=feed.newest_rest_bar))
        # Without trade ids, a minute is final only in an answer that was asked for after the late
        # trades were in. `is_due` is asked again, because this very answer may have shown that the
        # data is delayed.
        final = feed.proves_minutes or (asked_when_due and self.is_due(day))
        overdue = wanted_from < rest_ms // MINUTE_MS - 2 * feed.history.lag_minutes
        # Only stock trades are ever cancelled.
        if final and feed.history.calendar.market == "stocks":
            ours = day.builder.bars(column)
            until, cancelled = judged(ours, bars, start, until, feed.newest_rest_bar)
            day.cancel(column, cancelled)
            overdue |= len(ours.between(until, end)) > 0  # the stream has shown that there is more
        if overdue and until <= wanted_from:
            since = f"{minute_time(wanted_from):%Y-%m-%d %H:%M} UTC"
            failures.append(VenueError(f"{feed.name} has nothing of {symbol} since {since}."))
        else:
            self._waiting.pop(day, None)
        self._status.repairs += int(
            not feed.is_polled and (day.trust[day.rows(start, until), column] < Trust.SEALED).any()
        )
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
