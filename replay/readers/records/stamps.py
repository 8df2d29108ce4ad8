"""Which minute a bar's time stands for: tables stamp the start or the end, and not all say so."""

import numpy as np

from estimators.arrays import Ints
from replay.readers.records.rows import Rows, TableReader
from replay.readers.records.spacing import not_minutes
from replay.readers.sessions import OPEN_AFTER_MIDNIGHT, since_stock_open
from replay.readers.tables import Chunk
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS
from streamer.support.errors import InputError

# Minutes from the open to a day's first and last stamp, where those mark the bars' ends: a full
# day, a half day, and one with extended hours.
_END_STAMPED_DAYS = ((1, 390), (1, 210), (-329, 630))
_ROWS_TO_SUSPECT = 200
_ROWS_MEASURED = 9


class Stamps:
    """Turns one table's times into the starts of its bars."""

    def __init__(self, reader: TableReader) -> None:
        self._reader, self._label = reader, reader.table.place.label
        layout, given = reader.table.layout, reader.context.options.stamp
        # A venue's own format leaves no doubt. A column's name is only what someone called it.
        certain = layout.stamp if layout.title != layout.kind else None
        self._stamp = certain or given or layout.stamp
        self._in_doubt = not (certain or given)
        if given and layout.stamp not in (None, given):
            text = (
                f"--stamp {given} was {'not ' * bool(certain)}applied to {self._label}, which says "
                f"that it stamps the {layout.stamp}."
            )
            reader.context.notes.add("stamp", self._label, text)
        self._rows = 0
        self._extremes: list[tuple[int, int]] = []  # each chunk's first and last minute, and line

    def starts(self, rows: Rows) -> Ints:
        chunk, reader = rows.chunk, self._reader
        times = reader.times.read(chunk, rows.codes)
        if not self._rows:
            self._check_length(chunk, times)
        self._rows += len(chunk)
        minutes = times // MINUTE_MS
        past = times - minutes * MINUTE_MS
        if self._stamp != "start" and past.min() >= MINUTE_MS - 1000:  # 09:30:59.999
            return times - past
        problem = "{} is off the minute grid. Such bars count in the minute in which they start."
        chunk.warn(reader.context.notes, past != 0, "time", problem)
        if self._stamp == "end":
            reader.times.remarks["stamped at the end"] = None
            return times - MINUTE_MS
        if self._in_doubt:
            clock = since_stock_open(minutes) if reader.context.market == "stocks" else minutes
            for row in (clock.argmin(), clock.argmax()):
                self._extremes.append((int(clock[row]), int(chunk.lines[row])))
        return times

    def check(self) -> None:
        """Suspect days that run from one minute past their start to their very end."""
        if self._rows < _ROWS_TO_SUSPECT or not self._extremes:
            return
        (first, line), (last, _) = min(self._extremes), max(self._extremes)
        if self._reader.context.market == "stocks":
            suspect = (first, last) in _END_STAMPED_DAYS
        else:
            suspect = (first % DAY_MINUTES, last % DAY_MINUTES) == (1, 0)
        if not suspect:
            return
        text = (
            f"{self._reader.table.place.at(line)}: the bars run from a minute after the day's "
            "start to its very end, so they may be stamped at their ends. Say which: "
            "--stamp end or --stamp start."
        )
        if self._stamp is None:
            raise InputError(text)
        self._reader.context.notes.add("stamp", self._label, text)

    def _check_length(self, chunk: Chunk, times: Ints) -> None:
        """Where a table tells, by its first rows only: in outages Binance has odd close times."""
        where = chunk.place.at(chunk.lines[0])
        if self._reader.table.layout.polygon and self._reader.context.market == "stocks":
            if (since_stock_open(times // MINUTE_MS) == -OPEN_AFTER_MIDNIGHT).all():
                raise not_minutes(where, DAY_MINUTES * MINUTE_MS)
        elif "end" in chunk.columns:
            first = chunk.take(np.arange(min(len(chunk), _ROWS_MEASURED)))
            try:
                lengths = self._reader.times.read(first, role="end") - times[: len(first)]
            except InputError:  # nothing else uses this column
                return
            length = round(float(np.median(lengths)), -3)
            if length >= 2 * MINUTE_MS and np.ptp(lengths) < MINUTE_MS:
                raise not_minutes(where, int(length))
