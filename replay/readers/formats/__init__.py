"""Tells formats apart by their content, and gives the tables in a file."""

import re
import tarfile
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from replay.readers import limits
from replay.readers.cells.headings import Hints
from replay.readers.findings.notes import Notes
from replay.readers.findings.tally import NO_DATA, RowTally
from replay.readers.formats.columnar import feather_table, parquet_table
from replay.readers.formats.delimited import delimited_table
from replay.readers.formats.documents import Document
from replay.readers.formats.frames import frame_tables, holds_frames
from replay.readers.formats.sources import DAMAGE, DamagedError, Source
from replay.readers.formats.text import CODE_PAGES, decoded
from replay.readers.formats.workbooks import WORKBOOK_MEMBER, workbook_tables
from replay.readers.symbols.names import DATA_SUFFIXES
from replay.readers.tables import NotDataError, OtherDataError, Table
from streamer.support.spreadsheets import check_size
from streamer.support.text_encoding import known_encoding

_JSON_START = re.compile(r'(?:\s+|(?://|```)[^\n]*\n)*+(?:\{\s*["}]|\[\s*[\[\]{"\d-])')
_BINARY_STARTS = (b"PK\x03\x04", b"PAR1", b"ARROW1", b"FEA1")
_EMPTY_ZIP = b"PK\x05\x06"
_FORMATS = "CSV, Parquet, Feather, xlsx or JSON"


def _is_tar(source: Source) -> bool:
    return source.head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in source.head[:257]


class Unpacker:
    """Hands each table in a file to `take`, while the file is still open."""

    def __init__(
        self,
        hints: Hints,
        encoding: str | None,
        tally: RowTally,
        notes: Notes,
        take: Callable[[Source, Table], None],
    ) -> None:
        """`hints` describe the file on disk, and hold for all that is packed in it."""
        self._hints, self._encoding, self._take = hints, encoding, take
        self._tally, self._notes = tally, notes

    def read(self, source: Source, *, named: bool) -> None:
        """Reads a source. It must hold data only if the user `named` it, or its suffix says so."""
        name = source.path.name.lower()
        if not named and name.endswith(".log") and not holds_frames(decoded(source.head, "utf-8")):
            return
        try:
            self._read(source)
        except OtherDataError as other:
            self._tally.leave_out(other.source, other.why, kind=other.why)
        except NotDataError:
            if named or (name.endswith(DATA_SUFFIXES) and not name.endswith(".json")):
                raise
            self._tally.leave_out(source.label, NO_DATA, kind="not data")

    def _hints_for(self, source: Source) -> Hints:
        return replace(self._hints, path=source.path)

    def _read(self, source: Source) -> None:
        if not source.head or source.head.startswith(_EMPTY_ZIP):
            self._note_empty(source)
        elif inner := source.decompressed():
            self._read(inner)
        elif source.head.startswith(_BINARY_STARTS) or _is_tar(source):
            self._read_binary(source)
        else:
            self._read_text(source)

    def _read_binary(self, source: Source) -> None:
        try:
            with source.seekable() as file:
                if _is_tar(source):
                    with tarfile.open(fileobj=file) as bundle:
                        self._read_members(source.tar_members(bundle))
                elif source.head.startswith(b"PK"):
                    self._read_zip(source, file)
                else:
                    read = parquet_table if source.head.startswith(b"PAR1") else feather_table
                    self._take(source, read(source, file, self._hints_for(source)))
        except DAMAGE as error:
            raise DamagedError(source.label, error) from None

    def _read_zip(self, source: Source, file: Any) -> None:
        if not zipfile.is_zipfile(file):
            raise DamagedError(source.label, "its end is missing")
        with zipfile.ZipFile(file) as archive:
            if WORKBOOK_MEMBER in archive.namelist():
                source.allowance.spend(sum(member.file_size for member in archive.infolist()))
                check_size(source.label, archive, limits.WORKBOOK_BYTES, limits.SHEET_CELLS)
                hints = self._hints_for(source)
                tables = workbook_tables(source, file, hints, self._tally, self._notes)
                self._take_all(source, tables)
            else:
                self._read_members(source.zip_members(archive))

    def _read_members(self, members: Iterable[Source]) -> None:
        for member in members:
            self.read(member, named=False)

    def _read_text(self, source: Source) -> None:
        known = known_encoding(source.head, self._encoding)
        encoding = known or CODE_PAGES[0]
        head = decoded(source.head, encoding)
        if head[:1000].count("\0") > 2:
            raise NotDataError(f"{source.label} is in no format known here. Save it as {_FORMATS}.")
        if holds_frames(head):
            self._take_all(source, frame_tables(source, encoding, head, self._tally, self._notes))
        elif not _JSON_START.match(head):
            self._take(source, delimited_table(source, known, self._hints_for(source)))
        elif document := Document.of(source, known or "utf-8"):
            self._take_all(source, document.tables(self._hints_for(source), self._tally))
        else:
            self._note_empty(source)

    def _note_empty(self, source: Source) -> None:
        self._notes.add("empty", source.label, f"{source.label} is empty.")
        self._tally.read(source.label, 0)

    def _take_all(self, source: Source, tables: Iterable[Table]) -> None:
        for table in tables:
            self._take(source, table)
