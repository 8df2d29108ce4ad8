"""What the user says about their files. Each field is the flag of the same name."""

from dataclasses import dataclass
from typing import Literal

from streamer.settings import Market

DateOrder = Literal["dmy", "mdy"]
Stamp = Literal["start", "end"]
DecimalMark = Literal[".", ","]


@dataclass(frozen=True)
class ReadOptions:
    market: Market | None = None  # None: a store's own market, else crypto
    symbols: tuple[str, ...] = ()  # empty: all
    # The rest settle what a file leaves open, and never override what it states.
    timezone: str | None = None
    date_order: DateOrder | None = None
    stamp: Stamp | None = None
    columns: tuple[str, ...] | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
