"""Reads what a portfolio published on any day. This is safe beside a running daemon."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from streamer.core.calendars import Session
from streamer.storage.records import Record, Records
from streamer.support.errors import LamvError


class Published:
    """The published days of the portfolio whose `store` is bars/NAME in a daemon's state folder."""

    def __init__(self, store: Path) -> None:
        self._records = Records(store)
        self._journal = store.absolute().parent.parent / "journal" / f"{store.name}.sqlite"

    def on(self, session: Session) -> tuple[Record | None, bytes] | None:
        """The day's record and its message. A day that version 0.1 decided has no record."""
        if stored := self._records.read(session.day):
            return stored
        row = self._ask("SELECT message FROM outbox WHERE close_ms = ?", session.close_ms)
        return (None, row[0]) if row else None

    def closes_ms(self) -> tuple[int, ...]:
        """The closes of the first and the last published day, or nothing if there is no day."""
        row = self._ask("SELECT min(close_ms), max(close_ms) FROM outbox")
        return row if row and row[0] is not None else ()

    def _ask(self, query: str, *values: int) -> tuple[Any, ...] | None:
        if not self._journal.exists():
            return None
        # While no daemon runs, SQLite has no write-ahead log, and an ordinary reader would leave
        # one behind.
        idle = not self._journal.with_name(f"{self._journal.name}-wal").exists()
        address = f"{self._journal.as_uri()}?mode=ro&immutable={idle:d}"
        try:
            with closing(sqlite3.connect(address, uri=True)) as database:
                return database.execute(query, values).fetchone()
        except sqlite3.Error as error:
            raise LamvError(f"Cannot read {self._journal}: {error}.") from None
