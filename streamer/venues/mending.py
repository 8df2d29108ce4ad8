"""Fetches again what a stored day lacks, for the daemon and for `lamv download`."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamer.core.bars import Bars, DayBars, Gap, present
from streamer.core.calendars import Session
from streamer.storage.store import BarStore, read_day
from streamer.venues.answers import judged, with_silence_as_gaps
from streamer.venues.history import PartialHistoryError, VenueHistory


class Answer(NamedTuple):
    bars: Bars
    start: int  # the bars claim to be complete from this minute up to `until`
    until: int


class Mender:
    """Fills stored gaps. `proves_minutes` says that trade ids have confirmed all other minutes."""

    def __init__(self, history: VenueHistory, store: BarStore, proves_minutes: bool) -> None:
        self._history, self._store, self._proves_minutes = history, store, proves_minutes
        # For each symbol, the oldest minute that the venue still has.
        self._forgotten_until: dict[str, int] = {}

    def can_ask_for(self, gap: Gap) -> bool:
        return gap.end > self._forgotten_until.get(gap.symbol, 0)

    async def ask(self, session: Session, gaps: Collection[Gap], now_ms: int) -> Answer:
        """One attempt at the gaps of one symbol.

        Without trade ids it asks for the whole day, since nothing has confirmed the rest of it
        either: a late print or a cancellation for any minute may have been lost with the gap.
        """
        start, end, (symbol,) = session.start, session.end, {gap.symbol for gap in gaps}
        if self._proves_minutes:
            start, end = min(gap.start for gap in gaps), max(gap.end for gap in gaps)
        try:
            bars, until = await self._history.recent(symbol, start, end, now_ms)
        except PartialHistoryError as partial:
            self._forgotten_until[symbol] = partial.start
            return Answer(partial.bars, partial.start, min(partial.until, end))
        return Answer(bars, start, min(until, end))

    def store(self, session: Session, answers: dict[str, Answer]) -> DayBars | None:
        """Stores the mended day as a new revision, and returns it. None if no gap got smaller."""
        stored, market = read_day(self._store.path(session.day)), self._history.calendar.market
        day = replace(stored, values=stored.values.copy())
        newest = max(
            session.start + int(np.flatnonzero(present(day.values).any(axis=1)).max(initial=-1)),
            *(int(answer.bars.minutes.max(initial=0)) for answer in answers.values()),
        )
        for symbol, answer in answers.items():
            day = self._mended(day, symbol, answer, newest)
        day = with_silence_as_gaps(day, market)
        if day.gaps == stored.gaps:
            return None
        return replace(day, revision=self._store.revise(day, market))

    def _mended(self, day: DayBars, symbol: str, answer: Answer, newest: int) -> DayBars:
        (bars, start, until), column, first = answer, day.symbols.index(symbol), day.session.start
        if self._history.calendar.market == "stocks":  # only stock trades are ever cancelled
            until, cancelled = judged(day.column(column), bars, start, until, newest)
            day.values[:, cancelled - first, column] = np.nan
        return filled(day, symbol, bars, start, until)


def filled(day: DayBars, symbol: str, bars: Bars, start: int, until: int) -> DayBars:
    """Writes a symbol's bars, which are whole in this span, into the day, and closes its gaps."""
    column, first, left = day.symbols.index(symbol), day.session.start, []
    for gap in day.gaps:
        covered = range(max(start, gap.start), min(until, gap.end))
        if gap.symbol != symbol or not covered:
            left.append(gap)
            continue
        # The stream's part of those minutes is in these bars too.
        day.values[:, covered.start - first : covered.stop - first, column] = np.nan
        ends = (gap.start, covered.start), (covered.stop, gap.end)
        left += [Gap(symbol, begin, end) for begin, end in ends if begin < end]
    day.put(column, bars.between(start, until))
    return replace(day, gaps=tuple(left))
