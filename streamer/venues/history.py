"""What the daemon and `lamv download` need from a venue's REST side."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from datetime import date
from pathlib import Path
from typing import TypeVar

from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS, Calendar, Session
from streamer.support.backoff import Backoff
from streamer.venues.instruments import Instrument
from streamer.venues.rest import RateLimitedError, RefusalError, RestClient, VenueError
from streamer.venues.status import FeedStatus

_Result = TypeVar("_Result")

STUCK_SECONDS = 5
LEAST_PATIENCE_SECONDS = 120


class GaveUpError(VenueError):
    """A request has failed for as long as it was allowed to."""


class PartialHistoryError(VenueError):
    """Only `bars` could be had, which are whole from `start` up to `until`.

    The minutes before `start` are older than the venue keeps: asking again is of no use.
    """

    def __init__(self, text: str, bars: Bars, start: int, until: int) -> None:
        super().__init__(text)
        self.bars, self.start, self.until = bars, start, until


class VenueHistory(ABC):
    """One venue's clock, symbols and past bars.

    `insist` gives up on a request after `attempts` failures. If that is None, it gives up only
    after the time that was passed to `allow_failing_for`.
    """

    calendar: Calendar
    # After this long, REST has everything that it will ever have of a minute.
    lag_minutes: int
    # Whether the venue's data is 15 minutes behind its clock.
    delayed = False
    # Whether the venue sells delayed plans. If it does not, a stream that is 15 minutes behind is
    # lagging.
    has_delayed_plans = False
    # Whether the venue may serve only its latest minutes, so that history has to be collected.
    may_forget = False

    def __init__(self, rest: RestClient, status: FeedStatus, attempts: int | None) -> None:
        self.rest = rest
        self.status = status
        self._attempts = attempts
        self._patience_seconds = math.inf
        self._answered_at = -math.inf
        self._stuck: dict[object, float] = {}  # since when each stuck request has been failing

    @property
    def source(self) -> str:
        """The name of the bars' source. A store takes the bars of one source only."""
        return self.status.venue

    def allow_failing_for(self, seconds: float) -> None:
        self._patience_seconds = max(seconds, LEAST_PATIENCE_SECONDS)

    @abstractmethod
    async def clock_ms(self) -> int:
        """The venue's time. One attempt."""

    @abstractmethod
    async def first_minute(self, symbol: str, start: int, end: int) -> int | None:
        """The symbol's first bar in this span. Raises InputError for an unknown symbol."""

    @abstractmethod
    async def recent(self, symbol: str, start: int, end: int, now_ms: int) -> tuple[Bars, int]:
        """The bars from `start`, and the minute before which they are whole. One attempt.

        The span may be of any age. Like `settled`, it may raise PartialHistoryError.
        """

    @abstractmethod
    async def settled(self, symbol: str, sessions: Sequence[Session]) -> Bars:
        """The bars of consecutive sessions that ended `lag_minutes` ago or more."""

    @abstractmethod
    def batch_of(self, session: Session) -> object:
        """A key for the session. Sessions with the same key are fetched together."""

    async def instrument(self, symbol: str) -> Instrument:
        """The symbol's currencies and order sizes, from the venue's public list. One attempt.

        This default serves the stock venues, which have no such list. An exchange fetches its
        list again when that is a day old, and gives an empty Instrument for an unlisted symbol.
        """
        return Instrument(base=symbol, quote="USD")

    async def stated_daily_amount(self, symbol: str) -> float | None:
        """The venue's own figure for a day's trading in the quote currency. One attempt.

        Only a venue whose bars may come in an unknown unit of volume needs to give one.
        """
        return None

    async def store_actions(self, folder: Path, symbol: str, first: date, last: date) -> None:  # noqa: B027
        """Keep the symbol's splits and dividends beside its bars, if it has any. One attempt."""

    async def close(self) -> None:
        await self.rest.close()

    def last_settled(self, now_ms: int, settle_seconds: float) -> Session:
        """The latest session for which `settled` may be asked."""
        wait_ms = max(self.lag_minutes * MINUTE_MS, int(settle_seconds * 1000))
        return self.calendar.last_closed((now_ms - wait_ms) // MINUTE_MS)

    async def insist(
        self, request: Callable[[], Awaitable[_Result]], topic: str = "rest"
    ) -> _Result:
        """Repeat a request until it succeeds. Being told to slow down is not a failure."""
        backoff, failures, since = Backoff(0.2, 30), 0, math.inf
        started = time.monotonic()
        try:
            while True:
                try:
                    result = await request()
                except RefusalError:
                    raise
                except RateLimitedError as error:
                    self.note_failure(error, topic)
                    # On a small plan, one request can be turned away for long while others pass.
                    idle_since = max(started, self._answered_at)
                    if topic == "rest" and time.monotonic() - idle_since > LEAST_PATIENCE_SECONDS:
                        self._show_stuck(request, idle_since, error)
                except VenueError as error:
                    failures, since = failures + 1, min(since, time.monotonic())
                    if failures == self._attempts:
                        raise
                    self.note_failure(error, topic)
                    if topic == "rest":
                        self._note_wait(request, since, error)
                    await asyncio.sleep(backoff.next())
                else:
                    self.note_success(topic)
                    if topic == "rest":
                        self._answered_at = time.monotonic()
                    return result
        finally:
            if self._stuck.pop(request, None) and not self._stuck:
                self.status.stuck = False
                self.status.problems.resolve("stuck")

    def _note_wait(self, request: object, since: float, error: VenueError) -> None:
        waited = time.monotonic() - since
        if waited >= self._patience_seconds:
            raise GaveUpError(
                f"{error} Gave up after {waited / 60:.0f} minutes; a new start goes on from here."
            ) from error
        if waited >= STUCK_SECONDS:
            self._show_stuck(request, since, error)

    def _show_stuck(self, request: object, since: float, error: VenueError) -> None:
        """Report a stuck request under its own topic, so that others' success does not clear it."""
        self._stuck[request], self.status.stuck = since, True
        if since == min(self._stuck.values()):
            # The text changes each minute, so the log repeats it.
            minutes = (time.monotonic() - since) // 60
            how_long = f" for {minutes:.0f} min" if minutes else ""
            self.status.problems.report("stuck", f"Fetching is stuck{how_long}. {error}")

    def note_failure(self, error: VenueError, topic: str = "rest") -> None:
        self.status.rest_errors += 1
        self.status.problems.report(topic, str(error))

    def note_success(self, topic: str = "rest") -> None:
        self.status.problems.resolve(topic, f"{self.rest.source} answers again.")
