"""A ccxt exchange's minute bars, and how far they can be believed."""

import asyncio
import difflib
import logging
import time
from collections.abc import Sequence
from functools import partial

from streamer.core.bars import Bars
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS, Session, calendar_for, minute_time
from streamer.support.backoff import Backoff
from streamer.support.errors import InputError
from streamer.venues.ccxt.client import Client
from streamer.venues.ccxt.clock import STANDSTILL_SECONDS, ExchangeClock
from streamer.venues.ccxt.pages import Ask, Pages, Walk, once
from streamer.venues.feed import Feed
from streamer.venues.history import PartialHistoryError, VenueHistory
from streamer.venues.instruments import Instrument
from streamer.venues.rest import VenueError
from streamer.venues.status import FeedStatus

log = logging.getLogger(__name__)

_POLL_SECONDS = 10
# A symbol that had a candle in every minute is more likely lagging than halted.
_BUSY_MINUTES, _BUSY_SILENCE_MINUTES = 30, 60
EMPTY_SECONDS = 3  # a span with no candle at all is believed if it stays so for this long
_PAGES_A_BATCH = 3


class CcxtFeed(Feed):
    """A feed without a stream. It makes the daemon poll the exchange for candles."""

    url = ""
    proves_minutes = False
    slack_minutes = 0
    can_poll = True

    def __init__(self, name: str, history: "CcxtHistory", symbols: tuple[str, ...]) -> None:
        super().__init__(history, symbols, _POLL_SECONDS)
        self.name, self.status.expects_stream = name, False

    def on_frame(self, frame: bytes) -> None:
        raise AssertionError("a feed without an address gets no frames")


