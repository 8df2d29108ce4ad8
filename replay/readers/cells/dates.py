"""Parses dates and times of day that are written as text, in any usual spelling."""

import re
from collections.abc import Callable, Iterable
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.arrays import Ints, Mask
from replay.readers.cells.numbers import as_text, matches
from replay.readers.tables import Chunk
from streamer.support.dates import DATE_PATTERN, DateOrder, number_or_month

DAY_MS = 86_400_000
# Minutes ahead of UTC. Abbreviations that several zones share, such as CST, are left out.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "est": -300, "edt": -240, "cdt": -300, "mst": -420},
    **{"mdt": -360, "pst": -480, "pdt": -420, "cet": 60, "cest": 120, "eet": 120, "eest": 180},
    **{"msk": 180, "hkt": 480, "sgt": 480, "jst": 540, "kst": 540},
}
NAMED_ZONE = r" (?P<name>[A-Za-z]+/[A-Za-z_/]+|ET|EST5EDT|CST6CDT)$"  # its offset varies by date

_CLOCK = (
    r"(?P<hour>\d{1,2})[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)?"
)
_ZONE = (
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?"
    r"(?:(?P<sign>[-+])(?P<ahead>\d\d?):?(?P<ahead_minutes>\d\d)?)?(?: ?[\[(].*[\])])?"
)
_TIME = rf"^{DATE_PATTERN}(?:(?:t|[ ,_-]*){_CLOCK}{_ZONE})?$"
# Rarer spellings, in lower case, and how each is brought to a usual one.
_RESPELLINGS = (
    (r"^(\d{4}[-.]\d\d[-.]\d\d)d", r"\1 "),  # kdb+
    (r"^(\d\d?)([a-z]{3})(\d{4})[: ]", r"\1 \2 \3 "),  # SAS and Stata
    (r"^([a-z]{3} [a-z]{3}) +(\d\d?) (\d\d:\d\d:.*) (\d{4})$", r"\1 \2 \4 \3"),  # C and Java
    (r"[ _t](\d\d)[-_](\d\d)[-_](\d\d)$", r" \1:\2:\3"),
    (r"(\d:\d\d:\d\d):(\d{3})", r"\1.\2"),
    (r"^(\d{8} \d{6}) ?(\d{3,7})$", r"\1.\2"),  # NinjaTrader's and HistData's ticks
    (r"([-+]\d{4}) [a-z]{3,4}$", r"\1"),  # Go
    (r"([ap])\.m\.", r"\1m"),
)
GROUPED_EPOCH = r"^\d{1,3}([,. '\xa0]\d{3}){3,}$"  # from a sheet that groups all its numbers
_EPOCH = re.compile(r"[1-9]\d{8,18}(?:[.,]\d*)?|[1-9][.,]\d+e\+?(?:0?9|1\d)")
NOT_A_TIME = "{} is not a date and time. Correct it, or write it like 2025-01-31 14:30:00."


def looks_like_time(cell: str) -> bool:
    if _EPOCH.fullmatch(cell.lower()) or re.match(GROUPED_EPOCH, cell):
        return True
    if len(cell) < 6 or re.fullmatch(r"\d{0,7}\.\d*", cell):
        return False
    cell = re.sub(NAMED_ZONE, "", cell).lower()
    respelled = (re.sub(rare, usual, cell) for rare, usual in _RESPELLINGS)
    return any(re.match(_TIME, spelling) for spelling in chain([cell], respelled))


def looks_like_clock(cell: str) -> bool:
    """Whether a cell is a time of day alone: 09:30, 93000, or a spreadsheet's fraction of a day."""
    pattern = rf"(?:0 days )?{_CLOCK}{_ZONE}|\d{{1,6}}|0[.,]\d+"
    return re.fullmatch(pattern, cell.lower()) is not None


