"""Fills the gaps of a stored day. Its earlier bars are kept as a revision."""

import logging
from dataclasses import replace

import numpy as np

from streamer.core.bars import Bars, DayBars, Gap
from streamer.storage.store import BarStore, read_day
from streamer.venues.history import PartialHistoryError, VenueHistory
from streamer.venues.rest import VenueError

log = logging.getLogger(__name__)


def mended(day: DayBars, gap: Gap, bars: Bars, start: int, until: int) -> DayBars:
    """The day with as much of the gap filled as these bars, whole in that span, cover."""
    start, until = max(start, gap.start), min(until, gap.end)
    if start >= until:
        return day
    left = (replace(gap, end=start), replace(gap, start=until))
    gaps = {*day.gaps, *(part for part in left if part.start < part.end)} - {gap}
    day = replace(day, values=day.values.copy(), gaps=tuple(sorted(gaps)))
    column, first = day.symbols.index(gap.symbol), day.session.start
    day.values[:, start - first : until - first, column] = np.nan
    day.put(column, bars.between(start, until))
    return day


async def ask_again(history: VenueHistory, store: BarStore, lacking: DayBars, now_ms: int) -> None:
    """One attempt at each gap of `lacking`, which is some of a stored day's symbols."""
    day = stored = read_day(store.path(lacking.session.day))
    for gap in lacking.gaps:
        try:
            bars, until = await history.recent(gap.symbol, gap.start, gap.end, now_ms)
            day = mended(day, gap, bars, gap.start, until)
        except PartialHistoryError as partial:
            day = mended(day, gap, partial.bars, partial.start, partial.until)
        except VenueError as error:
            log.warning("%s still lacks minutes of %s. %s", day.session.day, gap.symbol, error)
    if day is not stored:
        store.revise(day, history.calendar.market)
