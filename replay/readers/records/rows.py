"""Reads what all tables have in common: rows with a symbol, a time and numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from estimators.arrays import Floats, Ints, Mask
from replay.readers import limits
from replay.readers.cells.numbers import Numbers, as_text, is_missing
from replay.readers.cells.times import Times
from replay.readers.findings.notes import Notes
from replay.readers.findings.tally import BLANK, OTHER_SYMBOL, RowTally
from replay.readers.options import ReadOptions
from replay.readers.symbols.instruments import Instrument, on_exchange
from replay.readers.symbols.names import instrument_named
from replay.readers.symbols.selection import Selection
from replay.readers.tables import Chunk, Table
from streamer.core.markets import Market
from streamer.support.printable import printable

_SMALLEST, _LARGEST = 1e-30, 1e30  # so that products and ratios stay finite and above zero
_PRICES = ("open", "high", "low", "close", "price", "vwap")


@dataclass(frozen=True)
class Context:
    """Holds what all the tables of one reading share."""

    market: Market
    options: ReadOptions
    selection: Selection
    notes: Notes
    tally: RowTally


@dataclass(frozen=True)
class Rows:
    """Holds those rows of a chunk whose symbols are wanted."""

    chunk: Chunk
    instruments: list[Instrument]
    codes: Ints | None  # each row's place in `instruments`; None if there is only one

    def by_symbol(
        self, times: Ints, keep: Mask | None = None
    ) -> Iterator[tuple[Instrument, Ints | slice]]:
        """Gives each symbol's rows in order of time."""
        if self.codes is None and (times[1:] >= times[:-1]).all():
            kept = None if keep is None or keep.all() else np.flatnonzero(keep)
            yield self.instruments[0], slice(None) if kept is None else kept
            return
        codes = np.zeros(len(times), np.int64) if self.codes is None else self.codes
        order = np.lexsort((times, codes))
        order = order if keep is None else order[keep[order]]
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            if len(rows):
                yield self.instruments[codes[rows[0]]], rows


class TableReader:
    def __init__(self, table: Table, own: Instrument, context: Context) -> None:
        """`own` is the table's instrument. With a symbol column, only its other traits count."""
        self.table, self.context, self._own = table, context, own
        self.numbers = Numbers(table, context.options.decimal)
        self.times = Times(table, context.options, context.notes)
        self.instruments: set[Instrument] = set()
        self.is_empty = True

    def rows(self) -> Iterator[Rows]:
        self.context.tally.read(self.table.place.label, 0)
        for whole in self.table.chunks():
            chunk = _without_blank_rows(whole)
            self.is_empty = self.is_empty and not len(chunk)
            rows = self._wanted(chunk) if len(chunk) else None
            self.context.tally.read(self.table.place.label, len(whole))
            self._settle(BLANK, len(whole) - len(chunk))
            self._settle(OTHER_SYMBOL, len(chunk) - (len(rows.chunk) if rows else 0))
            if rows:
                self.instruments.update(rows.instruments)
                yield rows

    def quantity(self, chunk: Chunk, role: str) -> Floats:
        """Reads a column that cannot be negative. It has NaN where a cell is missing."""
        values = self.numbers.read(chunk, role)
        if not (values.min() >= _SMALLEST and values.max() <= _LARGEST):
            problem = f"the {role} {{}} is negative. Correct or remove the row."
            chunk.refuse(values < 0, role, problem)
            absurd = (values > _LARGEST) | ((values > 0) & (values < _SMALLEST))
            chunk.refuse(absurd, role, f"the {role} {{}} is out of all range. Correct the row.")
        scale = self.table.layout.scale
        return values / scale if scale > 1 and role in _PRICES else values

    def leave_out(self, keep: Mask, unless: Mask, reason: str) -> Mask:
        """Narrows the rows to keep, and accounts for those lost."""
        narrowed = keep & unless
        self._settle(reason, int(np.count_nonzero(keep) - np.count_nonzero(narrowed)))
        return narrowed

    def format(self) -> str:
        remarks = [*self.times.remarks, *(["decimal comma"] * (self.numbers.mark == ","))]
        if self.table.layout.scale > 1:
            remarks.append(f"prices divided by {self.table.layout.scale:,}")
        return f"{self.table.layout.title} ({', '.join([self.table.container, *remarks])})"

    def _settle(self, fate: str, rows: int) -> None:
        self.context.tally.settle(self.table.place.label, fate, rows)

    def _wanted(self, chunk: Chunk) -> Rows | None:
        market = self.context.market
        # A stock is the same on every exchange.
        roles = ("symbol", "detail", "exchange")[: 3 if market == "crypto" else 2]
        if not (roles := tuple(role for role in roles if role in chunk.columns)):
            return Rows(chunk, [self._own], None)
        indices, found = _distinct(chunk, roles)
        places: dict[Instrument, int] = {}
        lookup = np.full(len(found), -1)
        for index, cells in enumerate(found):
            exchange = cells.get("exchange", "")
            if "symbol" not in cells:
                instrument = on_exchange(self._own, exchange)
            else:
                if problem := self._problem_with(cells["symbol"]):
                    chunk.refuse(indices == index, "symbol", problem)
                instrument = instrument_named(cells["symbol"], market, self._own, exchange)
            if detail := cells.get("detail"):
                instrument = instrument._replace(detail=printable(detail.lower()[:20]))
            if self.context.selection.wants(instrument.symbol):
                lookup[index] = places.setdefault(instrument, len(places))
        if not places:
            return None
        codes = lookup[indices]
        if (lookup < 0).any():
            wanted = np.flatnonzero(codes >= 0)
            chunk, codes = chunk.take(wanted), codes[wanted]
        return Rows(chunk, list(places), codes if len(places) > 1 else None)

    def _problem_with(self, symbol: str) -> str | None:
        if "\ufffd" in symbol or (self.table.encoding_guessed and not symbol.isascii()):
            return (
                "the symbol {} is not UTF-8 text. Name the file's code page, such as "
                "--encoding cp1252, or save it as UTF-8."
            )
        if not symbol:
            return "the symbol is missing. Correct or remove the row."
        if len(symbol) > limits.SYMBOL_LENGTH or not symbol.isprintable():
            return f"{{}} is no symbol: up to {limits.SYMBOL_LENGTH} printable characters make one."
        return None


def _distinct(chunk: Chunk, roles: Sequence[str]) -> tuple[Ints, list[dict[str, str]]]:
    """Finds the distinct combinations of cells in these columns, and each row's index in them."""
    indices, found = np.zeros(len(chunk), np.int64), [dict[str, str]()]
    for role in roles:
        coded = as_text(chunk, role).dictionary_encode()
        texts = coded.dictionary.to_pylist()
        pairs: Any = range(len(found) * len(texts))
        indices = indices * len(texts) + coded.indices.to_numpy()
        if min(len(found), len(texts)) > 1:
            pairs, indices = np.unique(indices, return_inverse=True)
        found = [found[pair // len(texts)] | {role: texts[pair % len(texts)]} for pair in pairs]
    return indices, found


def _without_blank_rows(chunk: Chunk) -> Chunk:
    times = chunk.columns["time"]
    if (
        pa.types.is_integer(times.type) or pa.types.is_temporal(times.type)
    ) and not times.null_count:
        return chunk
    blank = np.ones(len(chunk), np.bool_)
    for role in ("time", *chunk.columns):
        blank &= is_missing(chunk, role)
        if not blank.any():
            return chunk
    return chunk.take(np.flatnonzero(~blank))
