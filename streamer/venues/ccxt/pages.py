"""Pages of candles, read so that an empty, cut or misplaced one is never taken for a quiet market.

Exchanges answer `since` and `limit` in several ways: with the candles of that window, with the
first so many from `since` on, or with their latest whatever was asked. Any may send fewer than
asked, from either end. So each page is asked to repeat the last candle of the one before, and
where nothing comes before a page's first candle, the minutes before it are asked for again.

ccxt's figure for the size of a page is only where we start. An exchange may refuse that size,
serve a narrower window, or stop at midnight. So an empty page counts as a silence only as far as
other pages have been seen to reach.
"""

from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from streamer.core.bars import Bars, present
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS, minute_time
from streamer.venues.ccxt.client import Client, RejectedError
from streamer.venues.rest import VenueError

# A function that makes a request, either once or until it succeeds.
Ask = Callable[[Callable[[], Awaitable[Bars]]], Awaitable[Bars]]

_LEAD_MINUTES = 5
_LEAST_CUT_PAGE = 50  # no exchange cuts a page shorter than this
_USUAL_SIZES = (5000, 2000, 1500, 1000, 500, 300, 200, 100)  # tried in turn after a refusal
_MOST_IDLE_ROUNDS = 20  # a walk gives up after this many rounds in which it gets no further
_LEAST_DEPTH_MINUTES = 60
_FRESH_MINUTES = 10
_FUTURE_MINUTES = 60  # a candle further ahead of the clock proves nothing


@dataclass(frozen=True)
class Walk:
    bars: Bars  # between the first and the last, the exchange has no bar that these lack
    complete: bool  # the exchange has nothing after the last one, as far as was asked
    only_latest: bool  # the exchange sent its latest candles in place of those asked for


