"""Keeps a portfolio's window, and turns each closed day into a message."""

import asyncio
import gc
import logging
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from strategy.book import Book, opening_book
from strategy.decision import Decision
from strategy.warning import failures
from strategy.window import LEAD_DAYS, Window
from streamer.core.actions import present_names
from streamer.core.bars import DayBars
from streamer.core.calendars import Session, calendar_for
from streamer.core.engine import ClosedDay, Engine
from streamer.daemon.collecting.listings import Listings
from streamer.daemon.deciding.ledger import Ledger
from streamer.daemon.status import FAILED_STRATEGY, NO_WEIGHTS, PortfolioStatus
from streamer.plugins.runner import PluginRunner
from streamer.settings.cautions import cautions, stray_aliases
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.records import Record
from streamer.storage.store import BarStore, read_day
from streamer.wire.compose import book_of, weights_message
from streamer.wire.messages import WeightsMessage

log = logging.getLogger(__name__)

_Result = TypeVar("_Result")
_RECONCILE_SECONDS = 1
# Two threads that import the same libraries at once can each see the other's half-made modules.
_preparing = threading.Lock()


class Decider:
    """Decides each closed day on a thread of its own, where the model's kernels release the GIL.

    `before_close` is awaited before each decision. It returns the newest revision of each day whose
    bars were fetched again.
    """

    def __init__(
        self,
        settings: PortfolioSettings,
        store: BarStore,
        ledger: Ledger,
        status: PortfolioStatus,
        before_close: Callable[[ClosedDay], Awaitable[Mapping[date, int]]],
    ) -> None:
        self._settings, self._store, self._ledger = settings, store, ledger
        self._status, self._before_close = status, before_close
        self._calendar = calendar_for(settings.market)
        self._listings = Listings(settings, store.folder, status.problems)
        self.engine = Engine(settings.engine, self._listings.actions)
        self._days: deque[ClosedDay] = deque(maxlen=settings.window + LEAD_DAYS)
        self._plugins = PluginRunner(settings)
        self._executor = ThreadPoolExecutor(1, f"close-{status.name}")
        self._turn = asyncio.Lock()  # keeps an adoption from changing the book during a decision
        for topic, text in cautions(settings).items():
            status.problems.report(topic, text)
        for text in stray_aliases(settings):
            log.warning("%s: %s", status.name, text)
        self._report_failures()

    @property
    def last(self) -> WeightsMessage | None:
        return self._ledger.last

    def first_day(self) -> date | None:
        return self._ledger.first_day()

    def incomplete_days(self) -> list[date]:
        return [day.session.day for day in self._days if day.day.unrepaired]

    async def check_plugins(self) -> None:
        await self._on_thread(self._plugins.check)

    def prepare(self) -> None:
        """Begin to load the model, so that the first close does not wait for it."""
        self._executor.submit(self._prepare)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
        self._plugins.close()

    def remember(self, day: ClosedDay) -> None:
        self._days.append(day)
        # A first decision without weights looks back at the lead days.
        if len(self._days) > LEAD_DAYS + 1:
            self._days[-LEAD_DAYS - 2] = self._days[-LEAD_DAYS - 2].aged()

    async def decide(self, day: ClosedDay) -> None:
        self.remember(day)
        status, session = self._status, day.session
        async with self._turn:
            if await self._ledger.restore(session):
                log.info("%s restored its decision of %s.", status.name, session.day)
                self._report_failures()
                return
            revisions = dict(await self._before_close(day))
            previous, follows = await self._ledger.previous(session, self._settings)
            started = time.monotonic()
            days = await self._on_thread(self._revised, list(self._days), revisions)
            self._days.clear()
            for revised in days:
                self.remember(revised)
            message, record = await self._on_thread(self._close, days, previous, follows)
            status.fit_seconds = time.monotonic() - started
            # Zeros that nobody decided would tell a subscriber to sell everything.
            if message.strategy in message.undecided and not (previous and previous.weights):
                await self._pass_over(session, message)
                return
            status.problems.resolve(NO_WEIGHTS)
            await self._ledger.enter(session, record, message)
            self._report_failures()
        shares = [f"{symbol} {weight:.1%}" for symbol, weight in message.weights.items() if weight]
        log.info("%s decided %s: %s.", status.name, message.day, ", ".join(shares) or "all cash")
        for warning in message.warnings:
            log.warning("%s, %s: %s", status.name, message.day, warning.text)

    async def provisional(self, day: ClosedDay) -> WeightsMessage | None:
        """Decide the open day as if it ended now, without changing the book."""
        days, last = [*self._days, day], self.last
        if last is None or self._days[-1].session != self._calendar.shift(day.session, -1):
            return None
        return (await self._on_thread(self._close, days, book_of(last), True))[0]

    async def follow_redis(self) -> None:
        while True:
            async with self._turn:
                await self._ledger.reconcile()
                self._report_failures()
            await asyncio.sleep(_RECONCILE_SECONDS)

    async def _pass_over(self, session: Session, message: WeightsMessage) -> None:
        """Publish nothing for a day before the first real weights, and say why."""
        following = self._calendar.shift(session, 1).day
        await asyncio.to_thread(self._store.write_origin, following, self._settings.window)
        await self._ledger.pass_over(session)
        causes = " ".join(note.text for note in message.warnings if note.code == "held")
        self._status.problems.report(
            NO_WEIGHTS,
            f"{self._status.name} publishes nothing for {session.day}, and will begin on the first "
            f"day that has weights. {causes}",
        )

    def _report_failures(self) -> None:
        """Report a failed strategy. The newest message tells, so the problem outlives a restart."""
        causes = failures(self.last.warnings) if self.last else {}
        if failed := [name for name in self._settings.relied_on if name in causes]:
            text = f"{self._status.name} holds its weights, since {failed[0]} failed"
            self._status.problems.report(FAILED_STRATEGY, f"{text}: {causes[failed[0]]}.")
        else:
            self._status.problems.resolve(FAILED_STRATEGY, f"{self._status.name} decides again.")

    async def _on_thread(self, call: Callable[..., _Result], *arguments: Any) -> _Result:
        return await asyncio.wrap_future(self._executor.submit(call, *arguments))

    def _prepare(self) -> None:
        with _preparing:
            from strategy.end_of_day import prepare  # slow to import

            prepare(self._settings, self._settings.symbols)
            gc.freeze()  # a full collection of the libraries' objects would stall the feeds

    def _revised(self, days: list[ClosedDay], revisions: dict[date, int]) -> list[ClosedDay]:
        """Bring the days up to date with the store's bars and with the lists of events."""
        self._listings.refresh()
        self.engine.actions = self._listings.actions
        known = {day.session.day: day.revision for day in days} | revisions

        def read(session: Session) -> DayBars:
            return read_day(self._store.path(session.day)).select(self._settings.sources)

        engine = Engine(self._settings.engine, self.engine.actions)
        return list(engine.revised(days, lambda session: known[session.day], read))

    def _close(
        self, days: list[ClosedDay], previous: Book | None, follows: bool
    ) -> tuple[WeightsMessage, Record]:
        settings, today, name = self._settings, days[-1], self._status.name
        decision, unanswered = self._plugins.answer(self._decision(days))
        if previous is None:
            ends = range(len(days) - 1, max(len(days) - LEAD_DAYS, settings.window) - 1, -1)
            earlier = (self._decision(days[:end]) for end in ends)
            previous = opening_book(decision, earlier, settings.strategies)
        previous = previous.renamed(present_names(settings.aliases))
        listings, first, last = self._listings, days[0].session.day, today.session.day
        record = Record(
            version=version("lamv"),
            portfolio=name,
            settings=settings.shaping(),
            revisions={day.session.day: day.revision for day in days if day.revision},
            splits=[split for split in listings.splits if split.day <= last],
            outside=listings.outside(last),
            previous=None if follows else previous,
            unanswered=unanswered,
            impact=decision.impact.tolist(),
            dividends=[paid for paid in listings.dividends if first <= paid.day <= last],
            notices=[notice for notice in listings.notices if notice.day <= last],
            universe_file=settings.universe and str(Path(settings.universe).resolve()),
        )
        return weights_message(name, self._calendar, settings, today, decision, previous), record

    def _decision(self, days: list[ClosedDay]) -> Decision:
        from strategy.end_of_day import decide

        settings, today = self._settings, days[-1]
        outside = self._listings.outside(today.session.day)
        past = [day.day for day in days]
        window = Window.ending(past, today.statistics, settings.symbols, settings, outside)
        return decide(window, settings)
