"""Checks the rows of a table of trades, and spools them."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from estimators.arrays import Floats, Ints, Mask
from replay.readers.cells.numbers import as_text, matches
from replay.readers.cells.vendors import AGG_TRADES
from replay.readers.findings.tally import CANCELLED, OUTSIDE
from replay.readers.records.rhythm import Rhythm, Rhythms, Timing
from replay.readers.records.rows import Rows, TableReader
from replay.readers.records.sessions import in_stock_session
from replay.readers.records.spool import Spool, records_of
from replay.readers.symbols.instruments import Instrument
from replay.readers.tables import Chunk, cell_text
from streamer.core.bar_builder import REGULAR
from streamer.core.calendars import MINUTE_MS
from streamer.support.errors import InputError
from streamer.venues.polygon.conditions import allowed_updates

# How trades are told apart. Each scheme of a symbol makes its own bars, so that aggTrades and the
# trades that they sum up are never added together.
AGGREGATED, NUMBERED, LABELLED, ANONYMOUS = "aggregated", "numbered", "labelled", "anonymous"
_STANDING = (0, 1)  # Polygon's corrections: a normal trade, and an amended one

_LEAP, _FEWEST_LEAPS = 1.5, 20

TradeKey = tuple[Instrument, str]  # the instrument, and the scheme that tells its trades apart


class TradeCollector:
    def __init__(self, spool: Spool[TradeKey], rhythms: Rhythms) -> None:
        self._spool, self._rhythms = spool, rhythms
        self.latest = -1  # the last minute with a trade, inside a session or not

    def read(self, reader: TableReader) -> Iterator[None]:
        """Yields after each chunk, so that the caller can show progress."""
        scheme, rhythm = None, Rhythm.of(reader)
        for rows in reader.rows():
            scheme = scheme or _scheme(reader, rows.chunk)
            self._add(reader, rows, scheme, rhythm)
            yield
        if rhythm:
            self._rhythms.add(Timing.of(reader), rhythm)

    def _add(self, reader: TableReader, rows: Rows, scheme: str, rhythm: Rhythm | None) -> None:
        chunk = rows.chunk
        times = reader.times.read(chunk, rows.codes)
        price, size = reader.quantity(chunk, "price"), reader.quantity(chunk, "volume")
        standing = _standing(reader, chunk, price, size)
        keep = reader.leave_out(np.ones(len(chunk), np.bool_), standing, CANCELLED)
        self.latest = max(self.latest, int(times.max(where=keep, initial=-1)) // MINUTE_MS)
        if rhythm:
            rhythm.add(times[keep] // MINUTE_MS, size[keep])
        if reader.context.market == "stocks":
            keep = reader.leave_out(keep, in_stock_session(times // MINUTE_MS), OUTSIDE)
        fields: dict[str, NDArray[Any]] = {"price": price, "size": size}
        fields |= _identities(reader, chunk, scheme, fields)
        fields |= {"time": times, "line": chunk.lines}
        for instrument, own in rows.by_symbol(times, keep):
            records = records_of(**{name: values[own] for name, values in fields.items()})
            if "symbol" not in chunk.columns and not reader.table.layout.certain:
                _check_one_instrument(chunk, records["price"], records["line"])
            self._spool.add((instrument, scheme), chunk.place, records)


def _check_one_instrument(chunk: Chunk, prices: Floats, lines: Ints) -> None:
    """Refuses prices that leap about, since two symbols' trades would otherwise blend unseen."""
    leaps = (prices[1:] > _LEAP * prices[:-1]) | (prices[:-1] > _LEAP * prices[1:])
    if np.count_nonzero(leaps) >= max(_FEWEST_LEAPS, len(prices) // 20):
        raise InputError(
            f"{chunk.place.at(lines[leaps.argmax() + 1])}: the prices leap up and down, as if "
            "these were the trades of several instruments. Name the column that tells them apart "
            "`symbol`, in the header or with --columns."
        )


def _scheme(reader: TableReader, chunk: Chunk) -> str:
    if "sequence" in chunk.columns:
        return LABELLED
    if "id" not in chunk.columns:
        return ANONYMOUS
    ids = _digits(chunk.take(np.arange(min(len(chunk), 1000))), "id")
    if not matches(ids, ".").all():
        return ANONYMOUS
    if "conditions" in chunk.columns or not matches(ids, r"^\d{1,18}$").all():
        return LABELLED
    return AGGREGATED if reader.table.layout.title == AGG_TRADES else NUMBERED


def _standing(reader: TableReader, chunk: Chunk, price: Floats, size: Floats) -> Mask:
    """Marks the trades that stand: not cancelled, and not zeroed by Binance as invalid."""
    keep = np.ones(len(chunk), np.bool_)
    if "correction" in chunk.columns:
        keep = np.isin(np.nan_to_num(reader.numbers.read(chunk, "correction")), _STANDING)
    if not (price.min() > 0 and size.min() >= 0):
        keep &= (price != 0) | (size != 0)
        problem = "the price {} is not positive. Correct or remove the row."
        chunk.refuse(keep & ~(price > 0), "price", problem)
        chunk.refuse(keep & np.isnan(size), "volume", "the size is missing ({}). Correct the row.")
    return keep


def _identities(
    reader: TableReader, chunk: Chunk, scheme: str, values: dict[str, NDArray[Any]]
) -> dict[str, Ints]:
    """`sequence` orders the trades of one millisecond, and `identity` finds a repeated one."""
    if scheme in (AGGREGATED, NUMBERED):
        return {"sequence": _whole_numbers(chunk, "id")}
    updates = _updates(chunk)
    if "sequence" in chunk.columns:
        sequence = _whole_numbers(chunk, "sequence")
    else:
        sequence = -chunk.lines if reader.times.newest_first else chunk.lines
    # Polygon's ids are unique only within an exchange and a facility, and may be empty.
    marks = {**values, "updates": updates}
    if scheme == LABELLED:
        for role in ("id", "exchange", "facility"):
            marks[role] = _labels(chunk, role)
        marks["sequence"] = np.where(marks["id"] == 0, sequence, 0)
    identity = pd.util.hash_pandas_object(pd.DataFrame(marks), index=False).to_numpy()
    return {"sequence": sequence, "identity": identity.view(np.int64), "updates": updates}


def _digits(chunk: Chunk, role: str) -> pa.Array:
    """Gives ids as plain digits, also where a sheet grouped them or pandas wrote 7 as 7.0."""
    column = chunk.columns[role]
    if pa.types.is_integer(column.type):
        return as_text(chunk, role)
    if pa.types.is_floating(column.type):
        return pa.array(map(cell_text, column.to_pylist()), pa.string())
    return pc.replace_substring_regex(as_text(chunk, role), r"[,. '\xa0](\d{3})|[.,]0$", r"\1")


def _whole_numbers(chunk: Chunk, role: str) -> Ints:
    column = chunk.columns[role]
    if not pa.types.is_int64(column.type) or column.null_count:
        column = _digits(chunk, role)
        if role == "sequence":  # Polygon leaves out a zero
            column = pc.utf8_lpad(column, 1, "0")
        problem = f"the {role} {{}} is not a whole number. Correct the row."
        chunk.refuse(~matches(column, r"^\d{1,18}$"), role, problem)
    return column.cast(pa.int64()).to_numpy()


def _labels(chunk: Chunk, role: str) -> Ints:
    """Hashes each cell's text to a number. An empty cell and a zero both give 0."""
    if role not in chunk.columns:
        return np.zeros(len(chunk), np.int64)
    coded = _digits(chunk, role).dictionary_encode()
    texts = coded.dictionary.to_numpy(zero_copy_only=False)
    hashes = pd.util.hash_array(texts, categorize=False).view(np.int64)
    return np.where(matches(coded.dictionary, "^0?$"), 0, hashes)[coded.indices.to_numpy()]


def _updates(chunk: Chunk) -> Ints:
    if "conditions" not in chunk.columns:
        return np.full(len(chunk), REGULAR)
    coded = as_text(chunk, "conditions").dictionary_encode()
    allowed = [
        allowed_updates(tuple(map(int, re.findall(r"(?<![.\d])[0-9]{1,9}", text))))
        for text in coded.dictionary.to_pylist()
    ]
    return np.array(allowed, np.int64)[coded.indices.to_numpy()]
