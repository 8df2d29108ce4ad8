"""Binance's REST API: its clock, symbols and klines, within the weight allowed to an address."""

import logging
import time
from urllib.parse import urlencode, urlsplit

import msgspec
import numpy as np

from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS
from streamer.venues.binance.frames import Quantity, Stamp
from streamer.venues.instruments import LIST_LIFETIME_SECONDS, Instrument, order_limit
from streamer.venues.rate_limit import RateLimit
from streamer.venues.rest import RateLimitedError, RefusalError, Reply, RestClient, VenueError

log = logging.getLogger(__name__)

RESTRICTED = (
    "Binance does not serve this location (HTTP 451). In the US, use Binance.US, a separate "
    'market: under [binance] set ws_url = "wss://stream.binance.us:9443", '
    'rest_url = "https://api.binance.us" and archive_url = "".'
)
_WEIGHTS = {"time": 1, "klines": 2, "exchangeInfo": 20}
# The weight a minute that is assumed until the venue names its own.
_USUAL_LIMIT, _US_LIMIT = 6000, 1200
_OUR_SHARE = 5 / 6
# A share of the weight that Binance reports as used, which includes other programs'.
_SHARE_TO_PAUSE_AT = 0.95
_ASK_AGAIN_SECONDS = 60
_UNKNOWN_SYMBOL = b"-1121"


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


class _Limit(msgspec.Struct):
    kind: str = msgspec.field(name="rateLimitType")
    interval: str
    limit: int
    intervals: int = msgspec.field(name="intervalNum", default=1)


class _Filter(msgspec.Struct, rename="camel"):
    filter_type: str
    step_size: str | float = 0
    min_qty: str | float = 0
    min_notional: str | float = 0


class _Symbol(msgspec.Struct, rename="camel"):
    symbol: str
    base_asset: str
    quote_asset: str
    filters: list[_Filter] = []

    def instrument(self) -> Instrument:
        lot = next((rule for rule in self.filters if rule.filter_type == "LOT_SIZE"), _Filter(""))
        # Both NOTIONAL and the older MIN_NOTIONAL have this field, and an order must meet each.
        values = [order_limit(rule.min_notional) or 0 for rule in self.filters]
        return Instrument(
            self.base_asset,
            self.quote_asset,
            order_limit(lot.step_size),
            order_limit(lot.min_qty),
            max(values, default=0) or None,
        )


class _Symbols(msgspec.Struct):
    symbols: list[_Symbol]


class _ExchangeInfo(msgspec.Struct):
    limits: list[_Limit] = msgspec.field(name="rateLimits", default_factory=list)


_KLINES = msgspec.json.Decoder(list[_Kline], strict=False)
_TIME = msgspec.json.Decoder(_Time)
_SYMBOLS = msgspec.json.Decoder(_Symbols)
_EXCHANGE_INFO = msgspec.json.Decoder(_ExchangeInfo)


