"""Reads the sheets of a workbook. Import this module only when a file turns out to be one."""

import re
import zipfile
from datetime import date, datetime, time, timedelta
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook

from streamer.support.errors import InputError

_CELL_ADDRESS = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d{1,8})["']""")
_SPARSE_CELLS = 2_000_000  # a sheet may span so many cells, however few of them are filled


def sheet_rows(file: IO[bytes]) -> dict[str, list[tuple[int, list[Any]]]]:
    """Gives each sheet's filled rows, with their numbers. A damaged file raises ValueError."""
    file.seek(0)
    try:
        workbook = CalamineWorkbook.from_filelike(file)
        return {name: _rows(workbook.get_sheet_by_name(name)) for name in workbook.sheet_names}
    except CalamineError as error:
        raise ValueError(error) from None


def check_size(label: str, archive: zipfile.ZipFile, most_bytes: int, most_cells: int) -> None:
    """Refuses a workbook that would not fit in memory, where each sheet is a full rectangle."""
    size = sum(member.file_size for member in archive.infolist())
    most_cells = min(most_cells, max(_SPARSE_CELLS, size // 4))
    sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    if size > most_bytes or any(_cells_spanned(archive, name) > most_cells for name in sheets):
        raise InputError(
            f"{label} is past the limit for a workbook: {most_bytes >> 20:,} MB unpacked, or "
            f"{most_cells:,} cells in a sheet, empty ones included. Save its tables as CSV."
        )


def _cells_spanned(archive: zipfile.ZipFile, name: str) -> int:
    """Goes by the cells' own addresses, because the size that a sheet states may be false."""
    columns, height, text = {b""}, 0, b""
    with archive.open(name) as sheet:
        while piece := sheet.read(1 << 20):
            text = text[-20:] + piece
            if addresses := _CELL_ADDRESS.findall(text):
                letters, rows = zip(*addresses, strict=True)
                columns, height = columns | set(letters), max(height, *map(int, set(rows)))
    last = max(columns, key=lambda letters: (len(letters), letters))
    return height * sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1]))


def _rows(sheet: Any) -> list[tuple[int, list[Any]]]:
    if sheet.start is None:
        return []
    return [
        (number, [_plain(cell) for cell in cells])
        for number, cells in enumerate(sheet.to_python(), sheet.start[0] + 1)
        if any(cell != "" for cell in cells)
    ]


def _plain(cell: Any) -> Any:
    """Turns dates and times into ISO text, and leaves other cells as they are."""
    if isinstance(cell, timedelta):
        cell = (datetime.min + cell % timedelta(days=1)).time()  # noqa: DTZ901
    if isinstance(cell, datetime) and cell.microsecond >= 999_000:
        cell += timedelta(milliseconds=1)  # a sum of fractions of a day falls just short
    return cell.isoformat() if isinstance(cell, date | time) else cell
