"""JSON tables: lists of candles, lists of objects, Polygon's replies and pandas' layouts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from replay.readers.cells.headings import SAMPLE_ROWS, find_heading, layout_of_columns
from replay.readers.formats.json_values import json_values
from replay.readers.formats.sources import Source
from replay.readers.notes import quoted
from replay.readers.tables import Layout, NotDataError, Place, Row, Table, chunks_of_rows
from streamer.support.errors import InputError

_KEYS_FROM_ROWS = 1000
_WRAPPERS = ("results", "data", "bars", "candles", "klines", "values")
_POLYGON_KEYS = {"request_id", "queryCount", "resultsCount", "adjusted", "next_url"}
# Polygon leaves these out of a trade where they have no value.
_TRADE_DEFAULTS = {"conditions": None, "correction": 0, "trf_id": 0}
# Names that are too short for a header's synonyms, where letter case does not count.
_BINANCE_AGG_TRADE = {"a": "agg_trade_id", "p": "price", "q": "quantity", "T": "time"}

_Records = Callable[[], Iterator[tuple[int, Any]]]


def json_table(source: Source, encoding: str, columns: Sequence[str] | None) -> Table | None:
    """None for a reply or a list that is empty."""
    place = Place(source.label, "record")
    top = list(islice(json_values(source, encoding), 1))

    def records() -> Iterator[tuple[int, Any]]:
        values = json_values(source, encoding)
        return enumerate((row for value in values for row in _unwrapped(place, value)), 1)

    sample = [record for _, record in islice(records(), _KEYS_FROM_ROWS)]
    if not sample:
        return None
    if isinstance(sample[0], list):
        layout, rows = _of_lists(place, records, sample, columns)
    elif isinstance(sample[0], dict):
        layout, rows = _of_objects(place, records, sample, columns)
    else:
        raise NotDataError(f"{source.label} holds no list of bars or trades. Leave it out.")
    reply = top[0] if isinstance(top[0], dict) else {}
    if _POLYGON_KEYS & reply.keys():
        title = f"Polygon {'aggregates' if layout.kind == 'bars' else layout.kind} reply"
        layout = replace(layout, title=title, stamp="start", polygon=True)
    return Table(
        place,
        "JSON",
        layout,
        lambda: chunks_of_rows(place, layout, rows()),
        split_adjusted=reply.get("adjusted") is True,
    )


def _unwrapped(place: Place, value: Any) -> list[Any]:
    """The records in one value."""
    if not isinstance(value, dict):
        return [value]
    if value.get("status") in ("ERROR", "NOT_AUTHORIZED") or {"code", "msg"} == value.keys():
        said = value.get("error") or value.get("message") or value.get("msg")
        raise InputError(f"{place.label} is a saved error ({quoted(said)}). Fetch the data again.")
    if all(isinstance(value.get(key), list) for key in ("columns", "data")):
        return _of_split_frame(value)
    rows = next((value[key] for key in _WRAPPERS if isinstance(value.get(key), list)), None)
    if rows is not None:
        symbol = {key: value[key] for key in ("ticker", "symbol") if key in value}
        return [symbol | row if isinstance(row, dict) else row for row in rows]
    if _POLYGON_KEYS & value.keys():
        return []
    if len(value) > 2 and all(isinstance(column, dict) for column in value.values()):
        index = next(iter(value.values()))  # pandas' default: each column by the frame's index
        return [{"index": at} | {name: value[name].get(at) for name in value} for at in index]
    lists = {name: column for name, column in value.items() if isinstance(column, list)}
    if len(lists) > 2 and len(set(map(len, lists.values()))) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return [value]


def _of_split_frame(frame: dict[str, Any]) -> list[Any]:
    names, index = list(map(str, frame["columns"])), frame.get("index")
    rows = [
        dict(zip(names, row, strict=False)) if isinstance(row, list) else row
        for row in frame["data"]
    ]
    if isinstance(index, list) and len(index) == len(rows):
        return [
            {"index": at} | row if isinstance(row, dict) else row
            for at, row in zip(index, rows, strict=True)
        ]
    return rows


def _of_lists(
    place: Place, records: _Records, sample: list[Any], given: Sequence[str] | None
) -> tuple[Layout, Callable[[], Iterator[Row]]]:
    lists = [row for row in enumerate(sample[:SAMPLE_ROWS], 1) if isinstance(row[1], list)]
    heading = find_heading(place, lists, given)
    start, first = heading.rows[0] if heading.rows else (len(sample) + 1, [])
    width = max(len(first), max(heading.layout.columns.values()) + 1)

    def rows() -> Iterator[Row]:
        for number, record in islice(records(), start - 1, None):
            if not isinstance(record, list) or len(record) != width:
                raise _unlike(place, number, record)
            yield number, record

    return heading.layout, rows


def _of_objects(
    place: Place, records: _Records, sample: list[Any], given: Sequence[str] | None
) -> tuple[Layout, Callable[[], Iterator[Row]]]:
    keys = list({key: None for record in sample if isinstance(record, dict) for key in record})
    defaults: dict[str, Any] = {}
    if "sip_timestamp" in keys:
        defaults = _TRADE_DEFAULTS
        keys += [key for key in defaults if key not in keys]
    names = keys
    if _BINANCE_AGG_TRADE.keys() <= set(keys):
        keys, names = list(_BINANCE_AGG_TRADE), list(_BINANCE_AGG_TRADE.values())
    elif {"T", "t"} <= set(keys):
        names = ["ticker" if key == "T" else key for key in keys]

    def cells(record: dict[str, Any]) -> list[Any]:
        if defaults:
            record = {**defaults, "decimal_size": record.get("size"), **record}
        return [record.get(key) for key in keys]

    def rows() -> Iterator[Row]:
        for number, record in records():
            if not isinstance(record, dict):
                raise _unlike(place, number, record)
            yield number, cells(record)

    return layout_of_columns(place, names, cells(sample[0]), given), rows


def _unlike(place: Place, number: int, record: Any) -> InputError:
    return InputError(
        f"{place.at(number)}: {quoted(record)} is not like the records before it. Correct it."
    )
