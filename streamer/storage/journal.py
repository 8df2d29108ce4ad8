"""A portfolio's SQLite file: the outbox of decided days, and the sealed part of the open days."""

import logging
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamer.core.bars import FIELDS
from streamer.storage.files import storage_error
from streamer.storage.store import FORMAT, check_format
from streamer.wire.publisher import WeightsEntry

log = logging.getLogger(__name__)

# A minute, a symbol, its Trust, then the bar's values, which are 0 where there is no bar.
MinuteRow = tuple[int | str | float, ...]

_SCHEMA = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS outbox (
    close_ms INTEGER PRIMARY KEY, message BLOB NOT NULL, delivered INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX IF NOT EXISTS waiting ON outbox (close_ms) WHERE NOT delivered;
CREATE TABLE IF NOT EXISTS open_minutes (
    minute INTEGER, symbol TEXT, trust INTEGER NOT NULL, {", ".join(f"{f} REAL" for f in FIELDS)},
    PRIMARY KEY (minute, symbol)
) WITHOUT ROWID;
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Journal:
    """The journal may be used from any thread. Every write is on the disk when its call returns."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        with self._plain_errors():
            path.parent.mkdir(parents=True, exist_ok=True)
            if not self._open():
                self._set_aside()
                self._open()

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def add_decision(self, close_ms: int, message: bytes) -> None:
        """Put a day into the outbox, and forget its open minutes."""
        with self._transaction() as database:
            database.execute("INSERT OR IGNORE INTO outbox VALUES (?, ?, 0)", (close_ms, message))
        self.forget_minutes(close_ms)

    def forget_minutes(self, close_ms: int) -> None:
        with self._transaction() as database:
            database.execute("DELETE FROM open_minutes WHERE minute < ?", (close_ms // 60_000,))

    def replace_decision(self, close_ms: int, message: bytes) -> None:
        """Keep what Redis has for a day, so that a refill changes nothing that was published."""
        with self._transaction() as database:
            query = "UPDATE outbox SET message = ? WHERE close_ms = ?"
            database.execute(query, (message, close_ms))

    def newest_messages(self, count: int) -> list[bytes]:
        """The messages of the newest `count` days, oldest first."""
        query = "SELECT message FROM outbox ORDER BY close_ms DESC LIMIT ?"
        with self._transaction() as database:
            return [message for (message,) in database.execute(query, (count,))][::-1]

    def oldest_message(self) -> bytes | None:
        with self._transaction() as database:
            row = database.execute("SELECT message FROM outbox ORDER BY close_ms").fetchone()
            return row[0] if row else None

    def to_deliver(self, after_ms: int) -> list[WeightsEntry]:
        """The days that were never delivered, and those after `after_ms`, which Redis has lost."""
        query = """
            SELECT * FROM outbox WHERE close_ms > ?
            UNION SELECT * FROM outbox WHERE NOT delivered ORDER BY close_ms
        """
        with self._transaction() as database:
            rows = database.execute(query, (after_ms,))
            return [WeightsEntry(close_ms, message, not sent) for close_ms, message, sent in rows]

    def mark_delivered(self, until_ms: int) -> None:
        with self._transaction() as database:
            query = "UPDATE outbox SET delivered = 1 WHERE NOT delivered AND close_ms <= ?"
            database.execute(query, (until_ms,))

    def undelivered(self) -> int:
        with self._transaction() as database:
            query = "SELECT count(*) FROM outbox WHERE NOT delivered"
            return int(database.execute(query).fetchone()[0])

    def save_minutes(self, rows: Iterable[MinuteRow]) -> None:
        slots = ", ".join("?" * (3 + len(FIELDS)))
        with self._transaction() as database:
            database.executemany(f"INSERT OR REPLACE INTO open_minutes VALUES ({slots})", rows)

    def saved_minutes(self, symbol: str, start: int, end: int) -> list[MinuteRow]:
        query = "SELECT * FROM open_minutes WHERE symbol = ? AND minute >= ? AND minute < ?"
        with self._transaction() as database:
            return database.execute(f"{query} ORDER BY minute", (symbol, start, end)).fetchall()

    def _open(self) -> bool:
        """Open the database. Returns False if the file is damaged."""
        self._database = database = sqlite3.connect(self._path, check_same_thread=False)
        try:
            check_format(self._path, database.execute("PRAGMA user_version").fetchone()[0])
            if database.execute("PRAGMA quick_check").fetchone() != ("ok",):
                return False
            database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            database.executescript(_SCHEMA)
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode & 0xFF in _DAMAGE:
                return False
            raise
        return True

    def _set_aside(self) -> None:
        self._database.close()
        for suffix in ("", "-wal", "-shm"):
            part = self._path.with_name(self._path.name + suffix)
            if part.exists():
                part.replace(part.with_name(f".{part.name}.damaged"))
        log.warning(
            "%s is damaged and set aside. Its days are restored from the store.", self._path
        )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._plain_errors(), self._database:
            yield self._database

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, OSError) as error:
            full = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_FULL
            raise storage_error(self._path, str(error), full=full) from None
