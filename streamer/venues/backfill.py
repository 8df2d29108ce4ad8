"""Closed days from the store, with whatever it lacks fetched and stored on the way.

Warm-up and `lamv download` both come through here.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from itertools import groupby

import numpy as np

from streamer.core.bars import DayBars, runs
from streamer.core.calendars import Session
from streamer.storage.store import BarStore, DamagedFileError, read_day, read_info
from streamer.support.errors import InputError
from streamer.support.tasks import together
from streamer.venues.history import VenueHistory

log = logging.getLogger(__name__)


async def closed_days(
    history: VenueHistory, store: BarStore, symbols: tuple[str, ...], sessions: Sequence[Session]
) -> AsyncIterator[DayBars]:
    """Each of these consecutive sessions in turn. Bars that are already stored never change."""
    for _, grouped in groupby(sessions, history.batch_of):
        batch = list(grouped)
        stored = await asyncio.to_thread(_read_batch, store, batch, history)
        days = [day.select(tuple(sorted({*day.symbols, *symbols}))) for day in stored]
        await together(
            _fetch(history, symbol, days[first:last])
            for symbol in symbols
            for first, last in runs(np.array([symbol not in day.symbols for day in stored]))
        )
        for before, day in zip(stored, days, strict=True):
            if day is not before:
                await asyncio.to_thread(store.write, day, history.calendar.market)
            yield day.select(symbols)


def set_aside(store: BarStore, damage: DamagedFileError) -> None:
    kept = store.set_aside(damage.path)
    log.warning("%s is damaged. It is kept as %s, and is fetched again.", damage.path, kept.name)


def _read_batch(store: BarStore, batch: list[Session], history: VenueHistory) -> list[DayBars]:
    """A day that is not stored has no symbols."""
    days = []
    for session in batch:
        path, day = store.path(session.day), DayBars.empty(session, ())
        try:
            if path.exists():
                if (market := read_info(path).market) != history.calendar.market:
                    raise InputError(f"{store.folder} holds {market} bars: use another folder.")
                day = read_day(path)
            if day.session != session:
                raise DamagedFileError(path, f"it holds {day.session.day}")
        except DamagedFileError as damage:
            set_aside(store, damage)
            day = DayBars.empty(session, ())
        days.append(day)
    return days


async def _fetch(history: VenueHistory, symbol: str, days: list[DayBars]) -> None:
    bars = await history.settled(symbol, [day.session for day in days])
    for day in days:
        day.put(day.symbols.index(symbol), bars)
