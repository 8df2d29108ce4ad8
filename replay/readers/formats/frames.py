"""Reads captured websocket frames of Binance and Polygon, with the daemon's own decoders."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
from msgspec import Struct

from replay.readers.cells.vendors import AGG_TRADES, TRADES, certain_vendor
from replay.readers.findings.notes import Notes
from replay.readers.findings.tally import UNFINISHED, UNREADABLE, RowTally
from replay.readers.formats.json_values import json_values_by_line
from replay.readers.formats.sources import Source
from replay.readers.formats.text import blocks
from replay.readers.tables import CHUNK_ROWS, Kind, Layout, Place, Row, Table, chunks_of_rows
from streamer.venues.binance import frames as binance
from streamer.venues.polygon import frames as polygon

_EVENT = re.compile(r'"(?:ev|stream)"\s*:\s*"|"e"\s*:\s*"(?:aggTrade|trade|kline|depthUpdate)"')
_FRAME_LINE = re.compile(
    r'^[^\[{\n]*(?:\{.*"(?:e|stream)".*\}|\[?\s*\{.*"ev".*\}\s*\]?)\s*$', re.MULTILINE
)
_RECEIVED_AT = re.compile(rb"^[^\[{]*")  # what a logger puts before the frame
_ACKNOWLEDGEMENT = re.compile(rb'\{\s*"(?:result"\s*:\s*null|id"\s*:\s*\S+\s*"result)')


class _Trade(Struct, tag_field="e", tag="trade"):
    s: str
    t: binance.Stamp
    p: binance.Quantity
    q: binance.Quantity
    T: binance.Stamp


class _Candle(Struct):
    t: binance.Stamp
    i: str
    x: bool  # closed
    o: float
    h: float
    l: float  # noqa: E741
    c: float
    v: float
    q: float


class _Kline(Struct, tag_field="e", tag="kline"):
    s: str
    k: _Candle


_BinanceEvent = binance.AggTrade | binance.ServerShutdown | _Trade | _Kline


class _Combined(Struct):
    data: _BinanceEvent


_BINANCE_DECODERS = (
    lambda frame: binance.decode_frame(frame).data,
    msgspec.json.Decoder(_BinanceEvent, strict=False).decode,
    lambda frame: msgspec.json.decode(frame, type=_Combined, strict=False).data,
)


def _layout(kind: Kind, title: str, roles: str) -> Layout:
    columns = {role: position for position, role in enumerate(f"symbol time {roles}".split())}
    return Layout(kind, columns, title, "start", vendor=certain_vendor(title))


_BAR_ROLES = "open high low close volume amount"
_LAYOUTS: dict[type, Layout] = {
    binance.AggTrade: _layout("trades", AGG_TRADES, "price volume id"),
    _Trade: _layout("trades", TRADES, "price volume id"),
    _Kline: _layout("bars", "Binance klines", _BAR_ROLES),
    polygon.Trade: _layout(
        "trades", "Polygon trades", "price volume id sequence conditions exchange facility"
    ),
    polygon.MinuteAggregate: _layout("bars", "Polygon minute aggregates", _BAR_ROLES),
}


def holds_frames(head: str) -> bool:
    return '"' in head and _EVENT.search(head) is not None


def frame_tables(
    source: Source, encoding: str, head: str, tally: RowTally, notes: Notes
) -> Iterator[Table]:
    """Gives a table for each batch of events of one type. A useless frame is skipped, as live."""
    place = Place(source.label)
    rows: dict[type, list[Row]] = {kind: [] for kind in _LAYOUTS}
    skipped, first_skipped, unfinished = 0, 0, 0
    for line, frame in _frames(source, encoding, head):
        events, unreadable = _decode(frame)
        skipped, first_skipped = skipped + unreadable, first_skipped or (unreadable and line)
        for event in events:
            if cells := _cells(event):
                kind = type(event)
                rows[kind].append((line, cells))
                if len(rows[kind]) == CHUNK_ROWS:
                    yield _table(place, kind, rows[kind])
                    rows[kind] = []
            else:
                unfinished += isinstance(event, _Kline)
    yield from (_table(place, kind, rest) for kind, rest in rows.items() if rest)
    tally.read(place.label, skipped + unfinished)
    tally.settle(place.label, UNREADABLE, skipped)
    tally.settle(place.label, UNFINISHED, unfinished)
    if skipped:
        text = (
            f"{place.at(first_skipped)} is malformed, or holds no trade or minute bar. "
            f"It was skipped ({skipped:,} such in the file)."
        )
        notes.add("skipped frames", source.label, text)


def _table(place: Place, kind: type, rows: list[Row]) -> Table:
    layout = _LAYOUTS[kind]
    chunks = partial(chunks_of_rows, place, layout, rows)
    return Table(place, "frames", layout, chunks, streamed=True)


def _frames(source: Source, encoding: str, head: str) -> Iterator[tuple[int, bytes]]:
    one_a_line = _FRAME_LINE.search(head) and not re.match(r'\s*\[\s*(\n|\[|\{[^\n]*"data")', head)
    if not one_a_line:
        for line, value in json_values_by_line(source, encoding):
            yield line, json.dumps(value).encode()
        return
    for first, _, block in blocks(source, encoding):
        for line, text in enumerate(block.split(b"\n"), first):
            if text.strip():
                yield line, _RECEIVED_AT.sub(b"", text, count=1)


def _decode(frame: bytes) -> tuple[list[Any], int]:
    """Gives a frame's events, and the number that could not be used."""
    if b'"ev"' in frame:
        return polygon.decode_frame(frame if frame.startswith(b"[") else b"[%b]" % frame)
    for decode in _BINANCE_DECODERS:
        with suppress(*polygon.UNREADABLE):
            event = decode(frame)
            return ([], 1) if isinstance(event, _Kline) and event.k.i != "1m" else ([event], 0)
    return [], int(not _ACKNOWLEDGEMENT.match(frame))


def _cells(event: Any) -> tuple[Any, ...]:
    """Gives an event's cells in the order of its layout, or none if it carries no data."""
    match event:
        case binance.AggTrade():
            return event.symbol, event.time_ms, event.price, event.size, event.id
        case polygon.Trade():
            return (
                *(event.symbol, event.time_ms, event.price, event.size, event.id),
                *(event.sequence, event.conditions, event.exchange, event.facility),
            )
        case polygon.MinuteAggregate():
            return event.symbol, event.start_ms, *event.values
        case _Trade():
            return event.s, event.T, event.p, event.q, event.t
        case _Kline(k=bar) if bar.x:
            return event.s, bar.t, bar.o, bar.h, bar.l, bar.c, bar.v, bar.q
    return ()
