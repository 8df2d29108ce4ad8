"""Accounts for every row: each that is read is either used, or left out for a named reason."""

from collections import Counter, defaultdict

from replay.history import SourceRows
from replay.readers.notes import Notes

# What became of a row. Each follows a number in the summary.
USED = "used"
BLANK = "blank"
OTHER_SYMBOL = "of other symbols"
NO_VOLUME = "without volume"
OUTSIDE = "outside the session"
UNFINISHED = "unfinished"
CANCELLED = "cancelled"
NO_BAR = "that make no bar"
REPEATED = "repeated"
OUTRANKED = "in minutes taken from another source"
UNREADABLE = "malformed or of another kind"
UNMATCHED = "that match no symbol"
FOREIGN = "not in dollars"
NO_CASH = "of no amount"
NO_DATA = "it holds no bars, trades, splits or dividends"  # of a whole source


class Ledger:
    """Sources go by their labels."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._read: Counter[str] = Counter()
        self._fates: dict[str, Counter[str]] = defaultdict(Counter)
        self._unread: dict[str, str] = {}

    def read(self, source: str, rows: int) -> None:
        self._read[source] += rows

    def settle(self, source: str, fate: str, rows: int) -> None:
        if rows:
            self._fates[source][fate] += int(rows)

    def leave_out(self, source: str, why: str, *, kind: str | None) -> None:
        """A whole source. With a `kind`, there is a warning of that kind too."""
        self._read.pop(source, None)
        self._fates.pop(source, None)
        self._unread[source] = why
        if kind:
            self._notes.add(kind, source, f"{source} was left out: {why}.")

    def sources(self) -> tuple[SourceRows, ...]:
        sources = [SourceRows(name, 0, 0, (), why) for name, why in self._unread.items()]
        for name, rows in self._read.items():
            fates = self._fates[name]
            left_out = tuple(it for it in fates.most_common() if it[0] != USED)
            sources.append(SourceRows(name, rows, fates[USED], left_out))
        return tuple(sorted(sources, key=lambda it: it.name))
