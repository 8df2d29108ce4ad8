"""Keeps rows on disk by symbol and time, so that files of any size or order need little memory."""

import tempfile
import threading
from array import array
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Ints
from replay.readers.formats.sources import scratch_error
from replay.readers.tables import Place
from streamer.core.bars import FIELDS, Bars
from streamer.core.calendars import MINUTE_MS, minute_time
from streamer.support.errors import InputError

WEEK_MINUTES = 7 * 1440
# The columns of `Spool.segments`: a first and a last minute, and where the rows are.
FIRST, LAST, OFFSET, COUNT, PART = range(5)

Records = NDArray[np.void]  # with the fields `time`, in milliseconds, and `line`
_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True)
class Part:
    """Describes the rows that came from one table."""

    place: Place
    dtype: np.dtype[Any]
    rank: int = 0  # where several bars are for one minute, the highest rank wins
    minutes: int = 1  # a bar's length
    scheme: str = ""  # for bars built from trades: how those trades were told apart


def bar_records(bars: Bars, lines: Ints) -> Records:
    fields = dict(zip(FIELDS, bars.values, strict=True))
    return records_of(time=bars.minutes * MINUTE_MS, line=lines, **fields)


def records_of(**fields: NDArray[Any]) -> Records:
    types = [(name, values.dtype) for name, values in fields.items()]
    records = np.empty(len(fields["time"]), types)
    for name, values in fields.items():
        records[name] = values
    return records


class Spool(Generic[_Key]):
    """A scratch file of rows. Memory holds 40 bytes for each run of a key's rows in a window."""

    def __init__(self, window_minutes: int, most_rows: int) -> None:
        self._window_ms, self._most_rows = window_minutes * MINUTE_MS, most_rows
        self._segments: dict[_Key, array[int]] = defaultdict(lambda: array("q"))
        self._numbers: dict[Part, int] = {}
        self.parts: list[Part] = []
        self._size = 0
        self._lock = threading.Lock()
        try:
            # It has no name, so that not even a killed process leaves it behind.
            self._file = tempfile.TemporaryFile(prefix="lamv-", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise scratch_error(error) from None

    def close(self) -> None:
        self._file.close()

    def __iter__(self) -> Iterator[_Key]:
        return iter(self._segments)

    def add(self, key: _Key, place: Place, records: Records, **traits: Any) -> None:
        """Stores records, which are in order of time. `traits` are more fields of their Part."""
        if not len(records):
            return
        part = Part(place, records.dtype, **traits)
        if part not in self._numbers:
            self._numbers[part] = len(self.parts)
            self.parts.append(part)
        times = records["time"]
        edges = [0, len(records)]
        if times[0] // self._window_ms != times[-1] // self._window_ms:
            edges[1:1] = (np.flatnonzero(np.diff(times // self._window_ms)) + 1).tolist()
        for start, end in pairwise(edges):
            minutes = int(times[start]) // MINUTE_MS, int(times[end - 1]) // MINUTE_MS
            offset = self._size + start * records.itemsize
            self._segments[key].extend((*minutes, offset, end - start, self._numbers[part]))
        self._write(records.view(np.uint8).data)

    def regroup(self, new_key: Callable[[_Key], _Key]) -> None:
        old, self._segments = self._segments, defaultdict(lambda: array("q"))
        for key, segments in old.items():
            self._segments[new_key(key)] += segments

    def segments(self, key: _Key) -> Ints:
        """Gives a key's segments as an (S, 5) array, in the order in which they were written."""
        return np.array(self._segments.get(key, ()), np.int64).reshape(-1, 5)

    def read(self, segments: Ints, start: int, end: int) -> list[tuple[int, Records]]:
        """Reads the segments' rows between two minutes, each run with the number of its Part."""
        found, rows = [], 0
        overlapping = segments[(segments[:, FIRST] < end) & (segments[:, LAST] >= start)]
        for first, last, offset, count, part in overlapping.tolist():
            records = np.empty(count, self.parts[part].dtype)
            with self._lock:
                self._file.seek(offset)
                self._file.readinto(records.view(np.uint8).data)
            if first < start or last >= end:
                bounds = np.searchsorted(records["time"], (start * MINUTE_MS, end * MINUTE_MS))
                records = records[bounds[0] : bounds[1]].copy()
            rows += len(records)
            if rows > self._most_rows:
                raise InputError(
                    f"{self.parts[part].place.label} has over {self._most_rows:,} rows for one "
                    f"symbol on {minute_time(first).date()}, the limit. Check its times."
                )
            if len(records):
                found.append((part, records))
        return found

    def _write(self, content: memoryview) -> None:
        try:
            self._file.seek(self._size)
            self._size += len(content)
            while content:
                content = content[self._file.write(content) :]
        except OSError as error:
            raise scratch_error(error) from None


def gathered(found: list[tuple[int, Records]], name: str) -> NDArray[Any]:
    """Joins one field of all the runs that `Spool.read` gave."""
    return np.concatenate([records[name] for _, records in found])


def part_numbers(found: list[tuple[int, Records]]) -> Ints:
    return np.repeat([part for part, _ in found], [len(records) for _, records in found])
