"""A run of JSON records that are written alike, as columns. No Python object is made for each."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from replay.readers.formats.regular import WORTH_IT_BYTES, Cells

# A key, which is passed over; or a value, without its quotes.
_TOKEN = re.compile(r'"[^"]*"\s*:|"([^"]*)"|([^\s,\[\]{}"]+)')
_GAP = re.compile(r"\s*,?\s*")
_FEWEST = 64
_DEEPEST = 4
_split = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode

Address = tuple[str | int, ...]  # of a value in a record


class RegularRecords(Sequence[Any]):
    def __init__(self, text: str, first: Any, end: int, in_list: bool) -> None:
        """`text` starts with the record `first`, which ends at `end`."""
        spans = [it.span(it.lastindex) for it in _TOKEN.finditer(text, 0, end) if it.lastindex]
        edges = [0, *(edge for span in spans for edge in span), end]
        between = [text[a:b].encode() for a, b in zip(edges[::2], edges[1::2], strict=True)]
        self._gap = _GAP.match(text, end)[0]  # type: ignore[index]
        self._text, self._first = text, first
        self._positions = {address: at for at, address in enumerate(_addresses(first))}
        most = 2 * len(text) // end  # should the records get shorter, more runs follow
        usable = spans and len(spans) == len(self._positions) and ("," in self._gap) == in_list
        self._cells = Cells(text.encode(), between, self._gap.encode(), most if usable else 0)

    @classmethod
    def at_start_of(cls, text: str, in_list: bool) -> "RegularRecords | None":
        """None unless there are enough of them."""
        try:
            first, end = json.JSONDecoder().raw_decode(text)
            if not text.isascii() or end * _FEWEST > len(text):
                return None
            records = cls(text, first, end, in_list)
        except (ValueError, RecursionError):
            return None
        return records if len(records) >= _FEWEST else None

    @property
    def size(self) -> int:
        """In characters."""
        return self._cells.end_of(len(self) - 1)

    @property
    def line_ends(self) -> int:
        in_each, in_gap = self._text.count("\n", 0, self._cells.end_of(0)), self._gap.count("\n")
        return len(self) * (in_each + in_gap) - in_gap

    def column(self, address: Address, role: str) -> pa.Array | None:
        """None where the records have no plain value."""
        position = self._positions.get(address)
        if position is None:
            return None
        column = self._cells.column(position, role)
        nulls = column.type == pa.string() and pc.index(column, "null").as_py() >= 0
        return None if nulls else column

    def __len__(self) -> int:
        return self._cells.rows

    def __getitem__(self, rows: Any) -> Any:
        if rows == 0:
            return self._first
        if isinstance(rows, slice) and rows.start is None and rows.stop:
            return self._decoded(min(rows.stop, len(self)))
        return self._all[rows]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._all)

    @cached_property
    def _all(self) -> list[Any]:
        return self._decoded(len(self))

    def _decoded(self, count: int) -> list[Any]:
        text, decode = self._text, json.JSONDecoder().raw_decode
        starts = (self._cells.end_of(row) + len(self._gap) for row in range(count - 1))
        return [self._first, *(_or_text(decode, text, start) for start in starts)]


def reply_of(text: str | msgspec.Raw, depth: int = 0) -> dict[str, Any]:
    """One JSON object, with its long regular lists as RegularRecords. Raises msgspec's errors."""
    parts = _split(text)
    regular = depth < _DEEPEST and "columns" not in parts  # pandas' frames are taken apart by row
    return {
        key: _part(raw, depth) if regular else json.loads(bytes(raw)) for key, raw in parts.items()
    }


def _part(raw: msgspec.Raw, depth: int) -> Any:
    text = bytes(raw).decode()
    if len(text) >= WORTH_IT_BYTES and text[0] == "{":
        return reply_of(raw, depth + 1)
    if len(text) >= WORTH_IT_BYTES and text[0] == "[" and (inner := text[1:-1].strip()):
        records = RegularRecords.at_start_of(inner, in_list=True) if inner[0] in "[{" else None
        if records and records.size == len(inner):
            return records
    return json.loads(text)


def _or_text(decode: Any, text: str, start: int) -> Any:
    """A record that is not JSON comes as its text, to be refused as unlike the rest."""
    try:
        return decode(text, start)[0]
    except ValueError:
        return text[start : start + 80]


def _addresses(value: Any, above: Address = ()) -> Iterator[Address]:
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _addresses(part, (*above, key))
    else:
        yield above
