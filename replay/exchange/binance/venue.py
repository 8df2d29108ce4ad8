"""Simulates Binance and its combined stream."""

import asyncio
import itertools
from typing import Literal

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web

from replay.exchange.binance import archive, rest
from replay.exchange.binance.market import agg_trades
from replay.exchange.tape import Tape
from replay.exchange.venue import Budget, Link, Network, Venue, events_between, to_json
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS

_CONNECTION_MS = DAY_MINUTES * MINUTE_MS
_MESSAGES_A_SECOND = 5
_PINGS_UNANSWERED = 3


class _Command(msgspec.Struct):
    method: Literal["SUBSCRIBE", "UNSUBSCRIBE"]
    params: list[str]
    id: int | str | None


class Binance(Venue):
    """Simulates Binance.

    Pings and rate limits count real seconds. A connection is cut after 24 hours of the venue's own
    clock.
    """

    name = "binance"

    def __init__(
        self,
        tape: Tape,
        ping_seconds: float = 20,
        weight_limit: int = 6000,
        limit_seconds: float = 60,
    ) -> None:
        super().__init__()
        self._tape, self._ping_seconds = tape, ping_seconds
        self._rest = rest.Rest(tape, weight_limit, limit_seconds)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/stream", self._stream),
            web.get(rest.ROUTE, self._api),
            web.get(archive.ROUTE, self._archive),
        ]

    def addresses(self, authority: str) -> dict[str, str]:
        http = f"http://{authority}"
        return {"ws_url": f"ws://{authority}", "rest_url": http, "archive_url": http}

    def frames(self, link: Link, start_ms: int, end_ms: int) -> list[str]:
        end_ms = min(end_ms, link.opened_ms + _CONNECTION_MS)
        return [
            event.text
            for day in self._tape.between(start_ms // MINUTE_MS, end_ms // MINUTE_MS + 1)
            for event in events_between(agg_trades(day), start_ms, end_ms)
            if event.topic in link.topics
        ]

    async def advance(self, end_ms: int, network: Network) -> None:
        await super().advance(end_ms, network)
        for link in [link for link in self.links if end_ms >= link.opened_ms + _CONNECTION_MS]:
            link.close()

    async def announce_shutdown(self) -> None:
        """Tell every client, and close its connection."""
        notice = {"stream": "!serverShutdown", "data": {"e": "serverShutdown", "E": self.now_ms}}
        for link in tuple(self.links):
            await link.send([to_json(notice)])
            link.close(WSCloseCode.GOING_AWAY)

    async def _api(self, request: web.Request) -> web.Response:
        return self._rest.reply(request, self.now_ms)

    async def _archive(self, request: web.Request) -> web.Response:
        return archive.archive_reply(self._tape, request, self.now_ms)

    async def _stream(self, request: web.Request) -> web.WebSocketResponse:
        async with self.accept(request, autoping=False) as link:
            link.topics.update(filter(None, request.query.get("streams", "").split("/")))
            unanswered: list[bytes] = []
            pings = asyncio.create_task(self._ping(link, unanswered))
            try:
                await self._listen(link, unanswered)
            finally:
                pings.cancel()
        return link.socket

    async def _ping(self, link: Link, unanswered: list[bytes]) -> None:
        for number in itertools.count():
            await asyncio.sleep(self._ping_seconds)
            if len(unanswered) >= _PINGS_UNANSWERED or link not in self.links:
                link.close(WSCloseCode.POLICY_VIOLATION)
                return
            unanswered.append(str(number).encode())
            await link.socket.ping(unanswered[-1])

    async def _listen(self, link: Link, unanswered: list[bytes]) -> None:
        messages = Budget(seconds=1)
        async for message in link.socket:
            if messages.spend() > _MESSAGES_A_SECOND:
                await link.socket.close(code=WSCloseCode.POLICY_VIOLATION)
            elif message.type is WSMsgType.PING:
                await link.socket.pong(message.data)
            elif message.type is WSMsgType.PONG and message.data in unanswered:
                unanswered.clear()
            elif message.type is WSMsgType.TEXT:
                await link.send([to_json(_obey(link, message.data))])


def _obey(link: Link, text: str) -> dict[str, object]:
    try:
        command = msgspec.json.decode(text, type=_Command)
    except msgspec.DecodeError as error:
        return {"code": 2, "msg": f"Invalid request: {error}"}
    if command.method == "SUBSCRIBE":
        link.topics.update(command.params)
    else:
        link.topics.difference_update(command.params)
    return {"result": None, "id": command.id}
