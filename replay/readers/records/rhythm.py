"""Compares stock data with the rhythm of the market's day.

Volume leaps at the open and falls away after the close. Where it does so at other times, the zone
is wrong, or the bars are stamped at their ends.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from estimators.arrays import Floats, Ints
from replay.readers.findings.notes import Notes
from replay.readers.options import zone_named
from replay.readers.records.rows import TableReader
from replay.readers.records.sessions import FULL_SESSION, on_full_days
from replay.readers.records.stamps import SAY_WHICH
from streamer.core.calendars import DAY_MINUTES, minute_time
from streamer.support.errors import InputError

_BEFORE_OPEN, _AFTER_CLOSE = -330, 630  # the extended hours: 04:00 to 20:00
_EDGE = 30  # minutes at either end of the session, in which any stock trades
_FEWEST_ROWS = 30
_CLEAR_BURST, _NO_BURST = 2.5, 1.5  # volume inside an edge of the session, over that outside
_SHIFTS = np.arange(-DAY_MINUTES // 2, DAY_MINUTES // 2, 30)
_USUAL_ZONES = (
    *("America/New_York", "UTC", "America/Chicago", "America/Los_Angeles", "Europe/Berlin"),
    *("Europe/London", "Europe/Athens", "America/Denver", "Asia/Kolkata", "Asia/Shanghai"),
    *("Asia/Tokyo", "Europe/Moscow", "-05:00"),
)


@dataclass(frozen=True)
class Timing:
    """Says how a table's times were read. Tables that were read alike are judged together."""

    symbol: str  # empty for a table of several symbols
    zone: str | None  # the zone that was assumed; None where the times name their own
    length: int  # a bar's minutes; 0 for trades
    stamp_in_doubt: bool
    stamp_unknown: bool  # neither the user nor the table says which end the times mark

    @classmethod
    def of(
        cls, reader: TableReader, length: int = 0, in_doubt: bool = False, unknown: bool = False
    ) -> "Timing":
        symbol = min(reader.instruments).symbol if len(reader.instruments) == 1 else ""
        return cls(symbol, reader.times.assumed_zone, length, in_doubt, unknown)


class Rhythm:
    """Sums rows and volume by minutes from the open, apart for winter and for summer time."""

    def __init__(self, label: str) -> None:
        self._label, self._more = label, 0
        self._rows = np.zeros((2, DAY_MINUTES), np.int64)
        self._volume = np.zeros((2, DAY_MINUTES))
        self._moments: dict[int, int] = {}  # a minute in each season

    @classmethod
    def of(cls, reader: TableReader) -> "Rhythm | None":
        """Gives None for crypto, which has no rhythm, and for a vendor whose times are certain."""
        checked = reader.context.market == "stocks" and not reader.table.layout.certain
        return cls(reader.table.place.label) if checked else None

    def add(self, minutes: Ints, volume: Floats) -> None:
        rows, since_open, summer = on_full_days(minutes)
        slots = summer * DAY_MINUTES + since_open % DAY_MINUTES
        self._rows += np.bincount(slots, minlength=2 * DAY_MINUTES).reshape(2, -1)
        self._volume += np.bincount(slots, volume[rows], 2 * DAY_MINUTES).reshape(2, -1)
        for row in (summer.argmin(), summer.argmax()) if len(summer) else ():
            self._moments[int(summer[row])] = int(minutes[rows[row]])

    def join(self, other: "Rhythm") -> None:
        self._rows += other._rows
        self._volume += other._volume
        self._moments |= other._moments
        self._more += 1

    def check_zone(self, timing: Timing, notes: Notes) -> bool:
        """Warns if the time zone seems wrong. Returns whether it seems right."""
        if self._rows.sum() < _FEWEST_ROWS:
            return True
        shifts = {season: _shift(self._volume[season]) for season in self._moments}
        rows = self._rows.sum(axis=0)
        outside = int(rows[FULL_SESSION:].sum())
        if not any(shifts.values()) and not _misses_session(rows, self._volume.sum(axis=0)):
            return True
        text = f"{self._named()}: {outside:,} of {rows.sum():,} rows fall outside the session"
        if shift := next(filter(None, shifts.values()), 0):
            late = "late" if shift > 0 else "early"
            text += f", and trading opens and closes {abs(shift) / 60:g} h {late}"
        if timing.zone is None:
            text += ". The times are epochs or name their zone: check that it is the true one."
        elif shift and (zone := self._zone_that_fits(timing.zone, shifts)):
            text += f". The zone seems to be wrong: try --timezone {zone}."
        else:
            text += f". Check that the zone of the times is {timing.zone} (--timezone)."
        notes.add("zone", self._label, text)
        return False

    def check_stamps(self, timing: Timing, notes: Notes) -> None:
        step, rows, volume = timing.length, self._rows.sum(axis=0), self._volume.sum(axis=0)
        if not step or rows.sum() * step < FULL_SESSION // 2:
            return
        days = rows[:FULL_SESSION].max()
        opening, later = volume[0], volume[2 * step : 6 * step : step].mean()
        before, earlier = volume[-step], volume[-2 * step]
        if days > 2 and before > 2 * max(opening, 5 * earlier) and opening > later:
            text = f"{self._named()}: trading opens a bar before 09:30. Check --stamp."
            notes.add("stamp", self._label, text)
        # A start-stamped file may have the closing auction at 16:00, but then has the open too.
        # On a day or two, a stock may well open late.
        dead_open = days > 2 and 5 * opening < min(volume[step], 2 * later)
        late_burst = dead_open and min(rows[step], rows[FULL_SESSION]) > 0.8 * days
        late_end = (
            2 * rows[_AFTER_CLOSE] > days
            and not rows[_AFTER_CLOSE + 1 : _BEFORE_OPEN + 1].any()
            and rows[_BEFORE_OPEN:].any()
            and opening <= 2 * volume[step]
        )
        if timing.stamp_in_doubt and (late_burst or late_end):
            sign = "trading opens a bar after 09:30" if late_burst else "the days end at 20:00"
            text = f"{self._named()}: {sign}, so the bars may be stamped at their ends. {SAY_WHICH}"
            if timing.stamp_unknown:
                raise InputError(text)
            notes.add("stamp", self._label, text)

    def _named(self) -> str:
        return f"{self._label} and {self._more:,} more like it" if self._more else self._label

    def _zone_that_fits(self, assumed: str, shifts: dict[int, int | None]) -> str | None:
        def ahead(zone: str, season: int) -> timedelta:
            moment = minute_time(self._moments[season])
            return moment.astimezone(zone_named(zone)).utcoffset() or timedelta()

        needed = {
            season: ahead(assumed, season) + timedelta(minutes=shift)
            for season, shift in shifts.items()
            if shift is not None
        }
        for zone in _USUAL_ZONES:
            if all(ahead(zone, season) == offset for season, offset in needed.items()):
                return zone
        return None


