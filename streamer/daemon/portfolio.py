"""Runs one live portfolio: it feeds sealed minutes to the engine, and has each day decided."""

import asyncio
import gc
import logging
from collections.abc import Coroutine, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import msgspec

from strategy.table import MANAGED
from streamer.core.actions import name_on
from streamer.core.calendars import MINUTE_MS
from streamer.core.engine import ClosedDay
from streamer.daemon.collecting.actions_refresh import ActionsRefresh
from streamer.daemon.collecting.checkpoint import Checkpoint
from streamer.daemon.collecting.healing import Healer
from streamer.daemon.collecting.repair import Repairer
from streamer.daemon.deciding.decider import Decider
from streamer.daemon.deciding.intraday import Intraday
from streamer.daemon.deciding.ledger import Ledger
from streamer.daemon.deciding.provisional import Provisional
from streamer.daemon.profit.tracker import Profit
from streamer.daemon.publishing.delivery import Delivery
from streamer.daemon.status import PortfolioStatus
from streamer.daemon.warm_up import WarmUp
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.journal import Journal
from streamer.storage.records import Records
from streamer.storage.store import BarStore
from streamer.support.tasks import together, wait_for_signal
from streamer.venues.answers import with_silence_as_gaps
from streamer.venues.feed import Feed
from streamer.venues.open_days import OpenDay, OpenDays
from streamer.venues.venue import VenueSettings

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.25
_STATUS_SECONDS = 0.1


class Portfolio:
    def __init__(
        self,
        settings: PortfolioSettings,
        venue: VenueSettings,
        feed: Feed,
        folder: Path,
        journal: Journal,
        delivery: Delivery,
        status: PortfolioStatus,
    ) -> None:
        self._settings, self._venue, self._feed = settings, venue, feed
        self._journal, self._delivery, self.status = journal, delivery, status
        self._calendar = feed.history.calendar
        self._store = BarStore(folder)
        sources, records = settings.sources, Records(folder)
        ledger = Ledger(
            self._calendar, records, journal, status, delivery.published, delivery.wake.set
        )
        self._decider = decider = Decider(settings, self._store, ledger, status, self._before_close)
        self._engine = decider.engine
        self._actions = ActionsRefresh(feed, self._store, sources, status.problems)
        self._healer = Healer(feed, self._store, sources, decider.incomplete_days, status.problems)
        self._provisional = Provisional(settings.provisional_minutes, decider, delivery, status)
        self._intraday = Intraday(self._engine, delivery, self._provisional, status)
        self._wake = asyncio.Event()
        self._late_reported = 0
        if settings.strategy == MANAGED:
            status.target_volatility = settings.target_volatility

    async def run(self) -> None:
        try:
            await together([self._actions.run(), self._decider.follow_redis(), self._work()])
        finally:
            self._decider.close()

    async def _work(self) -> None:
        await self._decider.check_plugins()
        await self._warm_up()
        gc.freeze()  # a full collection of the libraries' objects would stall the feeds
        self._actions.due.set()
        await together(self._jobs())

    async def _before_close(self, closed: ClosedDay) -> Mapping[date, int]:
        day, settings = closed.session.day, self._settings
        jumped = {settings.symbols[jump.column] for jump in closed.day.jumps}
        names = sorted(name_on(symbol, day, settings.aliases) for symbol in jumped)
        await together([self._actions.before_close(day, names), self._healer.before_close(day)])
        return self._healer.revisions

    async def _warm_up(self) -> None:
        feed, status = self._feed, self.status
        # The venue and the store know an asset under each name that it has had.
        settings = msgspec.structs.replace(self._settings, symbols=self._settings.sources)
        await feed.history.insist(feed.clock.read)
        warm_up = WarmUp(settings, feed.history, self._store, self._engine, self._decider, status)
        self._first_decision, first_open = await warm_up.run(
            feed.clock.newest_ms, self._venue.settle_seconds
        )
        self._days = await asyncio.to_thread(OpenDays, self._calendar, first_open, settings.symbols)
        self._days.open_until(feed.clock.newest_ms // MINUTE_MS)
        self._checkpoint = Checkpoint(self._journal, self._days)
        await asyncio.to_thread(self._checkpoint.restore)
        self._repairer = Repairer(
            feed, self._days, self._venue, settings.grace_seconds, status, self._wake
        )
        self._engine.open(first_open, settings.symbols)
        feed.follow(self._days, settings.grace_seconds, self._wake)
        log.info(
            "%s is warmed up, and follows %s from %s on.", status.name, feed.name, first_open.day
        )

    def _jobs(self) -> list[Coroutine[Any, Any, None]]:
        parts = self._store, self._decider, self._days, self._healer.revisions
        return [
            self._follow(),
            self._repairer.run(),
            self._checkpoint.run(),
            self._report_status(),
            self._healer.run(),
            self._actions.remind_before_opens(),
            self._provisional.run(),
            Profit(self._settings, *parts, self.status).run(),
        ]

    async def _follow(self) -> None:
        while True:
            self._feed.flush()
            self._days.open_until(self._feed.clock.now_ms // MINUTE_MS)
            day = self._days.days[0]
            await self._push_sealed_minutes(day)
            # No await may come between the verdict and the freeze.
            if (missing := self._repairer.verdict(day)) is not None:
                bars = with_silence_as_gaps(self._days.pop().freeze(missing), self._settings.market)
                await asyncio.to_thread(self._store.write, bars, self._settings.market)
                closed = await asyncio.to_thread(self._engine.run_day, bars)
                if day.session >= self._first_decision:
                    await self._decider.decide(closed)
                else:
                    self._decider.remember(closed)
                    await asyncio.to_thread(self._journal.forget_minutes, day.session.close_ms)
                self._engine.open(self._days.days[0].session, day.symbols)
                self._after_close()
            else:
                await wait_for_signal(self._wake, _IDLE_SECONDS)

    async def _push_sealed_minutes(self, day: OpenDay) -> None:
        days = self._days.days
        if len(days) > 1 and self._repairer.is_due(days[1]):
            return  # while days are caught up, their intraday messages would be stale at once
        while await self._intraday.step(day):
            self._feed.flush()

    def _after_close(self) -> None:
        self._actions.due.set()
        self._healer.due.set()
        if late := self._days.late_dropped - self._late_reported:
            log.warning(
                "%s dropped %d ticks that came after their day's decision.", self.status.name, late
            )
            self._late_reported += late

    async def _report_status(self) -> None:
        status, feed, calendar = self.status, self._feed, self._calendar
        while True:
            now_ms, oldest = feed.clock.estimate_ms, self._days.days[0].session
            now = now_ms // MINUTE_MS
            session = calendar.at(now)
            is_open = session.start <= now
            unsealed = calendar.trading_minutes(max(self._engine.next_minute, oldest.start), now)
            feed.status.clock_ms = now_ms
            status.late_dropped = self._days.late_dropped
            status.next_close_ms = session.close_ms
            status.lag_seconds = 60 * unsealed + is_open * (now_ms % MINUTE_MS) / 1000
            cut_off = is_open and feed.status.expects_stream and not feed.status.connected
            if cut_off or self._repairer.has_holes():
                status.state = "repairing"
            else:
                status.state = "live" if is_open else "market_closed"
            await asyncio.sleep(_STATUS_SECONDS)
