"""Reads JSON tables: lists of candles or of objects, bare or inside a venue's reply."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np

from replay.readers import tables
from replay.readers.cells.headings import SAMPLE_ROWS, Hints, find_heading, layout_of_columns
from replay.readers.cells.others import BOOK
from replay.readers.cells.vendors import certain_vendor
from replay.readers.findings.notes import quoted
from replay.readers.findings.tally import NO_DATA, RowTally
from replay.readers.formats import nesting
from replay.readers.formats.json_values import json_runs
from replay.readers.formats.nesting import POLYGON_KEYS, WRAPPERS, Series
from replay.readers.formats.sources import Source
from replay.readers.options import zone_named
from replay.readers.tables import Chunk, Layout, NotDataError, OtherDataError, Place, Table
from streamer.support.errors import InputError
from streamer.support.printable import printable

_KEYS_FROM_ROWS = 1000
_RUNS_KEPT = 2
# Polygon leaves these out of a trade where they have no value.
_TRADE_DEFAULTS = {"conditions": None, "correction": 0, "trf_id": 0}
_PARTS_OF_A_RECORD = ("hd", "mid", "ohlc")  # objects whose keys count as the record's own

_Keys = tuple[str, ...]
_Address = tuple[str | int, ...]  # the keys or the position that lead to a cell in a record


@dataclass(frozen=True)
class _Form:
    """Says how a table's records are laid out."""

    layout: Layout
    addresses: Sequence[_Address]  # one for each column
    width: int | None = None  # the length of a record that is a list; None for objects
    skipped: int = 0  # records above the data


class Document:
    """Holds the JSON values of one file. The rows under the same keys make one table."""

    def __init__(self, source: Source, encoding: str) -> None:
        self._source, self._encoding = source, encoding
        self._keys: list[_Keys] = []  # the keys of the tables met so far
        self._reply: dict[str, Any] = {}  # the first value
        # A lone value is in memory whole anyway, and is not decoded again.
        start = list(islice(json_runs(source, encoding), _RUNS_KEPT))
        self._start, self._is_whole = list(self._series_of(start)), len(start) < _RUNS_KEPT
        if start and isinstance(start[0][0], dict):
            self._reply = start[0][0]

    @classmethod
    def of(cls, source: Source, encoding: str) -> "Document | None":
        """Opens a file's document. Gives None for a reply or a list that is empty."""
        document = cls(source, encoding)
        return document if next(document._series(), None) else None

    def tables(self, hints: Hints, tally: RowTally) -> Iterator[Table]:
        """Gives the tables. Read each before asking for the next, as that may discover more."""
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
            tally.leave_out(label, why, kind="not data")

    def _series(self) -> Iterator[Series]:
        runs = () if self._is_whole else json_runs(self._source, self._encoding)
        return chain(self._start, self._series_of(islice(runs, _RUNS_KEPT, None)))

    def _series_of(self, runs: Iterable[Sequence[Any]]) -> Iterator[Series]:
        for values in runs:
            replies = values[:1] if nesting.are_rows(values) else values
            if said := next(filter(None, map(nesting.saved_error, replies)), None):
                raise InputError(
                    f"{self._source.label} is a saved error ({quoted(said)}). Fetch the data again."
                )
            found = list(nesting.series_in(values))
            met = dict.fromkeys(series.keys for series in found)
            self._keys += [keys for keys in met if keys not in self._keys]
            yield from found

    def _table(self, place: Place, keys: _Keys, hints: Hints) -> Table:
        if keys[-1:] in (("bids",), ("asks",)):
            raise OtherDataError(place.label, BOOK)

        def own() -> Iterator[Series]:
            return (series for series in self._series() if series.keys == keys)

        first, sample = _start_of(own())
        if not isinstance(sample[0], list | dict):
            raise NotDataError(f"{place.label} holds no list of bars or trades. Leave it out.")
        form = (_of_lists if isinstance(sample[0], list) else _of_objects)(place, sample, hints)
        layout, chunks = form.layout, partial(_chunks, place, form, own)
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
    """Gives the first series, and enough records to show all of a table's keys."""
    first = next(found)
    sample: list[Any] = []
    for series in chain([first], found):
        if series.symbol != first.symbol and isinstance(sample[0], list):
            break  # another symbol's prices would not follow on
        sample += series.rows[:_KEYS_FROM_ROWS]
        if len(sample) >= _KEYS_FROM_ROWS:
            break
    return first, sample


