"""Reads the short tables that users keep or export, such as splits or holdings.

A table may be text or a spreadsheet, saved in any of the usual ways. Text needs nothing beyond the
standard library, so that the light install can read it.

    for row in read_table(path, {"symbol": ("ticker",), "quantity": ("qty", "shares")}):
        holdings[row.text("symbol")] = row.number("quantity")
"""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from enum import Enum
from functools import cached_property, lru_cache
from itertools import dropwhile
from numbers import Real
from pathlib import Path

from streamer.support.dates import DateOrder, day_readings
from streamer.support.errors import InputError
from streamer.support.numerals import (
    CURRENCY_SIGN,
    GROUP_MARK,
    MISSING_WORDS,
    SPELLINGS,
    DecimalMark,
)
from streamer.support.printable import printable
from streamer.support.text_encoding import known_encoding

# Each column's name, with the other names that a header may give it. Earlier names are preferred.
Columns = Mapping[str, Sequence[str]]

MOST_BYTES = 16 << 20
_MOST_LINES = 500_000
_MOST_UNPACKED_BYTES, _MOST_CELLS = 128 << 20, 4_000_000
_DELIMITERS = "\t;|,"  # the comma is last, because it is the likeliest to stand inside a cell
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx and ods; xls
_OTHER_BINARY_STARTS = (b"\x1f\x8b", b"PAR1", b"ARROW1", b"%PDF")

_Cell = str | float  # only a spreadsheet has cells that are numbers already
_Line = tuple[int, list[_Cell]]  # a line's number, and its cells


@dataclass(frozen=True)
class _Sheet:
    """The filled lines of a text or of one sheet, and the habits of whoever wrote them."""

    place: str  # how a message names a line, less its number
    lines: list[_Line]
    point_is_usual: bool = True  # false where 1.234 is as likely to mean 1234
    encoding_guessed: bool = False

    @cached_property
    def date_orders(self) -> set[DateOrder | None]:
        """The orders of day and month that some date proves, as 31/01/2025 does."""
        readings = map(day_readings, self._texts())
        return {order for days in readings if len(days) == 1 for order in days} - {None}

    @cached_property
    def decimal_marks(self) -> set[DecimalMark]:
        """The decimal marks that some number proves, as 2,5 does."""
        readings = map(_number_readings, self._texts())
        return {mark for numbers in readings if len(numbers) == 1 for mark in numbers}

    def _texts(self) -> set[str]:
        rows = (cells for _, cells in self.lines if not _is_remark(cells))
        return {cell for cells in rows for cell in cells if isinstance(cell, str)}


class Row:
    """One row of a table. Each error that it raises names the file and the line."""

    def __init__(self, sheet: _Sheet, line: _Line, positions: Mapping[str, int]) -> None:
        number, cells = line
        self._sheet = sheet
        self._cells = {
            column: cells[position] if position < len(cells) else ""
            for column, position in positions.items()
        }
        self.place = f"{sheet.place} {number}"

    def __contains__(self, column: str) -> bool:
        """Whether the table has this column."""
        return column in self._cells

    def __getitem__(self, column: str) -> str:
        """Gives the cell's text, which is empty if the table has no such column."""
        cell = self._cells.get(column, "")
        return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")

    def is_blank(self, column: str) -> bool:
        """Whether the cell is empty, or says that it is with a word such as `n/a` or `--`."""
        return self[column].lower() in MISSING_WORDS

    def error(self, cause: str) -> InputError:
        """Makes the error for a fault of this row. `cause` has no full stop."""
        return InputError(f"{self.place} (the columns are {','.join(self._cells)}): {cause}.")

    def text(self, column: str) -> str:
        """Gives a cell that must not be empty, such as a symbol."""
        text = self._filled(column)
        if "\ufffd" in text or (self._sheet.encoding_guessed and not text.isascii()):
            raise self.error(f"its {column} {text!r:.60} is not UTF-8: save the file as UTF-8")
        if printable(text) != text:
            raise self.error(f"its {column} {text!r:.60} has a control character: remove it")
        return text

    def number(self, column: str) -> float:
        """Gives a finite number. The table's other numbers settle what `1,234` means."""
        text = self._filled(column)
        if isinstance(cell := self._cells[column], float) and math.isfinite(cell):
            return cell
        readings = _number_readings(text)
        if not readings:
            raise self.error(f"its {column} must be a number, not {text!r:.60}")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        marks = self._sheet.decimal_marks
        if not marks and self._sheet.point_is_usual and "," not in text:
            return readings["."]
        if len(marks) != 1:
            small, large = sorted(readings.values(), key=abs)
            raise self.error(f"{text!r} can be read two ways: write {large:.0f} or {small:.4f}")
        return readings[next(iter(marks))]

    def positive(self, column: str) -> float:
        """Gives a number that must be above 0."""
        if (value := self.number(column)) <= 0:
            raise self.error(f"its {column} must be a number above 0, not {self[column]!r:.60}")
        return value

    def day(self, column: str) -> date:
        """Gives a day. The table's other dates settle what `03/04/2025` means."""
        text = self._filled(column)
        readings = day_readings(text)
        days = set(readings.values())
        if len(days) > 1 and self._sheet.date_orders:
            days = {readings[order] for order in self._sheet.date_orders}
        if len(days) != 1:
            cause = "can be read two ways" if days else "is not a day"
            raise self.error(f"{text!r:.60} {cause}: write it like 2025-03-07")
        return days.pop()

    def _filled(self, column: str) -> str:
        if not self[column]:
            raise self.error(f"its {column} is missing")
        return self[column]


