"""Simulates Alpaca and its stream."""

import asyncio
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, Literal

import msgspec
import numpy as np
from aiohttp import WSMsgType, web

from replay.exchange.alpaca.rest import (
    DELAY_MS,
    KEY_ID,
    SECRET_KEY,
    SYMBOL,
    AlpacaRest,
    Endpoint,
    bar_fields,
)
from replay.exchange.polygon.market import StockDay, StockMarket
from replay.exchange.tape import Tape
from replay.exchange.venue import Event, Link, Venue, events_between, to_json
from streamer.core.bars import present
from streamer.core.calendars import MINUTE_MS
from streamer.storage.corporate_actions import Dividend, Split

_CHANNELS = ("bars", "updatedBars")
_AUTH_SECONDS = 10
_EVENTS_A_FRAME = 12
_ERRORS = {
    400: "invalid syntax",
    401: "not authenticated",
    402: "auth failed",
    403: "already authenticated",
    404: "auth timeout",
    405: "symbol limit exceeded",
    406: "connection limit exceeded",
    409: "insufficient subscription",
}


class _Command(msgspec.Struct):
    action: Literal["auth", "subscribe", "unsubscribe"]
    key: str = ""
    secret: str = ""
    bars: list[str] = []
    updated: list[str] = msgspec.field(name="updatedBars", default_factory=list)


class Alpaca(Venue):
    """Simulates one Alpaca account.

    The "basic" plan is the free one, whose SIP data is 15 minutes old. `feeds` names the streams
    that the account may use. One closing print in thirteen is reported `late_seconds` late. The
    quota of requests counts real seconds.
    """

    name = "alpaca"

    def __init__(
        self,
        tape: Tape,
        plan: Literal["basic", "plus"] = "basic",
        *,
        splits: Sequence[Split] = (),
        dividends: Sequence[Dividend] = (),
        late_seconds: float = 90,
        page_size: int = 10_000,
        quota: int | None = None,
        quota_seconds: int = 60,
        feeds: Sequence[str] | None = None,
        symbol_limit: int | None = None,
    ) -> None:
        super().__init__()
        free = plan == "basic"
        self._market = StockMarket(tape, splits, dividends, int(late_seconds * 1000))
        quota = quota or (200 if free else 10_000)
        self.rest = AlpacaRest(self._market, free, page_size, quota, quota_seconds)
        self._feeds = feeds or ("iex", "delayed_sip", *(() if free else ("sip",)))
        self._symbol_limit = symbol_limit or (30 if free else 100_000)
        self._authenticated: Link | None = None
        self._feed = ""  # the feed that the authenticated link asked for

    def routes(self) -> list[web.RouteDef]:
        endpoints = self.rest.endpoints.items()
        return [
            web.get("/v2/{feed:sip|iex|delayed_sip}", self._stream),
            *(web.get(path, partial(self._api, endpoint)) for path, endpoint in endpoints),
        ]

    def addresses(self, authority: str) -> dict[str, str]:
        http = f"http://{authority}"
        return {"ws_url": f"ws://{authority}", "rest_url": http, "trading_url": http}

    def frames(self, link: Link, start_ms: int, end_ms: int) -> list[str]:
        delay_ms = DELAY_MS * (self._feed == "delayed_sip")
        span = start_ms - delay_ms, end_ms - delay_ms
        events = [
            event.text
            for day in (self._market.days(span[0] - MINUTE_MS, span[1]) if link.topics else ())
            for event in events_between(_day_events(day, self._feed), *span)
            if event.topic in link.topics or f"{event.topic.partition('.')[0]}.*" in link.topics
        ]
        return [
            f"[{','.join(events[first : first + _EVENTS_A_FRAME])}]"
            for first in range(0, len(events), _EVENTS_A_FRAME)
        ]

    async def _api(self, endpoint: Endpoint, request: web.Request) -> web.Response:
        return self.rest.reply(endpoint, request, self.now_ms)

    async def _stream(self, request: web.Request) -> web.WebSocketResponse:
        async with self.accept(request) as link:
            await _tell(link, T="success", msg="connected")
            try:
                async with asyncio.timeout(_AUTH_SECONDS) as deadline:
                    async for message in link.socket:
                        if message.type is WSMsgType.TEXT:
                            await self._obey(link, request.match_info["feed"], message.data)
                        if link is self._authenticated:
                            deadline.reschedule(None)
            except TimeoutError:
                await _fail(link, 404, hang_up=True)
        return link.socket

    async def _obey(self, link: Link, feed: str, text: str) -> None:
        try:
            command = msgspec.json.decode(text, type=_Command)
        except msgspec.DecodeError:
            return await _fail(link, 400)
        if command.action == "auth":
            return await self._authenticate(link, feed, command)
        if link is not self._authenticated:
            return await _fail(link, 401)
        if not all(
            symbol == "*" or SYMBOL.fullmatch(symbol) for symbol in command.bars + command.updated
        ):
            return await _fail(link, 400)
        named = {f"bars.{symbol}" for symbol in command.bars}
        named |= {f"updatedBars.{symbol}" for symbol in command.updated}
        topics = link.topics | named if command.action == "subscribe" else link.topics - named
        pairs = sorted(topic.split(".", 1) for topic in topics)
        if len({symbol for _, symbol in pairs}) > self._symbol_limit:
            return await _fail(link, 405)
        link.topics = topics
        lists = {
            channel: [symbol for own, symbol in pairs if own == channel] for channel in _CHANNELS
        }
        subscribed = {channel: symbols for channel, symbols in lists.items() if symbols}
        return await _tell(link, T="subscription", **subscribed)

    async def _authenticate(self, link: Link, feed: str, command: _Command) -> None:
        if link is self._authenticated:
            await _fail(link, 403)
        elif (command.key, command.secret) != (KEY_ID, SECRET_KEY):
            await _fail(link, 402, hang_up=True)
        elif feed not in self._feeds:
            await _fail(link, 409, hang_up=True)
        elif self._authenticated in self.links:  # Alpaca refuses the newer of two connections
            await _fail(link, 406, hang_up=True)
        else:
            self._authenticated, self._feed = link, feed
            await _tell(link, T="success", msg="authenticated")


