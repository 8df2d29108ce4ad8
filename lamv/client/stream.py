"""Reads a portfolio's messages from Redis as they are stored.

It reads the stream and not the channel. Entry ids only grow, and a refilled Redis gives each day
its old id, so the last id read is all that is needed to resume, missing and repeating nothing.
"""

import asyncio
import logging
import random
import time
from collections.abc import AsyncGenerator, Generator, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from typing import Any

import redis

from lamv.client.connection import Server, UnreachableError
from streamer.support.errors import LamvError
from streamer.support.printable import printable
from streamer.wire.keys import Keys, Topic

log = logging.getLogger("lamv")

# Well under the connection's timeout, so that a quiet stream is told from a dead connection.
BLOCK_MS = 1000
_BATCH = 100
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.1, 5.0
_WHAT = {
    "weights": "weights",
    "intraday": "intraday messages",
    "provisional": "provisional weights",
}


class StreamReader:
    """One topic of one portfolio, in one Redis."""

    def __init__(self, name: str, url: str | None, topic: Topic = "weights") -> None:
        self.name = name
        self.server = Server(url)
        self._topic, self._stream = topic, Keys(name).stream(topic)

    def get(self, key: str) -> bytes:
        """The value of one of this portfolio's `latest` keys."""
        with self.server.client() as client, self.server.plain_errors():
            stored: Any = client.get(key)
            if stored is None:
                raise LamvError(self._nothing_yet(_portfolios(client)))
            return stored

    def follow(self, since: date | None, *, wait: bool = True) -> Generator[bytes, None, None]:
        """Each message from that day on, or from the newest. Without `wait`, those now there."""
        cursor = _Cursor(self.server, self._stream, since, wait)
        with self.server.client() as client:
            while not cursor.finished:
                with cursor.attempt():
                    cursor.take(cursor.request(client))
                if cursor.found_empty and not wait:
                    raise LamvError(self._nothing_yet(_portfolios(client)))
                if cursor.found_empty:
                    log.warning("%s Waiting.", self._nothing_yet(_portfolios(client)))
                yield from cursor.drain()
                time.sleep(cursor.pause)

    async def follow_async(self, since: date | None) -> AsyncGenerator[bytes, None]:
        cursor = _Cursor(self.server, self._stream, since, wait=True)
        async with self.server.async_client() as client:
            while True:
                with cursor.attempt():
                    cursor.take(await cursor.request(client))
                if cursor.found_empty:
                    log.warning("%s Waiting.", self._nothing_yet(set()))
                for stored in cursor.drain():
                    yield stored
                await asyncio.sleep(cursor.pause)

    def _nothing_yet(self, portfolios: set[str]) -> str:
        others = sorted(portfolios - {self.name})
        hint = f" Other portfolios there: {printable(', '.join(others))}." if others else ""
        condition = ", if provisional_minutes is set" * (self._topic == "provisional")
        return (
            f"Redis at {self.server.address} has no {_WHAT[self._topic]} of portfolio "
            f"{self.name!r} yet; a daemon publishes them once it has warmed up{condition}.{hint}"
        )


class _Cursor:
    """A reader's place in a stream. It does no I/O, so the sync and async readers share it."""

    def __init__(self, server: Server, stream: str, since: date | None, wait: bool) -> None:
        self.finished = False
        self.found_empty = False  # true just after a first look that found no entry
        self.pause = 0.0  # seconds before the next attempt
        self._server, self._stream, self._wait = server, stream, wait
        self._after = _id_before(since) if since else None
        self._started = False
        self._entries: list[tuple[bytes, dict[bytes, bytes]]] = []

    def request(self, client: Any) -> Any:
        if not self._started:
            return client.xrevrange(self._stream, count=1)
        block = BLOCK_MS if self._wait else None
        return client.xread({self._stream: self._after or "0-0"}, count=_BATCH, block=block)

    def take(self, reply: Any) -> None:
        if self._started:
            self._entries = reply[0][1] if reply else []
            self.finished = not self._wait and not reply
        else:
            self._entries = [] if self._after else reply
            self._started, self.found_empty = True, not reply

    def drain(self) -> Iterator[bytes]:
        entries, self._entries = self._entries, []
        for entry_id, fields in entries:
            self._after = entry_id.decode()
            if b"json" not in fields:
                raise LamvError(
                    f"Entry {self._after} of {self._stream} is not from lamv: remove it with XDEL."
                )
            yield fields[b"json"]

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Outlasts a lost connection, but not one that never worked: that is a wrong address."""
        self.found_empty = False
        address = self._server.address
        try:
            with self._server.plain_errors():
                yield
        except UnreachableError as error:
            if not (self._started and self._wait):
                raise
            if not self.pause:
                log.warning("Lost Redis at %s (%s). Trying until it is back.", address, error.cause)
            longer = max(self.pause * random.uniform(1.5, 2.5), _FIRST_PAUSE_SECONDS)
            self.pause = min(longer, _LONGEST_PAUSE_SECONDS)
        else:
            if self.pause:
                log.warning("Redis at %s is back.", address)
            self.pause = 0.0


def _id_before(day: date) -> str:
    """An id is the time of a close. The day before closes at this midnight at the latest."""
    midnight = datetime(day.year, day.month, day.day, tzinfo=UTC)
    return f"{max(int(midnight.timestamp()), 0) * 1000}-0"


def _portfolios(client: redis.Redis) -> set[str]:
    """Only a hint, so it takes one bounded look, which this user may not even be allowed."""
    with suppress(redis.RedisError):
        found: Any = client.scan(match="lamv:{*}:*", count=1000)
        return {key[len("lamv:{") :].split(b"}")[0].decode(errors="replace") for key in found[1]}
    return set()
