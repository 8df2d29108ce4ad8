"""Counts the messages' warnings by kind."""

from collections.abc import Sequence
from datetime import date

from msgspec import Struct

from strategy.warning import MessageWarning


class WarningKind(Struct):
    code: str
    days: int
    first_day: date
    last_day: date
    symbols: dict[str, int]  # the days on which it named each
    example: str  # the first


class WarningTally:
    def __init__(self) -> None:
        self._kinds: dict[str, WarningKind] = {}

    def add(self, day: date, notices: Sequence[MessageWarning]) -> None:
        for notice in notices:
            new = WarningKind(notice.code, 1, day, day, {}, notice.text)
            kind = self._kinds.setdefault(notice.code, new)
            kind.days += kind.last_day != day
            kind.last_day = day
        for code, symbol in {(notice.code, notice.symbol) for notice in notices}:
            if symbol is not None:
                counts = self._kinds[code].symbols
                counts[symbol] = counts.get(symbol, 0) + 1

    def summary(self) -> list[WarningKind]:
        """The most frequent first."""
        for kind in self._kinds.values():
            kind.symbols = dict(sorted(kind.symbols.items()))
        return sorted(self._kinds.values(), key=lambda kind: (-kind.days, kind.code))
