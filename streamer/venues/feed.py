"""The base of every venue's feed, which passes data on and says which minutes it covers."""

import asyncio
import time
from abc import ABC, abstractmethod
from array import array
from dataclasses import dataclass

from websockets.asyncio.client import ClientConnection

from streamer.core.bar_builder import Trades
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS
from streamer.venues.clock import VenueClock
from streamer.venues.history import VenueHistory
from streamer.venues.open_days import OpenDays, Trust

# Ticks wait in a batch of at most this many numbers, six to a tick.
BATCH_LIMIT = 6 * 4096
# A silence this long in trading time may hide lost data, so REST is asked.
_LONGEST_SILENCE_MINUTES = 5
_FURTHEST_JUMP_MS = 7 * DAY_MINUTES * MINUTE_MS


class Reconnect(Exception):
    """Ends the connection. `wait` is the least number of seconds before the next."""

    def __init__(self, reason: str, wait: float = 0, *, routine: bool = False) -> None:
        super().__init__(reason)
        self.wait, self.routine = wait, routine


@dataclass
class _Follower:
    days: OpenDays
    grace_ms: int
    wake: asyncio.Event


class Feed(ABC):
    """One venue's stream, shared by all its portfolios. It has no socket: see `connection`."""

    name: str
    url: str
    # Whether trade ids prove a minute whole. If not, each day is checked against REST.
    proves_minutes: bool
    # How far a healthy stream's stamps can trail the venue's clock.
    slack_minutes: int
    # Whether REST allows enough requests to follow the day where there is no stream.
    can_poll = False
    # Whether an account has only one connection, so that a second would disturb the first.
    one_connection = False

    def __init__(self, history: VenueHistory, symbols: tuple[str, ...], poll: float) -> None:
        self.history, self.status, self.symbols = history, history.status, symbols
        self.clock = VenueClock(history, poll, self._forget_stamps)
        self.followed = asyncio.Event()
        # The newest minute seen in REST; a stream that stays behind it has stalled.
        self.newest_rest_bar = 0
        self._columns = {symbol: column for column, symbol in enumerate(symbols)}
        self._followers: list[_Follower] = []
        self._batch = array("d")
        self._marks: list[tuple[int, int, int, Trust]] = []
        self._unbroken_from: int | None = None
        # A tick at or after this time goes through `_reach`. Most ticks skip that work.
        self._checkpoint_ms = 0

    @property
    def is_polled(self) -> bool:
        return self.can_poll and not self.status.expects_stream

    @property
    def unbroken_from(self) -> int | None:
        """The minute since which nothing of the stream was lost. None while it is broken."""
        return self._unbroken_from

    @abstractmethod
    def on_frame(self, frame: bytes) -> None:
        """Take one frame. Raises Reconnect, and nothing else."""

    async def greet(self, socket: ClientConnection) -> None:  # noqa: B027
        """Log in and subscribe, on a venue that needs that before it sends data."""

    def refusal(self, status: int) -> Reconnect:
        """The message and the wait for a handshake that was answered with this HTTP status."""
        return Reconnect(f"{self.name}'s stream answered with HTTP {status}.")

    def follow(self, days: OpenDays, grace_seconds: float, wake: asyncio.Event) -> None:
        self.flush()
        days.follow(self.symbols, self.clock.stream_ms // MINUTE_MS + 1)
        self._followers.append(_Follower(days, round(grace_seconds * 1000), wake))
        self.followed.set()

    def wake_followers(self) -> None:
        for follower in self._followers:
            follower.wake.set()

    def flush(self) -> None:
        """Hand the waiting ticks to each portfolio, and only then mark their minutes as whole."""
        trades, marks = Trades.from_rows(self._batch) if self._batch else None, self._marks
        self._batch, self._marks = array("d"), []
        self.status.ticks += len(trades or ())
        for follower in self._followers:
            if trades:
                follower.days.add_trades(trades)
            for mark in marks:
                follower.days.mark(*mark)
            if self._unbroken_from is not None:
                until = (self.clock.stream_ms - follower.grace_ms) // MINUTE_MS
                follower.days.seal(self._unbroken_from, until)

    def interrupt(self) -> None:
        """Note a break in the stream: data may be missing from here until the next time stamp."""
        self.flush()
        self._unbroken_from = None
        self._checkpoint_ms = self.clock.stream_ms + 1

    def _forget_stamps(self) -> None:
        self.interrupt()

    def _reach(self, time_ms: int) -> bool:
        """Move the stream's time forward. False if the stamp cannot be true."""
        clock, minute = self.clock, time_ms // MINUTE_MS
        if time_ms > clock.newest_ms + _FURTHEST_JUMP_MS:
            self.status.malformed_frames += 1
            return False
        before = clock.stream_ms // MINUTE_MS
        if self._unbroken_from is not None and minute - before > _LONGEST_SILENCE_MINUTES:
            silence = self.history.calendar.trading_minutes(before, minute)
            if silence > _LONGEST_SILENCE_MINUTES:
                self._forget_stamps()
        if self._unbroken_from is None:
            self._unbroken_from = minute + 1
        clock.stamp(time_ms)
        self.status.last_frame_at = time.monotonic()
        self._checkpoint_ms = time_ms - time_ms % 100 + 100
        self.wake_followers()
        return True
