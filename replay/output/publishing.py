"""Publishes a replay to Redis as the daemon would have."""

import asyncio
import logging
import time
from collections.abc import Iterator
from datetime import date
from itertools import islice

import msgspec
import numpy as np

from replay.backtest.run import Backtest
from replay.progress import Progress
from streamer.core.bars import CLOSE, DayBars
from streamer.core.calendars import MINUTE_MS, minute_time
from streamer.core.engine import Engine
from streamer.support import tasks
from streamer.wire.compose import intraday_message
from streamer.wire.keys import Keys
from streamer.wire.messages import SCHEMA, State, StatusMessage
from streamer.wire.publisher import STATUS_EXPIRY_SECONDS, Publisher, WeightsEntry

log = logging.getLogger(__name__)

_BATCH = 64  # the number of messages in one write
_HEARTBEAT_SECONDS = STATUS_EXPIRY_SECONDS / 3


def check_redis(url: str) -> None:
    async def ping() -> None:
        async with Publisher(url) as publisher:
            await publisher.check()

    tasks.run(ping())


def publish(backtest: Backtest, url: str, speed: float | None, progress: Progress) -> None:
    """Publish the replay minute by minute, at `speed` times real time.

    Without a speed, all the weights go out at once, and only the last day's minutes.
    """

    async def send() -> None:
        async with Publisher(url) as publisher:
            await _Broadcast(backtest, publisher, speed).run(progress)

    tasks.run(send())


class _Broadcast:
    def __init__(self, backtest: Backtest, publisher: Publisher, speed: float | None) -> None:
        self._backtest, self._publisher = backtest, publisher
        self._keys = Keys(backtest.name)
        self._minute_seconds = 60 / speed if speed else 0.0
        self._last_minute: int | None = None
        self._last_day: date | None = None
        self._due = self._heartbeat_due = 0.0
        self._kept_back = 0

    async def run(self, progress: Progress) -> None:
        backtest = self._backtest
        decided, played = backtest.schedule.decided, self._days_played()
        await self._check_stream()
        await self._publish_weights(range(decided.start, played.start))
        engine = Engine(backtest.market_days.settings, backtest.market_days.actions)
        columns = tuple(sorted({*backtest.history.symbols, *backtest.settings.sources}))
        for index, bars in enumerate(islice(backtest.history.days(), played.stop)):
            progress("Publishing", max(index - played.start, 0), len(played))
            bars = bars.select(columns)
            if index < played.start:
                engine.run_day(bars)
                continue
            await self._play(engine, bars, whole=index < backtest.market_days.finished)
            await self._publish_weights(range(index, index + 1))
        await self._publish_status("market_closed")
        log.info(
            "Published %d days to %s",
            len(self._entries(decided)) - self._kept_back,
            self._keys.weights,
        )

    def _days_played(self) -> range:
        """Return the days whose minutes are published, which include an unfinished last day."""
        market_days, decided = self._backtest.market_days, self._backtest.schedule.decided
        stop = len(market_days.days) if decided.stop == market_days.finished else decided.stop
        if not self._minute_seconds:
            return range(max(stop - 1, 0), stop)
        return range(decided.start if decided else 0, stop)

    async def _check_stream(self) -> None:
        """Warn of days that the stream already has. It skips them, so a second run is harmless."""
        newest_ms = (await self._publisher.publish_weights(self._keys, [])).newest_ms
        entries = self._entries(self._backtest.schedule.decided)
        self._kept_back = sum(entry.close_ms <= newest_ms for entry in entries)
        if self._kept_back:
            log.warning(
                "%s already reaches the close of %s UTC, and takes only later days: %d of these "
                "%d were not published. Use another --name to publish them all.",
                self._keys.weights,
                f"{minute_time(newest_ms // MINUTE_MS):%Y-%m-%d %H:%M}",
                self._kept_back,
                len(entries),
            )

    def _entries(self, days: range) -> list[WeightsEntry]:
        market_days, decided = self._backtest.market_days, self._backtest.schedule.decided
        messages = self._backtest.messages
        return [
            WeightsEntry(market_days.days[index].session.close_ms, messages[index - decided.start])
            for index in days
            if index in decided and index - decided.start >= self._backtest.days_without_weights
        ]

    async def _publish_weights(self, days: range) -> None:
        for start in days[::_BATCH]:
            batch = range(start, min(start + _BATCH, days.stop))
            if entries := self._entries(batch):
                await self._publisher.publish_weights(self._keys, entries)
                self._last_day = self._backtest.market_days.days[batch[-1]].session.day

    async def _play(self, engine: Engine, bars: DayBars, whole: bool) -> None:
        """Publish one day's minutes on time. Nights and weekends take no time."""
        self._due = self._due or time.monotonic()
        batch: list[tuple[int, bytes]] = []
        for entry in _minute_messages(self._backtest.name, engine, bars, whole):
            self._due += self._minute_seconds
            if time.monotonic() < self._due or len(batch) == _BATCH:
                await self._publish_minutes(batch)
                batch = []
                await self._wait()
            batch.append(entry)
        await self._publish_minutes(batch)

    async def _publish_minutes(self, entries: list[tuple[int, bytes]]) -> None:
        if entries:
            await self._publisher.publish_intraday(self._keys, entries)
            self._last_minute = entries[-1][0] // MINUTE_MS - 1

    async def _wait(self) -> None:
        while True:
            if time.monotonic() >= self._heartbeat_due:
                await self._publish_status("live")
            if (left := self._due - time.monotonic()) <= 0:
                return
            await asyncio.sleep(min(left, _HEARTBEAT_SECONDS))

    async def _publish_status(self, state: State) -> None:
        message = StatusMessage(
            schema=SCHEMA,
            portfolio=self._backtest.name,
            state=state,
            last_sealed_minute=minute_time(self._last_minute) if self._last_minute else None,
            lag_seconds=None,
            last_day=self._last_day,
            problems=[],
        )
        await self._publisher.publish_status(self._keys, message)
        self._heartbeat_due = time.monotonic() + _HEARTBEAT_SECONDS


def _minute_messages(
    name: str, engine: Engine, bars: DayBars, whole: bool
) -> Iterator[tuple[int, bytes]]:
    """Yield each minute's end in epoch ms, and its message. An unfinished day ends early."""
    session = bars.session
    traded = np.flatnonzero((bars.values[CLOSE] > 0).any(axis=1))
    engine.open(session, bars.symbols)
    for row in range(session.minutes if whole else traded.max(initial=-1) + 1):
        engine.push(bars.values[:, row : row + 1])
        message = intraday_message(
            name, session, engine.settings.symbols, engine.so_far(), engine.last_prices
        )
        yield engine.next_minute * MINUTE_MS, msgspec.json.encode(message)
    if whole:
        engine.close(bars.gaps)
