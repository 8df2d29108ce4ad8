"""Writes days that came from files into a store, for a venue whose own history is too short."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from streamer.core.bars import DayBars, present
from streamer.core.markets import Market
from streamer.storage.corporate_actions import (
    DIVIDENDS_FILE,
    SPLITS_FILE,
    Dividend,
    Split,
    store_actions,
)
from streamer.storage.folder_lock import exclusive
from streamer.storage.store import BarStore, read_info
from streamer.venues.adoption import check_market, respelled, respellings
from streamer.venues.backfill import stored_day
from streamer.venues.mending import filled


def seed(
    folder: Path,
    market: Market,
    symbols: tuple[str, ...],
    days: Iterable[DayBars],
    progress: Callable[[int], None],
) -> dict[str, str]:
    """Adds what the store lacks, and gives the name that each symbol has there.

    A symbol with no bar on a day is left for the venue to answer for. Stored bars never change,
    but gaps are filled.
    """
    store = BarStore(folder)
    with ExitStack() as locks:
        if ((state_dir := folder.absolute().parent.parent) / "journal").is_dir():
            locks.enter_context(exclusive(state_dir, "Stop the daemon while its store is seeded."))
        locks.enter_context(exclusive(folder, "Wait for it to finish."))
        check_market(store, market)
        newest = store.days()[-1:]
        names = respellings(
            symbols, [symbol for day in newest for symbol in read_info(store.path(day)).bars]
        )
        for done, day in enumerate(days, 1):
            given = respelled(day, names)
            traded = present(given.values).sum(axis=0)
            given = given.select(
                tuple(symbol for symbol, bars in zip(given.symbols, traded, strict=True) if bars)
            )
            _add(store, given, market)
            progress(done)
    return {symbol: names.get(symbol, symbol) for symbol in symbols}


def seed_actions(folder: Path, actions: Sequence[Split | Dividend]) -> None:
    """Stores the splits and dividends of one symbol."""
    for kind, name in ((Split, SPLITS_FILE), (Dividend, DIVIDENDS_FILE)):
        if rows := [action for action in actions if isinstance(action, kind)]:
            days = [row[1] for row in rows]
            store_actions(folder / name, kind, (rows[0].ticker, min(days), max(days)), rows)


def _add(store: BarStore, given: DayBars, market: Market) -> None:
    stored = stored_day(store, given.session, market)
    new = {*given.symbols} - {*stored.symbols}
    gaps = (*stored.gaps, *(gap for gap in given.gaps if gap.symbol in new))
    day = wider = replace(stored.select(tuple(sorted({*stored.symbols, *new}))), gaps=gaps)
    for symbol in new:
        day.put(day.symbols.index(symbol), given.column(given.symbols.index(symbol)))
    for gap in stored.gaps:
        own = given.select((gap.symbol,))
        # If the files have no bar in a gap, they may lack those minutes too, so the gap stays.
        if not own.gaps and len(bars := own.column(0).between(gap.start, gap.end)):
            day = filled(day, gap.symbol, bars, gap.start, gap.end)
    if day is not wider:
        store.revise(day, market)
    elif new:
        store.write(day, market)
