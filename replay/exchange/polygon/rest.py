"""Simulates Polygon's REST API for aggregates, the clock, splits and dividends, within a plan."""

import base64
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from typing import Any
from urllib.parse import parse_qsl, urlencode
from zoneinfo import ZoneInfo

import numpy as np
from aiohttp import web

from replay.exchange.polygon.market import (
    AFTER_HOURS_MINUTES,
    PRE_MARKET_MINUTES,
    SETS_PRICE,
    StockMarket,
    price_factor,
)
from replay.exchange.polygon.plans import Plan
from replay.exchange.ticks import DECIMALS
from replay.exchange.venue import Budget, json_reply
from streamer.core.bars import AMOUNT, VOLUME, Bars, present
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS, calendar_for

_NEW_YORK = ZoneInfo("America/New_York")
_YEAR_MS = 365 * DAY_MINUTES * MINUTE_MS
_DEFAULT_BARS, _DEFAULT_ACTIONS = 5000, 100

Reply = dict[str, Any]
Endpoint = Callable[[web.Request, int], Reply]


class _OutsidePlanError(Exception):
    pass


def error_reply(status: int, text: str) -> web.Response:
    return json_reply({"status": "ERROR", "request_id": "simulated", "error": text}, status)


class Rest:
    def __init__(
        self, market: StockMarket, plan: Plan, api_key: str, page_size: int, limit_seconds: float
    ) -> None:
        self._market, self._plan, self._api_key = market, plan, api_key
        self._page_size = page_size
        self._requests = Budget(limit_seconds)
        self.endpoints: dict[str, Endpoint] = {
            "/v2/aggs/ticker/{ticker}/range/1/minute/{from}/{to}": self._aggregates,
            "/v1/marketstatus/now": _market_status,
            "/stocks/v1/splits": self._splits,
            "/stocks/v1/dividends": self._dividends,
        }

    def reply(self, endpoint: Endpoint, request: web.Request, now_ms: int) -> web.Response:
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if self._api_key not in (bearer, request.query.get("apiKey")):
            return error_reply(401, "Unknown API Key")
        if limit := self._plan.requests_a_minute:
            if self._requests.used() >= limit:
                return error_reply(429, "You've exceeded the maximum requests per minute.")
            self._requests.spend()
        try:
            return json_reply(endpoint(request, now_ms))
        except _OutsidePlanError:
            text = "Your plan doesn't include this data timeframe."
            return json_reply({"status": "NOT_AUTHORIZED", "message": text}, 403)
        except (ValueError, OverflowError) as error:
            return error_reply(400, f"Could not parse the request: {error}")

    def _aggregates(self, request: web.Request, now_ms: int) -> Reply:
        query, ticker = _query(request), request.match_info["ticker"]
        start_ms = _bound_ms(request.match_info["from"], last=False)
        end_ms = _bound_ms(request.match_info["to"], last=True)
        adjusted = query.get("adjusted", "true") != "false"
        bars = self._bars(ticker, start_ms, end_ms, now_ms, adjusted)
        descending = query.get("sort") == "desc"
        order = np.arange(len(bars))[:: -1 if descending else 1]
        page, later = np.split(order, [self._limit(query, _DEFAULT_BARS)])
        reply: Reply = {
            "ticker": ticker,
            "queryCount": len(page),
            "resultsCount": len(page),
            "adjusted": adjusted,
            "status": "DELAYED" if self._plan.delay_ms or self._plan.end_of_day else "OK",
            "request_id": "simulated",
        }
        if len(page):
            results = _results(Bars(bars.minutes[page], bars.values[:, page]))
            reply |= {"results": results, "count": len(page)}
        if len(later):
            next_ms = int(bars.minutes[later[0]]) * MINUTE_MS
            bounds = f"{start_ms}/{next_ms}" if descending else f"{next_ms}/{end_ms}"
            path = f"{request.path.rsplit('/', 2)[0]}/{bounds}"
            reply["next_url"] = _next_url(request, path, query)
        return reply

    def _bars(self, ticker: str, start_ms: int, end_ms: int, now_ms: int, adjusted: bool) -> Bars:
        today = _new_york(now_ms).date()
        oldest_ms = now_ms - self._plan.history_years * _YEAR_MS
        known_ms = _midnight_ms(today) if self._plan.end_of_day else now_ms - self._plan.delay_ms
        if end_ms < oldest_ms or (self._plan.end_of_day and start_ms >= known_ms):
            raise _OutsidePlanError
        start_ms, end_ms = max(start_ms, oldest_ms), min(end_ms, known_ms)
        symbols, parts = self._market.tape.symbols, []
        for day in self._market.days(start_ms, end_ms) if ticker in symbols else ():
            values = day.bars_at(known_ms)[:, :, symbols.index(ticker)]
            rows = np.flatnonzero(present(values))
            parts.append(Bars(rows + day.start, values[:, rows]))
            if adjusted:
                factor = self._factor(ticker, day.tape_day.session.day, today)
                parts[-1].values[:VOLUME] *= factor
                parts[-1].values[VOLUME] /= factor
        return Bars.joined(parts).between(-(-start_ms // MINUTE_MS), end_ms // MINUTE_MS + 1)

    def _factor(self, ticker: str, day: date, today: date) -> float:
        """Returns the factor that puts a price of that day on today's basis of splits."""
        since = [split for split in self._market.splits if day < split.execution_date <= today]
        return price_factor(since, ticker)

    def _splits(self, request: web.Request, now_ms: int) -> Reply:
        rows = []
        for split in self._market.splits:
            kind = "forward_split" if split.split_to > split.split_from else "reverse_split"
            rows.append(split._asdict() | {"adjustment_type": kind})
        return self._actions(request, now_ms, rows, "execution_date")

    def _dividends(self, request: web.Request, now_ms: int) -> Reply:
        today, rows = _new_york(now_ms).date(), []
        for dividend in self._market.dividends:
            factor = self._factor(dividend.ticker, dividend.ex_dividend_date, today)
            adjusted = {"split_adjusted_cash_amount": dividend.cash_amount * factor}
            rows.append(dividend._asdict() | adjusted)
        return self._actions(request, now_ms, rows, "ex_dividend_date")

    def _actions(self, request: web.Request, now_ms: int, rows: list[Reply], field: str) -> Reply:
        query, today = _query(request), _new_york(now_ms).date()
        first = date.fromisoformat(query.get(f"{field}.gte", str(date.min)))
        last = min(date.fromisoformat(query.get(f"{field}.lte", str(date.max))), today)
        found = [
            row
            for row in rows
            if first <= row[field] <= last and query.get("ticker") in (None, row["ticker"])
        ]
        start = int(query.get("offset", 0))
        end = start + self._limit(query, _DEFAULT_ACTIONS)
        reply = {"results": found[start:end], "status": "OK", "request_id": "simulated"}
        if end < len(found):
            reply["next_url"] = _next_url(request, request.path, query | {"offset": str(end)})
        return reply

    def _limit(self, query: dict[str, str], default: int) -> int:
        return max(1, min(int(query.get("limit", default)), self._page_size))


def _market_status(_: web.Request, now_ms: int) -> Reply:
    minute = now_ms // MINUTE_MS
    session = calendar_for("stocks").at(minute - AFTER_HOURS_MINUTES)
    early = session.start - PRE_MARKET_MINUTES <= minute < session.start
    late = minute >= session.end
    regular = "open" if session.start <= minute else "closed"
    return {
        "market": "extended-hours" if early or late else regular,
        "earlyHours": early,
        "afterHours": late,
        "serverTime": _new_york(now_ms).isoformat(timespec="seconds"),
    }


def _results(bars: Bars) -> list[Reply]:
    vwaps = (bars.values[AMOUNT] / bars.values[VOLUME]).round(DECIMALS)
    columns = (bars.minutes * MINUTE_MS, *bars.values[:AMOUNT], vwaps)
    trades = len(SETS_PRICE)
    return [
        {"v": volume, "vw": vwap, "o": first, "c": last, "h": high, "l": low, "t": ms, "n": trades}
        for ms, first, high, low, last, volume, vwap in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]


def _query(request: web.Request) -> dict[str, str]:
    """Returns the request's parameters, with those of the first page that a cursor carries."""
    cursor = base64.urlsafe_b64decode(request.query.get("cursor", "")).decode()
    given = {name: text for name, text in request.query.items() if name not in ("cursor", "apiKey")}
    return given | dict(parse_qsl(cursor))


def _next_url(request: web.Request, path: str, query: dict[str, str]) -> str:
    cursor = base64.urlsafe_b64encode(urlencode(query).encode()).decode()
    return str(request.url.with_path(path).with_query(cursor=cursor))


def _new_york(ms: int) -> datetime:
    return datetime.fromtimestamp(ms // 1000, _NEW_YORK)


def _midnight_ms(day: date) -> int:
    return int(datetime.combine(day, time(), _NEW_YORK).timestamp()) * 1000


def _bound_ms(text: str, last: bool) -> int:
    """Reads a bound as epoch ms. Bounds are inclusive, and a date is a whole day in New York."""
    if text.isdecimal():
        return int(text)
    day = date.fromisoformat(text)
    return _midnight_ms(day + timedelta(1)) - 1 if last else _midnight_ms(day)
