"""Checks the rows of a table of bars, and spools them."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Floats, Ints, Mask
from replay.readers.records.merging import STATED, STREAMED
from replay.readers.records.rows import Rows, TableReader
from replay.readers.records.spacing import Grid, check_steps
from replay.readers.records.stamps import Stamps
from replay.readers.sessions import in_stock_session
from replay.readers.spool import Spool, records_of
from replay.readers.tables import Chunk
from streamer.core.calendars import MINUTE_MS

_PRICES = ("open", "high", "low", "close")
_FILE_ODDS, _SYMBOL_ODDS = 3e3, 1e8  # a flat file has ten thousand symbols to be unlucky with


class BarCollector:
    def __init__(self, spool: Spool[str]) -> None:
        self._spool = spool
        self._grids: dict[str, Grid] = {}
        self.latest = -1  # the last minute with a bar, inside a session or not

    def read(self, reader: TableReader) -> Iterator[None]:
        """Pauses after each chunk."""
        stamps, grid = Stamps(reader), Grid(_FILE_ODDS)
        for rows in reader.rows():
            times = stamps.starts(rows)
            if not reader.table.streamed:
                grid.add(rows.chunk.place, times, rows.chunk.lines)
                # Among Polygon's minutes are tickers that trade only in the daily auction.
                if not (grid.is_minutes and reader.table.layout.polygon):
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
            _check_fit(reader, chunk, role, stated, close * volume)
    return {} if amount is None else {"quote_volume": amount}


def _check_fit(reader: TableReader, chunk: Chunk, role: str, stated: Floats, rough: Floats) -> None:
    """A column named `amount` or `turnover` may be in other units, or hold something else."""
    known = (stated > 0) & (rough > 0)
    far = known & ((stated > 2 * rough) | (rough > 2 * stated))
    if 2 * far.sum() > known.sum():
        problem = f"the {role} {{}} does not fit close × volume. Check what the column holds."
        chunk.warn(reader.context.notes, far, role, problem)
