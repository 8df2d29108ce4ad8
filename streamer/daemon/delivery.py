"""Carries one portfolio's outbox, intraday messages and heartbeat to Redis."""

import asyncio
import logging
import time
from collections import deque

from streamer.core.calendars import MINUTE_MS, minute_time
from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.storage.journal import Journal
from streamer.support.backoff import Backoff
from streamer.support.tasks import wait_for_signal
from streamer.wire.keys import Keys
from streamer.wire.messages import SCHEMA, StatusMessage
from streamer.wire.publisher import INTRADAY_ENTRIES, Publisher, RedisUnavailableError

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 1
_WEIGHTS_A_CALL = 400
_INTRADAY_A_CALL = 100


class Delivery:
    def __init__(
        self, publisher: Publisher, journal: Journal, status: PortfolioStatus, daemon: DaemonStatus
    ) -> None:
        self._publisher, self._journal = publisher, journal
        self._status, self._daemon = status, daemon
        self._keys = Keys(status.name)
        self._intraday: deque[tuple[int, bytes]] = deque()
        self._heartbeat_at = float("-inf")
        self.wake = asyncio.Event()

    def offer_intraday(self, end_ms: int, payload: bytes) -> None:
        """While Redis is down, only as many wait as its stream would keep."""
        if len(self._intraday) == INTRADAY_ENTRIES:
            self._intraday.popleft()
            self._status.intraday_dropped += 1
        self._intraday.append((end_ms, payload))
        self.wake.set()

    async def published(self, close_ms: int) -> bytes | None:
        """What Redis has for this close, from whichever daemon. Raises RedisUnavailableError."""
        return await self._publisher.weights_at(self._keys, close_ms)

    async def run(self) -> None:
        backoff = Backoff(0.1, 2)
        while True:
            try:
                await self.deliver()
            except RedisUnavailableError as error:
                self._daemon.redis_connected = False
                self._daemon.problems.report("redis", f"{error} Decisions wait in the outbox.")
                self._heartbeat_at = float("-inf")
                await asyncio.sleep(backoff.next())
            else:
                self._daemon.redis_connected = True
                self._daemon.problems.resolve("redis", "Redis takes writes again.")
                backoff.reset()
                await wait_for_signal(self.wake, _HEARTBEAT_SECONDS / 2)

    async def deliver(self) -> None:
        heartbeat_due = time.monotonic() - self._heartbeat_at >= _HEARTBEAT_SECONDS
        if heartbeat_due or self._status.outbox_depth:
            await self._deliver_weights()
        if heartbeat_due:
            await self._publisher.publish_status(self._keys, self._heartbeat())
            self._heartbeat_at = time.monotonic()
        if batch := [self._intraday[i] for i in range(min(len(self._intraday), _INTRADAY_A_CALL))]:
            await self._publisher.publish_intraday(self._keys, batch)
            while self._intraday and self._intraday[0][0] <= batch[-1][0]:
                self._intraday.popleft()
        if self._intraday:
            self.wake.set()

    async def _deliver_weights(self) -> None:
        """Redis itself is asked what it has, so one that comes back empty is refilled."""
        newest_ms = (await self._publisher.publish_weights(self._keys, [])).newest_ms
        while entries := await asyncio.to_thread(self._journal.to_deliver, newest_ms):
            batch = entries[:_WEIGHTS_A_CALL]
            result = await self._publisher.publish_weights(self._keys, batch, after_ms=newest_ms)
            if result.newest_ms >= newest_ms:
                await asyncio.to_thread(self._journal.mark_delivered, batch[-1].close_ms)
                if refilled := sum(not entry.announce for entry in batch):
                    log.warning(
                        "Redis had lost %d days of %s: refilled.", refilled, self._status.name
                    )
            for close_ms in result.absent_ms:
                log.warning(
                    "%s's stream lacks the close of %s, and cannot take it after later entries.",
                    self._status.name,
                    minute_time(close_ms // MINUTE_MS),
                )
            newest_ms = result.newest_ms
        self._status.outbox_depth = await asyncio.to_thread(self._journal.undelivered)

    def _heartbeat(self) -> StatusMessage:
        status = self._status
        sealed_ms = status.sealed_until_ms
        return StatusMessage(
            schema=SCHEMA,
            portfolio=status.name,
            state=status.state,
            last_sealed_minute=minute_time(sealed_ms // MINUTE_MS - 1) if sealed_ms else None,
            lag_seconds=status.lag_seconds,
            last_day=status.weights[-1].day if status.weights else None,
            problems=self._daemon.problems_of(status),
        )
