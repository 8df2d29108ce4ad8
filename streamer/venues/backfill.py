"""Reads closed days from the store, and fetches and stores whatever they lack.

Both the daemon's warm-up and `lamv download` use it.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from streamer.core.bars import DayBars, Gap, runs
from streamer.core.calendars import Session
from streamer.core.markets import Market
from streamer.storage.store import BarStore, DamagedFileError, read_day, read_info
from streamer.support.errors import InputError
from streamer.support.tasks import together
from streamer.venues.answers import with_silence_as_gaps
from streamer.venues.history import GaveUpError, PartialHistoryError, VenueHistory

log = logging.getLogger(__name__)

_FIRST_REPORT_SECONDS, _REPORT_SECONDS = 5, 30


async def closed_days(
    history: VenueHistory, store: BarStore, symbols: tuple[str, ...], sessions: Sequence[Session]
) -> AsyncIterator[DayBars]:
    """Yield the bars of these consecutive sessions. Bars that are already stored never change.

    Minutes that cannot be fetched are stored as gaps.
    """
    fetcher, pace = _Fetcher(history, symbols), _Pace(store, len(sessions))
    market = history.calendar.market
    for _, grouped in groupby(sessions, history.batch_of):
        batch, stored = list(grouped), deque[DayBars]()
        for session in batch:
            stored.append(await asyncio.to_thread(stored_day, store, session, market))
            # Only days that wait for a fetch stay in memory, since a month of a wide portfolio is
            # large.
            if len(stored) == 1 and {*symbols} <= {*stored[0].symbols}:
                yield stored.pop().select(symbols)
        days = [day.select(tuple(sorted({*day.symbols, *symbols}))) for day in stored]
        gaps = await together(
            fetcher.fill(symbol, days[first:last])
            for symbol in (symbols if stored else ())
            for first, last in runs(np.array([symbol not in day.symbols for day in stored]))
        )
        while stored:
            if (day := days.pop(0)) is not stored.popleft():
                day = _with_gaps(day, chain.from_iterable(gaps))
                day = _doubting_silence(day, market)
                await asyncio.to_thread(store.write, day, market)
            yield day.select(symbols)
        pace.note(len(batch), fetched=bool(gaps))


def set_aside(store: BarStore, damage: DamagedFileError) -> None:
    kept = store.set_aside(damage.path)
    log.warning("%s is damaged. It is kept as %s, and is fetched again.", damage.path, kept.name)


def stored_day(store: BarStore, session: Session, market: Market) -> DayBars:
    """Read a day from the store. If it is missing or damaged, the result has no symbols."""
    path = store.path(session.day)
    try:
        if path.exists():
            if (stored_market := read_info(path).market) != market:
                raise InputError(f"{store.folder} holds {stored_market} bars: use another folder.")
            if (day := read_day(path)).session != session:
                raise DamagedFileError(path, f"it holds {day.session.day}")
            # Version 0.2 stored such a day as complete. Its decisions still find that older
            # revision.
            if (flagged := _doubting_silence(day, market)) is not day:
                return replace(flagged, revision=store.revise(flagged, market))
            return day
    except DamagedFileError as damage:
        set_aside(store, damage)
    # The day that replaces the damaged one needs a revision number that was never used.
    return replace(DayBars.empty(session, ()), revision=store.next_revision(session.day))


def _doubting_silence(day: DayBars, market: Market) -> DayBars:
    flagged = with_silence_as_gaps(day, market)
    if flagged is not day:
        log.warning("No symbol has bars up to the close of %s: stored as a gap.", day.session.day)
    return flagged


def _with_gaps(day: DayBars, gaps: Iterable[Gap]) -> DayBars:
    start, end = day.session.start, day.session.end
    clipped = (Gap(gap.symbol, max(gap.start, start), min(gap.end, end)) for gap in gaps)
    return replace(day, gaps=tuple(sorted({*day.gaps, *(g for g in clipped if g.start < g.end)})))


class _Fetcher:
    """Fetches missing bars. A symbol that keeps failing gets gaps, so that the others go on."""

    def __init__(self, history: VenueHistory, symbols: tuple[str, ...]) -> None:
        self._history, self._answering = history, set(symbols)
        self._reported: set[str] = set()

    async def fill(self, symbol: str, days: list[DayBars]) -> list[Gap]:
        """Fetch a symbol's bars into these days. Returns the spans that could not be filled."""
        start, end = days[0].session.start, days[-1].session.end
        if symbol not in self._answering:
            return [Gap(symbol, start, end)]
        try:
            bars, gaps = await self._history.settled(symbol, [day.session for day in days]), []
        except PartialHistoryError as partial:
            bars = partial.bars.between(partial.start, partial.until)
            gaps = [Gap(symbol, start, partial.start), Gap(symbol, partial.until, end)]
            self._report(symbol, partial)
        except GaveUpError as error:
            self._answering.discard(symbol)
            if not self._answering:
                raise
            self._report(symbol, error.__cause__)
            return [Gap(symbol, start, end)]
        for day in days:
            day.put(day.symbols.index(symbol), bars)
        return gaps

    def _report(self, symbol: str, cause: object) -> None:
        if symbol not in self._reported:
            self._reported.add(symbol)
            log.warning("%s What %s lacks is stored as a gap.", cause, symbol)


class _Pace:
    """Logs the time that is left, estimated only from the days that had to be fetched."""

    def __init__(self, store: BarStore, days: int) -> None:
        self._folder, self._days = store.folder, days
        self._done, self._fetched, self._seconds = 0, 0, 0.0
        self._noted_at = time.monotonic()
        self._report_at = self._noted_at + _FIRST_REPORT_SECONDS

    def note(self, days: int, *, fetched: bool) -> None:
        before, self._noted_at = self._noted_at, time.monotonic()
        self._done += days
        if not fetched:
            return
        self._fetched += days
        self._seconds += self._noted_at - before
        if self._noted_at >= self._report_at and self._done < self._days:
            self._report_at = self._noted_at + _REPORT_SECONDS
            seconds = self._seconds / self._fetched * (self._days - self._done)
            left = f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"
            log.info(
                "%s has %d of %d days: about %s left.", self._folder, self._done, self._days, left
            )
