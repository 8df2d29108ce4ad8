"""Writes to Redis. Every write is safe to repeat, and safe beside a second daemon's."""

from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple, Self, TypeVar

import msgspec

from streamer.support.errors import InputError, LamvError
from streamer.wire import scripts
from streamer.wire.keys import Keys
from streamer.wire.messages import StatusMessage
from streamer.wire.redis_clients import RedisClients
from streamer.wire.redis_errors import REDIS_ERRORS, cause_of, refusal_text

WRITER_RIGHTS = "~lamv:* &lamv:* +@read +@write +@scripting +@pubsub +@connection"
STATUS_EXPIRY_SECONDS = 15
# The most that the intraday and the provisional stream each keep. The messages of a wide portfolio
# are large, so it keeps fewer.
CAPPED_ENTRIES, CAPPED_BYTES = 1440, 64 << 20
# Calls are kept small: Redis does nothing else during one, nor does our loop while packing it.
_CALL_ENTRIES, _CALL_BYTES = 400, 1 << 20
_INSERT_BYTES = 32 << 20  # an insertion may be larger, as each one writes the whole stream again
_TIMEOUT_SECONDS = 10


class RedisUnavailableError(LamvError):
    """Redis cannot take a write just now."""


class RedisRefusalError(RedisUnavailableError, InputError):
    """Redis will not take a write until the user changes something."""


class RedisReadOnlyError(RedisUnavailableError):
    """The address leads to a replica."""


class WeightsEntry(NamedTuple):
    close_ms: int
    payload: bytes
    announce: bool = True  # False in a refill: the channel has carried this day before


class Appended(NamedTuple):
    newest_ms: int  # the stream's newest id; 0 if it is empty
    absent_ms: list[int]  # entries that the stream lacks but cannot take, as it has later ones


class StreamState(NamedTuple):
    """What Redis has of a portfolio's weights."""

    newest_ms: int  # 0 if the stream is empty
    first_ms: int  # 0 if it is empty, or someone has removed entries
    has_latest: bool
    has_instruments: bool


Entry = tuple[int, bytes]  # a minute's end in epoch ms, and its message
_Entry = TypeVar("_Entry", Entry, WeightsEntry)


def batches(entries: Iterable[_Entry], most_bytes: int = _CALL_BYTES) -> Iterator[list[_Entry]]:
    """Split the entries into batches that one call can carry. A larger entry goes alone."""
    batch: list[_Entry] = []
    size = 0
    for entry in entries:
        if batch and (size + len(entry[1]) > most_bytes or len(batch) == _CALL_ENTRIES):
            yield batch
            batch, size = [], 0
        batch.append(entry)
        size += len(entry[1])
    if batch:
        yield batch


