"""Polygon's minute aggregates, unadjusted, and its splits and dividends."""

import asyncio
from collections.abc import Sequence
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Generic, TypeVar
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import msgspec
import numpy as np

from streamer.core.actions import DOLLARS, Dividend, Split
from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS, Session, calendar_for, minute_time
from streamer.support.errors import InputError
from streamer.support.secrets import key_from
from streamer.venues.actions import ActionFiles, plain_word
from streamer.venues.history import VenueHistory
from streamer.venues.polygon.frames import Price, Shares, Stamp
from streamer.venues.polygon.settings import API_KEY_VARIABLE, PolygonSettings
from streamer.venues.rate_limit import RateLimit
from streamer.venues.rest import RefusalError, RestClient, VenueError, quoted
from streamer.venues.status import FeedStatus

KEY_REFUSED = f"Polygon refused the API key. Set {API_KEY_VARIABLE} to a valid one."
_PAGE = 50_000
_MAX_PAGES = 10_000
_AFTER_HOURS_MINUTES = 240
_SECOND_LOOK_SECONDS = 0.2

_Row = TypeVar("_Row")


class _Page(msgspec.Struct, Generic[_Row]):
    status: str = "OK"
    results: list[_Row] | None = msgspec.field(default_factory=list)
    count: int = msgspec.field(name="resultsCount", default=0)
    next_url: str | None = None


class _Aggregate(msgspec.Struct, gc=False):
    t: Stamp
    o: Shares
    h: Shares
    l: Shares  # noqa: E741
    c: Shares
    v: Shares
    vw: Shares | None = None


class _Split(msgspec.Struct, frozen=True):
    execution_date: date
    split_from: Price
    split_to: Price
    ticker: str = ""


class _Dividend(msgspec.Struct, frozen=True):
    ex_dividend_date: date
    cash_amount: Shares
    ticker: str = ""
    currency: str | None = None
    distribution_type: str | None = None

    def of(self, symbol: str) -> Dividend:
        currency = plain_word(self.currency).upper() or DOLLARS
        kind = plain_word(self.distribution_type)
        return Dividend(symbol, self.ex_dividend_date, self.cash_amount, currency, kind)


class _MarketStatus(msgspec.Struct):
    time: Annotated[datetime, msgspec.Meta(tz=True)] = msgspec.field(name="serverTime")


_AGGREGATES = msgspec.json.Decoder(_Page[_Aggregate])
_SPLITS = msgspec.json.Decoder(_Page[_Split])
_DIVIDENDS = msgspec.json.Decoder(_Page[_Dividend])
_MARKET_STATUS = msgspec.json.Decoder(_MarketStatus)


class _OutsidePlanError(RefusalError):
    pass


def api_key() -> str:
    return key_from(API_KEY_VARIABLE, "Polygon")