class _Parts:
    """Splits each cell into the named groups of the pattern for a date and a time."""

    def __init__(self, cells: pa.Array) -> None:
        if matches(cells, "/[A-Za-z]|T$").any():
            cells = pc.replace_substring_regex(cells, NAMED_ZONE, "")
        cells = pc.utf8_lower(cells)
        found = pc.extract_regex(cells, _TIME)
        if found.null_count:
            for rare, usual in _RESPELLINGS:
                cells = pc.replace_substring_regex(cells, rare, usual)
            found = pc.extract_regex(cells, _TIME)
        self.matched: Mask = found.is_valid().to_numpy(zero_copy_only=False)
        self._texts = {
            field.name: values.fill_null("")
            for field, values in zip(found.type, found.flatten(), strict=True)
        }

    def number(self, name: str, read: Callable[[str], int] | None = None) -> Ints:
        """Reads a group as numbers, with 0 where it is absent. Each distinct text is read once."""
        coded = self._texts[name].dictionary_encode()
        values = [(read or int)(text) if text else 0 for text in coded.dictionary.to_pylist()]
        return np.array(values, np.int64)[coded.indices.to_numpy()]

    def has(self, name: str, pattern: str = ".") -> Mask:
        return matches(self._texts[name], pattern)

    def open_order(self) -> Mask:
        """Marks the dates whose day or month may be first. With points, the day always is."""
        return self.has("a", r"^\d\d?$") & self.has("b", r"^\d") & ~self.has("mark", r"\.")


def settle_order(chunks: Iterable[Chunk], role: str) -> DateOrder:
    """Finds the order of day and month from the first date that can be read only one way."""
    doubt = None
    for chunk in chunks:
        parts = _Parts(as_text(chunk, role))
        first, second = parts.number("a", number_or_month), parts.number("b", number_or_month)
        differ = parts.open_order() & (first != second)
        day_first, month_first = (differ & (first > 12)).sum(), (differ & (second > 12)).sum()
        if day_first or month_first:
            return "dmy" if day_first >= month_first else "mdy"
        doubt = doubt or ((chunk, differ) if differ.any() else None)
    if doubt:
        doubt[0].refuse(
            doubt[1],
            role,
            "in {} either the day or the month may come first. Say which: --date-order dmy or "
            "--date-order mdy.",
        )
    return "dmy"


def parse_times(
    chunk: Chunk, role: str, cells: pa.Array, order: Callable[[], DateOrder]
) -> tuple[Ints, Mask]:
    """Gives milliseconds since 1970, and marks the cells that name no zone and so are local."""
    parts = _Parts(cells)
    chunk.refuse(~parts.matched, role, NOT_A_TIME)
    days = _days(chunk, role, parts, order)

    hour, minute, second = (parts.number(name) for name in ("hour", "minute", "second"))
    twelve_hours = parts.has("half")
    end_of_day = (hour == 24) & (minute == 0) & (second == 0)
    wrong = (hour > np.where(twelve_hours, 12, 23)) & ~end_of_day | (minute > 59) | (second > 59)
    chunk.refuse(wrong, role, NOT_A_TIME)
    hour = np.where(twelve_hours, hour % 12 + 12 * parts.has("half", "p"), hour)
    milliseconds = parts.number("fraction", lambda digits: int(digits[:3].ljust(3, "0")))

    offset = parts.number("ahead") * 60 + parts.number("ahead_minutes")
    offset = np.where(parts.has("sign", "-"), -offset, offset)
    offset = np.where(parts.has("sign"), offset, parts.number("zone", _ZONES.__getitem__))
    minute += hour * 60 - offset
    local = ~(parts.has("sign") | parts.has("zone"))
    return days * DAY_MS + (minute * 60 + second) * 1000 + milliseconds, local


def _days(chunk: Chunk, role: str, parts: _Parts, order: Callable[[], DateOrder]) -> Ints:
    first, second, third = (parts.number(name, number_or_month) for name in "abc")
    year_first, open_order = parts.has("a", r"^\d{4}$"), parts.open_order()
    month_first = parts.has("a", "^[a-z]")
    problem = "{} is not a day of the calendar. Correct it."
    if open_order.any():
        month_first |= open_order & (order() == "mdy")
        problem = f"{{}} is not a day of the calendar in the order {order()} (see --date-order)."
    century = np.where(third < 70, 2000, np.where(third < 100, 1900, 0))
    year = np.where(year_first, first, century + third)
    month = np.where(month_first, first, second)
    day = np.where(year_first, third, np.where(month_first, second, first))
    packed = year * 10_000 + month * 100 + day
    packed = np.where(parts.has("packed"), parts.number("packed"), packed)
    year, month, day = packed // 10_000, packed // 100 % 100, packed % 100

    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    chunk.refuse((month < 1) | (month > 12) | (days.astype(months.dtype) != months), role, problem)
    return days.astype(np.int64)
