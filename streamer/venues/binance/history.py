"""Binance's minute bars: from the archive where it has them, otherwise klines through ccxt."""

import logging
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import ccxt.async_support as ccxt
import msgspec
import numpy as np

from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS, Session, calendar_for
from streamer.support.errors import InputError
from streamer.support.tasks import together
from streamer.venues.binance.archive import Archive
from streamer.venues.binance.frames import Quantity, Stamp
from streamer.venues.binance.venue import BinanceSettings
from streamer.venues.history import VenueHistory
from streamer.venues.rate_limit import RateLimit
from streamer.venues.rest import RefusalError, Reply, RestClient, VenueError
from streamer.venues.status import FeedStatus

log = logging.getLogger(__name__)

RESTRICTED = (
    "Binance does not serve this location (HTTP 451). In the US, use Binance.US, a separate "
    'market: under [binance] set ws_url = "wss://stream.binance.us:9443", '
    'rest_url = "https://api.binance.us" and archive_url = "".'
)
_WEIGHT_PER_MINUTE = 5000  # of the 6000 that an address has
_WEIGHT_TO_PAUSE_AT = 5700  # as Binance counts it, other programs included
_PAGE = 1000
_UNKNOWN_SYMBOL = b"-1121"
_STANDSTILL_SECONDS = 3


class _Kline(msgspec.Struct, array_like=True, gc=False):
    open_ms: Stamp
    open: Quantity
    high: Quantity
    low: Quantity
    close: Quantity
    volume: Quantity
    close_ms: Stamp
    quote_volume: Quantity


class _Time(msgspec.Struct):
    ms: Stamp = msgspec.field(name="serverTime")


_KLINES = msgspec.json.Decoder(list[_Kline], strict=False)
_TIME = msgspec.json.Decoder(_Time)


class _Ccxt(ccxt.binance):
    """ccxt over our transport, since its own reads replies of any size and hides the status."""

    def __init__(self, rest: RestClient) -> None:
        super().__init__({"enableRateLimit": False})
        self.urls["api"] = {"public": f"{rest.base_url}/api/v3"}
        self._rest = rest

    async def fetch(self, url: str, *_: Any) -> Reply:
        reply = await self._rest.get(url, weight=2 if "/klines" in url else 1)
        if reply.status == 451:
            self._rest.limit.pause(3600)
            raise RefusalError(RESTRICTED)
        used = reply.headers.get("X-MBX-USED-WEIGHT-1M", "")
        if used.isdecimal() and int(used) >= _WEIGHT_TO_PAUSE_AT:
            self._rest.limit.pause(10)
        return reply


class BinanceHistory(VenueHistory):
    calendar = calendar_for("crypto")
    lag_minutes = 1

    def __init__(self, settings: BinanceSettings, status: FeedStatus, attempts: int | None) -> None:
        rest = RestClient("Binance", settings.rest_url, RateLimit(_WEIGHT_PER_MINUTE))
        super().__init__(rest, status, attempts)
        self._ccxt = _Ccxt(rest)
        self._archive = Archive(settings.archive_url) if settings.archive_url else None
        self._delisted: set[str] = set()
        self._reading = (0, 0.0)  # the clock's last value, and since when it has had it

    async def close(self) -> None:
        await super().close()
        if self._archive:
            await self._archive.close()

    async def clock_ms(self) -> int:
        reply: Reply = await self._ccxt.publicGetTime()
        now_ms = reply.decode(_TIME).ms
        if now_ms != self._reading[0]:
            self._reading = (now_ms, time.monotonic())
        return now_ms

    async def first_minute(self, symbol: str, start: int, end: int) -> int | None:
        bars = await self.insist(partial(self._page, symbol, start, end, limit=1))
        if bars is None:
            raise InputError(
                f"Binance has no symbol {symbol}. Check its spelling: a spot pair, like BTCUSDT."
            )
        return int(bars.minutes[0]) if len(bars) else None

    async def recent(self, symbol: str, start: int, end: int, now_ms: int) -> tuple[Bars, int]:
        # The newest kline may be open, or lag, and is not flagged: only a later one vouches for it.
        bars = await self._klines(symbol, start, end + 1, insist=False)
        now = now_ms // MINUTE_MS
        # Waiting out the lag would never end on a clock that stands still.
        stands_still = time.monotonic() - self._reading[1] > _STANDSTILL_SECONDS
        old_enough = now if stands_still else now - self.lag_minutes
        return bars, min(now, int(bars.minutes.max(initial=old_enough)))

    def batch_of(self, session: Session) -> object:
        return session.day.replace(day=1)

    async def settled(self, symbol: str, sessions: Sequence[Session]) -> Bars:
        archived = await self._archive.days(symbol, sessions) if self._archive else {}
        lacking: list[list[int]] = []
        for session in sessions:
            if session in archived:
                continue
            if lacking and lacking[-1][1] == session.start:
                lacking[-1][1] = session.end
            else:
                lacking.append([session.start, session.end])
        fetched = await together(self._klines(symbol, *span, insist=True) for span in lacking)
        parts = [part for part in (*archived.values(), *fetched) if len(part)]
        return Bars.joined(sorted(parts, key=lambda part: part.minutes[0]))

    async def _klines(self, symbol: str, start: int, end: int, *, insist: bool) -> Bars:
        pages = []
        while start < end:
            request = partial(self._page, symbol, start, end, limit=_PAGE)
            page = await (self.insist(request) if insist else request())
            if page is None and symbol not in self._delisted:
                log.warning("Binance no longer lists %s: it gets no bars and no weight.", symbol)
                self._delisted.add(symbol)
            if not page:
                break
            pages.append(page)
            start = int(page.minutes[-1]) + 1
        return Bars.joined(pages)

    async def _page(self, symbol: str, start: int, end: int, limit: int) -> Bars | None:
        """None if Binance does not know the symbol."""
        span = {"startTime": start * MINUTE_MS, "endTime": end * MINUTE_MS - 1}
        reply: Reply = await self._ccxt.publicGetKlines(
            {"symbol": symbol, "interval": "1m", "limit": limit, **span}
        )
        if reply.status == 400 and _UNKNOWN_SYMBOL in reply.body:
            return None
        if reply.status == 404:
            raise VenueError(f"{reply.source} has no klines (HTTP 404): check binance.rest_url.")
        klines = reply.decode(_KLINES)
        rows = [(k.open, k.high, k.low, k.close, k.volume, k.quote_volume) for k in klines]
        return Bars.from_rows([kline.open_ms for kline in klines], np.array(rows)).between(
            start, end
        )
