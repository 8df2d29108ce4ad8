"""What the user says about their files. Each field is the flag of the same name."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streamer.errors import InputError
from streamer.settings import Market

DateOrder = Literal["dmy", "mdy"]
Stamp = Literal["start", "end"]
DecimalMark = Literal[".", ","]


@dataclass(frozen=True)
class ReadOptions:
    market: Market | None = None  # None: a store's own market, else crypto
    symbols: tuple[str, ...] = ()  # empty: all
    # The rest settle what a file leaves open.
    timezone: str | None = None
    date_order: DateOrder | None = None
    stamp: Stamp | None = None
    columns: tuple[str, ...] | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None

    def check(self) -> None:
        choices = {
            "--market": (self.market, Market),
            "--date-order": (self.date_order, DateOrder),
            "--stamp": (self.stamp, Stamp),
            "--decimal": (self.decimal, DecimalMark),
        }
        for flag, (value, kind) in choices.items():
            if value is not None and value not in get_args(kind):
                allowed = " or ".join(map(repr, get_args(kind)))
                raise InputError(f"{flag} must be {allowed}, not {value!r}.")
        if self.timezone is not None:
            zone_named(self.timezone)
        try:
            " ".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding {self.encoding!r} is unknown: give one such as cp1252 or utf-16."
            ) from None


def zone_named(name: str) -> tzinfo:
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d):?([0-5]\d)?", name):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(ahead if offset[1] == "+" else -ahead)
    try:
        return ZoneInfo("UTC" if name.lower() == "utc" else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"--timezone {name!r} is unknown: give one such as America/New_York, UTC or +05:30."
        ) from None
