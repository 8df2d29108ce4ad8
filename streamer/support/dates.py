"""Days as users give them: in a flag, or in a cell of a file."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Literal

from streamer.support.errors import InputError

DateOrder = Literal["dmy", "mdy"]

SERIAL_OF_1970 = 25_569  # spreadsheets count days from 1899-12-30
# A date in lower case. Its three parts are the groups a, b and c, in the order they are written.
# Both Python and pyarrow compile this pattern, so that lists and bars take the same spellings.
DATE_PATTERN = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. 年])(?P<b>\d{1,2}|[a-z]{3,9})[-/., 月]+"
    r"(?P<c>\d{4}|\d{1,2})日?|(?P<packed>\d{8}))"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def parse_day(given: date | str | None, name: str) -> date | None:
    """Reads the day of a flag or an argument. `name` is that flag, for the message."""
    if isinstance(given, datetime):
        return given.date()
    if given is None or isinstance(given, date):
        return given
    try:
        return date.fromisoformat(str(given).strip())
    except ValueError:
        raise InputError(f"{name} must be a day such as 2025-03-07, not {given!r}.") from None


def number_or_month(text: str) -> int:
    """Reads a part of a date. A month's name gives its number, and any other word gives 0."""
    if text.isdigit():
        return int(text)
    return _MONTHS.index(text[:3]) + 1 if text[:3] in _MONTHS else 0


def day_readings(cell: str) -> dict[DateOrder | None, date]:
    """Gives each day that a cell may mean, by the order of day and month that it takes.

    The key is None where the spelling itself fixes the order. A time after the day is ignored.
    """
    if re.fullmatch(r"[2-7]\d{4}([.,]\d*)?", cell):
        return {None: date(1970, 1, 1) + timedelta(int(cell[:5]) - SERIAL_OF_1970)}
    found = re.fullmatch(rf"{DATE_PATTERN}(?:[t ,_-].*)?", cell.lower())
    if not found:
        return {}
    parts = found.group("a", "b", "c")
    if packed := found["packed"]:
        parts = packed[:4], packed[4:6], packed[6:]
    first, second, third = map(number_or_month, parts)
    year = third if third >= 100 else third + (2000 if third < 70 else 1900)
    candidates: dict[DateOrder | None, tuple[int, int, int]]
    if not parts[0].isdigit():
        candidates = {None: (year, first, second)}
    elif len(parts[0]) == 4:
        candidates = {None: (first, second, third)}
    elif found["mark"] == "." or not parts[1].isdigit():
        candidates = {None: (year, second, first)}
    else:
        candidates = {"dmy": (year, second, first), "mdy": (year, first, second)}
    readings = {}
    for order, numbers in candidates.items():
        with suppress(ValueError):
            readings[order] = date(*numbers)
    return {order: day for order, day in readings.items() if day.year >= 1000}
