"""Listens to a venue's stream, builds a minute as the daemon does, and compares it with REST's."""

import asyncio
import math
import time
from functools import partial

import numpy as np

from streamer.check.bars import REPORT_IT, traded, utc
from streamer.check.report import Verdict, failed, note, ok
from streamer.core.bars import CLOSE, VOLUME, Bars, present
from streamer.core.calendars import MINUTE_MS
from streamer.support.tasks import together
from streamer.venues.clock import FEED_DELAY_MS
from streamer.venues.connection import connect_once
from streamer.venues.feed import Feed, Reconnect
from streamer.venues.open_days import OpenDays, Trust

_LOOK_SECONDS = 0.1
_ASK_REST_SECONDS = 3
_CLOSED_MARKET_SECONDS = 5  # long enough for the venue to refuse a subscription
_MOST_CONNECTIONS = 3  # a plan may send us to another channel, and to a delayed feed
# Without trade ids, REST may have trades that were reported late, which the daemon expects.
_EXACT, _LATE_PRINTS = (1e-9, 1e-6), (0.005, 0.25)  # tolerances for the close and the volume


class _Decided(Exception):
    """Ends the listening. Its argument is the verdict."""


class Listener:
    def __init__(self, feed: Feed, grace_seconds: float) -> None:
        self._feed, self._calendar = feed, feed.history.calendar
        # A delayed stream may still be in the session before.
        first = self._calendar.at((feed.clock.rest_ms - FEED_DELAY_MS) // MINUTE_MS)
        self._days = OpenDays(self._calendar, first, feed.symbols)
        feed.follow(self._days, grace_seconds, asyncio.Event())
        self._remarks: list[str] = []  # what the plan made the feed change
        self._mismatch: Verdict | None = None

    async def listen(self, seconds: float) -> Verdict:
        """Listen for at most this long, and stop as soon as one minute has been compared."""
        clock = self._feed.clock
        await self._feed.history.insist(clock.read)
        try:
            await together([self._connect(), self._watch(seconds)])
        except _Decided as decided:
            result, text = decided.args[0]
        if self._remarks and result != "failed":
            return note(" ".join([*self._remarks, text]))
        return Verdict(result, text)

    async def _connect(self) -> None:
        """Unlike the daemon, this never takes back a connection that another program took."""
        ending = Reconnect("")
        for _ in range(_MOST_CONNECTIONS):
            ending = await connect_once(self._feed)
            self._feed.status.connected = False
            self._feed.interrupt()
            if not ending.routine or ending.wait:
                break
            self._remarks.append(str(ending))
        if ending.routine and ending.wait:  # the plan has no stream, and can do without
            raise _Decided(note(str(ending)))
        raise _Decided(failed(f"The stream failed. The daemon would log: {ending}"))

    async def _watch(self, seconds: float) -> None:
        feed, started, asked_at = self._feed, time.monotonic(), -math.inf
        first_ms = feed.clock.rest_ms
        while (listened := time.monotonic() - started) < seconds:
            await asyncio.sleep(_LOOK_SECONDS)
            feed.flush()
            if self._is_closed() and feed.status.connected and listened > _CLOSED_MARKET_SECONDS:
                break
            if (built := self._sealed_bar()) and time.monotonic() - asked_at > _ASK_REST_SECONDS:
                if verdict := await self._compare(*built):
                    raise _Decided(verdict)
                asked_at = time.monotonic()
        raise _Decided(self._mismatch or await self._without_comparison(first_ms, listened))

    def _is_closed(self) -> bool:
        now = self._feed.clock.newest_ms // MINUTE_MS
        return self._calendar.at(now).start > now

    def _sealed_bar(self) -> tuple[str, Bars] | None:
        """The first minute with a trade that the stream has covered from its start to its end."""
        for day in self._days.days:
            values = day.builder.grid(day.session.start, day.session.end)
            for row, column in np.argwhere((day.trust >= Trust.SEALED.value) & present(values))[:1]:
                bar = Bars(np.array([day.session.start + row]), values[:, row : row + 1, column])
                return day.symbols[column], bar
        return None

    async def _from_rest(self, symbol: str, start: int, end: int) -> Bars:
        history = self._feed.history
        now_ms = await history.insist(self._feed.clock.read)
        bars, until = await history.insist(partial(history.recent, symbol, start, end, now_ms))
        return traded(bars.between(start, min(end, until)))

    async def _compare(self, symbol: str, streamed: Bars) -> Verdict | None:
        """Compare a streamed bar with REST's. Returns None while either may still be incomplete."""
        minute, history = int(streamed.minutes[0]), self._feed.history
        # The bar's age is taken now, as it lacks the late trades that arrive during the request.
        age = self._feed.clock.now_ms // MINUTE_MS - minute
        fetched = await self._from_rest(symbol, minute, minute + 1)
        what = f"The minute of {symbol} at {utc(minute)}"
        if not len(fetched):
            if self._feed.clock.rest_ms // MINUTE_MS <= minute + history.lag_minutes + 1:
                return None
            return failed(f"{what} has trades in the stream, but none in REST. {REPORT_IT}")
        ours, theirs = (bars.values[[CLOSE, VOLUME], 0] for bars in (streamed, fetched))
        tolerances = _EXACT if self._feed.proves_minutes else _LATE_PRINTS
        if (np.abs(ours / theirs - 1) > tolerances).any():
            self._mismatch = failed(
                f"{what} closes at {ours[0]:.10g} on a volume of {ours[1]:.10g} by the stream, but "
                f"at {theirs[0]:.10g} on {theirs[1]:.10g} by REST. See that ws_url and rest_url "
                "belong to one market. If they do, please report it, with `lamv check --save FILE`."
            )
            # Without trade ids, REST's bar may still be growing, so ask again while there is time.
            is_final = self._feed.proves_minutes or age > self._feed.slack_minutes
            return self._mismatch if is_final else None
        if unreadable := self._feed.status.malformed_frames:
            return note(f"{what} agrees with REST's. {unreadable} messages could not be read.")
        return ok(f"{what}, built from the stream, agrees with REST's.")

    async def _without_comparison(self, first_ms: int, listened: float) -> Verdict:
        feed, status = self._feed, self._feed.status
        if not status.connected:
            return failed(f"The stream did not connect in {listened:.0f} s: check its ws_url.")
        if status.malformed_frames and not status.ticks:
            return failed(f"None of {status.malformed_frames} messages could be read. {REPORT_IT}")
        if self._is_closed():
            return note(
                "Connected, but the market is closed. To compare the stream with REST, run this "
                "again while it is open."
            )
        if not (status.ticks or feed.history.delayed):
            # The minute in which we connected does not count: its trades may have come earlier.
            start = first_ms // MINUTE_MS + 1
            end = await feed.history.insist(feed.clock.read) // MINUTE_MS
            if start < end and len(await self._from_rest(feed.symbols[0], start, end)):
                return failed(
                    "The stream is open but silent, while REST shows trades. Check its ws_url, "
                    "and that no proxy holds its messages back."
                )
        return note(
            f"Connected, and {status.ticks} ticks came, but {listened:.0f} s gave no whole minute "
            "that REST has too. Give it more --seconds."
        )
