"""Holds what the simulated venues have in common: a clock, websocket links and a timeline."""

import asyncio
import time
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
from aiohttp import WSMsgType, web

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

# The order sizes that the simulated crypto exchanges list for every symbol.
STEP, MIN_QUANTITY, MIN_VALUE = "0.00001000", "0.00010000", "5.00000000"
_SLOW_READER_SECONDS = 10


class Event(NamedTuple):
    sent_ms: int
    topic: str
    text: str


def events_between(events: list[Event], start_ms: int, end_ms: int) -> list[Event]:
    """Picks the sorted events from `start_ms` up to, but not including, `end_ms`."""
    sent = attrgetter("sent_ms")
    return events[bisect_left(events, start_ms, key=sent) : bisect_left(events, end_ms, key=sent)]


def to_json(value: Any) -> str:
    return msgspec.json.encode(value).decode()


def json_reply(value: Any, status: int = 200) -> web.Response:
    body = msgspec.json.encode(value)
    return web.Response(body=body, status=status, content_type="application/json")


class Budget:
    """Counts what was spent in the last `seconds` of real time, whatever the venue's clock does."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._spent: deque[float] = deque()

    def used(self) -> int:
        while self._spent and self._spent[0] <= time.monotonic() - self._seconds:
            self._spent.popleft()
        return len(self._spent)

    def spend(self, units: int = 1) -> int:
        self._spent.extend([time.monotonic()] * units)
        return self.used()


class Link:
    """One client's websocket."""

    def __init__(self, venue: "Venue", request: web.Request, socket: web.WebSocketResponse) -> None:
        self.venue, self.socket = venue, socket
        self.opened_ms = venue.now_ms
        self.topics: set[str] = set()
        self._transport = request.transport

    async def send(self, frames: list[str]) -> None:
        """Sends the frames, and cuts off a reader that falls too far behind."""
        try:
            async with asyncio.timeout(_SLOW_READER_SECONDS):
                for frame in frames:
                    await self.socket.send_frame(frame.encode(), WSMsgType.TEXT)
        except (ConnectionError, TimeoutError):
            self.abort()

    def close(self, code: int = 1000) -> None:
        """Send a close frame after what is already on its way, without waiting for the answer."""
        self.venue.links.discard(self)
        self._closing = asyncio.create_task(self.socket.close(code=code))

    def drop(self) -> None:
        """Hang up with no close frame, after what is already on its way."""
        self.venue.links.discard(self)
        if self._transport:
            self._transport.close()

    def abort(self) -> None:
        """Hang up at once."""
        self.venue.links.discard(self)
        if self._transport:
            self._transport.abort()


class Network:
    """Carries frames and requests between venues and clients. Tests subclass it to add faults."""

    async def deliver(self, link: Link, frames: list[str]) -> None:
        """Delivers one step's market data. The clock calls it for every link at every step."""
        await link.send(frames)

    async def answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        return await handler(request)


class Venue(ABC):
    name: str

    def __init__(self) -> None:
        self.now_ms = 0  # everything stamped earlier has happened, and nothing else has
        self.links: set[Link] = set()

    @property
    def subscribed(self) -> bool:
        return any(link.topics for link in tuple(self.links))

    @abstractmethod
    def routes(self) -> list[web.RouteDef]: ...

    @abstractmethod
    def addresses(self, authority: str) -> dict[str, str]:
        """Returns the venue's table in a settings file, for a server at HOST:PORT."""

    @abstractmethod
    def frames(self, link: Link, start_ms: int, end_ms: int) -> list[str]:
        """Returns what this link is sent while the clock moves from one time to the other."""

    async def advance(self, end_ms: int, network: Network) -> None:
        start_ms, self.now_ms = self.now_ms, end_ms
        # The frames are composed before any wait, so that a client that subscribes meanwhile gets
        # nothing older than its subscription.
        due = [(link, self.frames(link, start_ms, end_ms)) for link in self.links]
        for link, frames in due:
            await network.deliver(link, frames)

    @asynccontextmanager
    async def accept(self, request: web.Request, autoping: bool = True) -> AsyncIterator[Link]:
        socket = web.WebSocketResponse(autoping=autoping, compress=False)
        await socket.prepare(request)
        link = Link(self, request, socket)
        self.links.add(link)
        try:
            yield link
        finally:
            self.links.discard(link)
