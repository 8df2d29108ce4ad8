"""Stores each day's message with everything but the bars that its decision depended on.

A replay of the store reads these records, so that it sees each day as the daemon did.
"""

import logging
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from strategy.book import Book
from streamer.core.actions import Action, Alias, Dividend, Notice, Split, present_names
from streamer.storage.files import write_atomically
from streamer.storage.store import FORMAT, RECORD_FOLDER, check_format

log = logging.getLogger(__name__)


class Record(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    version: str  # the version of lamv that decided the day
    portfolio: str
    settings: dict[str, Any]  # the settings that a message depends on
    revisions: dict[date, int]  # the revision of each day in the window that had been revised
    splits: list[Split]
    outside: tuple[str, ...]  # the symbols that the universe left out
    # The book that the day started from. It is None if that was the previous day's message, under
    # the same settings.
    previous: Book | None
    unanswered: dict[str, str]  # each plug-in that ran out of time or died, with the cause
    adopted: bool = False  # the message is that of the other daemon of a pair
    impact: list[float] = []  # `Decision.impact`, in the order of the settings' symbols
    # Version 0.2 wrote none of the following, and its decisions knew no dividend.
    dividends: list[Dividend] = []  # the dividends of the days in the window
    notices: list[Notice] = []
    universe_file: str | None = None  # where the universe was read from

    @property
    def actions(self) -> list[Action]:
        return [*self.splits, *self.dividends, *self.notices]


def last_listed(
    records: Iterable[Record], symbols: Iterable[str]
) -> tuple[list[Split], list[Alias]]:
    """The splits and former names of removed symbols, from the last record that has each symbol.

    The `records` are newest first, and are read no further than needed.
    """
    wanted, splits, aliases = set(symbols), [], []
    for record in records if wanted else ():
        found = wanted.intersection(record.settings["symbols"])
        listed = msgspec.convert(record.settings["aliases"], tuple[Alias, ...])
        names = present_names(listed)
        splits += [split for split in record.splits if names.get(split[0], split[0]) in found]
        aliases += [alias for alias in listed if names[alias.old] in found]
        if not (wanted := wanted - found - {alias.old for alias in aliases}):
            break
    return splits, aliases


class _File(Struct):
    record: Record
    message: msgspec.Raw


class Records:
    def __init__(self, store: Path) -> None:
        self._folder = store / RECORD_FOLDER / "decisions"

    def days(self) -> list[date]:
        names = self._folder.glob("[0-9][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9].json")
        return sorted(date.fromisoformat(path.stem) for path in names)

    def read(self, day: date) -> tuple[Record, bytes] | None:
        """The day's record and its message. None if it has none that can be read."""
        path = self._folder / f"{day}.json"
        try:
            stored = msgspec.json.decode(path.read_bytes(), type=_File)
        except FileNotFoundError:
            return None
        except (OSError, ValueError) as error:
            log.warning("%s is damaged (%s), and is passed over.", path, error)
            return None
        check_format(path, stored.record.format)
        return stored.record, bytes(stored.message)

    def newest_first(self) -> Iterator[Record]:
        return (stored[0] for day in reversed(self.days()) if (stored := self.read(day)))

    def write(self, day: date, record: Record, message: bytes) -> None:
        content = msgspec.json.encode(_File(record, msgspec.Raw(message)))
        write_atomically(self._folder / f"{day}.json", content)
