"""Defines how every format hands over its rows: in chunks of columns, named by their roles."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Any, Literal

import msgspec
import numpy as np
import pyarrow as pa

from estimators.arrays import Ints, Mask
from replay.readers.cells.vendors import Vendor
from replay.readers.findings.notes import Notes, quoted
from replay.readers.options import Stamp
from streamer.support.errors import InputError

CHUNK_ROWS = 8192  # larger chunks of Python values are slower to take apart

Kind = Literal["bars", "trades", "splits", "dividends"]
Row = tuple[int, Sequence[Any]]  # its line, and its cells


class NotDataError(InputError):
    """The file holds nothing that looks like market data."""


class OtherDataError(NotDataError):
    """The table is known to hold something that is not replayed, such as quotes."""

    def __init__(self, source: str, holds: str) -> None:
        self.source, self.why = source, f"it holds {holds}, not bars or trades"
        super().__init__(f"{source} was left out: {self.why}.")


@dataclass(frozen=True)
class Place:
    """Names a file, an archive member or a sheet in messages."""

    label: str
    unit: str = "line"

    def at(self, line: int) -> str:
        return f"{self.label}, {self.unit} {line}"


@dataclass(frozen=True)
class Layout:
    """Says what a table's columns mean."""

    kind: Kind
    columns: Mapping[str, int]  # each role's position
    title: str  # such as "Binance klines"
    stamp: Stamp | None = None  # which end of a bar the times mark, if the header says
    zone: str | None = None  # the time zone that the header names
    vendor: Vendor | None = None
    usual_zone: str | None = None  # the vendor's time zone, which --timezone overrules
    scale: int = 1  # what prices are to be divided by
    day: date | None = None  # the day from the path, for times of day that have no date
    clock_in_ms: bool = False  # its times count from midnight
    titled: str | None = None  # the symbol that a line above the header names
    by_user: bool = False  # the roles come from --columns
    warning: str = ""  # the rest of a sentence that starts with the table's name

    @property
    def certain(self) -> bool:
        return bool(self.vendor and self.vendor.certain)

    @property
    def polygon(self) -> bool:
        return self.certain and self.title.startswith("Polygon")


@dataclass(frozen=True)
class Chunk:
    place: Place
    lines: Ints  # (K,)
    columns: Mapping[str, pa.Array]  # each (K,): typed, or text still to be parsed

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Ints) -> "Chunk":
        columns = {role: column.take(rows) for role, column in self.columns.items()}
        return Chunk(self.place, self.lines[rows], columns)

    def refuse(self, wrong: Mask, role: str, problem: str) -> None:
        """Raises an error for the first wrong row, if any. `{}` in `problem` becomes its cell."""
        if wrong.any():
            raise InputError(self._name_first(wrong, role, problem))

    def warn(self, notes: Notes, odd: Mask, role: str, problem: str) -> None:
        if odd.any():
            notes.add(problem, self.place.label, self._name_first(odd, role, problem))

    def _name_first(self, rows: Mask, role: str, problem: str) -> str:
        row = int(rows.argmax())
        try:
            cell = self.columns[role][row].as_py()
        except (OverflowError, ValueError):  # a time that Python cannot hold
            cell = self.columns[role][row].value
        return f"{self.place.at(self.lines[row])}: {problem.replace('{}', quoted(cell))}"


@dataclass(frozen=True)
class Table:
    place: Place
    container: str  # such as "CSV"
    layout: Layout
    chunks: Callable[[], Iterator[Chunk]]  # each call starts at the first row
    symbol: str | None = None  # the name of a sheet that is named after its symbol
    point_is_usual: bool = True  # false where 1.234 is as likely to mean 1234
    encoding_guessed: bool = False
    streamed: bool = False  # captured from a stream, where a resent bar replaces the first
    split_adjusted: bool = False


def chunks_of_rows(place: Place, layout: Layout, rows: Iterable[Row]) -> Iterator[Chunk]:
    """Turns rows of Python values into chunks. Each row must have all the layout's columns."""
    remaining = iter(rows)
    while batch := list(islice(remaining, CHUNK_ROWS)):
        columns = {
            role: column_of([cells[position] for _, cells in batch])
            for role, position in layout.columns.items()
        }
        yield Chunk(place, np.array([line for line, _ in batch]), columns)


def column_of(cells: Sequence[Any]) -> pa.Array:
    """Makes a column of numbers if all the filled cells are numbers, and else one of text."""
    if cells and type(cells[0]) is float:
        with suppress(msgspec.ValidationError):  # the quickest check that no cell is a boolean
            return pa.array(msgspec.convert(cells, list[float]), pa.float64())
    kinds = set(map(type, cells))
    if str in kinds and len(kinds) > 1:
        cells = [None if cell == "" else cell for cell in cells]
        kinds = set(map(type, cells))
    kinds.discard(type(None))
    if kinds and kinds <= {int, float}:
        try:
            return pa.array(cells, pa.int64() if kinds == {int} else pa.float64())
        except (OverflowError, pa.ArrowException):
            pass
    return pa.array([_among_text(cell) for cell in cells], pa.string())


def _among_text(cell: Any) -> str:
    if isinstance(cell, float) and not cell.is_integer():
        return f"{cell:.17e}"  # exact, and never to be mistaken for grouped digits
    return cell_text(cell)


def cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, list | tuple):
        return ",".join(map(str, cell))
    # JSON can spell half of a surrogate pair, which UTF-8 cannot hold.
    return "" if cell is None else str(cell).encode(errors="backslashreplace").decode()


def trimmed(cells: Sequence[str]) -> Sequence[str]:
    """Drops the empty cells at the end of a row."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return cells[:count]
