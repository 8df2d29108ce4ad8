"""Carries one portfolio's outbox, other messages, instruments and heartbeat to Redis."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence

import msgspec

from streamer.core.calendars import MINUTE_MS, minute_time
from streamer.daemon.publishing.instruments import DecidedDay, Instruments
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
    RedisReadOnlyError,
    RedisUnavailableError,
    StreamState,
    WeightsEntry,
    batches,
)

log = logging.getLogger(__name__)

# The topic of a problem that trying again has not mended, and will not. It fails /healthz.
STUCK = "stuck"
_HEARTBEAT_SECONDS = 1
_FAILOVER_SECONDS = 10


class _Backlog:
    """Messages on their way to a capped stream. Only as many wait as that stream would keep."""

    def __init__(self, publish: Callable[[Keys, Sequence[Entry]], Awaitable[None]]) -> None:
        self.entries: deque[Entry] = deque()
        self._publish = publish
        self._bytes = 0

    def add(self, end_ms: int, payload: bytes) -> int:
        """Queue a message. Returns the number of older messages that it pushed out."""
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
    """Keeps Redis up to date for one portfolio. Without a journal it sends only the heartbeat."""

    def __init__(
        self,
        publisher: Publisher,
        journal: Journal | None,
        status: PortfolioStatus,
        daemon: DaemonStatus,
        instruments: Instruments | None = None,
    ) -> None:
        self._publisher, self._journal = publisher, journal
        self._status, self._daemon = status, daemon
        self._keys = Keys(status.name)
        self._instruments = instruments
        self._has_recalled = False
        self._sent_instruments: Entry | None = None  # what Redis has, as far as we know
        self._intraday = _Backlog(publisher.publish_intraday)
        self._provisional = _Backlog(publisher.publish_provisional)
        self._heartbeat_at = float("-inf")
        # The stream's first id, once nothing more can be put in before it.
        self._checked_first_ms = 0
        self._read_only_since = float("inf")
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
                self._note_failure(error)
                self._heartbeat_at = float("-inf")
                await asyncio.sleep(backoff.next())
            else:
                self._note_success()
                backoff.reset()
                await wait_for_signal(self.wake, _HEARTBEAT_SECONDS / 2)

    async def deliver(self) -> None:
        """Make one round.

        If nothing waits it sends only the heartbeat, as hosts charge by the command.
        """
        journal = self._journal
        if self._instruments and not self._has_recalled:
            self._instruments.recall(await self._publisher.instruments(self._keys))
            self._has_recalled = True
        if journal and self._status.outbox_depth:
            await self._deliver_weights(journal)
        if time.monotonic() - self._heartbeat_at >= _HEARTBEAT_SECONDS:
            stream = await self._send_heartbeat()
            self._heartbeat_at = time.monotonic()
            if journal:
                await self._deliver_weights(journal, stream)
                await self._restore_older_days(journal, stream.first_ms)
        for backlog in (self._provisional, self._intraday):
            await backlog.send_batch(self._keys)
            if backlog.entries:
                self.wake.set()

    async def _send_heartbeat(self) -> StreamState:
        """The heartbeat also carries the instruments, if they have changed or Redis lost them."""
        current = None
        if self._instruments:
            newest = self._status.weights[-1] if self._status.weights else None
            close_ms = int(newest.as_of.timestamp()) * 1000 if newest else 0
            current = close_ms, await self._instruments.describe(newest)
        changed = None if current == self._sent_instruments else current
        stream = await self._publisher.publish_status(self._keys, self._heartbeat(), changed)
        self._sent_instruments = current if stream.has_instruments else None
        return stream

    async def _instruments_for(self, entry: WeightsEntry) -> bytes:
        if not self._instruments:
            return b""
        self._sent_instruments = None  # the weights replace whatever the heartbeat last sent
        return await self._instruments.describe(msgspec.json.decode(entry.payload, type=DecidedDay))

    async def _deliver_weights(self, journal: Journal, stream: StreamState | None = None) -> None:
        """Send the days that Redis says it lacks. So a Redis that comes back empty is refilled."""
        publisher, keys, name = self._publisher, self._keys, self._status.name
        if stream and (stream.has_latest or not stream.newest_ms):
            newest_ms = stream.newest_ms
        else:  # publishing nothing also restores the key of the latest weights
            newest_ms = (await publisher.publish_weights(keys, [])).newest_ms
        while entries := await asyncio.to_thread(journal.to_deliver, newest_ms):
            instruments = await self._instruments_for(entries[-1])
            result = await publisher.publish_weights(keys, entries, newest_ms, instruments)
            if result.newest_ms >= max(newest_ms, entries[-1].close_ms):
                absent = set(result.absent_ms)
                await self._insert([entry for entry in entries if entry.close_ms in absent])
                await asyncio.to_thread(journal.mark_delivered, entries[-1].close_ms)
                if refilled := sum(not entry.announce for entry in entries):
                    log.warning("Redis had lost %d days of %s: refilled.", refilled, name)
            newest_ms = result.newest_ms
        self._status.outbox_depth = await asyncio.to_thread(journal.undelivered)

    async def _restore_older_days(self, journal: Journal, first_ms: int) -> None:
        """Put in the days before the stream's first entry.

        They are missing if the other daemon of a pair refilled Redis first, from a shorter history.
        """
        if first_ms in (0, self._checked_first_ms):
            return
        oldest = await asyncio.to_thread(journal.oldest_message)
        if (
            oldest
            and msgspec.json.decode(oldest, type=DecidedDay).as_of.timestamp() * 1000 < first_ms
        ):
            entries = await asyncio.to_thread(journal.to_deliver, 0)
            if await self._insert([entry for entry in entries if entry.close_ms < first_ms]):
                return
        self._checked_first_ms = first_ms

    async def _insert(self, entries: list[WeightsEntry]) -> bool:
        """Put in days that lie before the stream's newest. Returns whether any went in."""
        if not entries:
            return False
        first, name = minute_time(entries[0].close_ms // MINUTE_MS), self._status.name
        if inserted := await self._publisher.insert_weights(self._keys, entries):
            log.warning(
                "%s's stream lacked %d earlier days, from %s on: put in.", name, inserted, first
            )
        elif inserted is None:
            log.warning(
                "%s's stream lacks earlier days, from %s on. It is left as it is: this Redis does "
                "not allow XSETID, without which putting them in would delete its consumer groups.",
                *(name, first),
            )
        elif not await self._publisher.weights_at(self._keys, entries[0].close_ms):
            log.warning(
                "%s's stream lacks the close of %s, and cannot take it after later entries.",
                *(name, first),
            )
        return bool(inserted)

    def _note_failure(self, error: RedisUnavailableError) -> None:
        self._daemon.redis_connected = False
        self._sent_instruments = None  # Redis may come back with an older copy
        self._status.problems.report("redis", f"{error} Decisions wait in the outbox.")
        if isinstance(error, RedisReadOnlyError):
            self._read_only_since = min(self._read_only_since, time.monotonic())
            if time.monotonic() - self._read_only_since > _FAILOVER_SECONDS:
                self._status.problems.report(STUCK, "New connections reach only a replica too.")
        else:
            self._forget_read_only()

    def _note_success(self) -> None:
        """Clear this portfolio's problem.

        In a Cluster, another portfolio's shard may still be down.
        """
        self._status.problems.resolve("redis", f"Redis takes writes again for {self._status.name}.")
        self._forget_read_only()
        portfolios = self._daemon.portfolios
        self._daemon.redis_connected = not any("redis" in status.problems for status in portfolios)

    def _forget_read_only(self) -> None:
        self._read_only_since = float("inf")
        self._status.problems.resolve(STUCK)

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