class CcxtHistory(VenueHistory):
    calendar = calendar_for("crypto")
    lag_minutes = 10  # the longest reported delay of a candle is 7 minutes
    may_forget = True

    def __init__(
        self, client: Client, symbols: tuple[str, ...], status: FeedStatus, attempts: int | None
    ) -> None:
        super().__init__(client.rest, status, attempts)
        self._client, self._symbols = client, symbols
        self._clock, self._pages = ExchangeClock(client, symbols), Pages(client)
        self._empty_since: dict[str, float] = {}
        self._delisted: set[str] = set()

    async def clock_ms(self) -> int:
        return await self._clock.read()

    async def instrument(self, symbol: str) -> Instrument:
        return await self._client.instrument(symbol)

    async def stated_daily_amount(self, symbol: str) -> float:
        return await self._client.daily_amount(symbol)

    def batch_of(self, session: Session) -> object:
        days = max(1, _PAGES_A_BATCH * self._pages.size // (DAY_MINUTES + 10))
        return session.day.toordinal() // days

    async def first_minute(self, symbol: str, start: int, end: int) -> int | None:
        markets = await self.insist(self._client.markets)
        if symbol not in markets:
            raise self._unknown(symbol, list(markets))
        found = await self._some_candle(symbol, start, end)
        if found is None:
            await self.insist(partial(self._pages.any_page, await self._listed()))
            found = await self._some_candle(symbol, start, end)
        if found is not None:
            found = await self._pages.earliest(symbol, start, found, self.insist)
        return found if found is not None and found < end else None

    async def _some_candle(self, symbol: str, low: int, high: int) -> int | None:
        """A candle near the symbol's first, by bisection. That can miss a very thin symbol."""
        found, since, pages = None, low, self._pages
        while low < high:
            page = await self.insist(partial(pages.page, symbol, since, pages.size))
            if len(page):
                found, high = int(page.minutes[0]), since
            else:
                low = pages.covered_until(since, pages.size)
            since = max(low, (low + high - pages.width) // 2)
        return found

    async def recent(self, symbol: str, start: int, end: int, now_ms: int) -> tuple[Bars, int]:
        await self._client.markets()
        return await self._span(symbol, start, end, now_ms // MINUTE_MS, once)

    async def settled(self, symbol: str, sessions: Sequence[Session]) -> Bars:
        await self.insist(self._client.markets)
        start, end = sessions[0].start, sessions[-1].end
        backoff, deadline = Backoff(1, 8), time.monotonic() + 1.5 * STANDSTILL_SECONDS
        while True:
            bars, until = await self._span(symbol, start, end, self._pages.now, self.insist)
            if until >= end:
                return bars
            if time.monotonic() > deadline:
                text = f"{self.rest.source} has nothing of {symbol} since {_utc(until)}."
                if self._attempts:
                    raise VenueError(f"{text} Try again later.")
                raise PartialHistoryError(text, bars, start, until)
            await asyncio.sleep(backoff.next())
            await self.insist(self.clock_ms)

    async def _span(
        self, symbol: str, start: int, end: int, now: int, ask: Ask
    ) -> tuple[Bars, int]:
        if symbol not in await self._client.markets():
            if symbol not in self._delisted:
                self._delisted.add(symbol)
                log.warning("%s no longer lists %s: it sits out.", self._client.name, symbol)
            return Bars.joined([]), now
        # Only a later candle shows that a recent span is all there, so look for one.
        stop = now if end > now - DAY_MINUTES else end - 1
        knew_depth = self._pages.reaches(start)
        walk = await self._pages.walk(symbol, start, end, stop, ask)
        first = int(walk.bars.minutes.min(initial=end))
        forgotten = first > start and (walk.only_latest or not await self._reaches(start, ask))
        if first > start and not forgotten and not knew_depth:
            # An empty or rejected page was put down to its age, which is now ruled out.
            walk = await self._pages.walk(symbol, start, end, stop, ask)
        until = min(self._whole_until(symbol, walk, start, end, now), end)
        if forgotten:
            until = max(first, until)
            text = f"{self._client.name} serves no minutes of {symbol} before {_utc(first)}."
            raise PartialHistoryError(text, walk.bars.between(first, until), first, until)
        return walk.bars.between(start, until), until

    def _whole_until(self, symbol: str, walk: Walk, start: int, end: int, now: int) -> int:
        """The minute before which the symbol's bars are final.

        A candle is final once a later one exists. A silence may be the exchange's delay, so it
        counts as minutes without trades only after some time.
        """
        pages, last = self._pages, int(walk.bars.minutes.max(initial=0))
        if last:
            self._empty_since.pop(symbol, None)
        else:
            empty_since = self._empty_since.setdefault(symbol, time.monotonic())
            if time.monotonic() - empty_since < EMPTY_SECONDS:
                return start
        proven = max(start, min(last, now))
        if proven >= end or not walk.complete:
            return proven
        lag = 0 if self._clock.stands_still else self.lag_minutes
        was_busy = len(walk.bars.between(last + 1 - _BUSY_MINUTES, last + 1)) == _BUSY_MINUTES
        if lag and was_busy and last < end - 1 and now - last <= _BUSY_SILENCE_MINUTES:
            return proven
        # If no symbol has a later candle, the whole exchange may be behind.
        alive_until = end if pages.newest >= end - 1 else max(pages.newest, now - DAY_MINUTES)
        return max(proven, min(now - lag, alive_until, end))

    async def _reaches(self, minute: int, ask: Ask) -> bool:
        """Whether the exchange still has candles this old, of any of our symbols."""
        pages, listed = self._pages, await self._listed()
        if not pages.reaches(minute):
            await ask(partial(pages.any_page, listed))
        for symbol in listed:
            if not pages.reaches(minute):
                await ask(partial(pages.page, symbol, minute - pages.size + 1, pages.size))
        return pages.reaches(minute)

    async def _listed(self) -> list[str]:
        markets = await self._client.markets()
        return [symbol for symbol in self._symbols if symbol in markets]

    def _unknown(self, symbol: str, known: list[str]) -> InputError:
        (nearest,) = difflib.get_close_matches(symbol, known, n=1, cutoff=0)
        return InputError(
            f"{self._client.name} has no spot symbol {symbol}. Did you mean {nearest!r}?"
        )


def _utc(minute: int) -> str:
    return f"{minute_time(minute):%Y-%m-%d %H:%M} UTC"
