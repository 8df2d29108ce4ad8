"""Turns a table's times into milliseconds of UTC, whatever their type, unit or zone."""

import re
from bisect import bisect_left
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimators.arrays import Floats, Ints, Mask
from replay.readers import limits
from replay.readers.cells import dates
from replay.readers.cells.numbers import as_text, is_missing, is_number, matches
from replay.readers.findings.notes import Notes
from replay.readers.options import ReadOptions, zone_named
from replay.readers.tables import Chunk, Table
from streamer.core.calendars import MINUTE_MS, midnight
from streamer.support.dates import SERIAL_OF_1970, DateOrder
from streamer.support.errors import InputError

_EARLIEST = midnight(date(limits.FIRST_YEAR, 1, 1)) * MINUTE_MS
_LATEST = midnight(date(limits.LAST_YEAR + 1, 1, 1)) * MINUTE_MS
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH_SIZES = (1e11, 1e14, 1e17)  # the years allowed are so few that size alone tells the unit
_PACKED = r"^(19|20)\d{6}(\d{4}|\d{6})?$"  # 202501311430, which is no plausible epoch
_DECIMAL = r"^-?\d+([.,]\d*)?([eE][-+]?\d+)?$"
_BARE_CLOCK = r"^(\d{1,6}|\d\d?:\d\d[^-/]*)$"
_OUT_OF_RANGE = (
    f"{{}} is not a time in the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}. Correct it."
)
_NO_DATE = (
    "{} is a time of day, and no date stands beside it. Name the dates' column `date`, in the "
    "header or with --columns."
)


