"""The Python API for subscribers. It imports no numerical library, and not `strategy`.

`lamv.client.stream` is imported where it is needed, as the redis package is slow to load.
"""

from collections.abc import AsyncGenerator, Generator
from contextlib import aclosing, closing
from datetime import date
from typing import TypeVar

import msgspec

from lamv.client.weights import Weights
from streamer.support.dates import parse_day
from streamer.support.errors import LamvError
from streamer.support.printable import printable
from streamer.wire.keys import Keys, Topic
from streamer.wire.messages import SCHEMA

_Message = TypeVar("_Message")


def latest(name: str = "crypto", *, redis: str | None = None) -> Weights:
    """Gives the newest weights of a portfolio. Raises LamvError if there are none yet.

    `redis` is a URL. It defaults to $LAMV_REDIS_URL, and then to the daemon's embedded server.
    """
    return decode(stored_latest(name, redis), Weights)


def subscribe(
    name: str = "crypto", since: date | str | None = None, *, redis: str | None = None
) -> Generator[Weights, None, None]:
    """Yields each day's weights once and in order, from the day `since` or else from the newest.

    It never ends, and resumes by itself after a lost connection. It raises LamvError if Redis
    cannot be reached at the start, or refuses the password. `redis` is as for `latest`.
    """
    from lamv.client.stream import StreamReader

    return _decoded(StreamReader(name, redis).follow(parse_day(since, "since")))


def subscribe_async(
    name: str = "crypto", since: date | str | None = None, *, redis: str | None = None
) -> AsyncGenerator[Weights, None]:
    """Does what `subscribe` does, for use with `async for`."""
    from lamv.client.stream import StreamReader

    return _decoded_async(StreamReader(name, redis).follow_async(parse_day(since, "since")))


def stored_latest(name: str, url: str | None, topic: Topic = "weights") -> bytes:
    """Gives the newest message of a topic, as the bytes that Redis holds."""
    from lamv.client.stream import StreamReader

    stored, _ = StreamReader(name, url, topic).get_with(Keys(name).latest(topic))
    return stored


def decode(stored: bytes, kind: type[_Message]) -> _Message:
    """Decodes a stored message, and ignores any fields that a later version has added."""
    try:
        schema = msgspec.json.decode(stored, type=_Versioned).schema
        if schema != SCHEMA:
            raise LamvError(
                f"A message has schema {schema}, and this lamv reads schema {SCHEMA}: upgrade it."
            )
        return msgspec.json.decode(stored, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise LamvError(
            f"Redis holds a message that lamv did not write ({printable(str(error))}). "
            "`lamv subscribe --json` shows it."
        ) from None


class _Versioned(msgspec.Struct):
    schema: int


def _decoded(messages: Generator[bytes, None, None]) -> Generator[Weights, None, None]:
    with closing(messages):
        for stored in messages:
            yield decode(stored, Weights)


async def _decoded_async(messages: AsyncGenerator[bytes, None]) -> AsyncGenerator[Weights, None]:
    async with aclosing(messages):
        async for stored in messages:
            yield decode(stored, Weights)
