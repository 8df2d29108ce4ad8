"""Runs the simulated exchange's server and clock in a thread of their own."""

import asyncio
import math
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, NamedTuple, Self, TypeVar

from aiohttp import web

from replay.exchange.venue import Handler, Network, Venue
from streamer.core.calendars import MINUTE_MS
from streamer.support.errors import InputError

if sys.platform == "win32":
    from asyncio import new_event_loop
else:
    from uvloop import new_event_loop

T = TypeVar("T")

_STEP_SECONDS = 0.02
_LONGEST_STEP_MS = 10 * MINUTE_MS
_REQUESTS_KEPT = 20_000


class Request(NamedTuple):
    """One HTTP request or websocket handshake, as it arrived."""

    now_ms: int
    path: str
    query: dict[str, str]


class Exchange:
    """Serves the venues on one port while its `with` block lasts. The clock starts stopped.

    The clock never outruns the stream: where frames cannot be sent fast enough, it slows down.
    """

    def __init__(
        self,
        *venues: Venue,
        start_ms: int,
        host: str = "127.0.0.1",
        port: int = 0,
        network: Network | None = None,
    ) -> None:
        self.now_ms = start_ms
        self.requests: deque[Request] = deque(maxlen=_REQUESTS_KEPT)
        self._venues, self._network = venues, network or Network()
        self._host, self.port = host, port
        self._clock: asyncio.Task[None] | None = None
        self._stepping = asyncio.Lock()
        for venue in venues:
            venue.now_ms = start_ms

    def __enter__(self) -> Self:
        try:
            listener = socket.create_server((self._host, self.port))
        except OSError as error:
            raise InputError(
                f"Cannot listen on {self._host}:{self.port}: {error.strerror}. "
                "Choose another address."
            ) from None
        self.port = listener.getsockname()[1]
        self._loop = new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="exchange", daemon=True)
        self._thread.start()
        self.call(self._start, listener)
        return self

    def __exit__(self, *_: object) -> None:
        self.call(self._stop)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """Returns the tables of a settings file that point a daemon at this exchange."""
        tables: dict[str, dict[str, Any]] = {}
        for venue in self._venues:
            addresses = venue.addresses(f"{self._host}:{self.port}")
            table, _, member = venue.name.partition(":")
            tables.setdefault(table, {}).update({member: addresses} if member else addresses)
        return tables

    def run(self, speed: float, until_ms: int = sys.maxsize) -> Future[None]:
        """Runs the clock at `speed` times real time. The future is done at `until_ms`."""
        self.hold()
        return asyncio.run_coroutine_threadsafe(self._run(speed, until_ms), self._loop)

    def run_until(self, until_ms: int, speed: float = math.inf) -> None:
        """Runs the clock to `until_ms` and stops it, and returns once every frame is sent."""
        self.run(speed, until_ms).result()

    def hold(self) -> None:
        self.call(self._hold)

    def call(self, function: Callable[..., Coroutine[Any, Any, T]], *arguments: object) -> T:
        """Run a coroutine function in the server's thread, the only one that may touch a link."""
        return asyncio.run_coroutine_threadsafe(function(*arguments), self._loop).result()

    async def _start(self, listener: socket.socket) -> None:
        application = web.Application(middlewares=[self._receive])
        for venue in self._venues:
            application.add_routes(venue.routes())
        self._runner = web.AppRunner(
            application, access_log=None, shutdown_timeout=0.1, handler_cancellation=True
        )
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()

    async def _stop(self) -> None:
        for link in [link for venue in self._venues for link in venue.links]:
            link.abort()
        await self._hold()
        await self._runner.cleanup()

    @web.middleware
    async def _receive(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self.requests.append(Request(self.now_ms, request.path, dict(request.query)))
        return await self._network.answer(request, handler)

    async def _hold(self) -> None:
        async with self._stepping:  # a step cut short would lose frames
            if self._clock:
                self._clock.cancel()

    async def _run(self, speed: float, until_ms: int) -> None:
        self._clock = asyncio.current_task()
        pause = min(_STEP_SECONDS, _LONGEST_STEP_MS / 1000 / speed)
        stepped_at, exact_ms = time.monotonic(), float(self.now_ms)
        while self.now_ms < until_ms:
            await asyncio.sleep(stepped_at + pause - time.monotonic())
            before, stepped_at = stepped_at, time.monotonic()
            exact_ms += min(_LONGEST_STEP_MS, (stepped_at - before) * 1000 * speed)
            async with self._stepping:
                end_ms = min(int(exact_ms), until_ms)
                for venue in self._venues:
                    await venue.advance(end_ms, self._network)
                self.now_ms = end_ms
