"""Connects a subscriber to Redis, and explains each failure in plain words."""

from collections.abc import Iterator
from contextlib import contextmanager

from redis import exceptions

from streamer.support.errors import InputError, LamvError
from streamer.support.secrets import REDIS_URL_VARIABLE
from streamer.wire.addresses import subscriber_address
from streamer.wire.redis_clients import RedisClients
from streamer.wire.redis_errors import REDIS_ERRORS, cause_of, refusal_text

# A server that says nothing for this long counts as unreachable.
TIMEOUT_SECONDS = 5.0
READER_RIGHTS = "~lamv:* +@read +@connection"
# Replies of a server that is starting or failing over.
_PASSING_REPLIES = ("UNBLOCKED", "LOADING", "MASTERDOWN", "TRYAGAIN", "CLUSTERDOWN", "BUSY")
_PASSING_ERRORS = (
    OSError,
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.AskError,  # and MOVED
    exceptions.TryAgainError,
    exceptions.ClusterError,
    exceptions.RedisClusterException,
)


class UnreachableError(LamvError):
    """Redis cannot be reached just now, and a later attempt may succeed."""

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
        self.clients = RedisClients(subscriber_address(url), TIMEOUT_SECONDS)
        self.address = self.clients.address

    @contextmanager
    def plain_errors(self) -> Iterator[None]:
        try:
            yield
        except REDIS_ERRORS as error:
            raise self._explain(error) from None

    def _explain(self, error: Exception) -> LamvError:
        cause = cause_of(error)
        if refusal := refusal_text(error, self.address, READER_RIGHTS):
            return InputError(refusal)
        if isinstance(error, _PASSING_ERRORS) or cause.startswith(_PASSING_REPLIES):
            return UnreachableError(self.address, cause)
        return LamvError(f"Redis at {self.address} answered with an error: {cause}.")
