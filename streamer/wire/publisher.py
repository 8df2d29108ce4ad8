"""Writes to Redis. Every write is safe to repeat, and safe beside a second daemon's."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self, TypeVar

import msgspec
import redis.asyncio
from redis.exceptions import RedisError

from streamer.support.errors import InputError, LamvError
from streamer.support.secrets import redact, remember_url
from streamer.wire.keys import Keys
from streamer.wire.messages import StatusMessage
from streamer.wire.redis_errors import cause_of, refusal_text

WRITER_RIGHTS = "~lamv:* &lamv:* +@read +@write +@scripting +@pubsub +@connection"
STATUS_EXPIRY_SECONDS = 15
# What the intraday and the provisional stream each keep: a wide portfolio, fewer entries.
CAPPED_ENTRIES, CAPPED_BYTES = 1440, 64 << 20
# One call holds up Redis, and our event loop while it is packed.
_CALL_ENTRIES, _CALL_BYTES = 400, 1 << 20
_TIMEOUT_SECONDS = 10

# KEYS: stream, latest. ARGV: the least newest id that the caller counts on, the stream's cap
# (0 for none), then id, JSON and "announce" for each entry. It returns the newest id, and the ids
# that are too old to add although the stream lacks them.
_APPEND = """
local newest = 0
if redis.call('EXISTS', KEYS[1]) == 1 then
  local info = redis.call('XINFO', 'STREAM', KEYS[1])
  for i = 1, #info, 2 do
    if info[i] == 'last-generated-id' then newest = tonumber(info[i + 1]:match('%d+')) end
  end
end
if newest < tonumber(ARGV[1]) then return {newest, {}} end

local latest, absent, announced = nil, {}, {}
for i = 3, #ARGV, 3 do
  local id, json = ARGV[i] .. '-0', ARGV[i + 1]
  if tonumber(ARGV[i]) > newest then
    if ARGV[2] == '0' then
      redis.call('XADD', KEYS[1], id, 'json', json)
    else
      redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[2], id, 'json', json)
    end
    newest, latest = tonumber(ARGV[i]), json
    if ARGV[i + 2] == '1' then announced[#announced + 1] = json end
  elseif ARGV[2] == '0' and #redis.call('XRANGE', KEYS[1], id, id) == 0 then
    absent[#absent + 1] = tonumber(ARGV[i])
  end
end

if latest then
  local as_of = '"as_of":"([^"]*)"'
  local current = redis.call('GET', KEYS[2])
  if not current or (current:match(as_of) or '') <= (latest:match(as_of) or '') then
    redis.call('SET', KEYS[2], latest)
  end
elseif newest > 0 and redis.call('EXISTS', KEYS[2]) == 0 then
  local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
  if last then redis.call('SET', KEYS[2], last[2][2]) end
end
for _, json in ipairs(announced) do redis.call('PUBLISH', KEYS[1], json) end
return {newest, absent}
"""


class RedisUnavailableError(LamvError):
    """Redis cannot take a write just now."""


class RedisRefusalError(RedisUnavailableError, InputError):
    """Redis will not take a write until the user changes something."""


class WeightsEntry(NamedTuple):
    close_ms: int
    payload: bytes
    announce: bool = True  # False in a refill: the channel has carried this day before


class Appended(NamedTuple):
    newest_ms: int  # the stream's newest id; 0 if it is empty
    absent_ms: list[int]  # entries that the stream lacks but cannot take, as it has later ones


Entry = tuple[int, bytes]  # a minute's end in epoch ms, and its message
_Entry = TypeVar("_Entry", Entry, WeightsEntry)


def batches(entries: Iterable[_Entry], most_bytes: int = _CALL_BYTES) -> Iterator[list[_Entry]]:
    """As many at a time as one call should carry. A larger entry goes alone."""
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
        remember_url(url)
        self.address = redact(url)
        try:
            self._redis = redis.asyncio.from_url(
                url, socket_timeout=_TIMEOUT_SECONDS, socket_connect_timeout=_TIMEOUT_SECONDS
            )
            self._redis.connection_pool.make_connection()  # rejects unknown options in the URL
        except (ValueError, TypeError, RedisError) as error:
            cause = cause_of(error)
            raise InputError(f"The Redis URL {self.address} is not usable: {cause}.") from None
        self._append = self._redis.register_script(_APPEND)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._redis.aclose()

    async def check(self) -> None:
        with self._plain_errors():
            await self._redis.ping()

    async def publish_weights(
        self, keys: Keys, entries: Sequence[WeightsEntry], after_ms: int = 0
    ) -> Appended:
        """Add, in one atomic step, those of the entries that are newer than the stream's newest.

        Adds nothing if the stream no longer reaches `after_ms`, since that would leave a hole.
        """
        return await self._add([keys.weights, keys.latest_weights], after_ms, 0, entries)

    async def weights_at(self, keys: Keys, close_ms: int) -> bytes | None:
        """The message that the stream has for this close."""
        with self._plain_errors():
            entries: Any = await self._redis.xrange(keys.weights, f"{close_ms}-0", f"{close_ms}-0")
        return entries[0][1].get(b"json") if entries else None

    async def publish_intraday(self, keys: Keys, entries: Sequence[Entry]) -> None:
        await self._add_capped([keys.intraday, keys.latest_intraday], entries)

    async def publish_provisional(self, keys: Keys, entries: Sequence[Entry]) -> None:
        await self._add_capped([keys.provisional, keys.latest_provisional], entries)

    async def publish_status(self, keys: Keys, message: StatusMessage) -> None:
        with self._plain_errors():
            payload = msgspec.json.encode(message)
            await self._redis.set(keys.status, payload, ex=STATUS_EXPIRY_SECONDS)

    async def _add_capped(self, keys: list[str], entries: Sequence[Entry]) -> None:
        for batch in batches(entries):
            cap = max(1, min(CAPPED_ENTRIES, CAPPED_BYTES // len(batch[-1][1])))
            await self._add(keys, 0, cap, [(end_ms, payload, True) for end_ms, payload in batch])

    async def _add(
        self, keys: list[str], after_ms: int, cap: int, entries: Sequence[tuple[int, bytes, bool]]
    ) -> Appended:
        arguments: list[int | bytes] = [after_ms, cap]
        for id_ms, payload, announce in entries:
            arguments += (id_ms, payload, int(announce))
        with self._plain_errors():
            return Appended(*await self._append(keys, arguments))

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except (RedisError, OSError) as error:
            if refusal := refusal_text(error, self.address, WRITER_RIGHTS):
                raise RedisRefusalError(refusal) from None
            raise RedisUnavailableError(
                f"Redis at {self.address} is unavailable: {cause_of(error)}. Check that it runs."
            ) from None
