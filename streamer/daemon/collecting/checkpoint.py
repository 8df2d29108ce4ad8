"""Saves the sealed minutes of the open days, so that a restart fetches only its own gap."""

import asyncio

import numpy as np
from numpy.typing import NDArray

from streamer.core.bars import CLOSE, Bars
from streamer.storage.journal import Journal, MinuteRow
from streamer.venues.open_days import OpenDay, OpenDays, Trust

_PAUSE_SECONDS = 1
_ROWS_AT_ONCE = 4096  # saving a whole day of a wide portfolio at once would delay the feeds


class Checkpoint:
    def __init__(self, journal: Journal, days: OpenDays) -> None:
        self._journal, self._days = journal, days
        self._saved_trust: dict[OpenDay, NDArray[np.int8]] = {}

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
            day.builder.touched[:] = False
            self._saved_trust[day] = day.trust.copy()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_PAUSE_SECONDS)
            while rows := self.changes():
                await asyncio.to_thread(self._journal.save_minutes, rows)
                if len(rows) < _ROWS_AT_ONCE:
                    break

    def changes(self) -> list[MinuteRow]:
        """The next batch of rows that changed since the last call. An unsealed minute is all 0."""
        changed: list[MinuteRow] = []
        saved = self._saved_trust
        self._saved_trust = {day: saved.get(day, 0 * day.trust) for day in self._days.days}
        for day, before in self._saved_trust.items():
            sealed = day.trust >= Trust.SEALED
            trust = day.trust * sealed
            due = np.flatnonzero((trust != before) | (day.builder.touched & sealed))
            at = np.divmod(due[: _ROWS_AT_ONCE - len(changed)], len(day.symbols))
            before[at], day.builder.touched[at] = trust[at], False
            changed += zip(
                (at[0] + day.session.start).tolist(),
                [day.symbols[column] for column in at[1].tolist()],
                trust[at].tolist(),
                *(day.builder.cells(*at) * sealed[at]).tolist(),
                strict=True,
            )
        return changed
