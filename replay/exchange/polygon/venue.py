"""Simulates Polygon and its stream."""

import asyncio
from collections.abc import Sequence
from functools import partial

import msgspec
from aiohttp import WSMsgType, web

from replay.exchange.polygon.events import day_events
from replay.exchange.polygon.market import StockMarket
from replay.exchange.polygon.plans import PLANS, PlanName
from replay.exchange.polygon.rest import Endpoint, Rest
from replay.exchange.tape import Tape
from replay.exchange.venue import Link, Venue, events_between, to_json
from streamer.storage.corporate_actions import Dividend, Split

API_KEY = "simulated-key"
_CHANNELS = ("T", "AM")
_EVENTS_A_FRAME = 12
_AUTH_SECONDS = 15


class _Command(msgspec.Struct):
    action: str = ""
    params: str = ""


class Polygon(Venue):
    """Simulates one Polygon account on one plan.

    The stream acts as the host that fits the plan. With `realtime_host` it acts as the real-time
    host, which refuses a delayed plan. One closing print in thirteen is reported `late_seconds`
    late. The rate limit counts `limit_seconds` of real time.
    """

    name = "polygon"

    def __init__(
        self,
        tape: Tape,
        plan: PlanName = "advanced",
        *,
        splits: Sequence[Split] = (),
        dividends: Sequence[Dividend] = (),
        api_key: str = API_KEY,
        realtime_host: bool = False,
        late_seconds: float = 90,
        page_size: int = 50_000,
        limit_seconds: float = 60,
    ) -> None:
        super().__init__()
        self._market = StockMarket(tape, splits, dividends, int(late_seconds * 1000))
        self._plan, self._api_key, self._realtime_host = PLANS[plan], api_key, realtime_host
        self._rest = Rest(self._market, self._plan, api_key, page_size, limit_seconds)
        self._authenticated: Link | None = None

    def routes(self) -> list[web.RouteDef]:
        endpoints = self._rest.endpoints.items()
        return [
            web.get("/stocks", self._stream),
            *(web.get(path, partial(self._api, endpoint)) for path, endpoint in endpoints),
        ]

    def addresses(self, authority: str) -> dict[str, str]:
        return {"ws_url": f"ws://{authority}", "rest_url": f"http://{authority}"}

    def frames(self, link: Link, start_ms: int, end_ms: int) -> list[str]:
        span = start_ms - self._plan.delay_ms, end_ms - self._plan.delay_ms
        events = sorted(
            event
            for channel in {topic.partition(".")[0] for topic in link.topics}
            for day in self._market.days(*span)
            for event in events_between(day_events(day, channel), *span)
            if event.topic in link.topics or f"{channel}.*" in link.topics
        )
        return [
            f"[{','.join(event.text for event in events[first : first + _EVENTS_A_FRAME])}]"
            for first in range(0, len(events), _EVENTS_A_FRAME)
        ]

    async def evict(self) -> None:
        """Drops the present connection, as a second connection of the same account would."""
        link, self._authenticated = self._authenticated, None
        if link in self.links:
            await _refuse(link, "max_connections", "Maximum number of connections exceeded.")

    async def _api(self, endpoint: Endpoint, request: web.Request) -> web.Response:
        return self._rest.reply(endpoint, request, self.now_ms)

    async def _stream(self, request: web.Request) -> web.WebSocketResponse:
        async with self.accept(request) as link:
            await _tell(link, ("connected", "Connected Successfully"))
            try:
                async with asyncio.timeout(_AUTH_SECONDS) as deadline:
                    async for message in link.socket:
                        if message.type is WSMsgType.TEXT:
                            await self._obey(link, message.data)
                        if link is self._authenticated:
                            deadline.reschedule(None)
            except TimeoutError:
                await _refuse(link, "auth_timeout", "No authentication request received.")
        return link.socket

    async def _obey(self, link: Link, text: str) -> None:
        try:
            command = msgspec.json.decode(text, type=_Command)
        except msgspec.DecodeError:
            return
        topics = [topic.strip() for topic in command.params.split(",")]
        if link is not self._authenticated:
            if command.action == "auth":
                await self._authenticate(link, command.params)
            else:
                await _tell(link, ("error", "not authorized"))
        elif command.action == "subscribe":
            await _tell(link, *filter(None, (self._subscribe(link, topic) for topic in topics)))
        elif command.action == "unsubscribe":
            link.topics.difference_update(topics)
            await _tell(link, *(("success", f"unsubscribed to: {topic}") for topic in topics))

    async def _authenticate(self, link: Link, key: str) -> None:
        if key != self._api_key:
            await _refuse(link, "auth_failed", "authentication failed")
        elif not self._plan.channels:
            await _refuse(link, "auth_failed", "Your plan doesn't include websocket access.")
        else:
            await self.evict()
            self._authenticated = link
            await _tell(link, ("auth_success", "authenticated"))

    def _subscribe(self, link: Link, topic: str) -> tuple[str, str] | None:
        """Subscribes to one topic, and returns the status to answer with.

        An unknown channel or a repeat gets no answer. An unknown ticker is acknowledged.
        """
        channel = topic.partition(".")[0]
        if channel not in _CHANNELS or topic in link.topics:
            return None
        if self._realtime_host and self._plan.delay_ms:
            return "error", "You don't have access to real-time data."
        if channel not in self._plan.channels:
            return "error", "not authorized"
        link.topics.add(topic)
        return "success", f"subscribed to: {topic}"


async def _tell(link: Link, *statuses: tuple[str, str]) -> None:
    if statuses:
        frame = [{"ev": "status", "status": status, "message": text} for status, text in statuses]
        await link.send([to_json(frame)])


async def _refuse(link: Link, status: str, text: str) -> None:
    await _tell(link, (status, text))
    link.drop()
