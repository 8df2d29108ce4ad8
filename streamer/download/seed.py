"""Writes days that came from files into a store, for a venue whose own history is too short."""

import logging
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

log = logging.getLogger(__name__)


def seed(
    folder: Path,
    market: Market,
    symbols: tuple[str, ...],
    days: Iterable[DayBars],
    progress: Callable[[int], None],
) -> dict[str, str]:
    """Add what the store lacks. Gives each symbol's name there.

    A symbol with no bar on a day is left for the venue to answer for. Stored bars never change,
    and gaps are filled only until a daemon has decided on them.
    """
    store = BarStore(folder)
    with ExitStack() as locks:
        if ((state_dir := folder.absolute().parent.parent) / "journal").is_dir():
            locks.enter_context(exclusive(state_dir, "Stop the daemon while its store is seeded."))
        locks.enter_context(exclusive(folder, "Wait for it to finish."))
        check_market(store, market)
        newest, origin = store.days()[-1:], store.origin()
        decided = bool(origin and newest and origin.first_decision <= newest[0])
        names = respellings(symbols, [s for day in newest for s in read_info(store.path(day)).bars])
        kept_gaps = 0
        for done, day in enumerate(days, 1):
            given = respelled(day, names)
            traded = present(given.values).sum(axis=0)
            given = given.select(
                tuple(s for s, it in zip(given.symbols, traded, strict=True) if it)
            )
            stored = stored_day(store, day.session, market)
            gaps = {gap.symbol for gap in stored.gaps} & {*given.symbols}
            kept_gaps += decided and bool(gaps)
            if {*given.symbols} - {*stored.symbols} or (gaps and not decided):
                store.write(_merged(stored, given, fill_gaps=not decided), market)
            progress(done)
    if kept_gaps:
        log.warning("%d days keep their gaps: weights were published from them.", kept_gaps)
    return {symbol: names.get(symbol, symbol) for symbol in symbols}


def seed_actions(folder: Path, actions: Sequence[Split | Dividend]) -> None:
    """Of one symbol."""
    for kind, name in ((Split, SPLITS_FILE), (Dividend, DIVIDENDS_FILE)):
        if rows := [action for action in actions if isinstance(action, kind)]:
            days = [row[1] for row in rows]
            store_actions(folder / name, kind, (rows[0].ticker, min(days), max(days)), rows)


def _merged(stored: DayBars, given: DayBars, *, fill_gaps: bool) -> DayBars:
    day = stored.select(tuple(sorted({*stored.symbols, *given.symbols})))
    gaps = [gap for gap in given.gaps if gap.symbol not in stored.symbols]
    for column, symbol in enumerate(given.symbols):
        if symbol not in stored.symbols:
            day.put(day.symbols.index(symbol), given.column(column))
    broken = {gap.symbol for gap in given.gaps}
    for gap in stored.gaps:
        inside = given.select((gap.symbol,)).column(0).between(gap.start, gap.end)
        if fill_gaps and len(inside) and gap.symbol not in broken:
            day.put(day.symbols.index(gap.symbol), inside)
        else:
            gaps.append(gap)
    return replace(day, gaps=tuple(sorted(gaps)))
