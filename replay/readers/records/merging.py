"""Merges all that the files hold for a symbol into one run of bars, with each minute once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Ints, Mask
from replay.readers.findings.notes import Notes
from replay.readers.findings.tally import OUTRANKED, REPEATED, USED, RowTally
from replay.readers.records.spool import FIRST, WEEK_MINUTES, Records, Spool, gathered, part_numbers
from replay.readers.symbols.instruments import Instrument
from streamer.core.bars import AMOUNT, CLOSE, FIELDS, HIGH, LOW, OPEN, VOLUME, Bars
from streamer.core.calendars import MINUTE_MS, minute_time
from streamer.support.errors import InputError

# Of several bars for one minute, the highest rank counts. Ticks and a capture can stop mid-minute.
BUILT, STREAMED, STATED = range(3)
# Spreadsheets keep 15 digits, and an amount from a rounded vwap has few.
_TOLERANCE = np.where(np.arange(len(FIELDS)) == AMOUNT, 1e-3, 1e-12)[:, None]


@dataclass(frozen=True)
class _Candidates:
    times: Ints  # (M,)
    parts: Ints
    lines: Ints  # for a bar built from trades, their number
    values: Floats  # (6, M)

    @property
    def minutes(self) -> Ints:
        return self.times // MINUTE_MS

    def take(self, rows: Ints | Mask) -> "_Candidates":
        return _Candidates(
            self.times[rows], self.parts[rows], self.lines[rows], self.values[:, rows]
        )


class Merger:
    """Reads one symbol's bars back from the spool."""

    def __init__(
        self, spool: Spool[Instrument], symbol: str, bar_minutes: int, notes: Notes
    ) -> None:
        self._spool, self._symbol, self._notes = spool, symbol, notes
        self.bar_minutes = bar_minutes
        self.segments = spool.segments(Instrument(symbol))

    def weeks(self) -> list[tuple[int, int]]:
        """Gives the start and the end of each week that has bars."""
        starts = np.unique(self.segments[:, FIRST] // WEEK_MINUTES) * WEEK_MINUTES
        return [(start, start + WEEK_MINUTES) for start in starts.tolist()]

    def leave_out(self, reason: str, tally: RowTally) -> None:
        """Counts all of the symbol's rows as left out."""
        for week in self.weeks():
            self._settle_all(self._spool.read(self.segments, *week), reason, tally)

    def between(self, start: int, end: int, tally: RowTally | None = None) -> Bars:
        """Gives the merged bars between two minutes. A `tally` is told what became of each row."""
        found = self._spool.read(self.segments, start, end)
        if not found:
            return Bars.joined([])
        times = gathered(found, "time")
        values, row = np.empty((len(FIELDS), len(times))), 0
        for _, records in found:
            known = records.dtype.names or ()
            for field, name in enumerate(FIELDS):
                values[field, row : row + len(records)] = records[name] if name in known else np.nan
            row += len(records)
        minutes = times // MINUTE_MS
        lengths = {self._spool.parts[part].minutes for part, _ in found}
        if len(lengths) > 1 or not (minutes[1:] > minutes[:-1]).all():
            offered = _Candidates(times, part_numbers(found), gathered(found, "line"), values)
            longest = self._are_longest(offered)
            bars = self._one_a_minute(self._one_a_part(offered.take(longest)))
            minutes, values = bars.minutes, bars.values
            if tally:
                self._settle(offered.take(longest), bars, tally)
                self._count(offered.take(~longest), OUTRANKED, tally)
        elif tally:
            self._settle_all(found, USED, tally)
        np.multiply(values[CLOSE], values[VOLUME], values[AMOUNT], where=np.isnan(values[AMOUNT]))
        return Bars(minutes, values)

    def _trait(self, bars: _Candidates, name: str) -> NDArray[Any]:
        """Looks up one field of each bar's Part."""
        parts, inverse = np.unique(bars.parts, return_inverse=True)
        return np.array([getattr(self._spool.parts[part], name) for part in parts])[inverse]

    def _are_longest(self, bars: _Candidates) -> Mask:
        """Marks each bar that is not overlapped by a longer one."""
        keep = np.ones(len(bars.times), np.bool_)
        if self.bar_minutes == 1:
            return keep
        lengths, starts = self._trait(bars, "minutes"), bars.minutes - bars.minutes.min()
        covered = np.zeros(starts.max() + self.bar_minutes, np.bool_)
        for length in np.unique(lengths)[::-1]:
            own = lengths == length
            spans = starts[own, None] + np.arange(length)
            keep[own] = ~covered[spans].any(axis=1)
            covered[spans[keep[own]]] = True
        return keep

    def _settle_all(self, found: list[tuple[int, Records]], fate: str, tally: RowTally) -> None:
        for number, records in found:
            part = self._spool.parts[number]
            rows = records["line"].sum() if part.rank == BUILT else len(records)
            tally.settle(part.place.label, fate, rows)

    def _settle(self, offered: _Candidates, chosen: _Candidates, tally: RowTally) -> None:
        offered = offered.take(np.lexsort((offered.times, offered.parts)))
        winners = chosen.take(chosen.minutes.searchsorted(offered.minutes))
        ranks, schemes = self._trait(offered, "rank"), self._trait(offered, "scheme")
        peers = ranks == self._trait(winners, "rank")
        peers &= schemes == self._trait(winners, "scheme")
        won = (offered.parts == winners.parts) & _group_ends(offered.times, offered.parts)
        used = won | (peers & (ranks == BUILT))
        for rows, fate in ((used, USED), (peers & ~used, REPEATED), (~peers, OUTRANKED)):
            self._count(offered.take(rows), fate, tally)

    def _count(self, bars: _Candidates, fate: str, tally: RowTally) -> None:
        for number in np.unique(bars.parts).tolist():
            part, own = self._spool.parts[number], bars.parts == number
            rows = bars.lines[own].sum() if part.rank == BUILT else own.sum()
            tally.settle(part.place.label, fate, rows)

    def _one_a_part(self, bars: _Candidates) -> _Candidates:
        """Drops a table's repeated rows, and joins its off-grid bars that start in one minute."""
        bars = bars.take(np.lexsort((bars.lines, bars.times, bars.parts)))
        bars = self._last_of_each(bars, _group_ends(bars.times, bars.parts))
        last = _group_ends(bars.minutes, bars.parts)
        if last.all():
            return bars
        starts = np.flatnonzero(np.roll(last, 1))
        joined = bars.take(last)
        joined.values[OPEN] = bars.values[OPEN, starts]
        for field, join in ((HIGH, np.fmax), (LOW, np.fmin), (VOLUME, np.add), (AMOUNT, np.add)):
            joined.values[field] = join.reduceat(bars.values[field], starts)
        return joined

    def _one_a_minute(self, bars: _Candidates) -> _Candidates:
        ranks = self._trait(bars, "rank")
        # Of two captures the later counts, and of two runs of ticks the fuller.
        merit = np.where(ranks == STREAMED, bars.parts, bars.values[VOLUME])
        bars = bars.take(np.lexsort((merit, ranks, bars.minutes)))
        return self._last_of_each(bars, _group_ends(bars.minutes))

    def _last_of_each(self, bars: _Candidates, last: Mask) -> _Candidates:
        """Keeps each group's last bar. Bars from files fill its missing fields, and must agree."""
        if last.all():
            return bars
        chosen = bars.take(last)
        group: Ints = np.cumsum(last) - last
        ranks = self._trait(bars, "rank")
        stated = ranks == STATED
        for field in range(len(FIELDS)):
            tells = stated & np.isnan(chosen.values[field, group]) & ~np.isnan(bars.values[field])
            chosen.values[field, group[tells]] = bars.values[field, tells]
        distance = np.abs(bars.values - chosen.values[:, group])
        contradicts = (distance > _TOLERANCE * bars.values) & stated
        if contradicts.any():
            row = int(contradicts.any(axis=0).argmax())
            raise self._contradiction(bars, row, chosen, group[row], contradicts[:, row].argmax())
        differs = (distance[VOLUME] > 1e-6 * bars.values[VOLUME]) & (ranks < ranks[last][group])
        if differs.any():
            self._note_difference(bars, int(differs.argmax()), chosen, group[differs.argmax()])
        return chosen

    def _contradiction(
        self, bars: _Candidates, row: int, others: _Candidates, other: int, field: int
    ) -> InputError:
        sides = sorted(
            (int(side.parts[bar]), int(side.lines[bar]), float(side.values[field, bar]))
            for side, bar in ((bars, row), (others, other))
        )
        first, second = (self._spool.parts[part].place.at(line) for part, line, _ in sides)
        return InputError(
            f"{first} and {second} contradict each other: the {FIELDS[field]} of "
            f"{self._named(bars, row)} is {sides[0][2]!r} in one and {sides[1][2]!r} in the other. "
            "Remove the wrong one."
        )

    def _note_difference(self, bars: _Candidates, row: int, chosen: _Candidates, won: int) -> None:
        lost = self._spool.parts[bars.parts[row]].place.label
        used = self._spool.parts[chosen.parts[won]].place.label
        text = (
            f"{lost} gives another volume for {self._named(bars, row)} than {used}. Wherever both "
            "have a minute, the latter is used."
        )
        self._notes.add("two sources", self._symbol, text)

    def _named(self, bars: _Candidates, row: int) -> str:
        return f"{self._symbol} at {minute_time(int(bars.minutes[row])):%Y-%m-%d %H:%M} UTC"


def _group_ends(*keys: Ints) -> Mask:
    """Marks the last of each run of equal keys."""
    return np.append(np.any([key[1:] != key[:-1] for key in keys], axis=0), True)
