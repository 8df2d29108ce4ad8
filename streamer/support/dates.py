"""Days as users give them."""

from datetime import date, datetime

from streamer.support.errors import InputError


def parse_day(given: date | str | None, name: str) -> date | None:
    """`name` is the flag or argument, for the message."""
    if isinstance(given, datetime):
        return given.date()
    if given is None or isinstance(given, date):
        return given
    try:
        return date.fromisoformat(str(given).strip())
    except ValueError:
        raise InputError(f"{name} must be a day such as 2025-03-07, not {given!r}.") from None
