"""Keeps the venue's time. The local clock only ever measures how long we have waited."""

import asyncio
import logging
import time
from collections.abc import Callable

from streamer.core.calendars import MINUTE_MS
from streamer.venues.history import VenueHistory
from streamer.venues.rest import RefusalError

log = logging.getLogger(__name__)

QUIET_SECONDS = 1
FEED_DELAY_MS = 15 * MINUTE_MS
_QUICK_POLL_SECONDS = 0.5
# Stream stamps this far ahead of the REST clock are wrong.
_TOLERANCE_MS = 5 * MINUTE_MS


class VenueClock:
    """Follows the stream's stamps, and the REST clock while the stream is quiet.

    `poll_seconds` is the pace of asking when the venue's clock runs as ours does.
    `on_wrong_stamp` is called when the stream's time turns out to be in the future.
    """

    def __init__(
        self, history: VenueHistory, poll_seconds: float, on_wrong_stamp: Callable[[], None]
    ) -> None:
        self._history, self.poll_seconds = history, poll_seconds
        self._on_wrong_stamp = on_wrong_stamp
        self.stream_ms = 0
        self.stream_at = float("-inf")  # when the stream's time last moved
        self.rest_ms = 0
        self._rest_at = float("-inf")
        self._keeps_pace = False
        self._stream_is_delayed = False

    @property
    def quiet(self) -> bool:
        return time.monotonic() - self.stream_at > QUIET_SECONDS

    @property
    def pause_seconds(self) -> float:
        """The pause between polls. It is short unless the venue's clock runs as ours does."""
        return self.poll_seconds if self._keeps_pace else _QUICK_POLL_SECONDS

    @property
    def now_ms(self) -> int:
        """How far the venue's data has come. A flowing stream decides that, even if it lags."""
        return self.newest_ms if self.quiet else self.stream_ms

    @property
    def newest_ms(self) -> int:
        delayed = self._history.delayed or self._stream_is_delayed
        return max(self.stream_ms, self.rest_ms - FEED_DELAY_MS * delayed)

    @property
    def estimate_ms(self) -> int:
        """An estimate of the venue's time, which runs on while the venue is silent.

        No seal or close depends on it.
        """
        unheard = time.monotonic() - max(self.stream_at, self._rest_at)
        return self.now_ms + int(unheard * 1000)

    def stamp(self, time_ms: int) -> None:
        """Note that the stream has reached this time."""
        if self._history.has_delayed_plans and self.stream_at < self._rest_at:
            behind = self.rest_ms - time_ms
            self._stream_is_delayed = abs(behind - FEED_DELAY_MS) <= 2 * MINUTE_MS
        self.stream_ms, self.stream_at = time_ms, time.monotonic()

    async def read(self) -> int:
        """Ask the REST clock, once."""
        stream_before = self.stream_ms
        rest_ms, now = await self._history.clock_ms(), time.monotonic()
        if now - self._rest_at > _QUICK_POLL_SECONDS / 2:
            pace = (rest_ms - self.rest_ms) / 1000 / (now - self._rest_at)
            self._keeps_pace = 0.2 < pace < 5
        self.rest_ms, self._rest_at = rest_ms, now
        self._history.note_success("clock")
        if stream_before > rest_ms + _TOLERANCE_MS:
            log.warning(
                "%s sent a stamp from the future: it is ignored.", self._history.status.venue
            )
            self.stream_ms, self.stream_at = 0, float("-inf")
            self._on_wrong_stamp()
        return rest_ms

    async def poll_while_quiet(self, on_reading: Callable[[], None]) -> None:
        while True:
            await asyncio.sleep(_QUICK_POLL_SECONDS)
            # Asking costs quota, which on a small plan is needed for bars.
            pause = self.poll_seconds if self._keeps_pace else self._history.rest.limit.recent_pause
            if self.rest_ms and self.quiet and time.monotonic() - self._rest_at >= pause:
                # The clock's problems have their own topic. Otherwise a working clock would clear
                # the problem that bars cannot be fetched.
                try:
                    await self._history.insist(self.read, "clock")
                except RefusalError as refusal:
                    self._history.note_failure(refusal, "clock")
                on_reading()
            elif not self.quiet:
                self._history.status.problems.resolve("clock")
