"""Every start is a crash recovery: stored bars go through the engine, and what lacks is fetched."""

import asyncio
import logging
from collections.abc import Sequence
from datetime import date

from strategy.window import LEAD_DAYS
from streamer.core.calendars import MINUTE_MS, Session, midnight, minute_time
from streamer.core.engine import Engine
from streamer.daemon.decider import Decider
from streamer.daemon.status import PortfolioStatus
from streamer.settings.portfolio import PortfolioSettings
from streamer.storage.store import BarStore, DamagedFileError, read_day, read_info
from streamer.support.errors import InputError
from streamer.support.tasks import together
from streamer.venues.backfill import closed_days, set_aside
from streamer.venues.history import VenueHistory

log = logging.getLogger(__name__)

# Of the days before these, only the metadata is checked, so that starts do not slow with age.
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
        """Decide the missed days. Gives the first day to decide, and the first open one."""
        calendar, status = self._calendar, self._status
        first_decision = self._first_decision(now_ms)
        first = calendar.shift(first_decision, 1 - self._settings.window - LEAD_DAYS)
        last = self._history.last_settled(now_ms, settle_seconds)
        if self._decider.last:
            last = max(last, calendar.shift(first_decision, -1))
        while self._store.path(calendar.shift(last, 1).day).exists():
            last = calendar.shift(last, 1)
        sessions = calendar.between(first.day, last.day)
        status.warm_up_total = len(sessions) * len(status.symbols)
        log.info(
            "%s warms up on %d days, %s to %s.", status.name, len(sessions), first.day, last.day
        )

        await self._check_new_symbols(sessions)
        if self._origin_day() is None:
            began = self._decider.first_day() or first_decision.day
            self._store.write_origin(began, self._settings.window)
        self._decider.prepare()
        for day in await asyncio.to_thread(self._earlier_days_needed, first.day):
            await self._replay([calendar.at(midnight(day))], first_decision, remember=False)
        await self._replay(sessions, first_decision, remember=True)
        return first_decision, calendar.shift(last, 1)

    def _first_decision(self, now_ms: int) -> Session:
        if last := self._decider.last:
            return self._calendar.shift(self._calendar.at(midnight(last.day)), 1)
        if day := self._origin_day():
            return self._calendar.at(midnight(day))
        return self._calendar.last_closed(now_ms // MINUTE_MS)

    def _origin_day(self) -> date | None:
        try:
            origin = self._store.origin()
        except DamagedFileError as damage:
            set_aside(self._store, damage)
            return None
        return origin.first_decision if origin else None

    async def _check_new_symbols(self, sessions: Sequence[Session]) -> None:
        """Refuse a typo, or a window longer than history, before anything is fetched for it."""
        known = self._decider.last.weights if self._decider.last else {}
        new = [symbol for symbol in self._settings.symbols if symbol not in known]
        start, end = sessions[0].start, sessions[-1].end
        found = await together(self._history.first_minute(symbol, start, end) for symbol in new)
        earliest = min((minute for minute in found if minute is not None), default=end)
        if not known and earliest >= sessions[LEAD_DAYS].end:
            days = sum(session.end > earliest for session in sessions)
            since = f" (since {minute_time(earliest).date()})" if days else ""
            raise InputError(
                f"Too little history for {self._status.name}: its window needs "
                f"{self._settings.window} days, and the venue has {days}{since}. "
                "Shorten the window (60 at least), or choose older symbols."
            )

    def _earlier_days_needed(self, first: date) -> list[date]:
        """Stored days before the window that are damaged, or hold some symbol's last close."""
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