def _shift(volume: Floats) -> int | None:
    """Finds how many minutes late the bursts at the open and the close are. None without bursts."""
    sums = np.concatenate([[0], np.tile(volume, 3).cumsum()])
    opens, floor = _SHIFTS + DAY_MINUTES, volume.sum() / 1000

    def half_hour(start: int) -> Floats:
        return sums[opens + start + _EDGE] - sums[opens + start] + floor

    if not floor:
        return None
    # The closing auction is reported in the minute after the close.
    closing = half_hour(FULL_SESSION + 2 - _EDGE) / half_hour(FULL_SESSION + 2)
    inside = sums[opens + FULL_SESSION + 2] - sums[opens]
    bursts = np.minimum(half_hour(0) / half_hour(-_EDGE), closing) * (inside > 0.6 * volume.sum())
    best = int(bursts.argmax())
    if bursts[_SHIFTS == 0][0] >= max(_NO_BURST, bursts[best] / 3):
        return 0
    return int(_SHIFTS[best]) if bursts[best] >= _CLEAR_BURST else None


def _misses_session(rows: Ints, volume: Floats) -> bool:
    """Whether much volume lies at night, or outside a session one of whose ends is empty."""
    night = slice(_AFTER_CLOSE + 1, _BEFORE_OPEN)
    if rows[night].sum() >= _FEWEST_ROWS and volume[night].sum() > volume.sum() / 5:
        return True
    empty_end = not (rows[:_EDGE].any() and rows[FULL_SESSION - _EDGE : FULL_SESSION].any())
    outside = rows[FULL_SESSION:].sum() >= _FEWEST_ROWS
    return bool(empty_end and outside and volume[FULL_SESSION + 2 :].sum() > volume.sum() / 5)


class Rhythms:
    """Checks each table's zone alone, but pools tables for the stamps, which need several days."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._pooled: dict[Timing, Rhythm] = {}

    def add(self, timing: Timing, rhythm: Rhythm) -> None:
        pooled = rhythm.check_zone(timing, self._notes) and timing.length
        if pooled and self._pooled.setdefault(timing, rhythm) is not rhythm:
            self._pooled[timing].join(rhythm)

    def check(self) -> None:
        for timing, rhythm in self._pooled.items():
            rhythm.check_stamps(timing, self._notes)
