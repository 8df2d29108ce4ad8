"""Small imitations of the large exchanges, each with the paging that its documentation describes.

OKX, Coinbase and Kraken are simulated in full by `replay.exchange`. Any request that is not for
the spot list, the clock or candles gets HTTP 503, and is kept in `unexpected`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import formatdate

from aiohttp import web

from replay.exchange.venue import Venue
from streamer.venues.ccxt.quirks import quirks_of

MINUTE = 60_000
COINS = ("BTC", "ETH")
# A candle's open, high, low and volume. Its close tells its minute, so no column can be mistaken.
OPEN, HIGH, LOW, VOLUME = "5", "2000", "1", "3"


def close_at(minute):
    return 10 + minute % 1009


class Rejected(Exception):
    """Its arguments are the HTTP status and the body."""


@dataclass
class Asked:
    """One request for candles. `minutes` are all that the exchange has of the symbol."""

    query: dict
    minutes: list
    now: int

    def minute(self, name, default=None, unit=MINUTE):
        """A time in the query, in minutes, which may be a fraction."""
        text = str(self.query.get(name, ""))
        if "T" in text:
            return datetime.fromisoformat(text).timestamp() / 60
        return int(text) / unit if text else default

    def between(self, first=None, last=None, unit=MINUTE):
        """The minutes between these two times of the query, both included."""
        low, high = self.minute(first, 0, unit), self.minute(last, self.now, unit)
        return [minute for minute in self.minutes if low <= minute <= high]

    def before(self, end, limit):
        """The last so many before a time of the query."""
        until = self.minute(end, self.now + 1)
        return [minute for minute in self.minutes if minute < until][-int(self.query[limit]) :]

    def page(self, most, first=None, last=None, limit="limit", unit=MINUTE, keeps="oldest"):
        count = min(int(self.query.get(limit, most)), most)
        minutes = self.between(first, last, unit)
        return minutes[:count] if keeps == "oldest" and first in self.query else minutes[-count:]


def rows(minutes, columns):
    """`columns` spells a row: t and s are the time in ms and seconds, q is the quote volume."""
    return [[_cells(minute)[column] for column in columns] for minute in minutes]


def records(minutes, names, columns):
    return [dict(zip(names.split(), row, strict=True)) for row in rows(minutes, columns)]


def _cells(minute):
    close = close_at(minute)
    iso = datetime.fromtimestamp(minute * 60, UTC).isoformat().removesuffix("+00:00")
    prices = {"o": OPEN, "h": HIGH, "l": LOW, "c": str(close)}
    return prices | {"t": minute * MINUTE, "s": minute * 60, "i": iso, "v": VOLUME, "q": 3 * close}


@dataclass
class Facts:
    markets: tuple[str, Callable]  # a route's pattern, and its reply for a list of (base, quote)
    candles: tuple[str, Callable]  # the same for an Asked
    clock: tuple[str, Callable] | None = None  # the same for epoch milliseconds
    depth: int = 10**9  # the minutes that it keeps
    wrap: Callable = lambda content: content


def _binance_list(status):
    same = {"status": status, "isSpotTradingAllowed": True, "filters": []}
    return lambda pairs: {
        "symbols": [{"symbol": b + q, "baseAsset": b, "quoteAsset": q, **same} for b, q in pairs]
    }


def _server_time(ms):
    return {"serverTime": ms}


def _gate(asked):
    if asked.minute("from", asked.now, 60) < asked.now - 10_000:
        raise Rejected(400, {"label": "INVALID_PARAM_VALUE", "message": "Candlestick too long ago"})
    return rows(asked.page(1000, "from", "to", unit=60), "sqchlov")


def _bingx(asked):
    if int(asked.query["limit"]) > 1000:
        raise Rejected(200, {"code": 109400, "msg": "limit should be less than or equal to 1000"})
    if asked.minute("startTime") < asked.now - 7 * 1440:
        raise Rejected(200, {"code": 100204, "msg": "The maximum query range is 7 days"})
    return rows(asked.page(1000, "startTime")[::-1], "tohlcvtq")


def _whitebit(asked):
    if asked.minute("end", 0, 60) > asked.now:
        raise Rejected(422, {"success": False, "message": {"end": ["It lies ahead."]}})
    closed_by = asked.minute("end", asked.now + 1, 60)
    minutes = [minute for minute in asked.minutes if minute + 1 <= closed_by]
    return {"success": True, "result": rows(minutes[-int(asked.query["limit"]) :], "sochlvq")}


def _upbit(asked):
    minutes = asked.before("to", "count")
    names = "candle_date_time_utc opening_price high_price low_price trade_price"
    return records(minutes[::-1], f"{names} candle_acc_trade_volume", "iohlcv")


def _bitbank(asked):
    start = datetime.strptime(asked.query["path"][-8:] + "Z", "%Y%m%d%z").timestamp() // 60
    minutes = [minute for minute in asked.minutes if 0 <= minute - start < 1440]
    return {"candlestick": [{"type": "1min", "ohlcv": rows(minutes, "ohlcvt")}]}


def _hyperliquid_list(pairs, with_prices):
    names = [pairs[0][1], *(base for base, _ in pairs)]
    meta = {
        "tokens": [{"name": name, "index": n, "szDecimals": 2} for n, name in enumerate(names)],
        "universe": [
            {"name": base, "tokens": [n + 1, 0], "index": n} for n, (base, _) in enumerate(pairs)
        ],
    }
    return [meta, [{"midPx": "1.0"}] * len(pairs)] if with_prices else meta


def _each(describe, *keys):
    """A list of markets, which lies under these keys of the reply."""

    def reply(pairs):
        content = [describe(base, quote) for base, quote in pairs]
        for key in reversed(keys):
            content = {key: content}
        return content

    return reply


_BINANCE = Facts(
    ("/api/v3/exchangeInfo$", _binance_list("TRADING")),
    ("/api/v3/klines$", lambda a: rows(a.page(1000, "startTime", "endTime"), "tohlcvtq")),
    ("/api/v3/time$", _server_time),
)
FACTS = {
    "binance": _BINANCE,
    "binanceus": _BINANCE,
    "bingx": Facts(
        ("/spot/v1/common/symbols$", _each(lambda b, q: {"symbol": f"{b}-{q}"}, "symbols")),
        ("/spot/v[12]/market/kline$", _bingx),
        ("/server/time$", _server_time),
        depth=7 * 1440,
        wrap=lambda content: {"code": 0, "data": content},
    ),
    "bitbank": Facts(
        (
            "/spot/pairs$",
            _each(lambda b, q: {"name": f"{b}_{q}", "base_asset": b, "quote_asset": q}, "pairs"),
        ),
        ("/candlestick/1min/", _bitbank),
        wrap=lambda content: {"success": 1, "data": content},
    ),
    "bitfinex": Facts(
        (
            "/conf/pub:info:pair($|,)",
            lambda pairs: [[[b + q, [0] * 5] for b, q in pairs], [], [], []],
        ),
        ("/candles/trade:1m:", lambda a: rows(a.page(10_000, "start"), "tochlv")),
    ),
    "bitget": Facts(
        (
            "/spot/public/symbols$",
            _each(
                lambda b, q: (
                    {"symbol": b + q, "baseCoin": b, "quoteCoin": q, "status": "online"}
                    | {"pricePrecision": "2", "quantityPrecision": "4"}
                )
            ),
        ),
        (
            "/spot/market/(history-)?candles$",
            lambda a: rows(a.before("endTime", "limit"), "tohlcvqq"),
        ),
        ("/public/time$", _server_time),
        wrap=lambda content: {"code": "00000", "data": content},
    ),
    "bitstamp": Facts(
        (
            "/api/v2/markets/$",
            _each(
                lambda b, q: (
                    {"name": f"{b}/{q}", "market_symbol": b + q, "market_type": "SPOT"}
                    | {"base_currency": b, "counter_currency": q, "description": f"{b} / {q}"}
                    | {"minimum_order_value": "10"}
                )
            ),
        ),
        (
            "/api/v2/ohlc/",
            lambda a: {
                "data": {
                    "ohlc": records(
                        a.page(1000, last="end", unit=60),
                        "timestamp open high low close volume",
                        "sohlcv",
                    )
                }
            },
        ),
    ),
    "bitvavo": Facts(
        (
            "/v2/markets$",
            _each(lambda b, q: {"market": f"{b}-{q}", "base": b, "quote": q, "status": "trading"}),
        ),
        ("/candles$", lambda a: rows(a.page(1440, "start", "end", keeps="newest")[::-1], "tohlcv")),
        ("/v2/time$", lambda ms: {"time": ms}),
    ),
    "bybit": Facts(
        (
            r"/v5/market/instruments-info\?category=spot$",
            _each(lambda b, q: {"symbol": b + q, "baseCoin": b, "quoteCoin": q}, "list"),
        ),
        ("/v5/market/kline$", lambda a: {"list": rows(a.page(1000, "start")[::-1], "tohlcvq")}),
        ("/v5/market/time$", lambda ms: {"time": ms}),
        wrap=lambda content: {"retCode": 0, "result": content, "time": content.get("time")},
    ),
    "coinbaseexchange": Facts(
        ("^/products$", _each(lambda b, q: {"id": f"{b}-{q}", "status": "online"})),
        ("/candles$", lambda a: rows(a.page(300, "start", "end")[::-1], "slhocv")),
        ("^/time$", lambda ms: {"epoch": ms / 1000}),
    ),
    "cryptocom": Facts(
        (
            "/get-instruments$",
            _each(
                lambda b, q: (
                    {"symbol": f"{b}_{q}", "base_ccy": b, "quote_ccy": q, "inst_type": "CCY_PAIR"}
                ),
                "data",
            ),
        ),
        (
            "/get-candlestick$",
            lambda a: {
                "data": records(
                    a.page(300, "start_ts", "end_ts", "count", keeps="newest"),
                    "t o h l c v",
                    "tohlcv",
                )
            },
        ),
        wrap=lambda content: {"code": 0, "result": content},
    ),
    "gate": Facts(
        (
            "/spot/currency_pairs$",
            _each(lambda b, q: {"id": f"{b}_{q}", "trade_status": "tradable"}),
        ),
        ("/spot/candlesticks$", _gate),
        ("/spot/time$", lambda ms: {"server_time": ms}),
        depth=10_000,
    ),
    "gemini": Facts(
        ("/v1/symbols$", _each(lambda b, q: (b + q).lower())),
        ("/v2/candles/", lambda a: rows(a.minutes[::-1], "tohlcv")),
        depth=1440,
    ),
    "htx": Facts(
        (
            "/v1/common/symbols$",
            _each(lambda b, q: {"base-currency": b, "quote-currency": q, "state": "online"}),
        ),
        (
            "/market/history/candles$",
            lambda a: records(
                a.page(1000, "from", limit="size", unit=60),
                "id open high low close amount vol",
                "sohlcvq",
            ),
        ),
        ("/v1/common/timestamp$", lambda ms: ms),
        wrap=lambda content: {"status": "ok", "data": content},
    ),
    "hyperliquid": Facts(
        ("/spotMetaAndAssetCtxs$", lambda pairs: _hyperliquid_list(pairs, with_prices=True)),
        (
            "/candleSnapshot$",
            lambda a: records(a.between("startTime", "endTime"), "t o h l c v", "tohlcv"),
        ),
        ("/exchangeStatus$", lambda ms: {"time": ms}),
        depth=5000,
    ),
    "kucoin": Facts(
        ("/api/v2/symbols$", _each(lambda b, q: {"symbol": f"{b}-{q}", "enableTrading": True})),
        (
            "/market/candles$",
            lambda a: rows(a.between("startAt", "endAt", unit=60)[::-1][:1500], "sochlvq"),
        ),
        ("/api/v1/timestamp$", lambda ms: ms),
        wrap=lambda content: {"code": "200000", "data": content},
    ),
    "mexc": Facts(
        ("/api/v3/exchangeInfo$", _binance_list("1")),
        ("/api/v3/klines$", lambda a: rows(a.page(500, "startTime", "endTime"), "tohlcvtq")),
        ("/api/v3/time$", _server_time),
        depth=30 * 1440,
    ),
    "poloniex": Facts(
        (
            "^/markets$",
            _each(
                lambda b, q: (
                    {"symbol": f"{b}_{q}", "baseCurrencyName": b, "quoteCurrencyName": q}
                    | {"state": "NORMAL"}
                )
            ),
        ),
        (
            "/candles$",
            lambda a: rows(a.page(500, "startTime", "endTime", keeps="newest"), "lhocqvqvvtqvtt"),
        ),
        ("^/timestamp$", _server_time),
    ),
    "upbit": Facts(
        ("/v1/market/all$", _each(lambda b, q: {"market": f"{q}-{b}"})),
        ("/v1/candles/minutes/1$", _upbit),
    ),
    "whitebit": Facts(
        (
            "/api/v4/public/markets$",
            _each(lambda b, q: {"name": f"{b}_{q}", "stock": b, "money": q, "tradesEnabled": True}),
        ),
        ("/api/v1/public/kline$", _whitebit),
        ("/api/v4/public/time$", lambda ms: {"time": ms // 1000}),
    ),
}


class RestOnly(Venue):
    """A venue without a stream, whose `_answer` gets every request."""

    def routes(self):
        return [web.route("*", "/{path:.*}", self._answer)]

    def addresses(self, authority):
        return {"rest_url": f"http://{authority}"}

    def frames(self, link, start_ms, end_ms):
        return []


class Documented(RestOnly):
    """The exchange with this ccxt id. `traded[coin]` lists that coin's minutes with a trade."""

    def __init__(self, exchange, traded=None):
        super().__init__()
        self.name, self.facts = f"ccxt:{exchange}", FACTS[exchange]
        self.quote, self.traded, self.unexpected = quirks_of(exchange).quote, traded, []
        self.symbols = tuple(f"{coin}/{self.quote}" for coin in COINS)

    def minutes(self, coin):
        now = self.now_ms // MINUTE
        traded = self.traded[coin] if self.traded else range(now - 999, now + 1)
        return [minute for minute in traded if now - self.facts.depth <= minute <= now]

    async def _answer(self, request):
        path, query, status = request.path, dict(request.query), 200
        if request.method == "POST":
            body = await request.json()
            path, query = f"/{body['type']}", body.get("req", {})
        try:
            content = self.facts.wrap(self._content(path, query, request.path_qs))
        except Rejected as rejection:
            status, content = rejection.args
        date = {"Date": formatdate(self.now_ms / 1000, usegmt=True)}
        return web.json_response(content, status=status, headers=date)

    def _content(self, path, query, url):
        facts, pairs = self.facts, [(coin, self.quote) for coin in COINS]
        if re.search(facts.candles[0], path):
            coin = next(coin for coin in COINS if coin in f"{path}{query}".upper())
            now = self.now_ms // MINUTE
            return facts.candles[1](Asked(query | {"path": path}, self.minutes(coin), now))
        if facts.clock and re.search(facts.clock[0], path):
            return facts.clock[1](self.now_ms)
        if re.search(facts.markets[0], path) or re.search(facts.markets[0], url):
            return facts.markets[1](pairs)
        if path == "/spotMeta":
            return _hyperliquid_list(pairs, with_prices=False)
        self.unexpected.append(url)
        raise Rejected(503, {"message": "maintenance"})
