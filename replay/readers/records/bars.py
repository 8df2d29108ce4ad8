"""Checks the rows of a table of bars, and spools them."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Floats, Ints, Mask
from replay.readers.records.merging import STATED, STREAMED
from replay.readers.records.rows import Rows, TableReader
from replay.readers.records.spacing import Grid, check_steps, not_minutes
from replay.readers.sessions import in_stock_session, since_stock_open
from replay.readers.spool import Spool, records_of
from replay.readers.tables import Chunk
from streamer.calendars import DAY_MINUTES, MINUTE_MS
from streamer.errors import InputError

_PRICES = ("open", "high", "low", "close")
_FILE_ODDS, _SYMBOL_ODDS = 3e3, 1e8  # a flat file has ten thousand symbols to be unlucky with
# Minutes from the open, of the first and last bar of a day that is stamped at the bars' ends.
_END_STAMPED_DAYS = ((1, 390), (1, 210), (-329, 630))
_ROWS_TO_SUSPECT = 200


class BarCollector:
    def __init__(self, spool: Spool[str]) -> None:
        self._spool = spool
        self._grids: dict[str, Grid] = {}
        self.latest = -1  # the last minute with a bar, inside a session or not

    def read(self, reader: TableReader) -> Iterator[None]:
        """Pauses after each chunk."""
        stamps, grid = _Stamps(reader), Grid(_FILE_ODDS)
        for rows in reader.rows():
            times = stamps.starts(rows)
            if not reader.table.streamed:
                grid.add(rows.chunk.place, times, rows.chunk.lines)
                self._check_spacing(rows, times)
            self._add(reader, rows, times)
            yield
        grid.check()
        stamps.check()

    def finish(self) -> None:
        for grid in self._grids.values():
            grid.check()

    def _check_spacing(self, rows: Rows, times: Ints) -> None:
        place, lines = rows.chunk.place, rows.chunk.lines
        for symbol, own in rows.by_symbol(times):
            check_steps(place, times[own], lines[own])
            self._grids.setdefault(symbol, Grid(_SYMBOL_ODDS)).add(place, times[own], lines[own])

    def _add(self, reader: TableReader, rows: Rows, times: Ints) -> None:
        chunk = rows.chunk
        numbers, keep = _values(reader, chunk)
        self.latest = max(self.latest, int(times.max(where=keep, initial=-1)) // MINUTE_MS)
        if reader.context.market == "stocks":
            keep &= in_stock_session(times // MINUTE_MS)
        rank = STREAMED if reader.table.streamed else STATED
        fields = {"time": times, "line": chunk.lines, **numbers}
        for symbol, own in rows.by_symbol(times, keep):
            records = records_of(**{name: values[own] for name, values in fields.items()})
            self._spool.add(symbol, chunk.place, records, rank)


def _values(reader: TableReader, chunk: Chunk) -> tuple[dict[str, Floats], Mask]:
    """Those of the stored fields that the table has, and which rows are bars."""
    notes = reader.context.notes
    size_role = "volume" if "volume" in chunk.columns else "amount"
    size = reader.quantity(chunk, size_role)
    fields = {role: reader.quantity(chunk, role) for role in _PRICES if role in chunk.columns}
    close, traded = fields["close"], size > 0
    if not traded.all():
        problem = f"the {size_role} is missing ({{}}). Write 0 if there was no trade."
        chunk.refuse(np.isnan(size) & ~np.isnan(close), size_role, problem)
        problem = "has neither a price nor a volume. Such rows count as minutes without a trade."
        chunk.warn(notes, ~traded & ~(close > 0), "close", f"this row {problem}")
    for role, prices in fields.items():
        if prices.min() > 0:
            continue
        problem = f"the {role} price {{}} is not positive. Correct or remove the row."
        chunk.refuse(traded & (prices == 0), role, problem)
        missing = traded & np.isnan(prices)
        if role == "close":
            chunk.refuse(missing, role, "the close is missing ({}). Correct or remove the row.")
        chunk.warn(notes, missing, role, f"the {role} is missing. Such bars are used without it.")
    if "high" in fields and "low" in fields:
        outside = traded & ((close > fields["high"]) | (close < fields["low"]))
        problem = "the close {} lies outside the bar's high and low. Check the columns' order."
        chunk.warn(notes, outside, "close", problem)

    if size_role == "amount":
        volume = np.divide(size, close, out=np.zeros(len(size)), where=traded)
        return fields | {"volume": volume, "quote_volume": size}, traded
    return fields | {"volume": size} | _amount(reader, chunk, close, size), traded


def _amount(reader: TableReader, chunk: Chunk, close: Floats, volume: Floats) -> dict[str, Floats]:
    """The quote volume, else vwap × volume; NaN in a row that has neither."""
    amount = None
    for role in ("vwap", "amount"):
        if role in chunk.columns:
            stated = reader.quantity(chunk, role) * (volume if role == "vwap" else 1.0)
            amount = np.where(stated > 0, stated, np.nan if amount is None else amount)
            far = (
                (volume > 0)
                & (stated > 0)
                & (np.abs(stated - close * volume) > 0.6 * np.maximum(stated, close * volume))
            )
            if 2 * far.sum() > len(far):
                problem = (
                    f"the {role} {{}} does not fit close × volume. Check what the column holds."
                )
                chunk.warn(reader.context.notes, far, role, problem)
    return {} if amount is None else {"quote_volume": amount}


class _Stamps:
    """Turns one table's stamps into the starts of its bars."""

    def __init__(self, reader: TableReader) -> None:
        self._reader = reader
        stated, given = reader.table.layout.stamp, reader.context.options.stamp
        self._stamp = stated or given
        if stated and given and stated != given:
            label = reader.table.place.label
            text = (
                f"--stamp {given} was not applied to {label}: it says that it stamps the {stated}."
            )
            reader.context.notes.add("stamp", label, text)
        self._rows = 0
        self._extremes: list[tuple[int, int]] = []  # each chunk's first and last minute, and line

    def starts(self, rows: Rows) -> Ints:
        chunk, reader = rows.chunk, self._reader
        times = reader.times.read(chunk, rows.codes)
        if "end" in chunk.columns and self._stamp == "start":
            self._check_length(chunk, times)
        past = times - times // MINUTE_MS * MINUTE_MS
        if self._stamp != "start" and past.min() >= MINUTE_MS - 1000:  # 09:30:59.999
            return times - past
        problem = "{} is off the minute grid. Such bars count in the minute in which they start."
        chunk.warn(reader.context.notes, past != 0, "time", problem)
        if self._stamp == "end":
            reader.times.remarks["stamped at the end"] = None
            return times - MINUTE_MS
        if self._stamp is None:
            self._watch(chunk, times // MINUTE_MS)
        return times

    def _check_length(self, chunk: Chunk, times: Ints) -> None:
        """By the first rows only: during outages Binance has odd close times."""
        first = chunk.take(np.arange(min(len(chunk), 9)))
        try:
            lengths = self._reader.times.read(first, role="end") - times[: len(first)]
        except InputError:  # nothing else uses this column
            return
        length = round(float(np.median(lengths)), -3)
        if length >= 2 * MINUTE_MS and np.ptp(lengths) < MINUTE_MS:
            raise not_minutes(chunk.place.at(chunk.lines[0]), int(length))

    def _watch(self, chunk: Chunk, minutes: Ints) -> None:
        if self._reader.context.market == "stocks":
            minutes = since_stock_open(minutes)
        self._rows += len(chunk)
        for row in (minutes.argmin(), minutes.argmax()):
            self._extremes.append((int(minutes[row]), int(chunk.lines[row])))

    def check(self) -> None:
        """Stop where the days run from one minute past their start to their very end."""
        if self._rows < _ROWS_TO_SUSPECT:
            return
        (first, line), (last, _) = min(self._extremes), max(self._extremes)
        if self._reader.context.market == "stocks":
            suspect = (first, last) in _END_STAMPED_DAYS
        else:
            suspect = (first % DAY_MINUTES, last % DAY_MINUTES) == (1, 0)
        if suspect:
            raise InputError(
                f"{self._reader.table.place.at(line)}: the bars run from a minute after the day's "
                "start to its very end, so they may be stamped at their ends. Say which: "
                "--stamp end or --stamp start."
            )
