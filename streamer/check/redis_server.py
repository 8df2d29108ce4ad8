"""Checks of Redis, made with the daemon's publisher on keys that are no portfolio's."""

import secrets
import socket
import tempfile
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from streamer.check.report import Report, Verdict, note, ok
from streamer.daemon.process.embedded_redis import EmbeddedRedis, require_free_port
from streamer.settings.tables import Settings
from streamer.wire.addresses import redis_address
from streamer.wire.keys import EMBEDDED, Keys
from streamer.wire.messages import SCHEMA, StatusMessage
from streamer.wire.publisher import Publisher, RedisUnavailableError, WeightsEntry

_WHAT_A_LOSS_COSTS = "The daemon would refill the stream, but consumer groups would be gone."


class _ScratchKeys(Keys):
    """Keys for the test. Their stream has another name, so that no subscriber hears the test."""

    @property
    def weights(self) -> str:
        return f"lamv:{{{self.portfolio}}}:check"

    @property
    def status(self) -> str:
        return f"{self.weights}:heartbeat"


async def check_redis(settings: Settings, is_running: bool, report: Report) -> bool:
    """Returns whether Redis has a heartbeat of one of the portfolios, from a daemon anywhere."""
    async with AsyncExitStack() as resources:
        checks = _RedisChecks(settings, resources)
        if await report.run("redis", checks.connect(is_running)):
            await report.run("redis rights", checks.publish())
            if settings.redis.url != EMBEDDED:
                await report.run("redis eviction", checks.eviction())
                await report.run("redis persistence", checks.persistence())
        return checks.has_heartbeat


class _RedisChecks:
    def __init__(self, settings: Settings, resources: AsyncExitStack) -> None:
        self._settings, self._resources = settings, resources
        self.has_heartbeat = False

    async def connect(self, is_running: bool) -> Verdict:
        url, port = self._settings.redis.url, self._settings.redis.embedded_port
        enter = self._resources.enter_async_context
        if starts_own := url == EMBEDDED and not is_running:
            await require_free_port(port)
            # The server gets another port, so that subscribers who wait for the daemon do not
            # connect to it.
            with socket.create_server(("127.0.0.1", 0)) as probe:
                port = probe.getsockname()[1]
            folder = self._resources.enter_context(tempfile.TemporaryDirectory())
            await enter(EmbeddedRedis(Path(folder), port).running())
        self._publisher = await enter(Publisher(redis_address(url, port)))
        await self._publisher.check()
        if starts_own:
            return ok("The embedded server starts, and its port is free.")
        return ok(f"Connected to {self._publisher.address}.")

    async def publish(self) -> Verdict:
        """Do all that a daemon does with a stream, and read the portfolios' own."""
        publisher, keys = self._publisher, _ScratchKeys(f"check-{secrets.token_hex(8)}")
        for portfolio in map(Keys, self._settings.portfolios):
            self.has_heartbeat |= bool(await publisher.ask("EXISTS", portfolio.status))
        for portfolio in map(Keys, self._settings.portfolios):
            await publisher.weights_at(portfolio, 1)
        heartbeat = StatusMessage(
            schema=SCHEMA,
            portfolio=keys.portfolio,
            state="warming_up",
            last_sealed_minute=None,
            lag_seconds=None,
            last_day=None,
            problems=[],
        )
        scratch = (keys.weights, keys.latest_weights, keys.refilled_until, keys.status)
        # Tried first, so that a user who may not delete leaves no keys behind.
        await publisher.ask("DEL", *scratch)
        try:
            await publisher.publish_weights(keys, [WeightsEntry(2, b"{}")])
            await publisher.publish_status(keys, heartbeat)
            inserted = await publisher.insert_weights(keys, [WeightsEntry(1, b"{}")])
        finally:
            with suppress(RedisUnavailableError):
                await publisher.ask("DEL", *scratch)
        if inserted is None:
            return note(
                "It runs lamv's scripts, but does not allow XSETID. If a second daemon with a "
                "shorter history refills it first, the earlier days stay out of the stream. Give "
                "both daemons of a pair the same history."
            )
        return ok("This user may run lamv's scripts, write streams and publish.")

    async def eviction(self) -> Verdict:
        memory = await self._answer("INFO", "memory")
        if (policy := memory.get("maxmemory_policy")) is None:
            return note(
                "It does not tell this user whether it evicts keys. See to it that its "
                "maxmemory-policy does not start with allkeys."
            )
        if memory.get("maxmemory") and str(policy).startswith("allkeys"):
            return note(
                f"When its memory is full, it may evict the weights ({policy}). "
                f"{_WHAT_A_LOSS_COSTS} Set its maxmemory-policy to noeviction."
            )
        return ok(f"It does not evict the weights ({policy}).")

    async def persistence(self) -> Verdict:
        if (await self._answer("INFO", "persistence")).get("aof_enabled"):
            return ok("It keeps an append-only file.")
        if (snapshots := (await self._answer("CONFIG GET", "save")).get("save")) is None:
            return note(
                "It does not tell this user whether it keeps its data over a restart. If you use "
                "consumer groups, see to it that it does."
            )
        if snapshots:
            return ok("It saves snapshots.")
        return note(
            f"It forgets everything at a restart. {_WHAT_A_LOSS_COSTS} Start it with "
            "--appendonly yes."
        )

    async def _answer(self, *command: str) -> dict[str, object]:
        """The answer to an optional command, which is empty if the command is denied."""
        try:
            return dict(await self._publisher.ask(*command))
        except RedisUnavailableError:
            return {}