class Times:
    """Reads the times of one table."""

    def __init__(self, table: Table, options: ReadOptions, notes: Notes) -> None:
        self._table, self._options, self._notes = table, options, notes
        self._order = options.date_order
        self._newest_first: bool | None = None
        # For each symbol and repeated hour: the last local time, and whether it has come round.
        self._repeats: dict[tuple[int, int], tuple[int, bool]] = {}
        self.assumed_zone: str | None = None  # the zone used for times that name none
        self.zone_guessed = False  # neither the table, its vendor nor the user gave one
        self.remarks: dict[str, None] = {}  # what had to be assumed, as an ordered set

    def read(self, chunk: Chunk, symbols: Ints | None = None, role: str = "time") -> Ints:
        """Reads a chunk's times. `symbols` has each row's code, if there are several symbols."""
        try:
            times, local = self._as_written(chunk, role)
            if times.min() < _EARLIEST or times.max() >= _LATEST:
                chunk.refuse((times < _EARLIEST) | (times >= _LATEST), role, _OUT_OF_RANGE)
        except InputError:
            undated = "date" not in chunk.columns and not self._table.layout.day
            if undated and (clocks := matches(as_text(chunk, role), _BARE_CLOCK)).all():
                chunk.refuse(clocks, role, _NO_DATE)
            raise
        if self._newest_first is None:
            steps = np.diff(times[:1000])
            self._newest_first = bool((steps < 0).sum() > (steps > 0).sum())
        if local is None or not local.any():
            return times
        for name, own in _named_zones(chunk, role, local).items():
            times = np.where(own, self._to_utc(chunk, role, times, own, symbols, name), times)
        return times

    def days(self, chunk: Chunk) -> list[date]:
        """Reads the days as they are written, without converting their zone."""
        if not is_number(chunk.columns["time"]):
            cells = pc.replace_substring_regex(as_text(chunk, "time"), r"[T ]\d\d?:.*", "")
            chunk = Chunk(chunk.place, chunk.lines, {"time": cells})
        days = (self._as_written(chunk, "time")[0] // dates.DAY_MS).astype("datetime64[D]")
        unreal = np.array([type(day) is not date for day in days.tolist()])
        chunk.refuse(unreal, "time", dates.NOT_A_TIME)
        return list(days.tolist())

    @property
    def newest_first(self) -> bool:
        return bool(self._newest_first)

    def _as_written(self, chunk: Chunk, role: str) -> tuple[Ints, Mask | None]:
        """Gives the times as written, and marks the local ones. The mask is None if none is."""
        layout = self._table.layout
        if role == "time" and "date" in chunk.columns:
            days, _ = self._column(chunk, "date")
        elif role == "time" and layout.day:
            days = np.full(len(chunk), midnight(layout.day) * MINUTE_MS)
            self.remarks["dated by the name"] = None
        else:
            return self._column(chunk, role)
        local: Mask
        if layout.clock_in_ms:
            clock, local = _clock_of_ms(chunk), np.ones(len(chunk), np.bool_)
        elif is_number(chunk.columns[role]) or pa.types.is_duration(chunk.columns[role].type):
            clock, local = _clock_of_numbers(chunk), np.ones(len(chunk), np.bool_)
        else:
            cells = pc.replace_substring_regex(as_text(chunk, role), "^0 days ", "")
            if matches(cells, r"^(\d{1,6}|0[.,]\d+)$").all():
                numbers = pc.replace_substring(cells, ",", ".").cast(pa.float64())
                return self._as_written(_with(chunk, role, numbers), role)
            cells = pc.binary_join_element_wise("1970-01-01", cells, " ")
            clock, local = dates.parse_times(chunk, role, cells, lambda: "dmy")
        return days // dates.DAY_MS * dates.DAY_MS + clock, local

    def _column(self, chunk: Chunk, role: str) -> tuple[Ints, Mask | None]:
        column = chunk.columns[role]
        if column.null_count:
            chunk.refuse(is_missing(chunk, role), role, "the time is missing. Correct the row.")
        if pa.types.is_date(column.type):
            column = column.cast(pa.timestamp("s"), safe=False)
        if pa.types.is_timestamp(column.type):
            return _of_timestamps(column)
        if is_number(column):
            return self._of_numbers(chunk, role, column)
        cells = as_text(chunk, role)
        for kind in (pa.int64(), pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
            try:
                cells[:1].cast(kind)  # try one cell first, as failing on all of them is slow
                return self._column(_with(chunk, role, cells.cast(kind)), role)
            except pa.ArrowInvalid:
                continue
        if matches(cells[:1], dates.GROUPED_EPOCH).all():
            cells = pc.replace_substring_regex(cells, r"[,. '\p{Z}]", "")
        numeric = matches(cells, _DECIMAL)
        if numeric.mean() > 0.5:
            chunk.refuse(~numeric, role, dates.NOT_A_TIME)
            numbers = pc.replace_substring(cells, ",", ".").cast(pa.float64())
            return self._of_numbers(chunk, role, numbers)
        return dates.parse_times(chunk, role, cells, lambda: self._date_order(role))

    def _of_numbers(self, chunk: Chunk, role: str, column: pa.Array) -> tuple[Ints, Mask | None]:
        numbers = column.to_numpy()
        least, most = float(numbers.min()), float(numbers.max())
        if not (least > 0 and most < 2**62):
            chunk.refuse(~((numbers > 0) & (numbers < 2**62)), role, dates.NOT_A_TIME)
        if most < 100_000:
            seconds = np.rint((numbers.astype(np.float64) - SERIAL_OF_1970) * 86_400)
            return seconds.astype(np.int64) * 1000, np.ones(len(numbers), np.bool_)
        if all(re.match(_PACKED, f"{number:.0f}") for number in (least, most)):
            cells = pa.array(numbers.astype(np.int64)).cast(pa.string())
            return dates.parse_times(chunk, role, cells, lambda: "dmy")
        if (size := bisect_left(_EPOCH_SIZES, least)) == bisect_left(_EPOCH_SIZES, most):
            return _to_ms(numbers, 1000**size), None
        units = 1000 ** np.searchsorted(_EPOCH_SIZES, numbers)
        times = np.empty(len(numbers), np.int64)
        for unit in np.unique(units):  # Binance changed its unit, so joined files mix them
            times[units == unit] = _to_ms(numbers[units == unit], int(unit))
        return times, None

    def _date_order(self, role: str) -> DateOrder:
        self._order = self._order or dates.settle_order(self._table.chunks(), role)
        self.remarks["day first" if self._order == "dmy" else "month first"] = None
        return self._order

    def _to_utc(
        self, chunk: Chunk, role: str, times: Ints, local: Mask, symbols: Ints | None, stated: str
    ) -> Ints:
        """Converts the `local` times to UTC. `stated` is the zone that their cells name, if any."""
        layout = self._table.layout
        name = stated or layout.zone or self._options.timezone or layout.usual_zone
        if not (stated or layout.zone):
            self.assumed_zone = name or "UTC"
        if name is None and role == "time":
            self.zone_guessed = not (layout.vendor and layout.vendor.coins_in_utc)
        # Daily bars have no zone either, and are better refused for what they are.
        if name is None and self._options.market == "stocks" and (times % dates.DAY_MS).any():
            chunk.refuse(
                local,
                role,
                "the stock time {} names no zone. Say which it is in, such as "
                "--timezone America/New_York or --timezone UTC.",
            )
        self.remarks[f"times taken as {name or 'UTC'}"] = None
        if name in (None, "UTC"):
            return times
        index = pd.DatetimeIndex(times.astype("datetime64[ms]"))
        early, late = (
            index.tz_localize(zone_named(name), ambiguous=summer, nonexistent="NaT").asi8
            for summer in (np.ones(len(times), np.bool_), np.zeros(len(times), np.bool_))
        )
        problem = f"{{}} never was in {name}: the clocks went forward. Check --timezone."
        chunk.refuse(local & (early == pd.NaT.value), role, problem)
        repeated = local & (early != late)
        problem = "{} came twice as the clocks went back. The rows' order told the two apart."
        chunk.warn(self._notes, repeated, role, problem)
        result = early.copy()
        for row in np.flatnonzero(repeated).tolist():
            key = (0 if symbols is None else int(symbols[row]), int(times[row]) // dates.DAY_MS)
            if self._has_come_round(key, int(times[row])) != self.newest_first:
                result[row] = late[row]
        return result

    def _has_come_round(self, key: tuple[int, int], time: int) -> bool:
        """Whether the file has stepped against its order within the repeated hour."""
        previous, turned = self._repeats.get(key, (time, False))
        turned = turned or (time > previous if self.newest_first else time < previous)
        self._repeats[key] = time, turned
        return turned


def _named_zones(chunk: Chunk, role: str, local: Mask) -> dict[str, Mask]:
    """Groups the local times by the zone that their cells name, such as US/Eastern, or by ""."""
    if is_number(chunk.columns[role]) or pa.types.is_temporal(chunk.columns[role].type):
        return {"": local}
    cells = as_text(chunk, role)
    if not matches(cells, "/[A-Za-z]|T$").any():
        return {"": local}
    coded = pc.extract_regex(cells, dates.NAMED_ZONE).flatten()[0].fill_null("").dictionary_encode()
    zones: dict[str, Mask] = {}
    for index, name in enumerate(coded.dictionary.to_pylist()):
        own = local & (coded.indices.to_numpy() == index)
        name = "America/New_York" if name == "ET" else name
        try:
            zone_named(name or "UTC")
        except InputError:
            chunk.refuse(own, role, "the zone of {} is unknown. Correct it.")
        if own.any():
            zones[name] = own | zones.get(name, False)
    return zones


def _clock_of_ms(chunk: Chunk) -> Ints:
    """Reads times of day that are given as milliseconds since midnight."""
    column = chunk.columns["time"]
    problem = "{} is not a number of milliseconds since midnight. Correct the row."
    if not is_number(column):
        column = as_text(chunk, "time")
        chunk.refuse(~matches(column, r"^\d+(\.\d+)?$"), "time", problem)
    clock = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    chunk.refuse(~((clock >= 0) & (clock <= dates.DAY_MS)), "time", problem)
    return clock.astype(np.int64)


def _with(chunk: Chunk, role: str, column: pa.Array) -> Chunk:
    return Chunk(chunk.place, chunk.lines, {**chunk.columns, role: column})


def _of_timestamps(column: pa.Array) -> tuple[Ints, Mask | None]:
    times = _to_ms(column.cast(pa.int64()).to_numpy(), _PER_SECOND[column.type.unit])
    return times, None if column.type.tz else np.ones(len(times), np.bool_)


def _to_ms(times: Ints | Floats, per_second: int) -> Ints:
    if times.dtype.kind == "f":
        # Round to the microsecond first, because a float can fall just short of its minute.
        return np.rint(times.astype(np.float64) * (10**6 / per_second)).astype(np.int64) // 1000
    whole = times.astype(np.int64, copy=False)
    return whole * 1000 if per_second == 1 else whole // (per_second // 1000)


def _clock_of_numbers(chunk: Chunk) -> Ints:
    """Reads times of day that are durations, fractions of a day, or numbers like 930 or 93000."""
    column = chunk.columns["time"]
    chunk.refuse(is_missing(chunk, "time"), "time", "the time is missing. Correct the row.")
    if pa.types.is_duration(column.type):
        return _to_ms(column.cast(pa.int64()).to_numpy(), _PER_SECOND[column.type.unit])
    numbers = column.to_numpy().astype(np.float64)
    problem = "{} is not a time of day. Correct it, or write it like 14:30:00."
    chunk.refuse(~((numbers >= 0) & (numbers <= 240_000)), "time", problem)
    if (numbers % 1).any():
        chunk.refuse(numbers > 1, "time", problem)
        return np.rint(numbers * 86_400).astype(np.int64) * 1000
    with_seconds = numbers.max() > 2400 or not (numbers % 100).any()
    packed = numbers.astype(np.int64) * (1 if with_seconds else 100)
    hour, minute, second = packed // 10_000, packed // 100 % 100, packed % 100
    chunk.refuse((minute > 59) | (second > 59), "time", problem)
    return (hour * 3600 + minute * 60 + second) * 1000
