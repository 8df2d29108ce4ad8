"""Works out whether a table's times mark the starts or the ends of its bars."""

from estimators.arrays import Ints
from replay.readers.records.rows import Rows, TableReader
from replay.readers.records.sessions import OPEN_AFTER_MIDNIGHT, since_stock_open
from replay.readers.records.spacing import Grid, LengthError
from replay.readers.tables import Chunk
from streamer.core.calendars import DAY_MINUTES, MINUTE_MS
from streamer.support.errors import InputError

# Minutes from the open to the start and the end of a full day, a half day, and extended hours.
_STOCK_DAYS = ((0, 390), (0, 210), (-330, 630))
_MINUTES_TO_SUSPECT = 200
_ROWS_MEASURED = 9
_FILE_ODDS = 3e3
SAY_WHICH = "Say which: --stamp end or --stamp start."


class Stamps:
    """Turns one table's times into the starts of its bars."""

    def __init__(self, reader: TableReader) -> None:
        self._reader, self._label = reader, reader.table.place.label
        layout, given = reader.table.layout, reader.context.options.stamp
        # A venue's own format leaves no doubt. A column's name is only what someone called it.
        certain = layout.stamp if layout.certain else None
        self.stamp = certain or given or layout.stamp
        self.in_doubt = not (certain or given)
        if given and layout.stamp not in (None, given) and (certain or not layout.vendor):
            text = (
                f"--stamp {given} was {'not ' * bool(certain)}applied to {self._label}, which says "
                f"that it stamps the {layout.stamp}."
            )
            reader.context.notes.add("stamp", self._label, text)
        self._bar_minutes = reader.context.options.bar_minutes
        self.grid = Grid(_FILE_ODDS)
        self.length = 1  # a bar's minutes
        self._stated_length = 0
        self._rows = 0
        self._extremes: list[tuple[int, int]] = []  # each chunk's first and last minute, and line

    def starts(self, rows: Rows) -> Ints:
        chunk, reader = rows.chunk, self._reader
        times = reader.times.read(chunk, rows.codes)
        if not reader.table.streamed:
            self._measure(chunk, times)
        self._rows += len(chunk)
        minutes = times // MINUTE_MS
        past = times - minutes * MINUTE_MS
        if self.stamp != "start" and past.min() >= MINUTE_MS - 1000:  # 09:30:59.999
            return self._aligned(chunk, (minutes + 1 - self.length) * MINUTE_MS)
        problem = "{} is off the minute grid. Such bars count in the minute in which they start."
        chunk.warn(reader.context.notes, past != 0, "time", problem)
        if self.stamp == "end":
            reader.times.remarks["stamped at the end"] = None
            return self._aligned(chunk, times - self.length * MINUTE_MS)
        if self.in_doubt:
            clock = since_stock_open(minutes) if reader.context.market == "stocks" else minutes
            for row in (clock.argmin(), clock.argmax()):
                self._extremes.append((int(clock[row]), int(chunk.lines[row])))
        return self._aligned(chunk, times)

    def check(self) -> None:
        """Points out days that begin a bar late and run to their very end, as end stamps do."""
        if not self._reader.table.streamed:
            self.grid.length(self._bar_minutes)
        if self._rows * self.length < _MINUTES_TO_SUSPECT or not self._extremes:
            return
        (first, line), (last, _) = min(self._extremes), max(self._extremes)
        if self._reader.context.market == "stocks":
            suspect = (first - self.length, last) in _STOCK_DAYS
        else:
            suspect = (first % DAY_MINUTES, last % DAY_MINUTES) == (self.length, 0)
        if not suspect:
            return
        text = (
            f"{self._reader.table.place.at(line)}: the bars run from one bar after the day's "
            f"start to its very end, so they may be stamped at their ends. {SAY_WHICH}"
        )
        if self.stamp is None:
            raise InputError(text)
        self._reader.context.notes.add("stamp", self._label, text)

    def _measure(self, chunk: Chunk, times: Ints) -> None:
        if not self._rows:
            self._stated_length = self._length_stated(chunk, times)
        self.grid.add(chunk.place, times, chunk.lines)
        measured = self.grid.length(self._bar_minutes)
        self.length = 1 if self.grid.is_minutes else self._stated_length or measured
        if self.length > 1:
            self._reader.times.remarks[f"{self.length} minutes each"] = None

    def _aligned(self, chunk: Chunk, starts: Ints) -> Ints:
        """Every session starts on a half hour, and so on the grid of any length allowed."""
        if self.length > 1:
            problem = (
                f"the {self.length}-minute bar at {{}} is not in step with the session, so it "
                "cannot be split between the session's bars. Correct its time, or check --timezone."
            )
            chunk.refuse(starts // MINUTE_MS % self.length != 0, "time", problem)
        return starts

    def _length_stated(self, chunk: Chunk, times: Ints) -> int:
        """Reads a bar's length from the first rows' end times. Later ones are odd in outages."""
        where = chunk.place.at(chunk.lines[0])
        if self._reader.table.layout.polygon and self._reader.context.market == "stocks":
            if (since_stock_open(times // MINUTE_MS) == -OPEN_AFTER_MIDNIGHT).all():
                raise LengthError(where, DAY_MINUTES * MINUTE_MS, self._bar_minutes)
        elif "end" in chunk.columns:
            count = min(len(chunk), _ROWS_MEASURED)
            first = Chunk(chunk.place, chunk.lines[:count], {"end": chunk.columns["end"][:count]})
            try:
                ends = self._reader.times.read(first, role="end")
            except InputError:  # nothing else uses this column
                return 0
            lengths = sorted((ends - times[:count]).tolist())
            length = round(lengths[count // 2] / MINUTE_MS)
            if length >= 2 and lengths[-1] - lengths[0] < MINUTE_MS:
                if self._bar_minutes % length:
                    raise LengthError(where, length * MINUTE_MS, self._bar_minutes)
                return length
        return 0