def read_table(
    source: Path | bytes,
    *layouts: Columns,
    optional: Columns | None = None,
    label: str = "The input",
    needs_header: bool = False,
) -> list[Row]:
    """Reads the rows of a file, or of bytes that messages call `label`.

    The header is the first line that names every column of one of the `layouts`, and whatever
    stands above it is passed over. `optional` columns are read too if the header has them. A table
    without a header has the first layout's columns in order, unless it `needs_header`.
    """
    if isinstance(source, Path):
        source, label = read_bytes(source), printable(source)
    if len(source) > MOST_BYTES or source.startswith(_OTHER_BINARY_STARTS):
        raise _not_a_table(label)
    is_workbook = source.startswith(_WORKBOOK_STARTS)
    sheets, headed = [], []
    for sheet in _workbook_sheets(source, label) if is_workbook else _text_sheets(source, label):
        sheets.append(sheet)
        if any(_positions(cells, layouts) for _, cells in sheet.lines):
            headed.append(sheet)
            if not is_workbook:
                break
    if not sheets:
        return []
    if len(headed) > 1:
        raise InputError(f"{label} has such a table on several sheets: keep only one of them.")
    if headed:
        lines = dropwhile(lambda line: not _positions(line[1], layouts), headed[0].lines)
        table = replace(headed[0], lines=list(lines))  # a title's date settles nothing
        return list(_rows_under_headers(table, layouts, optional or {}))
    if needs_header or (is_workbook and len(sheets) > 1):
        raise InputError(f"{label} has no header that names {', '.join(layouts[0])}: add one.")
    return list(_rows_without_header(sheets[0], layouts[0]))


def read_record(
    record: Mapping[object, object], *layouts: Columns, optional: Columns, place: str
) -> Row:
    """Reads one object of JSON or Python as a row, with its keys as the header."""
    header: list[_Cell] = [str(key) for key in record]
    positions = _positions(header, layouts)
    if not positions:
        raise InputError(f"{place} does not name {' and '.join(layouts[0])}.")
    line = (1, [*map(_record_cell, record.values())])
    row = Row(_Sheet(place, [line]), line, _named_positions(header, optional) | positions)
    row.place = place
    return row


def _record_cell(value: object) -> _Cell:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        with suppress(OverflowError, ValueError):
            return float(value)
    return "" if value is None else str(value.value if isinstance(value, Enum) else value).strip()


def read_bytes(path: Path) -> bytes:
    """Reads a short file, and one byte more than `MOST_BYTES` of a longer one."""
    try:
        with path.open("rb") as file:
            return file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {printable(path)}: {error.strerror}.") from None


def decoded(content: bytes) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32, and takes any other text for Windows' western code page."""
    text = content.decode(known_encoding(content) or "cp1252", "replace")
    # Joined files have byte-order marks inside, and old exports pad with NUL or end with Ctrl-Z.
    return re.sub("[\ufeff\0\x1a]", "", text)


def _not_a_table(label: str) -> InputError:
    return InputError(f"{label} is not a short table: save it as CSV or xlsx, of up to 16 MB.")


def _rows_under_headers(
    sheet: _Sheet, layouts: Sequence[Columns], optional: Columns
) -> Iterator[Row]:
    """A header may come again further down, where files were joined."""
    positions: dict[str, int] = {}
    width = 0
    for number, cells in sheet.lines:
        if named := _positions(cells, layouts):
            positions, width = _named_positions(cells, optional) | named, len(cells)
            # Read from the right, a header must give the same columns, or a name is there twice.
            mirrored = _named_positions(cells[::-1], optional) | _positions(cells[::-1], layouts)
            for column, position in positions.items():
                if mirrored[column] != width - 1 - position:
                    cause = f"several columns are named like {cells[position]!r}: keep one"
                    raise InputError(f"{sheet.place} {number}: {cause}.")
        elif not _is_remark(cells):
            row = Row(sheet, (number, cells), positions)
            if any(cell != "" for cell in cells[width:]):
                raise row.error("it has more cells than the header")
            yield row


