"""Checks of one venue, for the portfolios that use it."""

import asyncio
import math
import time
from collections.abc import Coroutine
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any

import msgspec

from strategy.window import LEAD_DAYS
from streamer.check import bars
from streamer.check.bars import Sample, utc
from streamer.check.capture import Capture
from streamer.check.machine import store_of
from streamer.check.report import Report, Verdict, failed, note, ok
from streamer.check.stream import Listener
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS, Session
from streamer.daemon.collecting.supply import Supply
from streamer.settings.tables import Settings
from streamer.storage.source import check_source
from streamer.support.errors import InputError
from streamer.support.tasks import together
from streamer.venues.adoption import check_market
from streamer.venues.listing import earliest_minute
from streamer.venues.rest import PARALLEL_REQUESTS, RefusalError, Reply, VenueError, on_reply
from streamer.venues.table import DEFAULT_VENUE, venue_named

_ATTEMPTS = 3
_PATIENCE_SECONDS = 90  # a small plan's quota is renewed within a minute
_CLOCK_SECONDS = 5  # a local clock that is further off gets a note
_DOLLARS = {"USD", "USDT", "USDC", "FDUSD", "TUSD", "DAI"}
_EDGE_MINUTES = 30  # an exchange that forgets goes on forgetting while we ask
_USUAL_DELAY_MINUTES = 5


@dataclass
class _Survey:
    """What one portfolio's checks have found out, for those that follow."""

    valid: list[str] = field(default_factory=list)  # the symbols that are no typos
    served_from: int | None = None  # the first minute of the window that the venue has


