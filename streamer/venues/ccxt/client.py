"""ccxt, which knows each exchange's requests and replies, over our own transport and clock.

This is the only file that leans on ccxt's insides. Its own transport reads replies of any size,
follows redirects, ignores Retry-After, hides the HTTP status, and reads the local clock. So the
methods in `REPLACED` are replaced, and a test fails if the library stops going through them.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import ccxt.async_support as ccxt
import numpy as np

from streamer.core.bars import CLOSE, VOLUME, Bars
from streamer.core.calendars import MINUTE_MS
from streamer.support.errors import InputError, LamvError
from streamer.venues.ccxt.quirks import quirks_of
from streamer.venues.rate_limit import RateLimit
from streamer.venues.rest import (
    RateLimitedError,
    RefusalError,
    Reply,
    RestClient,
    VenueError,
    quoted,
)

REPLACED = ("fetch", "throttle", "milliseconds", "seconds")

_USUAL_PAGE = 200  # where ccxt does not say
_MARGIN = 1.05  # requests that leave evenly spaced do not arrive so
_HISTORY_MINUTES = 360
MARKETS_FRESH_SECONDS = 30
_BAN_SECONDS = {403: 60, 451: 3600}  # a firewall's passing 403 must not cost an hour

# ccxt gives a request's cost to one method, and then, in the same task, the request to another.
_cost: ContextVar[float] = ContextVar("cost", default=1.0)


class RejectedError(VenueError):
    """The exchange finds fault with the request: with its age, perhaps, or its symbol."""


class _EvenPace(RateLimit):
    """A request's weight is the seconds that must pass before the next."""

    def __init__(self) -> None:
        super().__init__(0)
        self._queue, self._free_at = asyncio.Lock(), 0.0

    async def acquire(self, weight: float) -> None:
        async with self._queue:
            await asyncio.sleep(self._free_at - time.monotonic())
            await super().acquire(0)
            self._free_at = time.monotonic() + weight


