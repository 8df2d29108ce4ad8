"""Trading days. A minute is an integer: minutes since 1970-01-01 00:00 UTC."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache

from streamer.core.markets import Market
from streamer.support.errors import InputError

MINUTE_MS = 60_000
DAY_MINUTES = 1440
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def minute_time(minute: int) -> datetime:
    return _EPOCH + timedelta(minutes=minute)


def midnight(day: date) -> int:
    """The minute at which this UTC day starts."""
    return (day - _EPOCH.date()).days * DAY_MINUTES


@dataclass(frozen=True, slots=True, order=True)
class Session:
    """One trading day: the minutes from `start` up to, but not including, `end`."""

    day: date
    start: int
    end: int

    @property
    def minutes(self) -> int:
        return self.end - self.start

    @property
    def close_ms(self) -> int:
        return self.end * MINUTE_MS


class Calendar(ABC):
    market: Market
    days_per_year: int
    trades_overnight: bool  # a day's first return starts from the previous day's last close

    @abstractmethod
    def _session(self, number: int) -> Session:
        """The session with this number. Sessions are numbered consecutively."""

    @abstractmethod
    def number_at(self, minute: int) -> int:
        """The number of the first session that ends after this minute."""

    def at(self, minute: int) -> Session:
        """The session that contains this minute, or else the next one."""
        return self._session(self.number_at(minute))

    def shift(self, session: Session, days: int) -> Session:
        """The session so many trading days later, or earlier if negative."""
        return self._session(self.number_at(session.start) + days)

    def between(self, first: date, last: date) -> list[Session]:
        """The sessions on these days, both included."""
        start = self.number_at(midnight(first))
        end = self.number_at(midnight(last) + DAY_MINUTES)
        return [self._session(number) for number in range(start, end)]

    def last_closed(self, minute: int) -> Session:
        """The latest session that ends at or before this minute."""
        return self._session(self.number_at(minute) - 1)

    def trading_minutes(self, start: int, end: int) -> int:
        """How many of the minutes from `start` up to `end` lie in a session."""
        sessions = map(self._session, range(self.number_at(start), self.number_at(end) + 1))
        return sum(
            max(0, min(end, session.end) - max(start, session.start)) for session in sessions
        )


class _UtcDays(Calendar):
    market = "crypto"
    days_per_year = 365
    trades_overnight = True

    def _session(self, number: int) -> Session:
        start = number * DAY_MINUTES
        return Session(minute_time(start).date(), start, start + DAY_MINUTES)

    def number_at(self, minute: int) -> int:
        return minute // DAY_MINUTES


class _NewYorkSessions(Calendar):
    market = "stocks"
    days_per_year = 252
    trades_overnight = False
    # The years are fixed here, because the library's default range follows the local clock.
    _YEARS = (1990, 2060)

    def __init__(self) -> None:
        import exchange_calendars  # slow to import, and crypto never needs it

        first, last = self._YEARS
        xnys = exchange_calendars.get_calendar("XNYS", start=f"{first}-01-01", end=f"{last}-12-31")
        self._starts: list[int] = (xnys.opens_nanos // (MINUTE_MS * 10**6)).tolist()
        self._ends: list[int] = (xnys.closes_nanos // (MINUTE_MS * 10**6)).tolist()

    def _session(self, number: int) -> Session:
        if not 0 <= number < len(self._starts):
            first, last = self._YEARS
            raise InputError(f"The stock calendar covers only the years {first} to {last}.")
        start = self._starts[number]
        return Session(minute_time(start).date(), start, self._ends[number])

    def number_at(self, minute: int) -> int:
        return bisect_right(self._ends, minute)


@cache
def calendar_for(market: Market) -> Calendar:
    return _UtcDays() if market == "crypto" else _NewYorkSessions()