class VenueChecks:
    def __init__(self, settings: Settings, venue: str, report: Report, capture: Capture) -> None:
        self._settings, self._venue, self._report, self._capture = settings, venue, report, capture
        self._portfolios = {
            name: portfolio
            for name, portfolio in settings.portfolios.items()
            if portfolio.venue == venue
        }
        self._trading: dict[str, int] = {}  # each symbol's first minute of the latest day
        self._bodies: list[bytes] | None = None  # the replies, while the sample is being read
        self._sample: Sample | None = None
        self._batch_cost: tuple[float, float] | None = None
        self._answered_at = 0.0

    async def run(self, seconds: float, daemon_may_run: bool) -> None:
        listening = on_reply.set(self._overhear)
        try:
            name = "keys" if venue_named(self._venue).key_variables else "connection"
            if await self._report.run(name, self._connect(), list(self._portfolios)):
                await self._run_connected(seconds, daemon_may_run)
        finally:
            on_reply.reset(listening)
            if hasattr(self, "_feed"):
                await self._history.close()

    async def _run_connected(self, seconds: float, daemon_may_run: bool) -> None:
        await self._run("clock", self._check_clock())
        for name in self._portfolios:
            survey = _Survey()
            await self._run("store", self._check_store(name), name)
            await self._run("symbols", self._check_symbols(name, survey), name)
            if survey.valid:
                await self._run("currency", self._check_currency(survey), name)
                if await self._run("history", self._check_depth(name, survey), name):
                    await self._run("first start", self._time_first_start(name, survey), name)
        if not self._trading:
            return
        await self._run("delay", self._check_delay())
        await self._run("grid", self._check_grid())
        if sample := self._sample:
            await self._run("pages", bars.check_pages(self._history, sample, self._now_ms))
            await self._run("volumes", bars.check_volumes(self._history, sample))
        if self._feed.url:
            await self._run("stream", self._check_stream(seconds, daemon_may_run), waits=seconds)

    async def _run(
        self,
        name: str,
        check: Coroutine[Any, Any, Verdict],
        portfolio: str | None = None,
        waits: float = 0,
    ) -> bool:
        portfolios = [portfolio] if portfolio else list(self._portfolios)
        return await self._report.run(name, self._while_answered(check, waits), portfolios)

    async def _while_answered(self, check: Coroutine[Any, Any, Verdict], waits: float) -> Verdict:
        """The check's verdict, unless the venue stops answering. The daemon would wait out a ban.

        `waits` is how long the check may go without making a request.
        """
        self._answered_at, limit = time.monotonic() + waits, self._history.rest.limit
        task = asyncio.create_task(together([check]))
        try:
            while not (await asyncio.wait([task], timeout=0.1))[0]:
                if max(time.monotonic() - self._answered_at, limit.pause_left) > _PATIENCE_SECONDS:
                    problems = self._history.status.problems
                    cause = problems.get("rest") or f"{self._history.rest.source} does not answer."
                    return failed(
                        f"{cause} Stop other programs that use it from here, and try again later."
                    )
            return task.result()[0]
        finally:
            task.cancel()
            await asyncio.wait([task])

    def _overhear(self, method: str, url: str, sent: bytes | None, reply: Reply) -> None:
        self._capture.reply(self._venue, method, url, sent, reply)
        if reply.status == 200:
            self._answered_at = max(self._answered_at, time.monotonic())
            if self._bodies is not None:
                self._bodies.append(reply.body)

    @property
    def _now_ms(self) -> int:
        return self._feed.clock.rest_ms

    @property
    def _last_day(self) -> Session:
        settle_seconds = self._settings.of_venue(self._venue).settle_seconds
        return self._history.last_settled(self._feed.clock.newest_ms, settle_seconds)

    @property
    def _end(self) -> int:
        """The minute up to which to look for bars.

        An exchange with a short memory may have none of a closed day.
        """
        return self._now_ms // MINUTE_MS if self._history.may_forget else self._last_day.end

    async def _connect(self) -> Verdict:
        symbols = {
            symbol for portfolio in self._portfolios.values() for symbol in portfolio.sources
        }
        self._feed = self._settings.open_feed(self._venue, tuple(sorted(symbols)), _ATTEMPTS)
        self._history = self._feed.history
        return await self._while_answered(self._first_request(), 0)

    async def _first_request(self) -> Verdict:
        try:
            await self._history.insist(self._feed.clock.read)
        except RefusalError:
            raise
        except VenueError as error:
            return failed(f"{error} Check the network, any proxy, and the venue's rest_url.")
        keys = " and ".join(venue_named(self._venue).key_variables)
        return ok(f"{self._history.rest.source} answers{f', and accepts {keys}' * bool(keys)}.")

    async def _check_clock(self) -> Verdict:
        before = time.time()
        theirs = await self._history.insist(self._feed.clock.read) / 1000
        # The venue read its clock at some moment between our asking and its answer.
        ahead = max(before - theirs, 0) + min(time.time() - theirs, 0)
        if abs(ahead) <= _CLOCK_SECONDS:
            return ok("This machine's clock agrees with the venue's.")
        side = "ahead of" if ahead > 0 else "behind"
        return note(
            f"This machine's clock is {_duration(abs(ahead))} {side} the venue's. The daemon goes "
            "by the venue's, but your logs and programs may not: turn on time synchronisation."
        )

    async def _check_store(self, name: str) -> Verdict:
        store, market = store_of(self._settings, name), self._history.calendar.market
        if not check_source(store, self._history.source, DEFAULT_VENUE[market]):
            check_market(store, market)
        if days := store.days():
            return ok(f"{store.folder} has {len(days)} days, up to {days[-1]}.")
        return ok(f"{store.folder} has no bars yet.")

    async def _first_minute(self, name: str, symbol: str, start: int, end: int) -> int | None:
        aliases, store = self._portfolios[name].aliases, store_of(self._settings, name)
        renamed = {symbol for alias in aliases for symbol in (alias.old, alias.new)}
        return await earliest_minute(self._history, store, [symbol], start, end, renamed)

    async def _check_symbols(self, name: str, survey: _Survey) -> Verdict:
        """Names every wrong symbol, where the daemon would stop at the first."""
        symbols, typos = self._portfolios[name].symbols, dict[str, str]()

        async def look_up(symbol: str) -> None:
            # A stock venue cannot tell a typo from a day without trades, but can from a window.
            for start in (self._last_day.start, self._window(name)[0].start):
                try:
                    first = await self._first_minute(name, symbol, start, self._end)
                except RefusalError:
                    raise
                except InputError as error:
                    typos[symbol] = str(error)
                else:
                    typos.pop(symbol, None)
                    if first is not None and first >= self._last_day.start:
                        self._trading[symbol] = first
                    return

        await together(map(look_up, symbols))
        survey.valid = [symbol for symbol in symbols if symbol not in typos]
        if typos:
            return failed(" ".join(typos[symbol] for symbol in sorted(typos)))
        if idle := [symbol for symbol in symbols if symbol not in self._trading]:
            return (failed if len(idle) == len(symbols) else note)(
                f"No trades since {self._last_day.day} in {', '.join(idle)}. A symbol without "
                "trades gets no weight: remove it, or take it in another quote currency."
            )
        return ok(f"All {len(symbols)} are listed, and have traded since {self._last_day.day}.")

    async def _check_currency(self, survey: _Survey) -> Verdict:
        history, quoted_in = self._history, dict[str, list[str]]()
        for symbol in survey.valid:
            if quote := (await history.insist(partial(history.instrument, symbol))).quote:
                quoted_in.setdefault(quote, []).append(symbol)
        if not quoted_in:
            return note("The venue's list does not give the symbols' quote currencies.")
        if len(quoted_in) == 1:
            return ok(f"All are priced in {next(iter(quoted_in))}.")
        mixed = ", ".join(f"{quote} ({symbols[0]})" for quote, symbols in quoted_in.items())
        if quoted_in.keys() <= _DOLLARS:
            return note(f"They are priced in {mixed}. Orders need one currency: choose one.")
        return failed(
            f"They are priced in {mixed}, so their returns and amounts cannot be compared. Choose "
            "symbols with one quote currency."
        )

    def _window(self, name: str) -> list[Session]:
        calendar = self._history.calendar
        decision = calendar.last_closed(self._feed.clock.newest_ms // MINUTE_MS)
        first = calendar.shift(decision, 1 - self._portfolios[name].window - LEAD_DAYS)
        return calendar.between(first.day, decision.day)

    async def _check_depth(self, name: str, survey: _Survey) -> Verdict:
        portfolio, days = self._portfolios[name], self._window(name)
        store = store_of(self._settings, name)
        symbols = [*survey.valid, *sorted({*portfolio.sources} - {*portfolio.symbols})]
        found = await together(
            self._first_minute(name, symbol, days[0].start, self._end) for symbol in symbols
        )
        firsts = {symbol: first for symbol, first in zip(symbols, found, strict=True) if first}
        served = survey.served_from = min(firsts.values(), default=None)
        sources = msgspec.structs.replace(portfolio, symbols=portfolio.sources)
        supply = Supply(self._history.calendar, store, sources, served or self._end)
        if not self._history.may_forget:
            supply.require_window(days[-1], name)
        elif (first := supply.first_full_window(days[-1])) > days[-1]:
            reach = f"none before {utc(served)}" if served else "none"
            return note(
                f"The window needs {portfolio.window} days of minutes, and the venue serves "
                f"{reach}. The daemon would collect them, and publish from {first.day} on. To "
                f"start sooner, seed it: `lamv download --from-files PATH --out {store.folder}`."
            )
        whole_from = max(days[LEAD_DAYS].end, (served or 0) + DAY_MINUTES)
        if young := [
            f"{symbol} since {utc(firsts[symbol])}"
            for symbol in survey.valid
            if firsts.get(symbol, 0) > whole_from
        ]:
            return note(
                f"The venue has {', '.join(young)} only. A symbol that lacks much of the window "
                "gets no weight: wait, shorten the window, or choose an older one."
            )
        return ok(f"There are bars for the whole window of {portfolio.window} days.")

    async def _time_first_start(self, name: str, survey: _Survey) -> Verdict:
        """Fetch one batch of one symbol as the warm-up does, and multiply."""
        stored, last = set(store_of(self._settings, name).days()), self._last_day
        lacking = [
            session
            for session in self._window(name)
            if session.day not in stored
            and (survey.served_from or math.inf) < session.end <= last.end
        ]
        batches = [list(batch) for _, batch in groupby(lacking, self._history.batch_of)]
        if not batches:
            return ok("There are no closed days to fetch.")
        if not self._trading:
            return note("It cannot be timed without a symbol that trades.")
        if self._batch_cost is None:
            # The last batch is often a partial one, and the first may be partly forgotten.
            self._batch_cost = await self._time_batch(batches[-2 if len(batches) > 2 else -1])
        (waited, quota), count = self._batch_cost, len(self._portfolios[name].sources)
        seconds = len(batches) * max(waited * math.ceil(count / PARALLEL_REQUESTS), quota * count)
        return ok(
            f"Fetching {len(lacking)} days of {count} symbols will take roughly "
            f"{_duration(seconds)}. After a stop, it goes on where it was."
        )

    async def _time_batch(self, sessions: list[Session]) -> tuple[float, float]:
        """Fetch one batch.

        Returns the seconds that it took, and those of the rate limit that it used.
        """
        limit = self._history.rest.limit
        started, used, waited_before = time.monotonic(), limit.quota_seconds, limit.waited_seconds
        await self._history.settled(self._sample_symbol, sessions)
        waited = time.monotonic() - started - (limit.waited_seconds - waited_before)
        return max(waited, 0), limit.quota_seconds - used

    @property
    def _sample_symbol(self) -> str:
        """The symbol to test.

        Bitcoin is best: it is busy, and its price reveals a wrong unit of volume.
        """
        return min(
            self._trading,
            key=lambda symbol: (not symbol.startswith("BTC"), self._trading[symbol], symbol),
        )

    async def _check_delay(self) -> Verdict:
        history, symbol = self._history, self._sample_symbol
        now_ms = await history.insist(self._feed.clock.read)
        now = now_ms // MINUTE_MS
        session = history.calendar.at(now)
        if is_closed := session.start > now:
            session = history.calendar.last_closed(now)
        start = max(min(now, session.end) - 2 * _EDGE_MINUTES, self._trading[symbol])
        _, until = await history.insist(partial(history.recent, symbol, start, now + 1, now_ms))
        behind = history.calendar.trading_minutes(until, now)
        if history.delayed and behind <= 15 + _USUAL_DELAY_MINUTES:
            return note("This plan's data is 15 minutes late, and so each day's weights are too.")
        if behind > _USUAL_DELAY_MINUTES:
            return note(
                f"REST has no whole minute of {symbol} after {utc(until)}, or longer ago. A day is "
                "decided only once the venue has it: on a plan that is this late, that may be "
                "the next morning."
            )
        if is_closed:
            return note("The market is closed, so a plan's delay may not show.")
        return ok(f"REST has the minutes of {symbol} up to {utc(until)}.")

    async def _check_grid(self) -> Verdict:
        symbol, last, history = self._sample_symbol, self._last_day, self._history
        start, end = last.start, last.end
        if history.may_forget and self._trading[symbol] > start + _EDGE_MINUTES:
            start, end = self._trading[symbol] + _EDGE_MINUTES, self._end - history.lag_minutes
        self._bodies = bodies = list[bytes]()
        try:
            found = await bars.read_span(history, symbol, start, end, self._now_ms)
        finally:
            self._bodies = None
        if not len(found):
            return note(f"{symbol} has too few bars since {utc(last.start)} to test them.")
        self._sample = Sample(symbol, start, end, found)
        return bars.check_grid(self._sample, bodies)

    async def _check_stream(self, seconds: float, daemon_may_run: bool) -> Verdict:
        feed = self._feed
        if not seconds:
            return note("It was not tried, as --seconds is 0.")
        if feed.one_connection and daemon_may_run:
            return note(
                f"It was not tried: {feed.name} allows an account one connection, and a daemon "
                "seems to be running. `lamv status` says how its stream is doing."
            )
        read_frame = feed.on_frame

        def record_and_read(frame: bytes) -> None:
            self._capture.frame(self._venue, frame)
            read_frame(frame)

        feed.on_frame = record_and_read  # type: ignore[method-assign]
        grace_seconds = max(portfolio.grace_seconds for portfolio in self._portfolios.values())
        return await Listener(feed, grace_seconds).listen(seconds)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