class Client:
    """Each call is one attempt, and fails with a VenueError."""

    def __init__(self, exchange: str, rest_url: str, requests_per_minute: float) -> None:
        self._quirks, self._rest_url = quirks_of(exchange), rest_url.rstrip("/")
        self._ccxt = api = _spot_api(exchange, self._quirks.needs_currencies)
        for name in REPLACED:
            setattr(api, name, getattr(self, f"_{name}"))
        self.name: str = api.name
        self.has_clock = bool(api.has.get("fetchTime"))
        features = ((api.features or {}).get("spot") or {}).get("fetchOHLCV") or {}
        self.page_size: int = features.get("limit") or _USUAL_PAGE
        own_url = api.implode_hostname(next(_strings(api.urls["api"])))
        agent = {"User-Agent": api.userAgent if isinstance(api.userAgent, str) else "lamv"}
        self.rest = RestClient(self.name, rest_url or own_url, _EvenPace(), agent)
        self.date_ms = 0  # the Date header of the latest reply
        self._spacing = 60 / requests_per_minute if requests_per_minute else None
        self._reading = (0, 0.0)  # the venue's time, and ours when it was read
        self._ban = (0.0, "")  # until when, and in what words
        self._markets: dict[str, bool] = {}
        self._loading, self._loaded_at = asyncio.Lock(), 0.0

    @property
    def now_ms(self) -> int:
        """The venue's time, run on since it was read."""
        read_ms, read_at = self._reading
        return read_ms + int((time.monotonic() - read_at) * 1000) if read_ms else self.date_ms

    def set_time(self, now_ms: int) -> None:
        self._reading = (now_ms, time.monotonic())

    async def time_ms(self) -> int:
        now_ms = await self._answer(self._ccxt.fetch_time())
        if not isinstance(now_ms, int) or not 0 < now_ms < 10**13:
            raise VenueError(f"{self.rest.source} sent a reply without its time.")
        return now_ms

    async def markets(self, max_age_seconds: float = math.inf) -> Mapping[str, bool]:
        """The spot symbols, and whether each is still traded."""
        async with self._loading:
            if not self._markets or time.monotonic() - self._loaded_at > max_age_seconds:
                loaded = await self._answer(self._ccxt.load_markets(reload=True))
                spot = {s: it["active"] is not False for s, it in loaded.items() if it["spot"]}
                if not spot:
                    raise VenueError(f"{self.rest.source} sent no spot markets.")
                self._markets, self._loaded_at = spot, time.monotonic()
        return self._markets

    async def is_traded(self, symbol: str) -> bool:
        listed = (await self.markets()).get(symbol, False)
        return listed and (await self.markets(MARKETS_FRESH_SECONDS)).get(symbol, False)

    async def candles(self, symbol: str, since: int | None, limit: int) -> Bars:
        """As they come: the open one, padding and rows past the limit's window included.

        ccxt keeps no quote volume, so the amount is close × volume, as for a file without one.
        """
        old = since is not None and since < self.now_ms // MINUTE_MS - _HISTORY_MINUTES
        params = dict(self._quirks.history_params) if old else {}
        since_ms = None if since is None else since * MINUTE_MS
        rows = await self._answer(self._ccxt.fetch_ohlcv(symbol, "1m", since_ms, limit, params))
        table = np.array([row[:6] for row in rows], float).reshape(-1, 6)
        stamps, values = table[:, 0], table[:, 1:]
        traded = values[:, VOLUME] != 0  # padding may have no prices
        needed = np.concatenate([stamps, values[traded, CLOSE], values[traded, VOLUME]])
        if not ((needed > 0) & (needed < 1e30)).all() or np.isinf(values).any():
            raise VenueError(f"{self.rest.source} sent an unreadable candle of {symbol}.")
        amounts = values[:, CLOSE] * values[:, VOLUME]
        return Bars.from_rows(stamps.astype(np.int64), np.column_stack([values, amounts]))

    async def _answer(self, request: Awaitable[Any]) -> Any:
        source = self.rest.source
        try:
            return await request
        except LamvError:
            raise
        except ccxt.AuthenticationError as error:
            raise RefusalError(
                f"{source} wants an account for its candles ({quoted(str(error))}), and lamv uses "
                "none: choose another exchange."
            ) from None
        except (ccxt.RateLimitExceeded, ccxt.DDoSProtection):
            self.rest.limit.refused(None)
            raise RateLimitedError(f"{source} limits our rate: waiting.") from None
        except ccxt.BaseError as error:
            kind = RejectedError if isinstance(error, ccxt.BadRequest) else VenueError
            raise kind(f"{source} reports an error: {quoted(str(error))}.") from None
        except Exception as error:  # ccxt's parsers trust a reply's shape
            raise VenueError(
                f"{source} sent an unreadable reply ({type(error).__name__})."
            ) from None

    def _milliseconds(self) -> int:
        return self.now_ms

    def _seconds(self) -> int:
        return self.now_ms // 1000

    async def _throttle(self, cost: float | None = None) -> None:
        _cost.set(1.0 if cost is None else cost)

    async def _fetch(
        self,
        url: str,
        method: str = "GET",
        headers: dict[str, str] | None = None,
        body: str | None = None,
    ) -> Any:
        if time.monotonic() < self._ban[0]:
            raise RefusalError(self._ban[1])
        if self._rest_url:
            url = self._rest_url + urlsplit(url)._replace(scheme="", netloc="").geturl()
        own_pace = _cost.get() * self._ccxt.rateLimit / 1000 * _MARGIN
        seconds = self._spacing or max(own_pace, self._quirks.least_seconds)
        reply = await self.rest.send(method, url, seconds, headers, body.encode() if body else None)
        with suppress(ValueError):
            self.date_ms = int(
                parsedate_to_datetime(reply.headers.get("Date", "")).timestamp() * 1000
            )
        if reply.status in _BAN_SECONDS:
            raise self._banned(reply)
        if reply.status == HTTPStatus.BAD_REQUEST:
            raise RejectedError(f"{reply.source} answered with HTTP 400: {quoted(reply.text)}.")
        text = reply.require_success().text.strip()
        if (decoded := self._ccxt.parse_json(text)) is None:
            raise VenueError(f"{reply.source} sent an unreadable reply (not JSON).")
        try:
            self._ccxt.handle_errors(200, "OK", url, method, {}, text, decoded, headers, body)
        except ccxt.RestrictedLocation:
            raise self._banned(reply) from None
        return decoded

    def _banned(self, reply: Reply) -> RefusalError:
        text = (
            f"{self.name} does not serve this location or address (HTTP {reply.status}: "
            f"{quoted(reply.text)}). That is a regional ban, not an outage: choose an exchange "
            "that serves your region."
        )
        self._ban = (time.monotonic() + _BAN_SECONDS.get(reply.status, 3600), text)
        return RefusalError(text)


def _spot_api(exchange: str, needs_currencies: bool) -> Any:
    api = getattr(ccxt, exchange)()
    if not (api.has.get("spot") and api.has.get("fetchOHLCV") and "1m" in (api.timeframes or ())):
        raise InputError(
            f"ccxt has no spot minute candles for {exchange}: choose another exchange."
        )
    api.options["defaultType"] = "spot"
    listing = api.options.get("fetchMarkets")
    if isinstance(listing, dict) and isinstance(listing.get("types"), list):
        listing["types"] = ["spot"]
    if not needs_currencies:
        api.has["fetchCurrencies"] = False
    return api


def _strings(nested: Any) -> Iterator[str]:
    """The addresses in ccxt's table, the public ones first."""
    if isinstance(nested, dict):
        for key in sorted(nested, key=lambda key: key not in ("public", "spot", "rest")):
            yield from _strings(nested[key])
    elif isinstance(nested, str):
        yield nested
