"""Tells a mistyped symbol, which is refused, from one that has only stopped trading."""

import asyncio
import logging
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date

from streamer.core.calendars import Session, midnight
from streamer.core.markets import PAPER_STOCKS
from streamer.storage.store import BarStore, DamagedFileError, read_info
from streamer.support.errors import InputError
from streamer.support.tasks import together
from streamer.venues.history import VenueHistory
from streamer.venues.rest import RefusalError
from streamer.venues.table import venue_named

log = logging.getLogger(__name__)

_LONG_AGO = midnight(date(2000, 1, 1))
_QUIET_START_MINUTES = 30


def is_served(session: Session, served_from: int) -> bool:
    """Whether a venue whose first bar is at this minute has all of the day."""
    return served_from <= session.start + _QUIET_START_MINUTES


async def earliest_minute(
    history: VenueHistory,
    store: BarStore,
    symbols: Iterable[str],
    start: int,
    end: int,
    renamed: Collection[str] = (),
) -> int | None:
    """The first bar that the venue serves in this span, of any of these symbols.

    Raises InputError for a symbol that was never valid, unless it is among the `renamed`.
    """
    found = await together(
        _first_minute(history, store, s, start, end, s in renamed) for s in symbols
    )
    return min((minute for minute in found if minute is not None), default=None)


async def _first_minute(
    history: VenueHistory, store: BarStore, symbol: str, start: int, end: int, renamed: bool
) -> int | None:
    try:
        return await history.first_minute(symbol, start, end)
    except RefusalError:
        raise
    except InputError:
        if not (renamed or await _was_valid(history, store, symbol, start)):
            raise
    venue = history.status.venue
    log.warning("%s is not traded on %s now: without bars it sits out.", symbol, venue)
    return None


async def _was_valid(history: VenueHistory, store: BarStore, symbol: str, before: int) -> bool:
    """Whether the symbol ever had bars. One that `lamv init` writes, or once wrote, counts too."""
    if symbol in venue_named(history.status.venue).default_symbols:
        return True
    if history.calendar.market == "stocks" and symbol in PAPER_STOCKS:
        return True
    if await asyncio.to_thread(_has_bars, store, symbol):
        return True
    with suppress(InputError):
        return await history.first_minute(symbol, min(_LONG_AGO, before - 1), before) is not None
    return False


def _has_bars(store: BarStore, symbol: str) -> bool:
    for day in reversed(store.days()):
        with suppress(DamagedFileError):
            if read_info(store.path(day)).bars.get(symbol):
                return True
    return False
