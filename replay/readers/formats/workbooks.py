"""Reads every sheet of an Excel workbook that holds a table."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from replay.readers import tables
from replay.readers.cells.headings import SAMPLE_ROWS, Heading, Hints, find_heading, no_table
from replay.readers.findings.notes import Notes
from replay.readers.findings.tally import RowTally
from replay.readers.formats.sources import Source
from replay.readers.symbols.names import is_like_symbol, symbol_of_sheet
from replay.readers.tables import Chunk, NotDataError, OtherDataError, Place, Row, Table
from streamer.support.errors import InputError
from streamer.support.printable import printable
from streamer.support.spreadsheets import sheet_rows

WORKBOOK_MEMBER = "xl/workbook.xml"


def workbook_tables(
    source: Source, file: Any, hints: Hints, tally: RowTally, notes: Notes
) -> Iterator[Table]:
    sheets = sheet_rows(file)
    found, faults = [], {}
    for name, rows in sheets.items():
        place = Place(f"{source.label}, sheet {printable(name)}", "row")
        try:
            found.append((name, place, find_heading(place, rows[:SAMPLE_ROWS], hints)))
        except OtherDataError as other:
            tally.leave_out(place.label, other.why, kind=other.why)
        except NotDataError:
            if rows:
                tally.leave_out(place.label, "it holds no table", kind=None)
        except InputError as error:  # perhaps bars, perhaps the user's own sums
            faults[place.label] = error
    if not found:
        raise next(iter(faults.values()), no_table(Place(source.label)))
    for label, fault in faults.items():
        notes.add("sheet", label, f"A sheet was left out. {fault}")
        tally.leave_out(label, "it is not understood", kind=None)
    unnamed = not is_like_symbol(source.path.name.partition(".")[0])
    for name, place, heading in found:
        chunks = partial(_chunks, place, heading, sheets[name])
        names_symbol = len(found) > 1 or (unnamed and is_like_symbol(name))
        symbol = symbol_of_sheet(name) if names_symbol else None
        yield Table(place, "xlsx", heading.layout, chunks, symbol)


def _chunks(place: Place, heading: Heading, rows: Sequence[Row]) -> Iterator[Chunk]:
    if heading.rows:
        start = heading.rows[0][0]
        data = (row for row in rows if row[0] >= start and row[1] != heading.names)
        yield from tables.chunks_of_rows(place, heading.layout, data)
