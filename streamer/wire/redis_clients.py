"""From a Redis URL to a client of the server that now holds the keys: alone, in a Cluster, or
behind Sentinels. After any failure, connect again: that is what follows a failover.
"""

import asyncio
import re
import socket
from inspect import isawaitable
from types import ModuleType
from typing import Any

import redis
import redis.asyncio
from redis.backoff import NoBackoff

from streamer.support.errors import InputError
from streamer.support.printable import printable
from streamer.support.secrets import redact
from streamer.wire.addresses import Node, RedisUrl
from streamer.wire.redis_errors import PROTECTED_MODE, REDIS_ERRORS, cause_of

_SENTINEL_SECONDS = 2  # a short timeout, as there are other Sentinels to ask
_HUNG_UP = re.compile(r"(?i)closed|reset|broken pipe|connection lost")


class RedisClients:
    def __init__(self, url: str, timeout_seconds: float) -> None:
        self._url = RedisUrl.parse(url)
        self.address = printable(redact(url))
        self._timeout_seconds = timeout_seconds
        self._nodes = list(self._url.nodes)  # a Cluster's other nodes are added once known
        self._check_options(redis)

    def connect(self) -> Any:
        """A blocking client, which the caller closes. Raises one of REDIS_ERRORS, or InputError."""
        try:
            self._connect(redis).send(None)  # with the blocking library it never suspends
        except StopIteration as done:
            return done.value

    async def connect_async(self) -> Any:
        """Like `connect`, but an asyncio client, which the caller closes with `aclose`."""
        self._check_options(redis.asyncio)
        return await self._connect(redis.asyncio)

    def _check_options(self, library: ModuleType) -> None:
        try:
            pool = library.ConnectionPool(**self._options(library, None))
            pool.connection_class(**pool.connection_kwargs)  # connects nothing
        except (TypeError, ValueError, redis.RedisError) as error:
            raise InputError(
                f"The Redis URL {self.address} is not usable ({cause_of(error)}): "
                "correct what follows its '?'."
            ) from None

    async def _connect(self, library: ModuleType) -> Any:
        reach = self._ask_sentinel if self._url.service else self._open
        last = self._nodes[-1] if self._nodes else None
        for node in self._nodes[:-1]:
            try:
                return await reach(library, node)
            except REDIS_ERRORS as error:
                if isinstance(error, redis.AuthenticationError):
                    raise
                self._nodes.sort(key=node.__eq__)  # next time it is asked last
        return await reach(library, last)

    async def _open(self, library: ModuleType, node: Node | None) -> Any:
        client = _single(library, self._options(library, node))
        try:
            hello = await _hello(client)
            if self._url.service and hello.get(b"role", b"master") != b"master":
                raise redis.ConnectionError("the server that Sentinel names is not yet the primary")
            if hello.get(b"mode") == b"sentinel":
                raise InputError(
                    f"What answers at {self.address} is a Sentinel. Write the URL as "
                    "redis+sentinel://HOST:PORT,HOST:PORT/SERVICE."
                )
            if is_cluster := hello.get(b"mode") == b"cluster" or self._url.is_cluster:
                # The Cluster client would hide the cause of a refusal.
                await _result(client.execute_command("CLUSTER", "SLOTS"))
        except BaseException as error:
            await _close(client)
            if node and isinstance(error, redis.ConnectionError) and _HUNG_UP.search(str(error)):
                await _raise_if_protected(library, node)
            raise
        if node and is_cluster:
            await _close(client)
            return await self._open_cluster(library, node)
        return client

    async def _open_cluster(self, library: ModuleType, node: Node) -> Any:
        options = self._options(library, node)
        if options.pop("db", 0):
            raise InputError(f"{self.address} is a Cluster, of which lamv uses only database 0.")
        options["ssl"] = bool(options.pop("connection_class", None))
        retry = library.retry.Retry(NoBackoff(), 0)  # our callers retry, and report why
        try:
            client = library.RedisCluster(**options, retry=retry, require_full_coverage=False)
        except TypeError as error:
            raise InputError(f"{self.address} is a Cluster: {cause_of(error)}.") from None
        if library is redis.asyncio:
            try:
                await client.initialize()
            except BaseException:
                await client.aclose()
                raise
        found = [(member.host, member.port) for member in client.get_nodes()]
        self._nodes = list(dict.fromkeys([node, *found, *self._url.nodes]))
        return client

    async def _ask_sentinel(self, library: ModuleType, node: Node | None) -> Any:
        url = self._url
        timeouts = dict.fromkeys(("socket_timeout", "socket_connect_timeout"), _SENTINEL_SECONDS)
        options = self._options(library, node) | timeouts | {"db": 0} | url.sentinel_login
        sentinel = _single(library, options)
        try:
            services = await _result(sentinel.sentinel_masters())
        except redis.AuthenticationError:
            raise InputError(
                f"A Sentinel of {self.address} refused the password, or wants one. "
                "Add ?sentinel-password=PASSWORD to the URL."
            ) from None
        except redis.exceptions.NoPermissionError as error:
            raise InputError(
                f"A Sentinel of {self.address} denies its user a command ({cause_of(error)}). On "
                "the Sentinels, grant that user +sentinel|masters."
            ) from None
        finally:
            await _close(sentinel)
        if url.service not in services:
            known = printable(", ".join(services)) or "none"
            raise InputError(f"{self.address} names an unknown service. Sentinel has: {known}.")
        primary = services[url.service]
        if primary["is_sdown"]:
            raise redis.ConnectionError("its primary is down, and Sentinel has yet to replace it")
        return await self._open(library, (primary["ip"], primary["port"]))

    def _options(self, library: ModuleType, node: Node | None) -> dict[str, Any]:
        # These win over the URL's own options, since the reading of replies depends on them.
        fixed = {
            "protocol": 2,
            "decode_responses": False,
            "socket_timeout": self._timeout_seconds,
            "socket_connect_timeout": self._timeout_seconds,
        }
        where = {"host": node[0], "port": node[1]} if node else {}
        return {**library.connection.parse_url(self._url.plain), **fixed, **where}


def _single(library: ModuleType, options: dict[str, Any]) -> Any:
    return library.Redis.from_pool(library.ConnectionPool(**options))


async def _hello(client: Any) -> dict[bytes, Any]:
    """The server's description of itself. It is empty if the server or a proxy lacks HELLO."""
    try:
        reply = await _result(client.execute_command("HELLO", 2))
    except redis.ResponseError:
        await _result(client.ping())
        return {}
    return dict(zip(reply[::2], reply[1::2], strict=False)) if isinstance(reply, list) else {}


async def _raise_if_protected(library: ModuleType, node: Node) -> None:
    """A Redis in protected mode says so unasked and hangs up. redis-py reports only the latter."""
    words = _greeting(node) if library is redis else await asyncio.to_thread(_greeting, node)
    if PROTECTED_MODE in words:
        raise redis.ResponseError(words)


def _greeting(node: Node) -> str:
    try:
        with socket.create_connection(node, timeout=0.5) as connection:
            return connection.recv(200).decode(errors="replace")
    except OSError:
        return ""


async def _close(client: Any) -> None:
    await _result(client.aclose() if hasattr(client, "aclose") else client.close())


async def _result(reply: Any) -> Any:
    return await reply if isawaitable(reply) else reply
