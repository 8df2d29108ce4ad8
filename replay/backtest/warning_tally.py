"""Counts the messages' warnings by kind."""

from collections.abc import Sequence
from datetime import date

from msgspec import Struct

from strategy.warning import MessageWarning
from streamer.wire import messages


class WarningKind(Struct):
    code: str
    days: int
    first_day: date
    last_day: date
    symbols: dict[str, int]  # for each symbol, the number of days on which a warning named it
    example: str  # the text of the first such warning


class WarningTally:
    def __init__(self) -> None:
        self._kinds: dict[str, WarningKind] = {}

    def add(self, day: date, warnings: Sequence[MessageWarning | messages.MessageWarning]) -> None:
        for warning in warnings:
            new = WarningKind(warning.code, 1, day, day, {}, warning.text)
            kind = self._kinds.setdefault(warning.code, new)
            kind.days += kind.last_day != day
            kind.last_day = day
        for code, symbol in {(warning.code, warning.symbol) for warning in warnings}:
            if symbol is not None:
                counts = self._kinds[code].symbols
                counts[symbol] = counts.get(symbol, 0) + 1

    def summary(self) -> list[WarningKind]:
        """Returns the kinds of warning, the most frequent first."""
        for kind in self._kinds.values():
            kind.symbols = dict(sorted(kind.symbols.items()))
        return sorted(self._kinds.values(), key=lambda kind: (-kind.days, kind.code))
