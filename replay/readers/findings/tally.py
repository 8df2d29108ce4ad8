"""Accounts for every row: each that is read is either used, or left out for a named reason."""

from collections import Counter, defaultdict

from replay.history import SourceRows
from replay.readers.findings.notes import Notes

# What may become of a row. The summary prints each phrase after a number.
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
NO_DATA = "it holds no bars, trades, splits or dividends"  # the reason to leave out a whole source


class RowTally:
    """Counts the rows of each file, archive member or sheet, which it knows by its label."""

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
        """Leaves out a whole source. With a `kind`, it also gives a warning of that kind."""
        self._read.pop(source, None)
        self._fates.pop(source, None)
        self._unread[source] = why
        if kind:
            self._notes.add(kind, source, f"{source} was left out: {why}.")

    def sources(self) -> tuple[SourceRows, ...]:
        sources = [SourceRows(name, 0, 0, (), why) for name, why in self._unread.items()]
        for name, rows in self._read.items():
            fates = self._fates[name]
            left_out = tuple(fate for fate in fates.most_common() if fate[0] != USED)
            sources.append(SourceRows(name, rows, fates[USED], left_out))
        return tuple(sorted(sources, key=lambda source: source.name))
