"""What all tables have in common: rows with a symbol, a time and numbers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from estimators.arrays import Floats, Ints, Mask
from replay.readers import limits
from replay.readers.cells.numbers import Numbers, as_text, is_missing
from replay.readers.cells.times import Times
from replay.readers.names import Selection, spelled
from replay.readers.notes import Notes
from replay.readers.options import ReadOptions
from replay.readers.tables import Chunk, Table
from streamer.core.markets import Market

_SMALLEST, _LARGEST = 1e-30, 1e30  # so that products and ratios stay finite and above zero


@dataclass(frozen=True)
class Context:
    """What holds for the whole of one reading."""

    market: Market
    options: ReadOptions
    selection: Selection
    notes: Notes


@dataclass(frozen=True)
class Rows:
    """A chunk's rows of the symbols that are wanted."""

    chunk: Chunk
    symbols: list[str]
    codes: Ints | None  # each row's place in `symbols`; None if there is only one

    def by_symbol(
        self, times: Ints, keep: Mask | None = None
    ) -> Iterator[tuple[str, Ints | slice]]:
        """Each symbol's rows in order of time."""
        if self.codes is None and (times[1:] >= times[:-1]).all():
            yield (
                self.symbols[0],
                slice(None) if keep is None or keep.all() else np.flatnonzero(keep),
            )
            return
        codes = np.zeros(len(times), np.int64) if self.codes is None else self.codes
        order = np.lexsort((times, codes))
        order = order if keep is None else order[keep[order]]
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            if len(rows):
                yield self.symbols[codes[rows[0]]], rows


class TableReader:
    def __init__(self, table: Table, own_symbol: str, context: Context) -> None:
        """`own_symbol` stands in for a column of symbols."""
        self.table, self.context, self._own_symbol = table, context, own_symbol
        self.numbers = Numbers(table, context.options.decimal)
        self.times = Times(table, context.options, context.notes)
        self.symbols: set[str] = set()
        self.is_empty = True

    def rows(self) -> Iterator[Rows]:
        for chunk in self.table.chunks():
            chunk = _without_blank_rows(chunk)
            self.is_empty = self.is_empty and not len(chunk)
            if len(chunk) and (rows := self._wanted(chunk)):
                self.symbols.update(rows.symbols)
                yield rows

    def quantity(self, chunk: Chunk, role: str) -> Floats:
        """A number that cannot be negative; NaN where it is missing."""
        values = self.numbers.read(chunk, role)
        if not (values.min() >= _SMALLEST and values.max() <= _LARGEST):
            chunk.refuse(
                values < 0, role, f"the {role} {{}} is negative. Correct or remove the row."
            )
            absurd = (values > _LARGEST) | ((values > 0) & (values < _SMALLEST))
            chunk.refuse(absurd, role, f"the {role} {{}} is out of all range. Correct the row.")
        return values

    def format(self) -> str:
        remarks = [*self.times.remarks, *(["decimal comma"] * (self.numbers.mark == ","))]
        return f"{self.table.layout.title} ({', '.join([self.table.container, *remarks])})"

    def _wanted(self, chunk: Chunk) -> Rows | None:
        if "symbol" not in chunk.columns:
            return Rows(chunk, [self._own_symbol], None)
        coded = as_text(chunk, "symbol").dictionary_encode()
        indices = coded.indices.to_numpy()
        places: dict[str, int] = {}
        lookup = np.full(len(coded.dictionary), -1)
        for index, name in enumerate(coded.dictionary.to_pylist()):
            if problem := self._problem_with(name):
                chunk.refuse(indices == index, "symbol", problem)
            symbol = spelled(name, self.context.market)
            if self.context.selection.wants(symbol):
                lookup[index] = places.setdefault(symbol, len(places))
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