def _rows_without_header(sheet: _Sheet, layout: Columns) -> Iterator[Row]:
    positions = {column: position for position, column in enumerate(layout)}
    for number, cells in sheet.lines:
        if not _is_remark(cells):
            row = Row(sheet, (number, cells), positions)
            # A note may follow the columns, but digits there may be the rest of 1,000 or of 2,5.
            if len(cells) > len(layout) and re.match(r"\d[\d.]*$", str(cells[len(layout)])):
                raise row.error("it has more numbers than columns: add a header, or quotes")
            yield row


def _is_remark(cells: Sequence[_Cell]) -> bool:
    """A spreadsheet's error value, such as #N/A, is a fault of its row and no remark."""
    return re.match(r"#(?!N/A$|[A-Z/0]+[!?]$)|//|```|sep=", str(cells[0])) is not None


def _positions(cells: Sequence[_Cell], layouts: Sequence[Columns]) -> dict[str, int]:
    """Gives each column's position if these cells are the header of a layout, and else nothing."""
    for layout in layouts:
        if len(cells) >= len(layout) == len(positions := _named_positions(cells, layout)):
            return positions
    return {}


def _named_positions(cells: Sequence[_Cell], columns: Columns) -> dict[str, int]:
    """A cell names a column as a whole, or else without its brackets, as `Price (USD)` does."""
    names = list(map(str, cells))
    found = {_bare(re.split(r"[(\[]", name)[0]): position for position, name in enumerate(names)}
    found |= {_bare(name): position for position, name in enumerate(names)}
    positions = {}
    for column, others in columns.items():
        if name := next((name for name in map(_bare, (column, *others)) if name in found), None):
            positions[column] = found[name]
    return positions


@lru_cache(maxsize=1024)
def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name[:100])).casefold()


def _number_readings(cell: str) -> dict[DecimalMark, float]:
    """Gives each number that a cell may mean, by its decimal mark. `(5)` is an accountant's −5."""
    text = unicodedata.normalize("NFKC", cell[:400]).replace("−", "-")
    text = re.sub(r"^\((.*)\)$", r"-\1", text)
    sign = text[:1] if text.startswith(("-", "+")) else ""
    text = sign + re.sub(GROUP_MARK, r"\1", re.sub(CURRENCY_SIGN, "", text.removeprefix(sign)))
    readings = {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, spelling in SPELLINGS.items()
        if re.match(spelling, text)
    }
    return {mark: number for mark, number in readings.items() if math.isfinite(number)}


def _text_sheets(content: bytes, label: str) -> Iterator[_Sheet]:
    """Splits the text at each delimiter that it may have, the likeliest first."""
    lines = [
        line.strip(" ") for line in re.split(r"\r\n|\r|\n", decoded(content), maxsplit=_MOST_LINES)
    ]
    if len(lines) > _MOST_LINES:
        raise _not_a_table(label)
    filled = [line for line in lines if line.strip() and not _is_remark([line])]
    counts = {mark: sum(mark in line for line in filled) for mark in _DELIMITERS}
    present = sorted(filter(counts.__getitem__, counts), key=lambda mark: -counts[mark])
    for delimiter in present or " " * bool(filled):
        try:
            table = _split(lines, delimiter)
        except csv.Error as error:
            raise InputError(f"{label} is not a CSV table ({error}).") from None
        yield _Sheet(f"{label}, line", table, delimiter != ";", known_encoding(content) is None)


def _split(lines: Sequence[str], delimiter: str) -> list[_Line]:
    """A quoted cell may span lines. If the quotes do not pair up, each line is read by itself."""
    ended = (f"{line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, number = [], 1
    try:
        for cells in reader:
            rows.append((number, cells))
            number = reader.line_num + 1
    except csv.Error:
        readers = (csv.reader([line], delimiter=delimiter, skipinitialspace=True) for line in lines)
        rows = list(enumerate(map(next, readers), 1))
    stripped: Iterator[_Line] = ((number, [*map(str.strip, cells)]) for number, cells in rows)
    return [(number, cells) for number, cells in stripped if any(cells)]


def _workbook_sheets(content: bytes, label: str) -> list[_Sheet]:
    import zipfile
    import zlib

    try:
        from streamer.support.spreadsheets import check_size, sheet_rows
    except ImportError:
        raise InputError(
            f"{label} is a spreadsheet: save it as CSV, or install python-calamine to read it."
        ) from None
    file = io.BytesIO(content)
    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(file) as archive:
                check_size(label, archive, _MOST_UNPACKED_BYTES, _MOST_CELLS)
        sheets = sheet_rows(file)
    except (ValueError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{label} is damaged, or no spreadsheet: save it as CSV or xlsx."
        ) from None
    return [
        _Sheet(
            f"{label}, sheet {printable(name)}, row",
            [(number, [*map(_sheet_cell, cells)]) for number, cells in rows],
        )
        for name, rows in sheets.items()
        if rows
    ]


def _sheet_cell(cell: str | float) -> _Cell:
    return str(cell).strip() if isinstance(cell, str | bool) else float(cell)
