"""Carries one portfolio's outbox, intraday and provisional messages and heartbeat to Redis."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence

from streamer.core.calendars import MINUTE_MS, minute_time
from streamer.daemon.status import DaemonStatus, PortfolioStatus
from streamer.storage.journal import Journal
from streamer.support.backoff import Backoff
from streamer.support.tasks import wait_for_signal
from streamer.wire.keys import Keys
from streamer.wire.messages import SCHEMA, StatusMessage
from streamer.wire.publisher import (
    CAPPED_BYTES,
    CAPPED_ENTRIES,
    Entry,
    Publisher,
    RedisUnavailableError,
    batches,
)

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 1


class _Backlog:
    """Messages on their way to a capped stream. Only as many wait as that stream would keep."""

    def __init__(self, publish: Callable[[Keys, Sequence[Entry]], Awaitable[None]]) -> None:
        self.entries: deque[Entry] = deque()
        self._publish = publish
        self._bytes = 0

    def add(self, end_ms: int, payload: bytes) -> int:
        """Gives the number of older messages that it pushed out."""
        self.entries.append((end_ms, payload))
        self._bytes += len(payload)
        before = len(self.entries)
        while len(self.entries) > (1 if self._bytes > CAPPED_BYTES else CAPPED_ENTRIES):
            self._drop_oldest()
        return before - len(self.entries)

    async def send_batch(self, keys: Keys) -> None:
        if batch := next(batches(self.entries), None):
            await self._publish(keys, batch)
            while self.entries and self.entries[0][0] <= batch[-1][0]:
                self._drop_oldest()

    def _drop_oldest(self) -> None:
        self._bytes -= len(self.entries.popleft()[1])


class Delivery:
    """Without a journal, as when that has failed, it carries only the heartbeat."""

    def __init__(
        self,
        publisher: Publisher,
        journal: Journal | None,
        status: PortfolioStatus,
        daemon: DaemonStatus,
    ) -> None:
        self._publisher, self._journal = publisher, journal
        self._status, self._daemon = status, daemon
        self._keys = Keys(status.name)
        self._intraday = _Backlog(publisher.publish_intraday)
        self._provisional = _Backlog(publisher.publish_provisional)
        self._heartbeat_at = float("-inf")
        self.wake = asyncio.Event()

    def offer_intraday(self, end_ms: int, payload: bytes) -> None:
        self._status.intraday_dropped += self._intraday.add(end_ms, payload)
        self.wake.set()

    def offer_provisional(self, end_ms: int, payload: bytes) -> None:
        self._status.intraday_dropped += self._provisional.add(end_ms, payload)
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
        if self._journal and (heartbeat_due or self._status.outbox_depth):
            await self._deliver_weights(self._journal)
        if heartbeat_due:
            await self._publisher.publish_status(self._keys, self._heartbeat())
            self._heartbeat_at = time.monotonic()
        for backlog in (self._provisional, self._intraday):
            await backlog.send_batch(self._keys)
            if backlog.entries:
                self.wake.set()

    async def _deliver_weights(self, journal: Journal) -> None:
        """Redis itself is asked what it has, so one that comes back empty is refilled."""
        newest_ms = (await self._publisher.publish_weights(self._keys, [])).newest_ms
        while entries := await asyncio.to_thread(journal.to_deliver, newest_ms):
            batch = next(batches(entries))
            result = await self._publisher.publish_weights(self._keys, batch, after_ms=newest_ms)
            if result.newest_ms >= newest_ms:
                await asyncio.to_thread(journal.mark_delivered, batch[-1].close_ms)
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
        self._status.outbox_depth = await asyncio.to_thread(journal.undelivered)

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
