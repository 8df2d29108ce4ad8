"""ccxt, which knows each exchange's requests and replies, over our own transport and clock.

Only this file and `markets.py` lean on ccxt's insides. Its own transport reads replies of any
size, follows redirects, ignores Retry-After, hides the HTTP status, and reads the local clock. So
the methods in `REPLACED` are replaced, and a test fails if the library stops going through them.
"""

import asyncio
import math
import re
import time
from collections.abc import Awaitable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlsplit

import ccxt.async_support as ccxt
import numpy as np

from streamer.core.bars import CLOSE, VOLUME, Bars
from streamer.core.calendars import MINUTE_MS
from streamer.support.errors import LamvError
from streamer.venues.ccxt.markets import instrument_of, spot_api
from streamer.venues.ccxt.quirks import quirks_of
from streamer.venues.instruments import LIST_LIFETIME_SECONDS, Instrument
from streamer.venues.rate_limit import RateLimit
from streamer.venues.rest import (
    RateLimitedError,
    RefusalError,
    Reply,
    RestClient,
    VenueError,
    quoted,
    retry_after,
)

REPLACED = ("fetch", "throttle", "milliseconds", "seconds")

_USUAL_PAGE = 200  # the candles in a page, where ccxt does not give that number
_MARGIN = 1.05  # requests that are sent evenly spaced do not arrive evenly spaced
_HISTORY_MINUTES = 360
MARKETS_FRESH_SECONDS = 30
_REGIONAL_BAN_SECONDS, _FIREWALL_SECONDS = 3600, 60
_REJECTING_STATUSES = (400, 422)
# Exchanges have no common code for these failures, so their words must tell them apart.
_ABOUT_RATE = re.compile(r"(?i)too.?(frequent|many.?(request|visit))|rate.?limit|frequency limit")
_ABOUT_REGION = re.compile(r"(?i)\b(country|region|jurisdiction|restricted location)")
_ABOUT_PAGE_SIZE = re.compile(r"(?i)\b(limit|size|count)\b")

# ccxt gives a request's cost to one method, and then, in the same task, the request to another.
_cost: ContextVar[float] = ContextVar("cost", default=1.0)
# This is the extra cost, in seconds, of the task's present request for candles.
_surcharge: ContextVar[float] = ContextVar("surcharge", default=0.0)


class RejectedError(VenueError):
    """The exchange finds fault with the request: with its age, its size or its symbol."""


class _EvenPace(RateLimit):
    """Spaces requests evenly: the weight of each is the seconds that must pass before the next."""

    def __init__(self) -> None:
        super().__init__(0)
        self._queue, self._free_at = asyncio.Lock(), 0.0

    async def acquire(self, weight: float) -> None:
        async with self._queue:
            wait = max(self._free_at - time.monotonic(), 0)
            self.waited_seconds += wait
            self.quota_seconds += weight
            await asyncio.sleep(wait)
            await super().acquire(0)
            self._free_at = time.monotonic() + weight