class BinanceApi:
    """Binance's REST endpoints. Each call makes one attempt."""

    def __init__(self, url: str) -> None:
        is_us = f".{urlsplit(url).hostname}".endswith(".binance.us")
        self._weight_limit: float = _US_LIMIT if is_us else _USUAL_LIMIT
        self.rest = RestClient("Binance", url, RateLimit(self._weight_limit * _OUR_SHARE))
        self._ask_limit_at = float("-inf")
        # Each with the time at which it was fetched.
        self._instruments: dict[str, tuple[Instrument, float]] = {}

    async def time_ms(self) -> int:
        return (await self._get("time")).decode(_TIME).ms

    async def instrument(self, symbol: str) -> Instrument:
        found, fetched_at = self._instruments.get(symbol, (Instrument(), float("-inf")))
        if time.monotonic() - fetched_at > LIST_LIFETIME_SECONDS:
            reply = await self._get("exchangeInfo", symbol=symbol)
            listed = [] if _is_unknown_symbol(reply) else reply.decode(_SYMBOLS).symbols
            found = next((row.instrument() for row in listed if row.symbol == symbol), Instrument())
            self._instruments[symbol] = (found, time.monotonic())
        return found

    async def klines(self, symbol: str, start: int, end: int, limit: int) -> Bars | None:
        """Minute bars. None if Binance does not know the symbol."""
        reply = await self._klines(symbol, "1m", start, end, limit)
        if _is_unknown_symbol(reply):
            return None
        if reply.status == 404:
            raise VenueError(f"{reply.source} has no klines (HTTP 404): check binance.rest_url.")
        klines = reply.decode(_KLINES)
        rows = [(k.open, k.high, k.low, k.close, k.volume, k.quote_volume) for k in klines]
        bars = Bars.from_rows([kline.open_ms for kline in klines], np.array(rows))
        return bars.between(start, end)

    async def daily_volumes(self, symbol: str, start: int, end: int) -> dict[int, float]:
        """Each day's volume, by its first minute. Empty if the venue has no such klines."""
        reply = await self._klines(symbol, "1d", start, end, limit=31)
        klines = [] if reply.status in (400, 404) else reply.decode(_KLINES)
        return {
            kline.open_ms // MINUTE_MS: kline.volume
            for kline in klines
            if kline.close_ms - kline.open_ms > MINUTE_MS
        }

    async def _klines(self, symbol: str, interval: str, start: int, end: int, limit: int) -> Reply:
        if time.monotonic() >= self._ask_limit_at:
            await self._learn_limit(symbol)
        span = {"startTime": start * MINUTE_MS, "endTime": end * MINUTE_MS - 1}
        return await self._get("klines", symbol=symbol, interval=interval, limit=limit, **span)

    async def _learn_limit(self, symbol: str) -> None:
        """Ask Binance how much weight it allows. If that fails, the usual limit is assumed.

        The request names a symbol because the reply would otherwise describe thousands.
        """
        self._ask_limit_at = time.monotonic() + _ASK_AGAIN_SECONDS
        try:
            reply = await self._get("exchangeInfo", symbol=symbol)
            if reply.status == 400:
                self._ask_limit_at = time.monotonic() + 1  # the next symbol may be a known one
                return
            limits = [] if reply.status == 404 else reply.decode(_EXCHANGE_INFO).limits
        except (RefusalError, RateLimitedError):
            self._ask_limit_at = float("-inf")
            raise
        except VenueError as error:
            log.debug("%s Its weight limit is taken to be %d.", error, self._weight_limit)
            return
        self._ask_limit_at = float("inf")
        self._weight_limit = min(
            (
                rule.limit / rule.intervals
                for rule in limits
                if (rule.kind, rule.interval) == ("REQUEST_WEIGHT", "MINUTE")
                and min(rule.limit, rule.intervals) > 0
            ),
            default=self._weight_limit,
        )
        self.rest.limit.weight_per_minute = self._weight_limit * _OUR_SHARE

    async def _get(self, endpoint: str, **query: str | int) -> Reply:
        rest = self.rest
        url = f"{rest.base_url}/api/v3/{endpoint}" + f"?{urlencode(query)}" * bool(query)
        reply = await rest.get(url, _WEIGHTS[endpoint])
        if reply.status == 451:
            rest.limit.pause(3600)
            raise RefusalError(RESTRICTED)
        if reply.status == 403:
            rest.limit.refused(None)
            raise VenueError(
                f"The firewall of {rest.source} blocks this address (HTTP 403). It does so after "
                "too many requests, and to some VPNs, proxies and cloud hosts. If it lasts, stop "
                "other programs that use Binance from here, or connect from another address."
            )
        used = reply.headers.get("X-MBX-USED-WEIGHT-1M", "")
        if used.isdecimal() and float(used) >= self._weight_limit * _SHARE_TO_PAUSE_AT:
            rest.limit.pause(10)
        return reply


def _is_unknown_symbol(reply: Reply) -> bool:
    return reply.status == 400 and _UNKNOWN_SYMBOL in reply.body
