"""Checks the rows of a table of bars, and spools them."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Floats, Ints, Mask
from replay.readers.findings.tally import NO_VOLUME, OUTSIDE, UNFINISHED
from replay.readers.records.merging import STATED, STREAMED
from replay.readers.records.rhythm import Rhythm, Rhythms, Timing
from replay.readers.records.rows import Rows, TableReader
from replay.readers.records.sessions import in_stock_session
from replay.readers.records.spacing import Grid, LengthError, check_steps
from replay.readers.records.spool import Spool, records_of
from replay.readers.records.stamps import Stamps
from replay.readers.symbols.instruments import Instrument
from replay.readers.tables import Chunk
from streamer.core.calendars import MINUTE_MS

_PRICES = ("open", "high", "low", "close")
_SYMBOL_ODDS = 1e8  # so high, because one of a flat file's ten thousand symbols may be unlucky


class UnusableTableError(Exception):
    """All of a table's bars have an unusable length, and none of them was spooled."""

    def __init__(self, error: LengthError) -> None:
        self.error = error


class BarCollector:
    def __init__(self, spool: Spool[Instrument], rhythms: Rhythms) -> None:
        self._spool, self._rhythms = spool, rhythms
        self._grids: dict[Instrument, Grid] = {}
        self.latest = -1  # the last minute that a bar covers, inside a session or not

    def read(self, reader: TableReader) -> Iterator[None]:
        """Yields after each chunk, so that the caller can show progress."""
        stamps, rhythm = Stamps(reader), Rhythm.of(reader)
        for count, rows in enumerate(reader.rows()):
            try:
                times = stamps.starts(rows)
                self._check_spacing(reader, rows, times, stamps)
            except LengthError as error:
                # Longer bars amid minute bars are an error, and no reason to pass over the table.
                if count or (stamps.grid.is_minutes and error.apart_ms > MINUTE_MS):
                    raise
                raise UnusableTableError(error) from None
            self._add(reader, rows, times, stamps.length, rhythm)
            yield
        stamps.check()
        if rhythm:
            in_doubt = stamps.in_doubt and stamps.stamp != "end"
            timing = Timing.of(reader, stamps.length, in_doubt, in_doubt and stamps.stamp is None)
            self._rhythms.add(timing, rhythm)

    def finish(self, bar_minutes: int) -> None:
        for grid in self._grids.values():
            grid.length(bar_minutes)

    def _check_spacing(self, reader: TableReader, rows: Rows, times: Ints, stamps: Stamps) -> None:
        # Among Polygon's minutes are tickers that trade only in the daily auction.
        if reader.table.streamed or (stamps.grid.is_minutes and reader.table.layout.polygon):
            return
        place, lines = rows.chunk.place, rows.chunk.lines
        by_symbol = list(rows.by_symbol(times))
        for _, own in by_symbol:
            check_steps(place, times[own], lines[own], reader.context.options.bar_minutes)
        for instrument, own in by_symbol:
            grid = self._grids.setdefault(instrument, Grid(_SYMBOL_ODDS))
            grid.add(place, times[own], lines[own])

    def _add(
        self, reader: TableReader, rows: Rows, times: Ints, length: int, rhythm: Rhythm | None
    ) -> None:
        chunk, minutes = rows.chunk, times // MINUTE_MS
        numbers, traded = _values(reader, chunk)
        keep = reader.leave_out(np.ones(len(chunk), np.bool_), traded, NO_VOLUME)
        if "finished" in chunk.columns:
            keep = reader.leave_out(keep, reader.numbers.read(chunk, "finished") != 0, UNFINISHED)
        self.latest = max(self.latest, int(minutes.max(where=keep, initial=-length)) + length - 1)
        if rhythm:
            rhythm.add(minutes[keep], numbers["volume"][keep])
        if reader.context.market == "stocks":
            keep = reader.leave_out(keep, in_stock_session(minutes), OUTSIDE)
        rank = STREAMED if reader.table.streamed else STATED
        fields = {"time": times, "line": chunk.lines, **numbers}
        for instrument, own in rows.by_symbol(times, keep):
            records = records_of(**{name: values[own] for name, values in fields.items()})
            self._spool.add(instrument, chunk.place, records, rank=rank, minutes=length)


def _values(reader: TableReader, chunk: Chunk) -> tuple[dict[str, Floats], Mask]:
    """Gives the fields of a bar that the table has, and marks the rows that have a volume."""
    notes = reader.context.notes
    size_role = "volume" if "volume" in chunk.columns else "amount"
    size = reader.quantity(chunk, size_role)
    if "more_volume" in chunk.columns:
        size = size + reader.quantity(chunk, "more_volume")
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
    """Gives the quote volume, or else vwap × volume. It is NaN in a row that has neither."""
    amount = None
    for role in ("vwap", "amount"):
        if role in chunk.columns:
            stated = reader.quantity(chunk, role) * (volume if role == "vwap" else 1.0)
            amount = np.where(stated > 0, stated, np.nan if amount is None else amount)
            _check_fit(reader, chunk, role, stated, close * volume)
    return {} if amount is None else {"quote_volume": amount}


def _check_fit(reader: TableReader, chunk: Chunk, role: str, stated: Floats, rough: Floats) -> None:
    """A column named `amount` or `turnover` may be in other units, or hold something else."""
    known = (stated > 0) & (rough > 0)
    far = known & ((stated > 2 * rough) | (rough > 2 * stated))
    if 2 * far.sum() > known.sum():
        problem = f"the {role} {{}} does not fit close × volume. Check what the column holds."
        chunk.warn(reader.context.notes, far, role, problem)
