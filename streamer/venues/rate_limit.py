"""Keeps requests within a venue's limits. It reads the monotonic clock only."""

import asyncio
import math
import time
from collections import deque

from streamer.support.backoff import Backoff

_WINDOW_SECONDS = 61  # a minute, and a margin for the time that a request travels
LONGEST_PAUSE = 3 * 86_400  # the longest ban that a venue gives
_SHORTEST_PAUSE = 1
_WIDEST_SPACING = 12.5  # five requests a minute, as on the smallest free plan


class RateLimit:
    """A budget of weight a minute (0 for none), and the pauses that the venue asks for.

    `acquire` raises TimeoutError instead of waiting longer than `patience` seconds.
    """

    def __init__(self, weight_per_minute: float, patience: float = math.inf) -> None:
        self._patience = patience
        self.weight_per_minute = weight_per_minute
        self._spent: deque[tuple[float, float]] = deque()
        self._total = 0.0
        self._turn = asyncio.Lock()
        self._not_before = 0.0
        self._paused_until = float("-inf")
        self._spacing = 0.0
        self._backoff = Backoff(_SHORTEST_PAUSE, 60)
        self._last_pause = 0.0
        # `lamv check` estimates from these two totals how long a first start would take.
        self.quota_seconds = 0.0  # how long the requests so far take at the pace that is allowed
        self.waited_seconds = 0.0  # how long the requests so far had to wait

    @property
    def pause_left(self) -> float:
        return max(self._paused_until - time.monotonic(), 0)

    @property
    def recent_pause(self) -> float:
        """How long the venue made us wait, if that was within the last minute."""
        return self._last_pause * (time.monotonic() < self._paused_until + _WINDOW_SECONDS)

    async def acquire(self, weight: float) -> None:
        async with self._turn:
            while (wait := self._wait(weight)) > 0:  # a pause can grow meanwhile
                if wait > self._patience:
                    raise TimeoutError(f"it asked us to wait another {wait:.0f} s")
                self.waited_seconds += wait
                await asyncio.sleep(wait)
            now = time.monotonic()
            self._not_before = now + self._spacing
            self._spent.append((now, weight))
            self._total += weight
            share = 60 * weight / self.weight_per_minute if self.weight_per_minute else 0
            self.quota_seconds += max(share, self._spacing)

    def pause(self, seconds: float) -> None:
        self._last_pause = min(seconds, LONGEST_PAUSE)
        self._paused_until = max(self._paused_until, time.monotonic() + self._last_pause)

    def refused(self, retry_after: float | None) -> None:
        """The venue said to slow down. Unless it named a wait, space requests further apart."""
        if retry_after is not None and retry_after >= _SHORTEST_PAUSE:
            self.pause(retry_after)
        elif time.monotonic() >= self._paused_until:
            self._spacing = min(max(2 * self._spacing, 0.1), _WIDEST_SPACING)
            self.pause(max(self._backoff.next(), retry_after or 0))

    def accepted(self) -> None:
        self._backoff.reset()
        self._spacing *= 0.9

    def _wait(self, weight: float) -> float:
        now = time.monotonic()
        while self._spent and self._spent[0][0] <= now - _WINDOW_SECONDS:
            self._total -= self._spent.popleft()[1]
        ready = max(self._not_before, self._paused_until)
        if self.weight_per_minute and self._spent and self._total + weight > self.weight_per_minute:
            ready = max(ready, self._spent[0][0] + _WINDOW_SECONDS)
        return ready - now
