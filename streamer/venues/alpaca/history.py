"""Alpaca's minute bars, as traded, and its corporate actions."""

import logging
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlencode

import msgspec
import numpy as np

from streamer.core.actions import Dividend, Notice, Split
from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS, Session, calendar_for, minute_time
from streamer.support.errors import InputError
from streamer.support.secrets import key_from
from streamer.venues.actions import ActionFiles
from streamer.venues.alpaca.actions import TYPES, Listed, actions_of
from streamer.venues.alpaca.frames import MinuteBar, Moment
from streamer.venues.alpaca.settings import KEY_VARIABLES, AlpacaSettings
from streamer.venues.clock import FEED_DELAY_MS
from streamer.venues.history import VenueHistory
from streamer.venues.rate_limit import RateLimit
from streamer.venues.rest import RefusalError, Reply, RestClient, VenueError, quoted
from streamer.venues.status import FeedStatus

log = logging.getLogger(__name__)

KEYS_REFUSED = f"Alpaca refused the API keys. Set {' and '.join(KEY_VARIABLES)} to a valid pair."
_PAGE, _ACTIONS_PAGE, _MAX_PAGES = 10_000, 1000, 10_000
_DELAY_MINUTES = FEED_DELAY_MS // MINUTE_MS
_QUIET_MINUTES = 5  # a minute that still has no bar after this long had no trade
_AFTER_HOURS_MINUTES = 30
_REQUESTS_IN_FLIGHT = 8
# Alpaca finds actions by the day on which it processed them. For a dividend, that is weeks after
# its ex-date.
_PROCESSING = timedelta(days=120)


class _Page(msgspec.Struct, kw_only=True):
    next_page_token: str | None = None


class _BarsPage(_Page):
    bars: dict[str, list[MinuteBar] | None] | None


class _ActionsPage(_Page):
    corporate_actions: Listed = msgspec.field(default_factory=Listed)


class _Clock(msgspec.Struct):
    timestamp: Moment


_AnyPage = TypeVar("_AnyPage", bound=_Page)
_BARS = msgspec.json.Decoder(_BarsPage)
_ACTIONS = msgspec.json.Decoder(_ActionsPage)
_CLOCK = msgspec.json.Decoder(_Clock)


class _TooRecentError(RefusalError):
    pass


def api_keys() -> list[str]:
    return [key_from(variable, "Alpaca") for variable in KEY_VARIABLES]