def _of_lists(place: Place, sample: list[Any], hints: Hints) -> _Form:
    lists = [row for row in enumerate(sample[:SAMPLE_ROWS], 1) if isinstance(row[1], list)]
    heading = find_heading(place, lists, hints)
    start, first = heading.rows[0] if heading.rows else (len(sample) + 1, [])
    width = max(len(first), max(heading.layout.columns.values()) + 1)
    return _Form(heading.layout, [(position,) for position in range(width)], width, start - 1)


def _of_objects(place: Place, sample: list[Any], hints: Hints) -> _Form:
    records = [record for record in sample if isinstance(record, dict)]
    found: dict[str, _Address] = {key: (key,) for record in records for key in record}
    if "sip_timestamp" in found:
        found |= {key: (key,) for key in _TRADE_DEFAULTS}
    for part in _PARTS_OF_A_RECORD:
        if isinstance(records[0].get(part), dict):
            found |= {key: (part, key) for key in records[0][part] if key not in found}
    columns = (_cells(records[:SAMPLE_ROWS], address) for address in found.values())
    rows = list(enumerate(zip(*columns, strict=True), 1))
    return _Form(layout_of_columns(place, list(found), rows, hints), list(found.values()))


def _columns(rows: Sequence[Any], addresses: Sequence[_Address]) -> list[list[Any]]:
    """Takes the cells at each address. Where every record has them all, one pass does it."""
    if all(len(address) == 1 for address in addresses):
        with suppress(KeyError):
            cells = list(chain.from_iterable(map(itemgetter(*chain(*addresses)), rows)))
            return [cells[start :: len(addresses)] for start in range(len(addresses))]
    return [_cells(rows, address) for address in addresses]


def _cells(rows: Sequence[Any], address: _Address) -> list[Any]:
    key = address[0]
    if len(address) > 1:
        parts = (row.get(key) for row in rows)
        return [part.get(address[1]) if isinstance(part, dict) else None for part in parts]
    if key == "decimal_size":
        return [row.get(key, row.get("size")) for row in rows]
    default = _TRADE_DEFAULTS.get(str(key))
    return [row.get(key, default) for row in rows]


def _chunks(place: Place, form: _Form, found: Callable[[], Iterator[Series]]) -> Iterator[Chunk]:
    start, roles = 1, form.layout.columns
    addresses = [form.addresses[position] for position in roles.values()]
    for rows, symbols in _batches(found()):
        if passed := min(max(form.skipped + 1 - start, 0), len(rows)):
            rows, symbols, start = rows[passed:], symbols[passed:], start + passed
        _check_alike(place, start, rows, form.width)
        columns = dict(zip(roles, map(tables.column_of, _columns(rows, addresses)), strict=True))
        if symbols and symbols[0] and "symbol" not in columns:
            columns["symbol"] = tables.column_of(symbols)
        yield Chunk(place, np.arange(start, start + len(rows)), columns)
        start += len(rows)


def _batches(found: Iterator[Series]) -> Iterator[tuple[list[Any], list[str | None]]]:
    """Gives the records a chunk at a time, each with the symbol that it stands under."""
    rows: list[Any] = []
    symbols: list[str | None] = []
    for series in found:
        for start in range(0, len(series.rows), tables.CHUNK_ROWS):
            rows += series.rows[start : start + tables.CHUNK_ROWS]
            symbols += [series.symbol] * (len(rows) - len(symbols))
            if len(rows) >= tables.CHUNK_ROWS:
                yield rows, symbols
                rows, symbols = [], []
    if rows:
        yield rows, symbols


def _check_alike(place: Place, start: int, rows: Sequence[Any], width: int | None) -> None:
    kind = dict if width is None else list
    if set(map(type, rows)) <= {kind} and (width is None or set(map(len, rows)) <= {width}):
        return
    for number, record in enumerate(rows, start):
        if not isinstance(record, kind) or (width is not None and len(record) != width):
            raise InputError(
                f"{place.at(number)}: {quoted(record)} is not like the records before it. "
                "Correct it."
            )