class PolygonHistory(VenueHistory):
    # The free plan has a day only some hours after its close; all have it by the next morning.
    lag_minutes = 16 * 60
    has_delayed_plans = True

    def __init__(self, settings: PolygonSettings, status: FeedStatus, attempts: int | None) -> None:
        self.calendar = calendar_for("stocks")
        headers = {"Authorization": f"Bearer {api_key()}"}
        limit = RateLimit(settings.requests_per_minute)
        super().__init__(RestClient("Polygon", settings.rest_url, limit, headers), status, attempts)
        self.delayed = "delayed" in (urlsplit(settings.ws_url).hostname or "")
        # Some symbol has had data up to here, so a symbol with no bars before it did not trade.
        self.known_until = 0
        self._files = ActionFiles(Split, Dividend)

    async def clock_ms(self) -> int:
        status = await self._get("/v1/marketstatus/now", _MARKET_STATUS)
        return round(status.time.timestamp() * 1000)

    async def first_minute(self, symbol: str, start: int, end: int) -> int | None:
        path = _aggregates_path(symbol, start, end, limit=1)
        page = await self.insist(partial(self._page, path, _AGGREGATES))
        if not page.results:
            raise InputError(
                f"Polygon has no bars for {symbol} from {minute_time(start).date()} to "
                f"{minute_time(end).date()}. Check its spelling, or remove it if it is not listed."
            )
        return page.results[0].t // MINUTE_MS

    async def recent(self, symbol: str, start: int, end: int, now_ms: int) -> tuple[Bars, int]:
        now = now_ms // MINUTE_MS
        whole_until = max(self.known_until, now - self.lag_minutes)
        try:
            # A bar after the span, even after hours, shows that the span is all there.
            bars = await self._bars(symbol, start, end + _AFTER_HOURS_MINUTES, insist=False)
        except _OutsidePlanError:
            if end <= now - self.lag_minutes:
                raise
            return Bars.joined([]), start
        newest = min(now, int(bars.minutes.max(initial=-1)) + 1)
        self.known_until = max(self.known_until, newest)
        return bars, min(now, max(whole_until, newest))

    def batch_of(self, session: Session) -> object:
        # Two months with extended hours fit one page, and the free plan has five pages a minute.
        return session.day.year, (session.day.month - 1) // 2

    async def settled(self, symbol: str, sessions: Sequence[Session]) -> Bars:
        return await self._bars(symbol, sessions[0].start, sessions[-1].end, insist=True)

    async def store_actions(self, folder: Path, symbol: str, first: date, last: date) -> None:
        def path(kind: str, field: str) -> str:
            query = {"ticker": symbol, f"{field}.gte": first, f"{field}.lte": last, "limit": 1000}
            return f"/stocks/v1/{kind}?{urlencode(query)}"

        # These are sets, because Polygon can list one event twice.
        splits = {
            Split(symbol, row.execution_date, row.split_from, row.split_to)
            for row in await self._rows(path("splits", "execution_date"), _SPLITS, False)
            if row.ticker in (symbol, "")
        }
        dividends = {
            row.of(symbol)
            for row in await self._rows(path("dividends", "ex_dividend_date"), _DIVIDENDS, False)
            if row.ticker in (symbol, "")
        }
        await self._files.replace(folder, (symbol, first, last), [*splits, *dividends])

    async def _bars(self, symbol: str, start: int, end: int, insist: bool) -> Bars:
        found = await self._rows(_aggregates_path(symbol, start, end, _PAGE), _AGGREGATES, insist)
        rows = [(a.o, a.h, a.l, a.c, a.v, (a.vw or a.c) * a.v) for a in found]
        return Bars.from_rows([aggregate.t for aggregate in found], np.array(rows))

    async def _rows(
        self, path: str, decoder: msgspec.json.Decoder[_Page[_Row]], insist: bool
    ) -> list[_Row]:
        rows: list[_Row] = []
        seen: set[str] = set()
        while path not in seen and len(seen) < _MAX_PAGES:
            seen.add(path)
            request = partial(self._page, path, decoder)
            page = await (self.insist(request) if insist else request())
            rows += page.results or []
            if not page.next_url:
                return rows
            path = self._next_path(page.next_url)
        raise VenueError(f"{self.rest.source} sends pages without end.")

    def _next_path(self, next_url: str) -> str:
        """Keep only the path and query of a page's URL, so that the key goes to no other host."""
        try:
            parts = urlsplit(next_url)
        except ValueError:
            raise VenueError(f"{self.rest.source} sent an unreadable next_url.") from None
        path = parts.path.removeprefix(urlsplit(self.rest.base_url).path).lstrip("/")
        query = dict(parse_qsl(parts.query))
        if path.startswith("v2/aggs/"):
            query["adjusted"] = "false"
        return f"/{quote(path, safe='/%:')}?{urlencode(query)}"

    async def _page(self, path: str, decoder: msgspec.json.Decoder[_Page[_Row]]) -> _Page[_Row]:
        page = await self._get(path, decoder)
        if page.results is None:
            # Polygon sometimes sends null for bars that it does have, so ask once more.
            await asyncio.sleep(_SECOND_LOOK_SECONDS)
            page = await self._get(path, decoder)
        if page.status not in ("OK", "DELAYED") or (page.count and not page.results):
            raise VenueError(f"{self.rest.source} sent a reply without its results.")
        self.delayed |= page.status == "DELAYED"
        return page

    async def _get(self, path: str, decoder: msgspec.json.Decoder[_Row]) -> _Row:
        reply = await self.rest.get(self.rest.base_url + path)
        if reply.status == 401:
            self.rest.limit.pause(60)
            raise RefusalError(KEY_REFUSED)
        if reply.status == 403 and b"NOT_AUTHORIZED" in reply.body:
            raise _OutsidePlanError(
                f"The Polygon plan does not include this data: {quoted(reply.text)}. "
                "Ask for fewer days, or upgrade the plan."
            )
        return reply.decode(decoder)


def _aggregates_path(symbol: str, start: int, end: int, limit: int) -> str:
    span = f"{start * MINUTE_MS}/{end * MINUTE_MS - 1}"
    query = f"adjusted=false&sort=asc&limit={limit}"
    return f"/v2/aggs/ticker/{quote(symbol, safe='')}/range/1/minute/{span}?{query}"