class Client:
    """One exchange's spot markets, candles and clock. A call is one attempt, or a VenueError."""

    def __init__(self, exchange: str, rest_url: str, requests_per_minute: float) -> None:
        self._quirks, self._rest_url = quirks_of(exchange), rest_url.rstrip("/")
        self._ccxt = api = spot_api(exchange)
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
        self._bans: dict[str, tuple[float, VenueError]] = {}  # host → until when, and why
        self._markets: dict[str, bool] = {}
        self._loading, self._loaded_at = asyncio.Lock(), 0.0

    @property
    def now_ms(self) -> int:
        """The venue's time as it was last read, plus the time that has passed since."""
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
        """The spot symbols, and whether each is still traded.

        While the list is fetched again, callers who can use the old one do not wait for it.
        """
        if self._has_markets(max_age_seconds):
            return self._markets
        async with self._loading:
            if not self._has_markets(max_age_seconds):
                # ccxt makes every request for candles wait for a `load_markets` that is under way.
                load = self._ccxt.load_markets_helper if self._markets else self._ccxt.load_markets
                loaded = await self._answer(load(reload=True))
                spot = {
                    symbol: market["active"] is not False
                    for symbol, market in loaded.items()
                    if market["spot"]
                }
                if not spot:
                    raise VenueError(f"{self.rest.source} sent no spot markets.")
                self._markets, self._loaded_at = spot, time.monotonic()
        return self._markets

    def _has_markets(self, max_age_seconds: float) -> bool:
        return bool(self._markets) and time.monotonic() - self._loaded_at <= max_age_seconds

    async def is_traded(self, symbol: str) -> bool:
        listed = (await self.markets()).get(symbol, False)
        return listed and (await self.markets(MARKETS_FRESH_SECONDS)).get(symbol, False)

    async def instrument(self, symbol: str) -> Instrument:
        if symbol not in await self.markets(LIST_LIFETIME_SECONDS):
            return Instrument()
        return instrument_of(self._ccxt.markets[symbol], self._ccxt.precisionMode)

    async def daily_amount(self, symbol: str) -> float:
        """What was traded in the last 24 hours, in the quote currency, by the exchange's ticker."""
        ticker = {}
        if self._ccxt.has.get("fetchTicker"):
            ticker = await self._answer(self._ccxt.fetch_ticker(symbol))
        by_base = (ticker.get("baseVolume") or 0) * (ticker.get("last") or 0)
        if not 0 < (amount := ticker.get("quoteVolume") or by_base) < math.inf:
            raise VenueError(f"The ticker of {self.rest.source} gives no volume.")
        return float(amount)

    async def candles(self, symbol: str, since: int | None, limit: int) -> Bars:
        """The candles as they come, with any open one, padding, and rows past the limit's window.

        ccxt keeps no quote volume, so the amount is close × volume, as for a file without one.
        """
        since_ms = None if since is None else since * MINUTE_MS
        age = limit if since is None else self.now_ms // MINUTE_MS - since
        params = {} if since is None else self._params(since, limit, age)
        charged = _surcharge.set(self._quirks.seconds_per_candle * min(max(age, 0), self.page_size))
        try:
            rows = await self._answer(self._ccxt.fetch_ohlcv(symbol, "1m", since_ms, limit, params))
        finally:
            _surcharge.reset(charged)
        table = np.array([row[:6] for row in rows], float).reshape(-1, 6)
        stamps, values = table[:, 0], table[:, 1:]
        traded = values[:, VOLUME] != 0  # padding may have no prices
        needed = np.concatenate([stamps, values[traded, CLOSE], values[traded, VOLUME]])
        if not ((needed > 0) & (needed < 1e30)).all() or np.isinf(values).any():
            raise VenueError(f"{self.rest.source} sent an unreadable candle of {symbol}.")
        amounts = values[:, CLOSE] * values[:, VOLUME]
        return Bars.from_rows(stamps.astype(np.int64), np.column_stack([values, amounts]))

    def _params(self, since: int, limit: int, age: int) -> dict[str, object]:
        """What the exchange needs to be told about a page that starts `age` minutes ago."""
        params: dict[str, object] = {}
        if age > _HISTORY_MINUTES:
            params |= self._quirks.history_params
        if self._quirks.end_parameter and age > limit:  # a page's end must not lie in the future
            name, unit_ms = self._quirks.end_parameter
            params[name] = math.ceil(((since + limit) * MINUTE_MS - 1) / unit_ms)
        return params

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
        except (ccxt.ArgumentsRequired, ccxt.NotSupported) as error:
            raise RefusalError(
                f"ccxt cannot ask {self.name} for what lamv needs ({quoted(str(error))}): choose "
                "another exchange."
            ) from None
        except ccxt.BaseError as error:
            words = str(error)
            told_to_wait = isinstance(error, ccxt.RateLimitExceeded | ccxt.DDoSProtection)
            if told_to_wait or self._is_about_rate(words):
                raise self._rate_limited(words, None) from None
            rejected = isinstance(error, ccxt.BadRequest) or _ABOUT_PAGE_SIZE.search(words)
            kind = RejectedError if rejected else VenueError
            raise kind(f"{source} reports an error: {quoted(words)}.") from None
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
        quirks, host = self._quirks, urlsplit(url).netloc
        if quirks.unneeded_lists and re.search(quirks.unneeded_lists, url):
            return []
        if (ban := self._bans.get(host)) and time.monotonic() < ban[0]:
            raise ban[1].with_traceback(None)
        if self._rest_url:
            url = self._rest_url + urlsplit(url)._replace(scheme="", netloc="").geturl()
        own_pace = _cost.get() * self._ccxt.rateLimit / 1000 * _MARGIN
        seconds = self._spacing or max(own_pace, quirks.least_seconds) + _surcharge.get()
        reply = await self.rest.send(method, url, seconds, headers, body.encode() if body else None)
        with suppress(ValueError):
            self.date_ms = int(
                parsedate_to_datetime(reply.headers.get("Date", "")).timestamp() * 1000
            )
        if reply.status >= 400:
            self._raise_if_turned_away(reply, host)
        text = reply.require_success().text.strip()
        if (decoded := self._ccxt.parse_json(text)) is None:
            raise VenueError(f"{reply.source} sent an unreadable reply (not JSON).")
        try:
            self._ccxt.handle_errors(200, "OK", url, method, {}, text, decoded, headers, body)
        except ccxt.RestrictedLocation:
            raise self._regional_ban(reply, host) from None
        return decoded

    def _raise_if_turned_away(self, reply: Reply, host: str) -> None:
        """HTTP 403 alone does not tell a ban on a region from one for the rate, or a firewall."""
        status, words = reply.status, reply.words
        if status == 451 or (status == 403 and _ABOUT_REGION.search(words)):
            raise self._regional_ban(reply, host)
        if status < 500 and self._is_about_rate(words):
            wait = retry_after(reply.headers.get("Retry-After"), reply.headers.get("Date"))
            usual_wait = self._quirks.rate_ban_seconds if status == 403 else None
            raise self._rate_limited(words, wait or usual_wait)
        if status == 403:
            error = VenueError(
                f"{reply.source} blocks this address (HTTP 403).{reply.saying} That may be a "
                "firewall, or a ban on a region or for too many requests. If it lasts, stop other "
                f"programs that use {self.name} from here, or choose another exchange."
            )
            self._bans[host] = (time.monotonic() + _FIREWALL_SECONDS, error)
            raise error
        if status in _REJECTING_STATUSES:
            raise RejectedError(f"{reply.source} answered with HTTP {status}.{reply.saying}")

    def _is_about_rate(self, words: str) -> bool:
        codes = self._quirks.rate_limit_codes
        return bool(_ABOUT_RATE.search(words) or set(codes) & set(re.findall(r"\d+", words)))

    def _rate_limited(self, words: str, wait: float | None) -> RateLimitedError:
        self.rest.limit.refused(wait)
        how_long = f" {wait:.0f} s" if wait else ""
        return RateLimitedError(
            f"{self.rest.source} limits our rate: waiting{how_long}. It says {quoted(words)}."
        )

    def _regional_ban(self, reply: Reply, host: str) -> RefusalError:
        error = RefusalError(
            f"{self.name} does not serve this location (HTTP {reply.status}).{reply.saying} That "
            "is a regional ban, not an outage: choose an exchange that serves your region."
        )
        self._bans[host] = (time.monotonic() + _REGIONAL_BAN_SECONDS, error)
        return error


def _strings(nested: Any) -> Iterator[str]:
    """The addresses in ccxt's table, the public ones first."""
    if isinstance(nested, dict):
        for key in sorted(nested, key=lambda key: key not in ("public", "spot", "rest")):
            yield from _strings(nested[key])
    elif isinstance(nested, str):
        yield nested
