"""Excel workbooks: every sheet that holds a table."""

import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from replay.readers import limits
from replay.readers.cells.headings import SAMPLE_ROWS, Heading, Hints, find_heading, no_table
from replay.readers.formats.sources import DamagedError, Source
from replay.readers.ledger import Ledger
from replay.readers.names import is_like_symbol, symbol_of_sheet
from replay.readers.notes import Notes
from replay.readers.tables import (
    Chunk,
    NotDataError,
    OtherDataError,
    Place,
    Row,
    Table,
    chunks_of_rows,
)
from streamer.support.errors import InputError
from streamer.support.printable import printable

WORKBOOK_MEMBER = "xl/workbook.xml"
_EXTENT = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,8})"')


def workbook_tables(
    source: Source, file: Any, hints: Hints, ledger: Ledger, notes: Notes
) -> Iterator[Table]:
    file.seek(0)
    try:
        workbook = CalamineWorkbook.from_filelike(file)
        sheets = {name: _rows(workbook.get_sheet_by_name(name)) for name in workbook.sheet_names}
    except CalamineError as error:
        raise DamagedError(source.label, error) from None

    found, faults = [], {}
    for name, rows in sheets.items():
        place = Place(f"{source.label}, sheet {printable(name)}", "row")
        try:
            found.append((name, place, find_heading(place, rows[:SAMPLE_ROWS], hints)))
        except OtherDataError as other:
            ledger.leave_out(place.label, other.why, kind=other.why)
        except NotDataError:
            if rows:
                ledger.leave_out(place.label, "it holds no table", kind=None)
        except InputError as error:  # perhaps bars, perhaps the user's own sums
            faults[place.label] = error
    if not found:
        raise next(iter(faults.values()), no_table(Place(source.label)))
    for label, fault in faults.items():
        notes.add("sheet", label, f"A sheet was left out. {fault}")
        ledger.leave_out(label, "it is not understood", kind=None)
    unnamed = not is_like_symbol(source.path.name.partition(".")[0])
    for name, place, heading in found:
        chunks = partial(_chunks, place, heading, sheets[name])
        names_symbol = len(found) > 1 or (unnamed and is_like_symbol(name))
        yield Table(
            place, "xlsx", heading.layout, chunks, symbol_of_sheet(name) if names_symbol else None
        )


def check_workbook_size(source: Source, archive: zipfile.ZipFile) -> None:
    """A workbook is read whole, each sheet as a full rectangle."""
    size = sum(info.file_size for info in archive.infolist())
    source.allowance.spend(size)
    cells = 0
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with archive.open(name) as sheet:
                extent = _EXTENT.search(sheet.read(4096))
            if extent:
                letters = enumerate(reversed(extent[1]))
                width = sum((letter - ord("A") + 1) * 26**at for at, letter in letters)
                cells = max(cells, width * int(extent[2]))
    if size > limits.WORKBOOK_BYTES or cells > limits.SHEET_CELLS:
        raise InputError(
            f"{source.label} is past the limit for a workbook: "
            f"{limits.WORKBOOK_BYTES // limits.MB:,} MB unpacked, or {limits.SHEET_CELLS:,} cells "
            "in a sheet. Save its tables as CSV."
        )


def _rows(sheet: Any) -> list[Row]:
    """Those that are not blank, without the empty columns to the left of the table."""
    if sheet.start is None:
        return []
    return [
        (number, [_plain(cell) for cell in cells])
        for number, cells in enumerate(sheet.to_python(), sheet.start[0] + 1)
        if any(cell != "" for cell in cells)
    ]


def _plain(cell: Any) -> Any:
    if isinstance(cell, timedelta):
        cell = (datetime.min + cell % timedelta(days=1)).time()  # noqa: DTZ901
    if isinstance(cell, datetime) and cell.microsecond >= 999_000:
        cell += timedelta(milliseconds=1)  # a sum of fractions of a day falls just short
    return cell.isoformat() if isinstance(cell, date | time) else cell


def _chunks(place: Place, heading: Heading, rows: list[Row]) -> Iterator[Chunk]:
    if heading.rows:
        start = heading.rows[0][0]
        data = (row for row in rows if row[0] >= start and row[1] != heading.names)
        yield from chunks_of_rows(place, heading.layout, data)
