"""The lists that users keep by hand: splits, a universe, and former names of symbols."""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from pathlib import Path

from streamer.core.actions import Alias, Split
from streamer.support.short_tables import read_table

Spell = Callable[[str], str]  # a symbol as the file writes it → as the portfolio does
Universe = dict[str, list[tuple[date, date]]]  # symbol → its spans, both days included

_SYMBOL = ("symbol", "ticker", "pair", "asset")
_DAY = ("executiondate", "date", "day", "exdate", "effectivedate", "splitdate")
# Each table's columns, in the order that they have without a header, and their other names.
_SPLITS = {
    "ticker": _SYMBOL,
    "execution_date": _DAY,
    "split_from": ("from", "oldrate"),
    "split_to": ("to", "newrate"),
}
_RATIOS = {"ticker": _SYMBOL, "execution_date": _DAY, "ratio": ("splitratio", "split", "factor")}
_UNIVERSE = {
    "symbol": _SYMBOL,
    "from": ("start", "first", "startdate"),
    "to": ("end", "last", "enddate"),
}
_ALIASES = {
    "old": ("oldname", "oldsymbol", "from"),
    "new": ("newname", "newsymbol", "to"),
    "date": _DAY,
}


def read_splits(path: Path, spell: Spell) -> list[Split]:
    splits: dict[tuple[str, date], Split] = {}
    for row in read_table(path, _SPLITS, _RATIOS):
        sizes = ("split_from", "split_to")
        shares = (1.0, row.positive("ratio")) if "ratio" in row else tuple(map(row.positive, sizes))
        split = Split(spell(row.text("ticker")), row.day("execution_date"), *shares)
        if not math.isclose(splits.setdefault(split[:2], split).ratio, split.ratio, rel_tol=1e-4):
            raise row.error(f"{split.ticker} already has another split on that day: remove one")
    return sorted(splits.values())


def merged_splits(*lists: Iterable[Split]) -> list[Split]:
    """Joins lists of splits. Where two have one for the same symbol and day, the later wins."""
    return sorted({split[:2]: split for splits in lists for split in splits}.values())


def read_universe(path: Path, spell: Spell) -> Universe:
    universe: Universe = {}
    for row in read_table(path, _UNIVERSE):
        first = date.min if row.is_blank("from") else row.day("from")
        last = date.max if row.is_blank("to") else row.day("to")
        if first > last:
            raise row.error(f"{first} is after {last}: swap them")
        universe.setdefault(spell(row.text("symbol")), []).append((first, last))
    return universe


def outside(
    universe: Universe | None, symbols: Iterable[str], day: date, names: Mapping[str, str]
) -> tuple[str, ...]:
    """Gives the symbols that the universe leaves out on a day. `names` maps old names to new."""
    if universe is None:
        return ()
    members = {
        names.get(symbol, symbol)
        for symbol, spans in universe.items()
        if any(first <= day <= last for first, last in spans)
    }
    return tuple(symbol for symbol in symbols if symbol not in members)


def read_aliases(path: Path) -> list[Alias]:
    rows = read_table(path, _ALIASES)
    return [Alias(row.text("old"), row.text("new"), row.day("date")) for row in rows]
