"""Saves the sealed minutes of the open days, so that a restart fetches only its own gap."""

import numpy as np

from estimators.arrays import Floats
from streamer.core.bars import CLOSE, Bars
from streamer.storage.journal import Journal, MinuteRow
from streamer.venues.open_days import OpenDay, OpenDays, Trust


class Checkpoint:
    def __init__(self, journal: Journal, days: OpenDays) -> None:
        self._journal, self._days = journal, days
        self._saved: dict[OpenDay, Floats] = {}

    def restore(self) -> None:
        for day in self._days.days:
            for column, symbol in enumerate(day.symbols):
                rows = self._journal.saved_minutes(symbol, day.session.start, day.session.end)
                if rows:
                    table = np.array([(row[0], *row[2:]) for row in rows], float).T
                    minutes, trust, values = table[0].astype(np.int64), table[1], table[2:]
                    traded = (values[CLOSE] > 0) & (trust >= Trust.SEALED)
                    day.builder.replace(column, Bars(minutes[traded], values[:, traded]))
                    day.trust[minutes - day.session.start, column] = trust
        self.changes()

    def changes(self) -> list[MinuteRow]:
        """The rows that differ from the last call's."""
        rows: list[MinuteRow] = []
        current = {day: _sealed_part(day) for day in self._days.days}
        for day, now in current.items():
            before = self._saved.get(day, np.zeros_like(now))
            for row, column in np.argwhere((now != before).any(axis=0)).tolist():
                trust, *values = now[:, row, column].tolist()
                rows.append((day.session.start + row, day.symbols[column], int(trust), *values))
        self._saved = current
        return rows


def _sealed_part(day: OpenDay) -> Floats:
    """(7, T, N): the trust, then the values; zero where a minute is not sealed or has no bar."""
    values = np.nan_to_num(day.builder.grid(day.session.start, day.session.end))
    return np.concatenate([day.trust[np.newaxis], values]) * (day.trust >= Trust.SEALED)
