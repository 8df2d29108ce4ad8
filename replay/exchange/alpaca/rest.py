"""Simulates Alpaca's REST API for minute bars, the clock and corporate actions, within a plan."""

import base64
import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from aiohttp import web

from replay.exchange.polygon.market import StockMarket
from replay.exchange.ticks import DECIMALS
from replay.exchange.venue import json_reply
from streamer.core.bars import Bars, present
from streamer.core.calendars import MINUTE_MS, calendar_for, minute_time

KEY_ID, SECRET_KEY = "simulated-key-id", "simulated-secret-key"
DELAY_MS = 15 * MINUTE_MS
SYMBOL = re.compile(r"[A-Z][A-Z0-9.]*")
_IEX_SHARE = 0.025
_NEW_YORK = ZoneInfo("America/New_York")
_DEFAULT_BARS, _DEFAULT_ACTIONS = 1000, 100
_PAID_AFTER = timedelta(days=21)

Endpoint = Callable[[Mapping[str, str], int], dict[str, Any]]


class _TooRecentError(Exception):
    pass


def bar_fields(minute: int, values: Sequence[float], feed: str) -> dict[str, Any]:
    *prices, volume, amount = values
    return {
        "t": f"{minute_time(minute):%Y-%m-%dT%H:%M:%S}Z",
        **dict(zip("ohlc", prices, strict=True)),
        "v": math.ceil(volume * _IEX_SHARE) if feed == "iex" else volume,
        "n": 6,
        "vw": round(amount / volume, DECIMALS),
    }


