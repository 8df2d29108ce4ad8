"""What the daemon and `lamv download` need from a venue's REST side."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from datetime import date
from pathlib import Path
from typing import TypeVar

from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS, Calendar, Session
from streamer.support.backoff import Backoff
from streamer.venues.rest import RateLimitedError, RefusalError, RestClient, VenueError
from streamer.venues.status import FeedStatus

_Result = TypeVar("_Result")


class VenueHistory(ABC):
    """Gives up on a request after `attempts` failures; with None it never does."""

    calendar: Calendar
    # After this long, REST has everything that it will ever have of a minute.
    lag_minutes: int
    # The venue's data is 15 minutes behind its clock.
    delayed = False

    def __init__(self, rest: RestClient, status: FeedStatus, attempts: int | None) -> None:
        self.rest = rest
        self.status = status
        self._attempts = attempts

    @abstractmethod
    async def clock_ms(self) -> int:
        """The venue's time. One attempt."""

    @abstractmethod
    async def first_minute(self, symbol: str, start: int, end: int) -> int | None:
        """The symbol's first bar in this span. Raises InputError for an unknown symbol."""

    @abstractmethod
    async def recent(self, symbol: str, start: int, end: int, now_ms: int) -> tuple[Bars, int]:
        """The bars from `start`, and the minute before which they are whole. One attempt."""

    @abstractmethod
    async def settled(self, symbol: str, sessions: Sequence[Session]) -> Bars:
        """The bars of consecutive sessions that ended `lag_minutes` ago or more."""

    @abstractmethod
    def batch_of(self, session: Session) -> object:
        """Sessions with the same key are fetched together."""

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
        backoff, failures = Backoff(0.2, 30), 0
        while True:
            try:
                result = await request()
            except RefusalError:
                raise
            except RateLimitedError as error:
                self.note_failure(error, topic)
            except VenueError as error:
                failures += 1
                if failures == self._attempts:
                    raise
                self.note_failure(error, topic)
                await asyncio.sleep(backoff.next())
            else:
                self.note_success(topic)
                return result

    def note_failure(self, error: VenueError, topic: str = "rest") -> None:
        self.status.rest_errors += 1
        self.status.problems.report(topic, str(error))

    def note_success(self, topic: str = "rest") -> None:
        self.status.problems.resolve(topic, f"{self.rest.source} answers again.")
