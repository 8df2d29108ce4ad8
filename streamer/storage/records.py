"""What a daemon decided each day, and all besides the bars that the decision depended on.

A replay of the store reads these, so that it sees each day as the daemon did.
"""

import logging
from datetime import date
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from strategy.book import Book
from streamer.core.actions import Split
from streamer.storage.files import write_atomically
from streamer.storage.store import FORMAT, RECORD_FOLDER, check_format

log = logging.getLogger(__name__)


class Record(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    version: str  # of lamv
    portfolio: str
    settings: dict[str, Any]  # those that shape a message
    revisions: dict[date, int]  # of the days that it read, where they were not the first
    splits: list[Split]
    outside: tuple[str, ...]  # of the universe
    # Where the book went on from, unless that was the day before's message under these settings.
    previous: Book | None
    unanswered: dict[str, str]  # the plug-ins that ran out of time or died, and which it was
    adopted: bool = False  # the message is that of the other daemon of a pair
    impact: list[float] = []  # see Decision; in the order of the settings' symbols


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

    def write(self, day: date, record: Record, message: bytes) -> None:
        content = msgspec.json.encode(_File(record, msgspec.Raw(message)))
        write_atomically(self._folder / f"{day}.json", content)