class AlpacaRest:
    def __init__(
        self, market: StockMarket, free: bool, page_size: int, quota: int, quota_seconds: int
    ) -> None:
        self._market, self._free, self._page_size = market, free, page_size
        self._quota, self._quota_seconds = quota, quota_seconds
        self._reset, self._used = 0, 0
        self.refused = 0  # requests over the quota
        self.endpoints: dict[str, Endpoint] = {
            "/v2/stocks/bars": self._bars,
            "/v1/corporate-actions": self._actions,
            "/v2/clock": _clock,
        }

    def reply(self, endpoint: Endpoint, request: web.Request, now_ms: int) -> web.Response:
        keys = [request.headers.get(f"APCA-API-{name}") for name in ("KEY-ID", "SECRET-KEY")]
        if keys != [KEY_ID, SECRET_KEY]:
            return json_reply({"message": "forbidden."}, 403)
        if endpoint is _clock:  # the real clock is on another host, with a quota of its own
            return json_reply(_clock(request.query, now_ms))
        if time.time() >= self._reset:
            self._reset, self._used = int(time.time()) + self._quota_seconds, 0
        self._used += 1
        reply = self._answer(endpoint, request.query, now_ms)
        reply.headers["X-RateLimit-Limit"] = str(self._quota)
        reply.headers["X-RateLimit-Remaining"] = str(max(self._quota - self._used, 0))
        reply.headers["X-RateLimit-Reset"] = str(self._reset)
        return reply

    def _answer(self, endpoint: Endpoint, query: Mapping[str, str], now_ms: int) -> web.Response:
        if self._used > self._quota:
            self.refused += 1
            return json_reply({"message": "too many requests."}, 429)
        try:
            return json_reply(endpoint(query, now_ms))
        except _TooRecentError:
            text = "subscription does not permit querying recent SIP data"
            return json_reply({"message": text}, 403)
        except (KeyError, ValueError) as error:
            return json_reply({"message": f"invalid {error}"}, 400)

    def _bars(self, query: Mapping[str, str], now_ms: int) -> dict[str, Any]:
        feed = query.get("feed", "iex" if self._free else "sip")
        if query["timeframe"] != "1Min" or feed not in ("sip", "iex"):
            raise ValueError("timeframe or feed")
        if query.get("adjustment", "raw") != "raw":
            raise ValueError("adjustment: only raw bars are simulated")
        start_ms, end_ms = _ms(query["start"]), _ms(query["end"]) if "end" in query else now_ms
        if self._free and feed == "sip" and end_ms > now_ms - DELAY_MS:
            raise _TooRecentError
        start, end = -(-start_ms // MINUTE_MS), min(end_ms // MINUTE_MS + 1, now_ms // MINUTE_MS)
        limit = min(int(query.get("limit", _DEFAULT_BARS)), self._page_size)
        resume = _decoded(query.get("page_token", "")) or "|0"
        found: dict[str, list[dict[str, Any]]] = {}
        for symbol in _symbols(query):
            from_symbol, from_minute = resume.split("|")
            if symbol < from_symbol:
                continue
            bars = self._of(
                symbol, int(from_minute) if symbol == from_symbol else start, end, now_ms
            )
            minutes, values = bars.minutes[:limit].tolist(), bars.values[:, :limit].T.tolist()
            if minutes:
                found[symbol] = [
                    bar_fields(*row, feed) for row in zip(minutes, values, strict=True)
                ]
            if len(bars) > limit:
                return {"bars": found, "next_page_token": _token(f"{symbol}|{bars.minutes[limit]}")}
            limit -= len(bars)
        return {"bars": found, "next_page_token": None}

    def _of(self, symbol: str, start: int, end: int, now_ms: int) -> Bars:
        symbols, parts = self._market.tape.symbols, []
        days = self._market.days(start * MINUTE_MS, end * MINUTE_MS) if symbol in symbols else []
        for day in days:
            values = day.bars_at(now_ms)[:, :, symbols.index(symbol)]
            rows = np.flatnonzero(present(values))
            parts.append(Bars(rows + day.start, values[:, rows]))
        return Bars.joined(parts).between(start, end)

    def _actions(self, query: Mapping[str, str], now_ms: int) -> dict[str, Any]:
        """Lists corporate actions by the day on which they are processed, not by their ex-date."""
        rows: list[tuple[str, str, date, date, dict[str, Any]]] = []
        for split in self._market.splits:
            kind = "forward_split" if split.split_to > split.split_from else "reverse_split"
            rates = {"old_rate": split.split_from, "new_rate": split.split_to}
            rows.append((kind, split.ticker, split.execution_date, split.execution_date, rates))
        for paid in self._market.dividends:
            day, cash = paid.ex_dividend_date, {"rate": paid.cash_amount, "special": False}
            rows.append(("cash_dividend", paid.ticker, day, day + _PAID_AFTER, cash))
        today = _new_york(now_ms).date().isoformat()
        first, last = (date.fromisoformat(query.get(bound, today)) for bound in ("start", "end"))
        found = [
            (f"{kind}s", {"symbol": symbol, "ex_date": ex_date, "process_date": processed, **more})
            for kind, symbol, ex_date, processed, more in sorted(rows, key=lambda row: row[3])
            if symbol in _symbols(query)
            and kind in query.get("types", kind).split(",")
            and first <= processed <= last
        ]
        start = int(_decoded(query.get("page_token", "")) or 0)
        end = start + min(int(query.get("limit", _DEFAULT_ACTIONS)), self._page_size)
        actions: dict[str, list[dict[str, Any]]] = {}
        for kind, action in found[start:end]:
            actions.setdefault(kind, []).append(action)
        token = _token(str(end)) if end < len(found) else None
        return {"corporate_actions": actions, "next_page_token": token}


def _clock(_: Mapping[str, str], now_ms: int) -> dict[str, Any]:
    calendar = calendar_for("stocks")
    session = calendar.at(now_ms // MINUTE_MS)
    is_open = session.start * MINUTE_MS <= now_ms
    return {
        "timestamp": _new_york(now_ms).isoformat(),
        "is_open": is_open,
        "next_open": _new_york(calendar.shift(session, is_open).start * MINUTE_MS).isoformat(),
        "next_close": _new_york(session.close_ms).isoformat(),
    }


def _symbols(query: Mapping[str, str]) -> list[str]:
    symbols = sorted(query["symbols"].split(","))
    for symbol in symbols:
        if not SYMBOL.fullmatch(symbol):
            raise ValueError(f"symbol: {symbol}")
    return symbols


def _new_york(ms: int) -> datetime:
    return (datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=ms)).astimezone(_NEW_YORK)


def _ms(text: str) -> int:
    moment = datetime.fromisoformat(text)
    return round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1000)


def _token(text: str) -> str:
    return base64.b64encode(text.encode()).decode()


def _decoded(token: str) -> str:
    return base64.b64decode(token).decode()
