"""Simulates Binance's REST API for the clock, the symbols and klines, within a weight budget."""

import math
import time
from collections.abc import Mapping

import msgspec
from aiohttp import web

from replay.exchange.binance.market import REST_ROW, by_day, kline_rows, klines
from replay.exchange.tape import Tape
from replay.exchange.venue import MIN_QUANTITY, MIN_VALUE, STEP, Budget, json_reply
from streamer.core.bars import Bars
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS

ROUTE = "/api/v3/{endpoint:time|exchangeInfo|klines}"
_WEIGHTS = {"time": 1, "exchangeInfo": 20, "klines": 2}
_DEFAULT_ROWS, _MOST_ROWS = 500, 1000
_BAN_SECONDS, _REFUSALS_BEFORE_BAN = 120, 20
_DAY_MS = DAY_MINUTES * MINUTE_MS
_QUOTE_ASSETS = ("USDT", "USDC", "USD", "BTC", "ETH")

Query = Mapping[str, str]


class _BadRequestError(Exception):
    """Refuses a request. Its arguments are Binance's error code and message."""


class Rest:
    def __init__(self, tape: Tape, weight_limit: int, limit_seconds: float) -> None:
        self._tape = tape
        self._weight_limit, self._limit_seconds = weight_limit, limit_seconds
        self._weight, self._refusals = Budget(limit_seconds), Budget(limit_seconds)
        self._banned_until = -math.inf

    def reply(self, request: web.Request, now_ms: int) -> web.Response:
        endpoint = request.match_info["endpoint"]
        if (refusal := self._refusal(_WEIGHTS[endpoint])) is not None:
            return refusal
        try:
            reply = json_reply(self._content(endpoint, request.query, now_ms))
        except _BadRequestError as error:
            reply = json_reply(dict(zip(("code", "msg"), error.args, strict=True)), 400)
        reply.headers["X-MBX-USED-WEIGHT-1M"] = str(self._weight.spend(_WEIGHTS[endpoint]))
        return reply

    def _refusal(self, weight: int) -> web.Response | None:
        """Answers 429 to a request over the budget, and 418 to a client that does not back off."""
        if (ban := self._banned_until - time.monotonic()) > 0:
            return too_many_requests(418, ban)
        if self._weight.used() + weight <= self._weight_limit:
            return None
        if self._refusals.spend() >= _REFUSALS_BEFORE_BAN:
            self._banned_until = time.monotonic() + _BAN_SECONDS
        return too_many_requests(429, self._limit_seconds)

    def _content(self, endpoint: str, query: Query, now_ms: int) -> object:
        if endpoint == "time":
            return {"serverTime": now_ms}
        if endpoint == "klines":
            if query.get("interval") == "1d":
                rows = kline_rows(self._daily_klines(query, now_ms), REST_ROW, minutes=DAY_MINUTES)
            else:
                rows = kline_rows(self._klines(query, now_ms), REST_ROW)
            return msgspec.Raw(f"[{','.join(rows)}]")
        symbols = [_describe(self._known(symbol)) for symbol in self._asked_symbols(query)]
        weight = round(self._weight_limit * 60 / self._limit_seconds)
        limit = {"rateLimitType": "REQUEST_WEIGHT", "interval": "MINUTE", "intervalNum": 1}
        limits = [limit | {"limit": weight}]
        return {"timezone": "UTC", "serverTime": now_ms, "rateLimits": limits, "symbols": symbols}

    def _asked_symbols(self, query: Query) -> list[str]:
        if "symbols" not in query:
            return [query["symbol"]] if "symbol" in query else list(self._tape.symbols)
        try:
            return msgspec.json.decode(query["symbols"], type=list[str])
        except msgspec.DecodeError:
            raise _illegal("symbols") from None

    def _known(self, symbol: str) -> str:
        if symbol not in self._tape.symbols:
            raise _BadRequestError(-1121, "Invalid symbol.")
        return symbol

    def _klines(self, query: Query, now_ms: int) -> Bars:
        """Returns the oldest rows from startTime if it is given, or else the newest to endTime."""
        symbol = self._known(query.get("symbol", ""))
        if query.get("interval") != "1m":
            raise _BadRequestError(-1120, "Invalid interval.")
        limit = min(_number(query, "limit", _DEFAULT_ROWS), _MOST_ROWS)
        start = -(-_number(query, "startTime", 0) // MINUTE_MS)
        end = min(_number(query, "endTime", now_ms), now_ms) // MINUTE_MS + 1
        forward, span = "startTime" in query, DAY_MINUTES
        while True:  # an outage or a late listing moves the rows further away
            near = (start, min(start + span, end)) if forward else (max(end - span, start), end)
            bars = klines(self._tape, symbol, *near, now_ms)
            if len(bars) >= limit or near == (start, end):
                rows = slice(limit) if forward else slice(max(len(bars) - limit, 0), None)
                return Bars(bars.minutes[rows], bars.values[:, rows])
            span *= 2

    def _daily_klines(self, query: Query, now_ms: int) -> Bars:
        symbol = self._known(query.get("symbol", ""))
        limit = min(_number(query, "limit", _DEFAULT_ROWS), _MOST_ROWS)
        last = min(_number(query, "endTime", now_ms), now_ms) // _DAY_MS
        first = -(-_number(query, "startTime", (last + 1 - limit) * _DAY_MS) // _DAY_MS)
        start, end = first * DAY_MINUTES, min(first + limit, last + 1) * DAY_MINUTES
        return by_day(klines(self._tape, symbol, start, end, now_ms))


def too_many_requests(status: int, seconds: float) -> web.Response:
    reply = json_reply({"code": -1003, "msg": "Too much request weight used."}, status)
    reply.headers["Retry-After"] = str(math.ceil(seconds))
    return reply


def _illegal(name: str) -> _BadRequestError:
    return _BadRequestError(-1100, f"Illegal characters found in parameter '{name}'.")


def _number(query: Query, name: str, default: int) -> int:
    text = query.get(name, str(default))
    if not text.isdecimal():
        raise _illegal(name)
    return int(text)


def _describe(symbol: str) -> dict[str, object]:
    quote = next((asset for asset in _QUOTE_ASSETS if symbol.endswith(asset)), "")
    return {
        "symbol": symbol,
        "status": "TRADING",
        "baseAsset": symbol.removesuffix(quote),
        "quoteAsset": quote,
        "isSpotTradingAllowed": True,
        "filters": [
            {"filterType": "PRICE_FILTER", "minPrice": "0.00000001", "tickSize": "0.00000001"},
            {"filterType": "LOT_SIZE", "minQty": MIN_QUANTITY, "stepSize": STEP},
            {"filterType": "MARKET_LOT_SIZE", "minQty": "0.00000000", "stepSize": "0.00000000"},
            {"filterType": "NOTIONAL", "minNotional": MIN_VALUE, "applyMinToMarket": True},
        ],
    }