class Publisher:
    def __init__(self, url: str) -> None:
        self._clients = RedisClients(url, _TIMEOUT_SECONDS)
        self.address = self._clients.address
        self._idle: list[Any] = []

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._close_idle()

    async def check(self) -> None:
        async with self._client():
            pass  # connecting asks the server what it is

    async def ask(self, *command: str) -> Any:
        """Send any one command. Its failure is explained like that of a write."""
        async with self._client() as client:
            return await client.execute_command(*command)

    async def publish_weights(
        self,
        keys: Keys,
        entries: Sequence[WeightsEntry],
        after_ms: int = 0,
        instruments: bytes = b"",
    ) -> Appended:
        """Add those of the entries that are newer than the stream's newest.

        Adds nothing once the stream no longer reaches `after_ms`, or what this call has added,
        since that would leave a hole. `instruments` is written in the same atomic step as the
        latest weights, so that no subscriber sees those with the previous day's splits.
        """
        names = [keys.weights, keys.latest_weights, keys.refilled_until, keys.instruments]
        refill_ms = max((entry.close_ms for entry in entries if not entry.announce), default=0)
        absent_ms = []
        for batch in list(batches(entries)) or [[]]:
            newest_ms, absent = await self._append(
                names, batch, after_ms, refill_ms=refill_ms, instruments=instruments
            )
            absent_ms += absent
            if newest_ms < after_ms:
                break
            after_ms = newest_ms
        return Appended(newest_ms, absent_ms)

    async def insert_weights(self, keys: Keys, entries: Sequence[WeightsEntry]) -> int | None:
        """Put in, unannounced, the entries that the stream lacks before its newest.

        Returns their number. A stream from which someone has removed entries is left as it is.
        So is one on a server without XSETID, for which the result is None.
        """
        inserted = 0
        for batch in reversed(list(batches(entries, _INSERT_BYTES))):
            arguments = [part for entry in batch for part in (entry.close_ms, entry.payload)]
            if (count := await self._run(scripts.INSERT, [keys.weights], arguments)) < 0:
                return None
            inserted += count
        return inserted

    async def weights_at(self, keys: Keys, close_ms: int) -> bytes | None:
        """The message that the stream has for this close."""
        async with self._client() as client:
            entries = await client.xrange(keys.weights, f"{close_ms}-0", f"{close_ms}-0")
        return entries[0][1].get(b"json") if entries else None

    async def instruments(self, keys: Keys) -> bytes | None:
        """The content of the instruments key. MGET gives None even if it has another type."""
        async with self._client() as client:
            [payload] = await client.mget([keys.instruments])
        return payload if isinstance(payload, bytes) else None

    async def publish_intraday(self, keys: Keys, entries: Sequence[Entry]) -> None:
        await self._append_capped([keys.intraday, keys.latest_intraday], entries)

    async def publish_provisional(self, keys: Keys, entries: Sequence[Entry]) -> None:
        await self._append_capped([keys.provisional, keys.latest_provisional], entries)

    async def publish_status(
        self, keys: Keys, message: StatusMessage, instruments: Entry | None = None
    ) -> StreamState:
        """Write the heartbeat, and look at the weights in the same command.

        `instruments` is the close that they are meant for, and their JSON. They are written too,
        unless the other daemon of a pair has already published a later close.
        """
        names = [keys.weights, keys.latest_weights, keys.status, keys.instruments]
        arguments = [msgspec.json.encode(message), STATUS_EXPIRY_SECONDS, *(instruments or ())]
        newest_ms, first_ms, *exist = await self._run(scripts.HEARTBEAT, names, arguments)
        return StreamState(newest_ms, first_ms, *map(bool, exist))

    async def _append_capped(self, keys: list[str], entries: Sequence[Entry]) -> None:
        for batch in batches(entries):
            cap = max(1, min(CAPPED_ENTRIES, CAPPED_BYTES // len(batch[-1][1])))
            await self._append(keys, [(*entry, True) for entry in batch], cap=cap)

    async def _append(
        self,
        keys: list[str],
        entries: Sequence[tuple[int, bytes, bool]],
        after_ms: int = 0,
        cap: int = 0,
        refill_ms: int = 0,
        instruments: bytes = b"",
    ) -> Appended:
        arguments: list[int | bytes] = [after_ms, cap, refill_ms, instruments]
        for id_ms, payload, announce in entries:
            arguments += (id_ms, payload, int(announce))
        return Appended(*await self._run(scripts.APPEND, keys, arguments))

    async def _run(self, script: str, keys: list[str], arguments: Sequence[object]) -> Any:
        # EVALSHA is not used, because loading a script into a Cluster fails while any of its shards
        # is down.
        async with self._client() as client:
            return await client.eval(script, len(keys), *keys, *arguments)

    @asynccontextmanager
    async def _client(self) -> AsyncIterator[Any]:
        """Lend a client to one caller.

        A failure drops it, so the next call finds the primary anew.
        """
        try:
            client = self._idle.pop() if self._idle else await self._clients.connect_async()
            try:
                yield client
            except BaseException:
                self._idle.append(client)
                await self._close_idle()
                raise
            self._idle.append(client)
        except InputError as error:
            raise RedisRefusalError(str(error)) from None
        except REDIS_ERRORS as error:
            raise self._explain(error) from None

    async def _close_idle(self) -> None:
        idle, self._idle = self._idle, []
        for client in idle:
            with suppress(*REDIS_ERRORS):
                await client.aclose()

    def _explain(self, error: Exception) -> RedisUnavailableError:
        if refusal := refusal_text(error, self.address, WRITER_RIGHTS):
            return RedisRefusalError(refusal)
        if "read only replica" in (cause := cause_of(error)):
            return RedisReadOnlyError(
                f"Redis at {self.address} is a read-only replica (READONLY), as after a failover. "
                "If this lasts, give the primary's address, or a redis+sentinel:// URL."
            )
        if "used memory > 'maxmemory'" in cause:
            return RedisUnavailableError(
                f"Redis at {self.address} is out of memory, and refuses writes. Raise its "
                "maxmemory, or delete keys that you no longer need."
            )
        if "unknown command" in cause.lower() or "unknown redis command" in cause.lower():
            return RedisUnavailableError(
                f"Redis at {self.address} lacks a command that lamv needs ({cause[:60]}). Use a "
                "Redis 6 or later, or a Valkey, that allows scripts and streams."
            )
        if "WRONGTYPE" in cause:
            return RedisUnavailableError(
                f"Redis at {self.address} holds something else under one of lamv's keys. Delete "
                "that key, or give the portfolio another name."
            )
        if "MISCONF" in cause:
            return RedisUnavailableError(
                f"Redis at {self.address} cannot save to its disk, and refuses writes until it "
                "can. Its own log says why: most often the disk is full, or read-only."
            )
        return RedisUnavailableError(
            f"Redis at {self.address} is unavailable: {cause}. Check that it runs."
        )
