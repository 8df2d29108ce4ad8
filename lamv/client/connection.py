"""A subscriber's connection to Redis, and its failures in plain words."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import redis
import redis.asyncio
from redis import exceptions

from streamer.support.errors import InputError, LamvError
from streamer.support.printable import printable
from streamer.support.secrets import REDIS_URL_VARIABLE, redact
from streamer.wire.addresses import subscriber_address
from streamer.wire.redis_errors import cause_of, refusal_text

# A server that says nothing for this long is taken for gone.
TIMEOUT_SECONDS = 5.0
READER_RIGHTS = "~lamv:* +@read +@connection"
# Replies of a server that is starting or failing over.
_PASSING_REPLIES = ("UNBLOCKED", "LOADING", "MASTERDOWN", "TRYAGAIN", "CLUSTERDOWN", "BUSY")


class UnreachableError(LamvError):
    """A failure that may pass."""

    def __init__(self, address: str, cause: str) -> None:
        super().__init__(
            f"Cannot reach Redis at {address} ({cause}). Start the daemon with `lamv run`, or name "
            f"its Redis with --redis (in Python, redis=) or {REDIS_URL_VARIABLE}."
        )
        self.cause = cause

    def __reduce__(self) -> tuple[type[LamvError], tuple[str]]:
        return LamvError, (str(self),)


class Server:
    def __init__(self, url: str | None) -> None:
        self._url = subscriber_address(url)
        self.address = printable(redact(self._url))

    def client(self) -> redis.Redis:
        return redis.Redis.from_pool(self._pool(redis))

    def async_client(self) -> redis.asyncio.Redis:
        return redis.asyncio.Redis.from_pool(self._pool(redis.asyncio))

    def _pool(self, library: ModuleType) -> Any:
        # These win over the URL's own options, since the reading depends on them.
        fixed = {
            "protocol": 2,
            "decode_responses": False,
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
        }
        try:
            pool = library.ConnectionPool(**{**library.connection.parse_url(self._url), **fixed})
            pool.connection_class(**pool.connection_kwargs)  # checks the options; connects nothing
        except (TypeError, ValueError, redis.RedisError) as error:
            raise InputError(
                f"The Redis URL {self.address} is not usable ({cause_of(error)}): "
                "correct what follows its '?'."
            ) from None
        return pool

    @contextmanager
    def plain_errors(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, OSError) as error:
            raise self._explain(error) from None

    def _explain(self, error: Exception) -> LamvError:
        cause = cause_of(error)
        if refusal := refusal_text(error, self.address, READER_RIGHTS):
            return InputError(refusal)
        passing = (redis.ConnectionError, redis.TimeoutError, exceptions.ClusterDownError, OSError)
        if isinstance(error, passing) or cause.startswith(_PASSING_REPLIES):
            return UnreachableError(self.address, cause)
        return LamvError(f"Redis at {self.address} answered with an error: {cause}.")
