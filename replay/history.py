"""Defines what the file readers hand to a replay."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from streamer.core.bars import DayBars
from streamer.core.calendars import Session
from streamer.core.markets import Market
from streamer.storage.corporate_actions import Dividend, Split
from streamer.storage.store import Origin


@dataclass(frozen=True)
class Coverage:
    """Says what was understood of one symbol."""

    symbol: str
    formats: tuple[str, ...]
    first: datetime | None  # None for a symbol of a store that has no bar
    last: datetime | None
    bars: int  # those inside sessions, counted in bars of `bar_minutes`
    share: float  # the share of trading minutes with a bar, from the first bar to the last
    largest_gaps: tuple[tuple[datetime, int], ...]  # start and trading minutes, largest first


@dataclass(frozen=True)
class SourceRows:
    """Says what became of the rows of one file, archive member or sheet."""

    name: str
    read: int  # equals those used plus those left out
    used: int
    left_out: tuple[tuple[str, int], ...]  # each reason and its rows, the commonest first
    unread: str = ""  # why the source was left out as a whole


@dataclass(frozen=True)
class History:
    market: Market
    symbols: tuple[str, ...]  # sorted
    sessions: tuple[Session, ...]  # consecutive, from the first with a bar to the last
    # Streams one DayBars a session, empty ones too, and may be called again. A bar of several
    # minutes stands in the row of its first.
    days: Callable[[], Iterator[DayBars]]
    # True if a store marks the last day closed, or there is a bar in or after its last minute.
    last_day_closed: bool
    coverage: tuple[Coverage, ...]
    splits: tuple[Split, ...]
    dividends: tuple[Dividend, ...]
    warnings: tuple[str, ...]
    origin: Origin | None = None  # how the store began, if the files are those of a daemon's store
    store: Path | None = None  # the folder, if the files are those of one store
    sources: tuple[SourceRows, ...] = ()
