"""Reads a portfolio's messages from Redis as they are stored.

It reads the stream and not the channel. Entry ids only grow, and a refilled Redis gives each day
its old id, so the last id read is all that is needed to resume, missing and repeating nothing.
"""

import asyncio
import logging
import random
import time
from collections.abc import AsyncGenerator, Generator, Iterator
from contextlib import aclosing, closing, contextmanager, suppress
from datetime import UTC, date, datetime
from enum import Enum, auto
from typing import Any

from lamv.client.connection import Server, UnreachableError
from streamer.support.errors import LamvError
from streamer.support.printable import printable
from streamer.wire.keys import Keys, Topic
from streamer.wire.redis_errors import REDIS_ERRORS

log = logging.getLogger("lamv")

# A read waits this long for news. That is well under the connection's timeout, so that a quiet
# stream can be told from a dead connection.
BLOCK_MS = 1000
_BATCH = 100
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.1, 5.0
_WHAT = {
    "weights": "weights",
    "intraday": "intraday messages",
    "provisional": "provisional weights",
}

_Entry = tuple[bytes, dict[bytes, bytes]]


class StreamReader:
    """Reads one topic of one portfolio from one Redis."""

    def __init__(self, name: str, url: str | None, topic: Topic = "weights") -> None:
        self.name = name
        self.server = Server(url)
        self._keys, self._topic = Keys(name), topic

    def get_with(self, key: str, *others: str) -> tuple[bytes, list[bytes | None]]:
        """Reads one of the portfolio's `latest` keys, and at the same moment others of its keys.

        The first must exist. Any other that is missing gives None.
        """
        with self.server.plain_errors(), closing(self.server.clients.connect()) as client:
            keys = (key, *others)
            values = client.mget(keys) if others else [None]
            # MGET passes over a key of the wrong type, where GET reports it.
            stored, *rest = (
                client.get(name) if value is None else value
                for name, value in zip(keys, values, strict=True)
            )
            if stored is None:
                raise LamvError(self._nothing_yet(_portfolios(client)))
            return stored, rest

    def follow(self, since: date | None, *, wait: bool = True) -> Generator[bytes, None, None]:
        """Yields each message from the day `since` on, or else from the newest one.

        Without `wait` it ends with the last message that is there now.
        """
        cursor = _Cursor(self.server, self._keys, self._topic, since, wait)
        while True:
            with cursor.outlasting_failure(), closing(self.server.clients.connect()) as client:
                while not cursor.finished:
                    cursor.take(cursor.request(client))
                    if cursor.found_nothing:
                        self._explain_silence(cursor, _portfolios(client))
                    yield from cursor.drain()
                return
            time.sleep(cursor.pause)

    async def follow_async(self, since: date | None) -> AsyncGenerator[bytes, None]:
        cursor = _Cursor(self.server, self._keys, self._topic, since, wait=True)
        while True:
            with cursor.outlasting_failure():
                async with aclosing(await self.server.clients.connect_async()) as client:
                    while True:
                        cursor.take(await cursor.request(client))
                        if cursor.found_nothing:
                            self._explain_silence(cursor, set())
                        for stored in cursor.drain():
                            yield stored
            await asyncio.sleep(cursor.pause)

    def _explain_silence(self, cursor: "_Cursor", portfolios: set[str]) -> None:
        if cursor.newest_ms:
            newest = datetime.fromtimestamp(cursor.newest_ms // 1000 - 1, UTC).date()
            text = (
                f"Portfolio {self.name!r} has no {_WHAT[self._topic]} from {cursor.since} on: "
                f"its newest are of {newest}."
            )
        elif cursor.wait:
            text = self._nothing_yet(portfolios)
        else:
            raise LamvError(self._nothing_yet(portfolios))
        log.warning("%s%s", text, " Waiting." * cursor.wait)

    def _nothing_yet(self, portfolios: set[str]) -> str:
        others = sorted(portfolios - {self.name})
        hint = f" Other portfolios there: {printable(', '.join(others))}." if others else ""
        condition = ", if provisional_minutes is set" * (self._topic == "provisional")
        return (
            f"Redis at {self.server.address} has no {_WHAT[self._topic]} of portfolio "
            f"{self.name!r} yet; a daemon publishes them once it has warmed up{condition}.{hint}"
        )


class _Step(Enum):
    FIND_NEWEST = auto()
    AWAIT_FIRST = auto()  # the stream is empty, and its first entry may be new or restored
    SKIP_REFILL = auto()
    READ = auto()


class _Cursor:
    """Keeps a reader's place in a stream. It does no I/O, so sync and async readers share it."""

    def __init__(
        self, server: Server, keys: Keys, topic: Topic, since: date | None, wait: bool
    ) -> None:
        self.since, self.wait = since, wait
        self.finished = False
        self.newest_ms = 0  # the stream's newest id when it was first read
        self.found_nothing = False  # true just after a first read that found no message to give
        self.pause = 0.0  # seconds before the next attempt
        self._server, self._stream = server, keys.stream(topic)
        self._refill_key = keys.refilled_until if topic == "weights" and not since else None
        self._after = f"{_midnight_ms(since) if since else 0}-0"
        self._step = _Step.FIND_NEWEST
        self._entries: list[_Entry] = []
        self._newest: list[_Entry] = []

    def request(self, client: Any) -> Any:
        if self._step is _Step.FIND_NEWEST:
            return client.xrevrange(self._stream, count=1)
        if self._step is _Step.SKIP_REFILL:
            return client.get(self._refill_key)
        count, block = _BATCH if self._step is _Step.READ else 1, BLOCK_MS if self.wait else None
        return client.xread({self._stream: self._after}, count=count, block=block)

    def take(self, reply: Any) -> None:
        if self.pause:
            log.warning("Redis at %s is back.", self._server.address)
        self.pause, self.found_nothing = 0.0, False
        if self._step is _Step.READ:
            self._entries = reply[0][1] if reply else []
            self.finished = not self.wait and not reply
        elif self._step is _Step.FIND_NEWEST:
            self._take_newest(reply)
        elif self._step is _Step.AWAIT_FIRST:
            if reply:  # a refill may still insert older days before this entry
                self._after, self._step = _id_before(_ms(reply[0][1][0])), _Step.SKIP_REFILL
        else:
            refilled_ms = int(reply) if reply and reply.isdigit() else 0
            if refilled_ms > self.newest_ms:
                self._after = _id_before(refilled_ms)
            else:
                self._entries = self._newest
            self._step = _Step.READ

    def _take_newest(self, entries: list[_Entry]) -> None:
        self.newest_ms = _ms(entries[0]) if entries else 0
        self.found_nothing = self.newest_ms <= (_midnight_ms(self.since) if self.since else 0)
        if self._refill_key:
            self._newest = entries
            self._step = _Step.SKIP_REFILL if entries else _Step.AWAIT_FIRST
        else:
            self._entries = [] if self.since else entries
            self._step = _Step.READ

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
    def outlasting_failure(self) -> Iterator[None]:
        """Swallows the loss of a connection, and sets the pause before the next attempt.

        A connection that has never worked raises, because its address is probably wrong.
        """
        try:
            with self._server.plain_errors():
                yield
        except UnreachableError as error:
            if self._step is _Step.FIND_NEWEST or not self.wait:
                raise
            if not self.pause:
                address = self._server.address
                log.warning("Lost Redis at %s (%s). Trying until it is back.", address, error.cause)
            longer = max(self.pause * random.uniform(1.5, 2.5), _FIRST_PAUSE_SECONDS)
            self.pause = min(longer, _LONGEST_PAUSE_SECONDS)


def _id_before(id_ms: int) -> str:
    return f"{max(id_ms - 1, 0)}-0"


def _ms(entry: _Entry) -> int:
    return int(entry[0].partition(b"-")[0])


def _midnight_ms(day: date) -> int:
    """Gives the id after which this day's entries begin.

    An id is the time of a close, and the day before has closed by this day's midnight in UTC.
    """
    return max(int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp()), 0) * 1000


def _portfolios(client: Any) -> set[str]:
    """Finds names of portfolios to suggest in an error message.

    They are only a hint, so it scans once, and finds none if this user may not scan.
    """
    with suppress(*REDIS_ERRORS):
        _, found = client.scan(match="lamv:{*}:*", count=1000)
        return {key[len("lamv:{") :].split(b"}")[0].decode(errors="replace") for key in found}
    return set()
