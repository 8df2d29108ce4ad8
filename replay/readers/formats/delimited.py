"""Reads CSV and its kin. pyarrow parses each block of lines, or else Python's csv module does."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from replay.readers.cells.headings import SAMPLE_ROWS, Heading, Hints, find_heading
from replay.readers.cells.numbers import looks_like_number, matches
from replay.readers.cells.synonyms import roles_of
from replay.readers.cells.wide import role_in
from replay.readers.formats.sources import HEAD_BYTES, Source
from replay.readers.formats.text import CODE_PAGES, blocks, decoded
from replay.readers.tables import Chunk, Place, Row, Table, chunks_of_rows, trimmed
from streamer.support.errors import InputError

_DELIMITERS = "\t;|,"  # a comma is the likeliest to stand inside a cell
_REMARKS = ("#", "//", "```", "\x1a", "Downloaded from ")
_FLOAT_ROLES = ("open", "high", "low", "close", "price", "volume", "amount", "vwap")
_INTEGER_ROLES = ("time", "end", "id", "sequence", "correction", "exchange", "facility")


def delimited_table(source: Source, encoding: str | None, hints: Hints) -> Table:
    failures = []
    for candidate in [encoding] if encoding else CODE_PAGES:
        try:
            reader = _Reader(source, candidate, hints)
        except InputError as error:
            failures.append(error)
            continue
        return Table(
            reader.place,
            "TSV" if reader.delimiter == "\t" else "CSV",
            reader.heading.layout,
            reader.chunks,
            point_is_usual=reader.delimiter != ";",
            encoding_guessed=encoding is None,
        )
    raise failures[0]


class _Reader:
    def __init__(self, source: Source, encoding: str, hints: Hints) -> None:
        self.place = Place(source.label)
        self._source, self._encoding = source, encoding
        lines = self._first_lines(decoded(source.head, encoding))
        self.delimiter = _delimiter(lines)
        sample = list(islice(self._sample(lines), SAMPLE_ROWS))
        self.heading: Heading = find_heading(self.place, sample, hints)
        names, rows = self.heading.names, self.heading.rows
        self._start, first = rows[0] if rows else (sample[-1][0] + 1, [""] * len(names))
        # Past `_width` there may be empty cells, left by a separator at the end of each line.
        self._width = len(trimmed(names)) if names else len(trimmed(first))
        self._width = max(self._width, max(self.heading.layout.columns.values()) + 1)
        if names and len(first) == len(names):
            self._width = max(self._width, len(trimmed(first)))
        self._regular_width = len(first) if len(trimmed(first)) <= self._width <= len(first) else 0
        self._types = self._likely_types(first)

    def chunks(self) -> Iterator[Chunk]:
        start, filler = self._start, f" \n{self.delimiter}".encode()
        for line, count, block in blocks(self._source, self._encoding):
            if line < start:
                passed = min(start - line, count)
                line, count, block = line + passed, count - passed, block.split(b"\n", passed)[-1]
            if not block.lstrip(filler):
                continue
            if chunk := self._regular(line, count, block):
                yield chunk
            else:
                yield from chunks_of_rows(self.place, self.heading.layout, self._rows(line, block))

    def _first_lines(self, head: str) -> list[str]:
        """Gives the first whole lines, and reads past the head if that holds too few."""
        lines = head.split("\n", 4 * SAMPLE_ROWS)
        if len(lines) > 4 * SAMPLE_ROWS or len(self._source.head) < HEAD_BYTES:
            return lines[: 4 * SAMPLE_ROWS]
        _, _, block = next(blocks(self._source, self._encoding), (1, 0, b""))
        return block.decode(errors="replace").split("\n")[: 4 * SAMPLE_ROWS]

    def _sample(self, lines: list[str]) -> Iterator[Row]:
        for number, text in enumerate(lines, 1):
            cells = _cells(text, self.delimiter)
            if any(cells):
                cells[0] = cells[0].lstrip("#").strip()
                yield number, cells

    def _likely_types(self, first: Sequence[str]) -> dict[str, pa.DataType]:
        """Chooses pyarrow's types. Between commas, parsing straight into numbers is safe."""
        types = {}
        for role, position in self.heading.layout.columns.items():
            cell = first[position] if position < len(first) else ""
            if role_in(role) in _FLOAT_ROLES and self.delimiter == ",":
                types[str(position)] = pa.float64()
            elif role in _INTEGER_ROLES and re.fullmatch("[1-9][0-9]{0,18}|0", cell):
                types[str(position)] = pa.int64()
            else:
                types[str(position)] = pa.string()
        return types

    def _regular(self, line: int, count: int, block: bytes) -> Chunk | None:
        """Parses a block with pyarrow. Gives None unless each line is empty or a row of data."""
        if not self._regular_width or self.delimiter == " ":
            return None
        spare = {str(position): pa.null() for position in range(self._width, self._regular_width)}
        table = self._parse(block, self._types | spare)
        if table is None:
            table = self._parse(block, dict.fromkeys(self._types, pa.string()) | spare)
        lines = np.arange(line, line + count)
        if table is not None and table.num_rows != count:
            ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
            lines = lines[np.diff(ends, prepend=-1) > 1]
        if table is None or table.num_rows != len(lines):
            return None
        positions = self.heading.layout.columns
        columns = {role: table[str(position)].chunk(0) for role, position in positions.items()}
        if _may_hold_header(columns["time"]):
            return None
        return Chunk(self.place, lines, columns)

    def _parse(self, block: bytes, types: dict[str, pa.DataType]) -> pa.Table | None:
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(
                    use_threads=False,
                    block_size=len(block) + 1,
                    column_names=[str(position) for position in range(self._regular_width)],
                ),
                arrow_csv.ParseOptions(delimiter=self.delimiter),
                arrow_csv.ConvertOptions(include_columns=list(types), column_types=types),
            ).combine_chunks()
        except pa.ArrowInvalid:
            return None

    def _rows(self, first_line: int, block: bytes) -> Iterator[Row]:
        lines = block.decode(errors="replace").replace("\ufeff", "").split("\n")
        ended = (f"{line.strip(' ')}\n" for line in lines)
        reader = csv.reader(ended, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = first_line
        try:
            for raw in reader:
                cells = [cell.strip() for cell in raw]
                if self._is_row(line, cells):
                    yield line, cells
                line = first_line + reader.line_num
        except csv.Error:
            raise InputError(
                f"{self.place.at(line)} cannot be split into cells. Check its quotes."
            ) from None

    def _is_header(self, cells: list[str]) -> bool:
        """Whether a row repeats the header, as happens where files were joined end to end."""
        if self.heading.names:
            return cells[: self._width] == self.heading.names[: self._width]
        if looks_like_number(cells[0]):
            return False
        return self.heading.layout.columns.items() <= roles_of(cells).items()

    def _is_row(self, line: int, cells: list[str]) -> bool:
        if not any(cells) or self._is_header(cells):
            return False
        if len(trimmed(cells)) <= self._width <= len(cells):
            return True
        if cells[0].startswith(_REMARKS):
            return False
        cause = "Is it cut short?" if len(cells) < self._width else "Does a cell lack its quotes?"
        raise InputError(
            f"{self.place.at(line)} has {len(cells)} cells where the table has {self._width}. "
            f"{cause} Correct or remove the line."
        )


def _may_hold_header(times: pa.Array) -> bool:
    return times.type == pa.string() and not matches(times, r"\d").all()


def _delimiter(lines: list[str]) -> str:
    if hint := re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0], re.IGNORECASE):
        return hint[1] if hint[1] in _DELIMITERS else ","
    some = [line for line in lines[:SAMPLE_ROWS] if not line.startswith("#")]
    marks = list(filter("".join(some).__contains__, _DELIMITERS))
    if len(marks) < 2:
        return marks[0] if marks else " "
    rows = {mark: sum(line.count(mark) > 1 for line in some) for mark in marks}
    return next(mark for mark in marks if 2 * rows[mark] >= max(rows.values()))


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line and " " not in line and "\t" not in line and line.isascii():
        return line.split(delimiter)
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