class Pages:
    """Fetches one exchange's pages, and keeps what they have shown about it."""

    def __init__(self, client: Client) -> None:
        self._client, self.size = client, client.page_size
        self.newest = 0  # the latest candle of any symbol
        self._depth = _LEAST_DEPTH_MINUTES  # the greatest age at which a candle was served
        self._known: dict[str, int] = {}  # for each symbol, a minute in which it traded
        self._accepted_size = _LEAST_CUT_PAGE  # the largest limit that was not rejected
        self._width = _LEAST_CUT_PAGE  # the most minutes that a page has been seen to span
        self._crosses_midnight = False  # whether a page has been seen to cross midnight
        self._rejection = ""  # the latest rejection that was taken for an empty page

    @property
    def now(self) -> int:
        return self._client.now_ms // MINUTE_MS

    def reaches(self, minute: int) -> bool:
        """Whether a candle of this age has been seen."""
        return self.now - minute <= self._depth

    @property
    def width(self) -> int:
        """How many minutes a page is known to span."""
        return min(self.size, self._width)

    def covered_until(self, since: int, limit: int) -> int:
        """The minute before which a page from `since` is known to include the candles."""
        until = since + min(limit, self.width)
        next_midnight = (since // DAY_MINUTES + 1) * DAY_MINUTES
        return until if self._crosses_midnight else min(until, next_midnight)

    async def page(self, symbol: str, since: int, limit: int, seen: int = 0) -> Bars:
        """One page. It is empty if rejected for its age, or as the symbol is no longer traded.

        `seen` is the minute of a candle that was served a moment ago.
        """
        known = (seen, self._known.get(symbol, 0))
        try:
            bars = await self._largest_accepted(symbol, since, min(limit, self.size))
        except RejectedError as rejection:
            if self.reaches(since) and await self._client.is_traded(symbol):
                raise
            self._rejection = f" {rejection}"
            return Bars.joined([])
        if not len(bars):
            until = self.covered_until(since, limit)
            if any(since <= minute < until for minute in known) and self.reaches(since):
                source = self._client.rest.source
                raise VenueError(f"{source} sent an empty page in place of candles of {symbol}.")
            return bars
        self._depth = max(self._depth, self.now - int(bars.minutes[0]))
        last = int(self._plausible(bars).minutes.max(initial=0))
        self.newest, self._width = max(self.newest, last), max(self._width, last + 1 - since)
        self._crosses_midnight |= last // DAY_MINUTES > since // DAY_MINUTES
        if len(traded := bars.minutes[present(bars.values) & (bars.minutes <= self.newest)]):
            self._known[symbol] = int(traded[-1])
        return bars

    async def _largest_accepted(self, symbol: str, since: int, limit: int) -> Bars:
        """If a page is rejected and a small one is not, the size was at fault: find a good one."""
        candles = partial(self._client.candles, symbol, since)
        try:
            bars = await candles(limit)
        except RejectedError:
            if limit <= self._accepted_size:
                raise
            bars, served = await candles(self._accepted_size), self._accepted_size
            # The first limit is tried once more, as its rejection may have been a passing fault.
            for size in (limit, *(size for size in _USUAL_SIZES if served < size < limit)):
                with suppress(RejectedError):
                    bars, served = await candles(size), size
                    break
            if served < limit:
                self.size = limit = min(served, self.size)
        self._accepted_size = max(self._accepted_size, limit)
        return bars

    async def any_page(self, symbols: Iterable[str]) -> Bars:
        """A page with candles, of any symbol. Fails while the exchange sends only empty ones."""
        for symbol in symbols:
            known = self._known.get(symbol)
            since = known - 1 if known and self.reaches(known - 1) else self.now - self.size + 1
            if len(page := await self.page(symbol, since, self.size)):
                return page
        source = self._client.rest.source
        raise VenueError(f"{source} sends no candles of any symbol.{self._rejection}")

    async def earliest(self, symbol: str, floor: int, minute: int, ask: Ask) -> int:
        """Go back from the candle at `minute` to the first after a page of silence, or `floor`."""
        while minute > floor:
            since = max(floor, minute - self.width + 1)
            page = await ask(partial(self.page, symbol, since, minute - since + 1, minute))
            if not len(page) or page.minutes[0] >= minute:
                break
            minute = int(page.minutes[0])
        return minute

    async def walk(self, symbol: str, start: int, end: int, stop: int, ask: Ask) -> Walk:
        """Fetch pages from `start` until one reaches `end`, asking no further than `stop`."""
        size, parts, only_latest = self.size, list[Bars](), False
        known = self._known.get(symbol, start)
        since = min(known if known > start - size // 2 else start, start - _LEAD_MINUTES)
        floor, first_since = start, since  # every candle before the floor is in `parts`
        seen, furthest, idle_rounds = 0, since, 0
        while since <= stop:
            idle_rounds = 0 if since > furthest else idle_rounds + 1
            furthest, size = max(furthest, since), min(size, self.size)
            if idle_rounds > _MOST_IDLE_ROUNDS:
                raise VenueError(
                    f"The pages of {self._client.rest.source} lead no further in {symbol} than "
                    f"{minute_time(floor):%Y-%m-%d %H:%M} UTC. If that lasts, lamv cannot page "
                    "this exchange: choose another."
                )
            try:
                page = await self._insistent_page(symbol, since, size, seen, ask)
                first = int(page.minutes[0]) if len(page) else floor
                # After an empty page, the latest candles may be just those that were asked for.
                if since == first_since and first > start and self._is_only_latest(page, size):
                    only_latest = True
                elif len(page) >= _LEAST_CUT_PAGE or since != first_since:
                    first = await self.earliest(symbol, floor, first, ask)
            except VenueError:
                if floor < start + size // 2 or ask is not once:
                    raise
                # The next attempt goes on from here, so one failure in a few cannot block a day.
                return Walk(Bars.joined(parts), False, only_latest)
            if len(page) and first < page.minutes[0]:
                if first >= since:  # the exchange sent only the newest part of the window
                    size = self._narrower(size, len(page))
                since, seen = first - 1, first
                continue
            page = self._plausible(page)
            last = int(page.minutes.max(initial=0))
            parts.append(page.between(floor if parts else 0, last + 1))
            floor, seen = max(floor, last + 1), last
            covered = self.covered_until(since, size)
            if last >= end or only_latest or (covered > stop and len(page) < _LEAST_CUT_PAGE):
                break
            # From a minute earlier, since some exchanges leave out the candle at `since`.
            since = last - 1 if last - 1 > since else covered
        return Walk(Bars.joined(parts), True, only_latest)

    async def _insistent_page(
        self, symbol: str, since: int, size: int, seen: int, ask: Ask
    ) -> Bars:
        """Fetch a page. An empty one is asked for again, since it may be a passing fault."""
        request = partial(self.page, symbol, since, size, seen)
        page = await ask(request)
        if len(page) or self.covered_until(since, size) > self.now or not self.reaches(since):
            return page
        known = self._known.get(symbol)
        # This request raises an error if the exchange sends only empty pages.
        if known and self.reaches(known - 1):
            await ask(partial(self.page, symbol, known - 1, 2))
        for _ in range(2 if known else 1):
            if len(page := await ask(request)):
                break
        return page

    def _plausible(self, bars: Bars) -> Bars:
        return bars.between(0, self.now + _FUTURE_MINUTES)

    def _is_only_latest(self, page: Bars, size: int) -> bool:
        return len(page) >= size - 1 and bool(page.minutes[-1] >= self.now - _FRESH_MINUTES)

    def _narrower(self, size: int, rows: int) -> int:
        if size < _LEAST_CUT_PAGE:
            raise VenueError(f"{self._client.rest.source} keeps sending parts of pages.")
        return max(min(rows, size - 1), size // 2)


async def once(request: Callable[[], Awaitable[Bars]]) -> Bars:
    return await request()
