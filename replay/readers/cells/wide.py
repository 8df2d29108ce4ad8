"""Reads tables that have a set of columns for each symbol, as pandas and R write them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from replay.readers.cells.layouts import layout_named
from replay.readers.cells.numbers import is_missing, is_number
from replay.readers.cells.shapes import Sample
from replay.readers.cells.synonyms import plain, role_of
from replay.readers.symbols.names import QUOTE_CURRENCIES, is_like_symbol
from replay.readers.tables import Chunk, Layout, Table

_FIELDS = ("open", "high", "low", "close", "volume", "amount", "vwap")
_FIELD = r"(?i:(?:adj(?:usted)?[-_. ]?)?(?:open|high|low|close|volume)|vwap|adjusted)"
_JOINED = (
    re.compile(rf"(?P<field>{_FIELD})[-_.: ](?P<symbol>.+)"),
    re.compile(rf"(?P<symbol>.+?)[-_.: ](?P<field>{_FIELD})"),
)
_LEVEL_NAMES = ("ticker", "tickers", "symbol", "symbols")
_TUPLE = re.compile(r"\('(.*)', '(.*)'\)")
_OF = ":"  # in a layout, `close:AAPL` is the role of AAPL's close

Name = tuple[str, str]  # a column's field and its symbol, which is empty if all symbols share it


def split_names(header: Sequence[str], beside: Sequence[Sequence[str]] = ()) -> list[Name] | None:
    """Splits each name into a field and a symbol, if they have symbols. `beside` is nearby rows."""
    for row in beside:
        if len(row) < len(header):
            continue
        # pandas puts the levels' names in the index's column, and the index's in a row of its own.
        index = next((place for place, cell in enumerate(row) if plain(cell) in _LEVEL_NAMES), 0)
        names = _unmerged(list(zip(header, row, strict=False)))
        if _names_symbols(names[:index] + names[index + 1 :], row[index]):
            own = (level[index] for level in (header, *beside) if index < len(level))
            names[index] = next((name for name in own if role_of(name) in ("time", "date")), ""), ""
            return names
    names = [_split(name) for name in header]
    closes = any(symbol and role_of(field) == "close" for field, symbol in names)
    return names if closes else None


def wide_layout(where: str, names: Sequence[Name], sample: Sample, path: PurePath) -> Layout | None:
    layout, columns = None, {}
    for symbol in dict.fromkeys(symbol for field, symbol in names if symbol and role_of(field)):
        own = [field if owner in ("", symbol) else "-" for field, owner in names]
        layout = layout_named(where, own, sample, path)
        if layout is None or layout.kind != "bars":
            return None
        for role, position in layout.columns.items():
            columns[f"{role}{_OF}{symbol}" if role in _FIELDS else role] = position
    return layout and replace(layout, columns=columns)


def role_in(key: str) -> str:
    return key.partition(_OF)[0]


def lengthened(table: Table) -> Table:
    """Reshapes a wide table to a row for each symbol and time that has a close or a volume."""
    keys = table.layout.columns
    symbols = list(dict.fromkeys(key.partition(_OF)[2] for key in keys if _OF in key))
    if not symbols:
        return table
    roles = list(dict.fromkeys(map(role_in, keys)))

    def chunks() -> Iterator[Chunk]:
        for chunk in table.chunks():
            count, found = len(chunk), chunk.columns
            absent = pa.nulls(count, pa.float64())
            columns = {}
            for role in roles:
                shared = found.get(role)
                own = [found.get(role + _OF + symbol, absent) for symbol in symbols]
                columns[role] = _joined(own if shared is None else [shared] * len(symbols))
            columns["symbol"] = pa.array(symbols).take(np.arange(len(symbols)).repeat(count))
            long = Chunk(chunk.place, np.tile(chunk.lines, len(symbols)), columns)
            empty = [is_missing(long, role) for role in ("close", "volume") if role in roles]
            yield long.take(np.flatnonzero(~np.all(empty, axis=0)))

    layout = replace(table.layout, columns=dict.fromkeys([*roles, "symbol"], -1))
    return replace(table, layout=layout, chunks=chunks)


def _names_symbols(names: Sequence[Name], label: str) -> bool:
    """Whether the second of two header rows holds symbols, and not units. `label` heads it."""
    owners = {symbol for field, symbol in names if role_of(field) == "close"}
    if not owners or not all(owners):
        return False
    alike = {symbol for field, symbol in names if field} == owners
    alone = not label and alike and all(map(_is_symbol, owners))
    return plain(label) in _LEVEL_NAMES or len(owners) > 1 or alone


def _unmerged(names: list[Name]) -> list[Name]:
    """Fills the cells that a sheet left empty when it merged equal neighbours in the header."""
    for position, (field, symbol) in enumerate(names[2:], 2):
        if field or symbol:
            names[position] = field or names[position - 1][0], symbol or names[position - 1][1]
    return names


def _split(name: str) -> Name:
    if levels := _TUPLE.fullmatch(name):
        first, second = levels.groups()
        swapped = second and re.fullmatch(_FIELD, second) and not re.fullmatch(_FIELD, first)
        return (second, first) if swapped or (second and first.isupper()) else (first, second)
    for joined in _JOINED:
        if (found := joined.fullmatch(name)) and _is_symbol(found["symbol"]):
            return found["field"], found["symbol"]
    return name, ""


def _is_symbol(name: str) -> bool:
    words = ("BID", "ASK", "ADJ", "PRICE", "TIME", *QUOTE_CURRENCIES[:-3])
    return is_like_symbol(name.replace("-", ".", len(name) < 7)) and name not in words


def _joined(parts: list[pa.Array]) -> pa.Array:
    if len({part.type for part in parts}) > 1:
        common = pa.float64() if all(map(is_number, parts)) else pa.string()
        parts = [part.cast(common, safe=False) for part in parts]
    return pa.concat_arrays(parts)
