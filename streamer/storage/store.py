"""The bar store: one Parquet file for each closed day, which `lamv replay` reads as it is.

A file's metadata holds the format version, the symbols that it answers for (also those without
a bar that day), the gaps that could not be repaired, and its revision. A day's file always has
its newest bars; those that a revision replaced are kept in the record folder.
"""

import re
import zlib
from dataclasses import replace
from datetime import date
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamer.core.bars import FIELDS, DayBars, Gap, present
from streamer.core.calendars import MINUTE_MS, calendar_for, midnight
from streamer.core.markets import Market
from streamer.storage.files import write_atomically
from streamer.support.errors import InputError

FORMAT = 2
RECORD_FOLDER = "lamv-record"  # the subfolder for a daemon's records; it has no current bars
_METADATA_KEY = b"lamv"
_CHECKSUM_KEY = b"lamv.crc32"  # the metadata's checksum, since Parquet's own cover only its pages
_DAY_FILE = re.compile(r"\d{4}-\d\d-\d\d\.parquet")
_ORIGIN_FILE = "origin.json"
_UNREADABLE = (pa.ArrowException, OSError, ValueError, KeyError, IndexError, TypeError)


class DamagedFileError(InputError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path} is damaged ({cause}). `lamv run` and `lamv download` set such a file aside "
            "and fetch its day again."
        )
        self.path = path


class _Version(msgspec.Struct):
    format: int


class DayInfo(_Version):
    market: Market
    day: date
    closed: bool
    bars: dict[str, int]  # each symbol that was fetched, sorted, and its number of bars
    gaps: tuple[Gap, ...]
    revision: int = 0  # format 1 has none


class Origin(_Version):
    """Where a daemon began to publish, so that a replay with its window begins there too."""

    first_decision: date
    window: int


def is_store_file(path: Path) -> bool:
    """Whether this is a day file of a store, whatever its name."""
    try:
        return _METADATA_KEY in (pq.read_metadata(path).metadata or {})
    except _UNREADABLE:
        return False


def read_info(path: Path) -> DayInfo:
    try:
        return _decode_info(path, pq.read_metadata(path))
    except _UNREADABLE as error:
        raise DamagedFileError(path, error) from None


def read_day(path: Path) -> DayBars:
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            info = _decode_info(path, file.metadata)
            table = file.read(["open_time", *FIELDS], use_threads=False)
        session = calendar_for(info.market).at(midnight(info.day))
        values = DayBars.empty(session, tuple(info.bars)).values
        rows = table["open_time"].cast(pa.int64()).to_numpy() // MINUTE_MS - session.start
        columns = np.repeat(np.arange(len(info.bars)), list(info.bars.values()))
        for index, name in enumerate(FIELDS):
            values[index, rows, columns] = table[name].to_numpy()
    except _UNREADABLE as error:
        raise DamagedFileError(path, error) from None
    return DayBars(session, tuple(info.bars), values, info.gaps, info.revision)


def _decode_info(path: Path, metadata: pq.FileMetaData) -> DayInfo:
    encoded = metadata.metadata[_METADATA_KEY]
    if metadata.metadata[_CHECKSUM_KEY] != _checksum(encoded):
        raise ValueError("its metadata does not match its checksum")
    check_format(path, msgspec.json.decode(encoded, type=_Version).format)
    return msgspec.json.decode(encoded, type=DayInfo)


def _checksum(content: bytes) -> bytes:
    return b"%08x" % zlib.crc32(content)


def check_format(path: Path, version: int) -> None:
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this version of lamv reads up to {FORMAT}. "
            "Upgrade lamv."
        )


class BarStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, day: date) -> Path:
        return self.folder / f"{day}.parquet"

    def days(self) -> list[date]:
        names = sorted(path.name for path in self.folder.glob("*.parquet"))
        return [date.fromisoformat(name[:10]) for name in names if _DAY_FILE.fullmatch(name)]

    def write(self, bars: DayBars, market: Market) -> None:
        """Store a closed day, in rows sorted by symbol and time."""
        traded = present(bars.values).T
        columns, rows = np.nonzero(traded)
        counts = dict(zip(bars.symbols, traded.sum(axis=1).tolist(), strict=True))
        info = DayInfo(FORMAT, market, bars.session.day, True, counts, bars.gaps, bars.revision)
        encoded = msgspec.json.encode(info)
        table = pa.table(
            {
                "symbol": pa.array(bars.symbols, pa.string()).take(columns),
                "open_time": pa.array(
                    (rows + bars.session.start) * MINUTE_MS, pa.timestamp("ms", "UTC")
                ),
                **{name: bars.values[index, rows, columns] for index, name in enumerate(FIELDS)},
            },
            metadata={_METADATA_KEY: encoded, _CHECKSUM_KEY: _checksum(encoded)},
        )
        content = pa.BufferOutputStream()
        pq.write_table(
            table,
            content,
            compression="zstd",
            use_dictionary=["symbol"],
            column_encoding={"open_time": "DELTA_BINARY_PACKED"},
            write_page_checksum=True,
        )
        write_atomically(self.path(bars.session.day), content.getvalue().to_pybytes())

    def revise(self, bars: DayBars, market: Market) -> int:
        """Replace a stored day, whose revision `bars` must carry. Returns the new revision."""
        day = bars.session.day
        revision = bars.revision
        write_atomically(self.superseded_path(day, revision), self.path(day).read_bytes())
        self.write(replace(bars, revision=revision + 1), market)
        return revision + 1

    def next_revision(self, day: date) -> int:
        """The revision to give a day that is stored anew, as after damage."""
        return max((n + 1 for kept, n in self.superseded() if kept == day), default=0)

    def superseded_path(self, day: date, revision: int) -> Path:
        return self.folder / RECORD_FOLDER / "revisions" / f"{day}.{revision}.parquet"

    def superseded(self) -> set[tuple[date, int]]:
        """Each day and revision that a later one has replaced."""
        paths = self.superseded_path(date.min, 0).parent.glob("????-??-??.*.parquet")
        parts = (path.name.split(".") for path in paths)
        return {(date.fromisoformat(day), int(n)) for day, n, *_ in parts if n.isdecimal()}

    def origin(self) -> Origin | None:
        """Where the daemon began to publish. None if no daemon has, as in a download's folder."""
        path = self.folder / _ORIGIN_FILE
        try:
            origin = msgspec.json.decode(path.read_bytes(), type=Origin)
        except FileNotFoundError:
            return None
        except (OSError, ValueError) as error:
            raise DamagedFileError(path, error) from None
        check_format(path, origin.format)
        return origin

    def write_origin(self, first_decision: date, window: int) -> None:
        content = msgspec.json.encode(Origin(FORMAT, first_decision, window))
        write_atomically(self.folder / _ORIGIN_FILE, content)

    def set_aside(self, path: Path) -> Path:
        """Keep a damaged file under a hidden name, which no reader picks up."""
        return path.replace(path.with_name(f".{path.name}.damaged"))