@lru_cache(maxsize=4)
def _day_events(day: StockDay, feed: str) -> list[Event]:
    """Sends each bar just after its minute, and again at the half minute after a late print."""
    ends_ms = (day.start + 1 + np.arange(day.values.shape[1]))[:, None] * MINUTE_MS
    first, complete_ms = day.bars_at(ends_ms), day.prints.reported_ms.max(axis=0)
    half = MINUTE_MS // 2
    updated_ms = (complete_ms + half) // MINUTE_MS * MINUTE_MS + half
    kinds = (
        ("b", "bars", first, present(first), np.broadcast_to(ends_ms + 200, complete_ms.shape)),
        (
            "u",
            "updatedBars",
            day.values,
            present(day.values) & (complete_ms >= ends_ms),
            updated_ms,
        ),
    )
    events = []
    for tag, channel, bars, due, sent_ms in kinds:
        for row, column in np.argwhere(due).tolist():
            symbol = day.tape_day.symbols[column]
            fields = bar_fields(day.start + row, bars[:, row, column].tolist(), feed)
            text = to_json({"T": tag, "S": symbol, **fields})
            events.append(Event(int(sent_ms[row, column]), f"{channel}.{symbol}", text))
    return sorted(events)


async def _tell(link: Link, **message: Any) -> None:
    await link.send([to_json([message])])


async def _fail(link: Link, code: int, hang_up: bool = False) -> None:
    await _tell(link, T="error", code=code, msg=_ERRORS[code])
    if hang_up:
        link.drop()
