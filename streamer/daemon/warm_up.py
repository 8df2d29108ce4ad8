"""Fills the window at a start, from the store and from the venue, and decides any missed day.

An ordinary start and the recovery from a crash are this same code.
"""

import asyncio
import logging
import shlex
from collections.abc import Sequence
from datetime import date

from strategy.window import LEAD_DAYS
from streamer.core.calendars import MINUTE_MS, Session, midnight, minute_time
from streamer.core.engine import Engine
from streamer.daemon.collecting.supply import Supply
from streamer.daemon.deciding.decider import Decider
from streamer.daemon.status import COLLECTING, PortfolioStatus
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.store import BarStore, DamagedFileError, read_day, read_info
from streamer.support.errors import InputError
from streamer.venues.adoption import claim_store, prepare_store
from streamer.venues.backfill import closed_days, set_aside
from streamer.venues.history import VenueHistory
from streamer.venues.listing import earliest_minute, is_served

log = logging.getLogger(__name__)

# A start reads this many days in full. Of older days it checks only the metadata, so that starts do
# not get slower as the store grows.
_DAYS_READ_WHOLE = 365


class WarmUp:
    def __init__(
        self,
        settings: PortfolioSettings,
        history: VenueHistory,
        store: BarStore,
        engine: Engine,
        decider: Decider,
        status: PortfolioStatus,
    ) -> None:
        self._settings, self._history, self._store = settings, history, store
        self._engine, self._decider, self._status = engine, decider, status
        self._calendar = history.calendar

    async def run(self, now_ms: int, settle_seconds: float) -> tuple[Session, Session]:
        """Decide the missed days.

        Returns the first session to decide, and the first that is still open.
        """
        calendar, status, store = self._calendar, self._status, self._store
        symbols = self._settings.symbols
        unclaimed = await asyncio.to_thread(prepare_store, self._history, store, symbols)
        origin, now = self._origin_day(), now_ms // MINUTE_MS
        last = self._last_whole_day(now_ms, settle_seconds)
        first_decision = await self._first_decision(origin, last, now)
        if origin and self._history.may_forget:
            last = await self._before_forgotten_day(last, now)
        first = min(self._lead_day(first_decision), last)
        sessions = calendar.between(first.day, last.day)
        status.warm_up_total = len(sessions) * len(symbols)
        log.info(
            "%s warms up on %d days, %s to %s.", status.name, len(sessions), first.day, last.day
        )

        if unclaimed:
            claim_store(self._history, store)
        began = self._decider.first_day() or first_decision.day
        if origin is None or (not self._decider.last and origin != began):
            store.write_origin(began, self._settings.window)
        self._decider.prepare()
        for day in await asyncio.to_thread(self._earlier_days_needed, first.day):
            await self._replay([calendar.at(midnight(day))], first_decision, remember=False)
        await self._replay(sessions, first_decision, remember=True)
        return first_decision, calendar.shift(last, 1)

    def _lead_day(self, decision: Session) -> Session:
        return self._calendar.shift(decision, 1 - self._settings.window - LEAD_DAYS)

    def _last_whole_day(self, now_ms: int, settle_seconds: float) -> Session:
        last = self._history.last_settled(now_ms, settle_seconds)
        if self._decider.last:
            last = max(last, self._calendar.at(midnight(self._decider.last.day)))
        while self._store.path(self._calendar.shift(last, 1).day).exists():
            last = self._calendar.shift(last, 1)
        return last

    async def _before_forgotten_day(self, last: Session, now: int) -> Session:
        """The last day to fetch whole, on a venue that forgets old minutes.

        The journal has part of the day in which the daemon stopped. If the venue no longer has all
        of that day, it must be opened again from the journal instead of being fetched.
        """
        calendar, days = self._calendar, self._store.days()
        decided = [self._decider.last.day] if self._decider.last else []
        stored = calendar.at(midnight(max([*days, *decided], default=last.day)))
        if stored >= last:
            return last
        lacking, symbols = calendar.shift(stored, 1), self._settings.symbols
        served = await self._earliest(symbols, lacking.start, now)
        return last if served and is_served(lacking, served) else stored

    async def _earliest(self, symbols: Sequence[str], start: int, end: int) -> int | None:
        # The venue need not know a former name any more, nor a new one yet.
        renamed = {name for alias in self._settings.aliases for name in (alias.old, alias.new)}
        return await earliest_minute(self._history, self._store, symbols, start, end, renamed)

    def _origin_day(self) -> date | None:
        try:
            origin = self._store.origin()
        except DamagedFileError as damage:
            set_aside(self._store, damage)
            return None
        return origin.first_decision if origin else None

    async def _first_decision(self, origin: date | None, last: Session, now: int) -> Session:
        """Find the first day to decide.

        A mistyped symbol, or a window longer than the history, is refused here, before its bars are
        fetched.
        """
        calendar, history, symbols = self._calendar, self._history, self._settings.symbols
        if decided := self._decider.last:
            following = calendar.shift(calendar.at(midnight(decided.day)), 1)
            new = [symbol for symbol in symbols if symbol not in decided.weights]
            start = self._lead_day(following).start
            await self._earliest(new, start, last.end)
            return following
        wanted = calendar.last_closed(now)
        if origin:
            # An origin in the future is the day on which collecting would end. The user may have
            # added files since, so an earlier day is tried.
            wanted = min(wanted, calendar.at(midnight(origin)))
        start, end = self._lead_day(wanted).start, now if history.may_forget else last.end
        served = await self._earliest(symbols, start, end)
        supply = Supply(calendar, self._store, self._settings, end if served is None else served)
        if not history.may_forget:
            await asyncio.to_thread(supply.require_window, wanted, self._status.name)
            return wanted
        if served is None and not self._store.days():
            raise InputError(
                f"{history.status.venue} trades none of {', '.join(symbols)}: choose symbols that "
                "it lists, perhaps in another quote currency."
            )
        first = await asyncio.to_thread(supply.first_full_window, wanted)
        if first > calendar.last_closed(now):
            self._report_collecting(first, served)
        return first

    def _report_collecting(self, first_decision: Session, served: int | None) -> None:
        name, venue = self._status.name, self._history.status.venue
        reach = (
            "none" if served is None else f"none before {minute_time(served):%Y-%m-%d %H:%M} UTC"
        )
        self._status.problems.report(
            COLLECTING,
            f"Too little history for {name}: its window needs {self._settings.window} days of "
            f"minutes, and {venue} serves {reach}. Leave it running, and it will collect them and "
            f"publish from {first_decision.day} on. Or stop it, seed its store with `lamv download "
            f"--from-files PATH --out {shlex.quote(str(self._store.folder))}`, and start it again.",
        )

    def _earlier_days_needed(self, first: date) -> list[date]:
        """The stored days before the window that are damaged, or have some symbol's last close."""
        needed, lacking = [], set(self._settings.symbols)
        for age, day in enumerate(reversed([day for day in self._store.days() if day < first])):
            try:
                counts = read_info(path := self._store.path(day)).bars
                if age < _DAYS_READ_WHOLE:
                    read_day(path)
            except DamagedFileError:
                needed.append(day)
                continue
            if traded := {symbol for symbol in lacking if counts.get(symbol)}:
                needed.append(day)
                lacking -= traded
        return needed[::-1]

    async def _replay(
        self, sessions: Sequence[Session], first_decision: Session, *, remember: bool
    ) -> None:
        symbols = self._settings.symbols
        async for bars in closed_days(self._history, self._store, symbols, sessions):
            day = await asyncio.to_thread(self._engine.run_day, bars)
            if bars.session >= first_decision:
                await self._decider.decide(day)
            elif remember:
                self._decider.remember(day)
            self._status.warm_up_done += len(symbols) * remember
