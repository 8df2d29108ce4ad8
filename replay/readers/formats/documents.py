"""JSON tables: lists of candles or of objects, bare or inside a venue's reply."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from replay.readers.cells.headings import SAMPLE_ROWS, Hints, find_heading, layout_of_columns
from replay.readers.cells.others import BOOK
from replay.readers.cells.vendors import certain_vendor
from replay.readers.formats.json_values import json_runs
from replay.readers.formats.nesting import POLYGON_KEYS, WRAPPERS, Series, saved_error, series_in
from replay.readers.formats.sources import Source
from replay.readers.ledger import NO_DATA, Ledger
from replay.readers.notes import quoted
from replay.readers.options import zone_named
from replay.readers.tables import (
    CHUNK_ROWS,
    Chunk,
    Layout,
    NotDataError,
    OtherDataError,
    Place,
    Table,
    column_of,
)
from streamer.support.errors import InputError
from streamer.support.printable import printable

_KEYS_FROM_ROWS = 1000
# Polygon leaves these out of a trade where they have no value.
_TRADE_DEFAULTS = {"conditions": None, "correction": 0, "trf_id": 0}
_PARTS_OF_A_RECORD = ("hd", "mid", "ohlc")  # objects whose keys count as the record's own

_Keys = tuple[str, ...]
_Cells = Callable[[list[Any], int], Sequence[Any]]  # one column of some records, by its position


class Document:
    """The values in one file. The rows under the same keys make one table."""

    def __init__(self, source: Source, encoding: str) -> None:
        self._source, self._encoding = source, encoding
        self._keys: list[_Keys] = []  # of the tables met so far
        self._reply: dict[str, Any] = {}  # the first value
        runs = json_runs(source, encoding)
        start = list(islice(runs, 2))
        # A lone value is in memory whole anyway, and need not be decoded again.
        self._whole = list(self._series_of(iter(start))) if len(start) < 2 else None
        if start and isinstance(start[0][0], dict):
            self._reply = start[0][0]

    @classmethod
    def of(cls, source: Source, encoding: str) -> "Document | None":
        """None for a reply or a list that is empty."""
        document = cls(source, encoding)
        return document if next(document._series(), None) else None

    def tables(self, hints: Hints, ledger: Ledger) -> Iterator[Table]:
        """Each must be read before the next is asked for, as that may bring more to light."""
        faults: dict[str, InputError] = {}
        for keys in self._keys:
            inner = f" ({printable('.'.join(keys))})" if len(self._keys) > 1 and keys else ""
            place = Place(self._source.label + inner, "record")
            try:
                table = self._table(place, keys, hints)
            except InputError as error:
                doubtful = keys and keys[-1].lower() not in WRAPPERS
                if not (doubtful or isinstance(error, NotDataError)):
                    raise
                plain = isinstance(error, NotDataError)
                faults[place.label] = error if plain else NotDataError(str(error))
            else:
                yield table
        if len(faults) == len(self._keys):
            fault = next(iter(faults.values()))
            if isinstance(fault, OtherDataError):
                fault.source = self._source.label
            raise fault
        for label, fault in faults.items():
            why = fault.why if isinstance(fault, OtherDataError) else NO_DATA
            ledger.leave_out(label, why, kind="not data")

    def _series(self) -> Iterator[Series]:
        if self._whole is not None:
            return iter(self._whole)
        return self._series_of(json_runs(self._source, self._encoding))

    def _series_of(self, runs: Iterator[list[Any]]) -> Iterator[Series]:
        for values in runs:
            if said := saved_error(values[0]):
                raise InputError(
                    f"{self._source.label} is a saved error ({quoted(said)}). Fetch the data again."
                )
            found = list(series_in(values))
            self._keys += [
                it for it in dict.fromkeys(s.keys for s in found) if it not in self._keys
            ]
            yield from found

    def _table(self, place: Place, keys: _Keys, hints: Hints) -> Table:
        if keys[-1:] in (("bids",), ("asks",)):
            raise OtherDataError(place.label, BOOK)

        def own() -> Iterator[Series]:
            return (series for series in self._series() if series.keys == keys)

        first, sample = _start_of(own())
        if isinstance(sample[0], list):
            layout, cells, skipped, width = _of_lists(place, sample, hints)
        elif isinstance(sample[0], dict):
            (layout, cells), skipped, width = _of_objects(place, sample, hints), 0, None
        else:
            raise NotDataError(f"{place.label} holds no list of bars or trades. Leave it out.")
        chunks = partial(_chunks, place, layout, own, cells, skipped, width)
        if first.symbol and "symbol" not in layout.columns:
            layout = replace(layout, columns={**layout.columns, "symbol": -1})
        with suppress(InputError):
            if first.zone and zone_named(first.zone):
                layout = replace(layout, usual_zone=first.zone)
        if POLYGON_KEYS & self._reply.keys():
            title = f"Polygon {'aggregates' if layout.kind == 'bars' else layout.kind} reply"
            layout = replace(layout, title=title, stamp="start", vendor=certain_vendor(title))
        adjusted = self._reply.get("adjusted") is True
        return Table(place, "JSON", layout, chunks, split_adjusted=adjusted)


def _start_of(found: Iterator[Series]) -> tuple[Series, list[Any]]:
    """The first series, and the first records."""
    first = next(found)
    sample = first.rows[:_KEYS_FROM_ROWS]
    while len(sample) < _KEYS_FROM_ROWS and (series := next(found, None)):
        if series.symbol != first.symbol and isinstance(sample[0], list):
            break  # another symbol's prices would not follow on
        sample += series.rows[:_KEYS_FROM_ROWS]
    return first, sample


def _of_lists(place: Place, sample: list[Any], hints: Hints) -> tuple[Layout, _Cells, int, int]:
    """With the number of records above the data, and the length of each."""
    lists = [row for row in enumerate(sample[:SAMPLE_ROWS], 1) if isinstance(row[1], list)]
    heading = find_heading(place, lists, hints)
    start, first = heading.rows[0] if heading.rows else (len(sample) + 1, [])
    width = max(len(first), max(heading.layout.columns.values()) + 1)
    return heading.layout, lambda rows, at: [row[at] for row in rows], start - 1, width


def _of_objects(place: Place, sample: list[Any], hints: Hints) -> tuple[Layout, _Cells]:
    records = [record for record in sample if isinstance(record, dict)]
    keys = list({key: None for record in records for key in record})
    defaults = _TRADE_DEFAULTS if "sip_timestamp" in keys else {}
    keys += [key for key in defaults if key not in keys]
    parts = {
        key: part
        for part in _PARTS_OF_A_RECORD
        if isinstance(records[0].get(part), dict)
        for key in records[0][part]
        if key not in keys
    }
    keys += parts

    def cells(rows: list[Any], at: int) -> list[Any]:
        key = keys[at]
        if key in parts:
            inner = (row.get(parts[key]) for row in rows)
            return [part.get(key) if isinstance(part, dict) else None for part in inner]
        if defaults and key == "decimal_size":
            return [row.get(key, row.get("size")) for row in rows]
        default = defaults.get(key)
        return [row.get(key, default) for row in rows]

    columns = (cells(records[:SAMPLE_ROWS], at) for at in range(len(keys)))
    rows = list(enumerate(zip(*columns, strict=True), 1))
    return layout_of_columns(place, keys, rows, hints), cells


def _chunks(
    place: Place,
    layout: Layout,
    found: Callable[[], Iterator[Series]],
    cells: _Cells,
    skipped: int,
    width: int | None,
) -> Iterator[Chunk]:
    """`width` is None for objects."""
    start = 1
    for rows, symbols in _batches(found()):
        passed = min(max(skipped + 1 - start, 0), len(rows))
        rows, symbols, start = rows[passed:], symbols[passed:], start + passed
        _check_alike(place, start, rows, width)
        columns = {role: column_of(cells(rows, at)) for role, at in layout.columns.items()}
        if symbols and symbols[0] and "symbol" not in columns:
            columns["symbol"] = column_of(symbols) if len(set(symbols)) > 1 else _repeated(symbols)
        yield Chunk(place, np.arange(start, start + len(rows)), columns)
        start += len(rows)


def _repeated(symbols: list[str | None]) -> pa.Array:
    return pa.repeat(column_of(symbols[:1])[0], len(symbols))


def _batches(found: Iterator[Series]) -> Iterator[tuple[list[Any], list[str | None]]]:
    """Records, and each one's symbol."""
    rows: list[Any] = []
    symbols: list[str | None] = []
    for series in found:
        rows += series.rows
        symbols += [series.symbol] * len(series.rows)
        if len(rows) >= CHUNK_ROWS:
            yield rows, symbols
            rows, symbols = [], []
    if rows:
        yield rows, symbols


def _check_alike(place: Place, start: int, rows: list[Any], width: int | None) -> None:
    kind = dict if width is None else list
    if set(map(type, rows)) <= {kind} and (width is None or set(map(len, rows)) <= {width}):
        return
    for number, record in enumerate(rows, start):
        if not isinstance(record, kind) or (width is not None and len(record) != width):
            raise InputError(
                f"{place.at(number)}: {quoted(record)} is not like the records before it. "
                "Correct it."
            )
