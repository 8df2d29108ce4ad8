"""Holds what the user says about their files. Most fields are the flag of the same name."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta, timezone, tzinfo
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streamer.core.markets import Market
from streamer.support.dates import DateOrder
from streamer.support.errors import InputError
from streamer.support.numerals import DecimalMark

Stamp = Literal["start", "end"]


@dataclass(frozen=True)
class ReadOptions:
    market: Market | None = None  # by default a store's own market, or else crypto
    symbols: tuple[str, ...] = ()  # by default all that are found
    # The next seven settle what a file leaves open.
    timezone: str | None = None
    date_order: DateOrder | None = None
    stamp: Stamp | None = None
    columns: tuple[str, ...] | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    symbol_pattern: str | None = None
    bar_minutes: int = 1  # the setting of that name
    renamed: frozenset[str] = frozenset()  # names in aliases, which the files need not have
    former_names: frozenset[str] = frozenset()  # the names that the setting `aliases` replaces
    split_days: frozenset[date] = frozenset()  # the days that the setting `splits` lists

    def check(self) -> None:
        _choice(self.market, Market, "--market")
        _choice(self.date_order, DateOrder, "--date-order")
        _choice(self.stamp, Stamp, "--stamp")
        _choice(self.decimal, DecimalMark, "--decimal")
        if self.timezone is not None:
            zone_named(self.timezone)
        try:
            re.compile(self.symbol_pattern or "")
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(
                f"--symbol-pattern {self.symbol_pattern!r} is not a regular expression: {error}."
            ) from None
        try:
            " ".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding {self.encoding!r} is unknown: give one such as cp1252 or utf-16."
            ) from None


def read_options(
    market: str | None,
    symbols: str | Iterable[str] | None,
    timezone: str | None,
    date_order: str | None,
    stamp: str | None,
    columns: str | Iterable[str] | None,
    decimal: str | None,
    encoding: str | None,
    symbol_pattern: str | None = None,
) -> ReadOptions:
    if isinstance(columns, str):
        columns = columns.split(",")
    return ReadOptions(
        market=_choice(market, Market, "--market"),
        symbols=names(() if symbols is None else symbols),
        timezone=timezone,
        date_order=_choice(date_order, DateOrder, "--date-order"),
        stamp=_choice(stamp, Stamp, "--stamp"),
        columns=None if columns is None else tuple(name.strip() for name in columns),
        decimal=_choice(decimal, DecimalMark, "--decimal"),
        encoding=encoding,
        symbol_pattern=symbol_pattern,
    )


def _choice(given: str | None, choices: Any, flag: str) -> Any:
    if given is not None and given not in get_args(choices):
        allowed = " or ".join(f'"{choice}"' for choice in get_args(choices))
        raise InputError(f"{flag} must be {allowed}, not {given!r}.")
    return given


def names(given: str | Iterable[str]) -> tuple[str, ...]:
    """Splits one text, or each of several, into the names between its commas."""
    parts = [given] if isinstance(given, str) else given
    stripped = (name.strip() for part in parts for name in str(part).split(","))
    return tuple(name for name in stripped if name)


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