class AlpacaHistory(VenueHistory):
    # This allows for the free plan's delay, and as long again for late trades.
    lag_minutes = 2 * _DELAY_MINUTES + 1
    has_delayed_plans = True

    def __init__(self, settings: AlpacaSettings, status: FeedStatus, attempts: int | None) -> None:
        self.calendar, self._feed = calendar_for("stocks"), settings.feed
        headers = dict(zip(("APCA-API-KEY-ID", "APCA-API-SECRET-KEY"), api_keys(), strict=True))
        rest = RestClient("Alpaca", settings.rest_url, RateLimit(0), headers)
        super().__init__(rest, status, attempts)
        self._trading = RestClient("Alpaca's clock", settings.trading_url, RateLimit(0), headers)
        self._now_ms = 0
        self._files = ActionFiles(Split, Dividend, Notice)

    @property
    def source(self) -> str:
        return f"{super().source} (feed {self._feed})"

    async def close(self) -> None:
        await super().close()
        await self._trading.close()

    async def clock_ms(self) -> int:
        reply = await self._trading.get(f"{self._trading.base_url}/v2/clock")
        if reply.status in (401, 403):
            self._trading.limit.pause(60)
            raise RefusalError(
                f"{KEYS_REFUSED} Those of a live account, unlike a paper one, also need "
                'alpaca.trading_url = "https://api.alpaca.markets".'
            )
        self._now_ms = round(reply.decode(_CLOCK).timestamp.timestamp() * 1000)
        return self._now_ms

    async def first_minute(self, symbol: str, start: int, end: int) -> int | None:
        query = self._bars_query(symbol, start, end, limit=1)
        for _ in range(2):  # an empty reply can be spurious
            async for page in self._pages("/v2/stocks/bars", query, _BARS, insist=True):
                if found := (page.bars or {}).get(symbol):
                    return found[0].start_ms // MINUTE_MS
        raise InputError(
            f"Alpaca has no bars for {symbol} from {minute_time(start).date()} to "
            f"{minute_time(end).date()}. Check its spelling, or remove it if it is not listed."
        )

    async def recent(self, symbol: str, start: int, end: int, now_ms: int) -> tuple[Bars, int]:
        was_delayed = self.delayed
        now = now_ms // MINUTE_MS - _DELAY_MINUTES * was_delayed
        # A bar after the span, even after hours, shows that the span is all there.
        if (until := min(end + _AFTER_HOURS_MINUTES, now)) <= start:
            return Bars.joined([]), start
        try:
            bars = await self._bars(symbol, start, until, insist=False)
        except _TooRecentError:
            if was_delayed:
                raise
            if not self.delayed:
                log.info("This Alpaca plan has SIP data only once it is 15 minutes old.")
            self.delayed = True
            return await self.recent(symbol, start, end, now_ms)
        newest = int(bars.minutes.max(initial=-1)) + 1
        return bars, min(until, max(newest, now - _QUIET_MINUTES))

    def batch_of(self, session: Session) -> object:
        return session.day.replace(day=1)

    async def settled(self, symbol: str, sessions: Sequence[Session]) -> Bars:
        return await self._bars(symbol, sessions[0].start, sessions[-1].end, insist=True)

    async def store_actions(self, folder: Path, symbol: str, first: date, last: date) -> None:
        query = {
            "symbols": symbol,
            "types": TYPES,
            "start": first - _PROCESSING,
            "end": last + _PROCESSING,
            "limit": _ACTIONS_PAGE,
        }
        pages = self._pages("/v1/corporate-actions", query, _ACTIONS, insist=False)
        span = symbol, first, last
        actions = actions_of([page.corporate_actions async for page in pages], *span)
        await self._files.replace(folder, span, actions)

    def _bars_query(self, symbol: str, start: int, end: int, limit: int) -> dict[str, object]:
        return {
            "symbols": symbol,
            "timeframe": "1Min",
            "start": f"{minute_time(start):%Y-%m-%dT%H:%M}:00Z",
            "end": f"{minute_time(end - 1):%Y-%m-%dT%H:%M}:59Z",
            "limit": limit,
            "adjustment": "raw",
            "feed": self._feed,
            # Otherwise Alpaca follows today's owner of the symbol back through its former names.
            "asof": "-",
        }

    async def _bars(self, symbol: str, start: int, end: int, insist: bool) -> Bars:
        query, found = self._bars_query(symbol, start, end, _PAGE), list[MinuteBar]()
        # So long a span is seldom empty, and an empty reply can be spurious.
        for _ in range(2 if end - start > _AFTER_HOURS_MINUTES * 2 else 1):
            if not found:
                async for page in self._pages("/v2/stocks/bars", query, _BARS, insist):
                    found += (page.bars or {}).get(symbol) or []
        rows = np.array([bar.values for bar in found])
        return Bars.from_rows([bar.start_ms for bar in found], rows).between(start, end)

    async def _pages(
        self,
        path: str,
        query: Mapping[str, object],
        decoder: msgspec.json.Decoder[_AnyPage],
        insist: bool,
    ) -> AsyncIterator[_AnyPage]:
        """Fetch every page. A page may be short, or even empty, and still not be the last."""
        tokens: set[str] = set()
        while len(tokens) < _MAX_PAGES:
            request = partial(self._get, f"{path}?{urlencode(query)}", decoder)
            page = await (self.insist(request) if insist else request())
            yield page
            if not (token := page.next_page_token):
                return
            if token in tokens:
                break
            tokens.add(token)
            query = {**query, "page_token": token}
        raise VenueError(f"{self.rest.source} sends pages without end.")

    async def _get(self, path: str, decoder: msgspec.json.Decoder[_AnyPage]) -> _AnyPage:
        reply = await self.rest.get(self.rest.base_url + path)
        self._keep_pace(reply)
        if reply.status == 403 and b"subscription" in reply.body:
            raise _TooRecentError(
                f"The Alpaca plan does not include this data: {quoted(reply.text)}. Upgrade it, "
                'or set alpaca.feed = "iex", which has about 2.5% of the volume.'
            )
        if reply.status in (401, 403):
            self.rest.limit.pause(60)
            raise RefusalError(KEYS_REFUSED)
        if reply.status == 400:
            kind = RefusalError if b"symbol" in reply.body else VenueError
            raise kind(f"Alpaca rejected a request: {quoted(reply.text)}.")
        return reply.decode(decoder)

    def _keep_pace(self, reply: Reply) -> None:
        """Pause until the quota is renewed, while the requests under way still fit into it."""
        try:
            limit, remaining, reset = (
                int(reply.headers[f"X-RateLimit-{name}"])
                for name in ("Limit", "Remaining", "Reset")
            )
        except (KeyError, ValueError):
            return
        if remaining > min(_REQUESTS_IN_FLIGHT, limit // 4):
            return
        nows = [self._now_ms / 1000]
        with suppress(ValueError):
            nows.insert(0, parsedate_to_datetime(reply.headers.get("Date", "")).timestamp())
        self.rest.limit.pause(next((reset - now + 1 for now in nows if -1 < reset - now <= 60), 60))
