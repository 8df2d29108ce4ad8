"""Spooled trades into bars, through the builder that the daemon uses.

Each trade counts once, and all are added in order of time and sequence, so the sums do not depend
on how the files were cut, sorted or overlapped.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Ints, Mask
from replay.readers.instruments import Instrument
from replay.readers.ledger import NO_BAR, REPEATED, Ledger
from replay.readers.records.merging import BUILT
from replay.readers.records.trades import ANONYMOUS, LABELLED, TradeKey
from replay.readers.spool import (
    COUNT,
    FIRST,
    LAST,
    WEEK_MINUTES,
    Spool,
    bar_records,
    gathered,
    part_numbers,
)
from streamer.core.bar_builder import REGULAR, BarBuilder, Trades
from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS
from streamer.support.errors import InputError

_TRADES_AT_ONCE = 150_000

_Fields = dict[str, NDArray[Any]]


def build_bars(trades: Spool[TradeKey], bars: Spool[Instrument], ledger: Ledger) -> None:
    """A bar goes to the spool once for each source of its trades, with their number as its line."""
    for key in sorted(trades):
        instrument, scheme = key
        segments = trades.segments(key)
        for start, end in pairwise(_cuts(segments)):
            found = trades.read(segments, start, end)
            if not found:
                continue
            fields = {name: gathered(found, name) for name in found[0][1].dtype.names or ()}
            fields["part"] = part_numbers(found)
            distinct = _distinct(fields, scheme, trades)
            built = _bars_of(distinct)
            for part in dict.fromkeys(part for part, _ in found):
                place, own = trades.parts[part].place, distinct["part"] == part
                counts = _trades_in(built, distinct, own)
                read = sum(len(records) for at, records in found if at == part)
                ledger.settle(place.label, REPEATED, read - int(own.sum()))
                ledger.settle(place.label, NO_BAR, own.sum() - counts.sum())
                records = bar_records(built, counts)[counts > 0]
                bars.add(instrument, place, records, rank=BUILT, scheme=scheme)


def _trades_in(built: Bars, fields: _Fields, rows: Mask) -> Ints:
    """How many of these trades went into each bar."""
    if "updates" in fields:
        rows = rows & (fields["updates"] != 0)
    times = fields["time"] if rows.all() else fields["time"][rows]
    if (times[1:] < times[:-1]).any():
        times = np.sort(times)
    starts = built.minutes * MINUTE_MS
    return times.searchsorted(starts + MINUTE_MS) - times.searchsorted(starts)


def _cuts(segments: Ints) -> list[int]:
    """Minutes between which there are few trades, and at most a week."""
    segments = segments[np.argsort(segments[:, FIRST], kind="stable")]
    batches = (np.cumsum(segments[:, COUNT]) - segments[:, COUNT]) // _TRADES_AT_ONCE
    changes = np.diff(batches, prepend=-1) | np.diff(segments[:, FIRST] // WEEK_MINUTES, prepend=-1)
    return [*np.unique(segments[changes != 0, FIRST]).tolist(), int(segments[:, LAST].max()) + 1]


def _distinct(fields: _Fields, scheme: str, spool: Spool[TradeKey]) -> _Fields:
    """Each trade once, in order."""
    if scheme == ANONYMOUS:
        return _distinct_anonymous(fields)
    times, sequence = fields["time"], fields["sequence"]
    if scheme != LABELLED and (sequence[1:] > sequence[:-1]).all():
        return fields
    identity = fields.get("identity", sequence)
    fields = _sorted(fields, times, identity, sequence)
    repeated = _same_as_before(fields["time"], fields.get("identity", fields["sequence"]))
    differs = repeated & ~_same_as_before(fields["price"], fields["size"])
    if differs.any():
        row = int(differs.argmax())
        first, second = (
            spool.parts[fields["part"][at]].place.at(fields["line"][at]) for at in (row - 1, row)
        )
        raise InputError(
            f"{first} and {second} contradict each other: trade {fields['sequence'][row]} has two "
            "prices or sizes. Remove the wrong one."
        )
    fields = _taken(fields, ~repeated)
    return _sorted(fields, fields["time"], fields["sequence"]) if scheme == LABELLED else fields


def _distinct_anonymous(fields: _Fields) -> _Fields:
    """Without ids, equal rows of one file are separate trades, and those of two files the same."""
    if np.ptp(fields["part"]) == 0:
        return _sorted(fields, fields["time"], fields["sequence"])
    parts, inverse = np.unique(fields["part"], return_inverse=True)
    starts = np.array([fields["time"][inverse == at].min() for at in range(len(parts))])
    fields["order"] = np.argsort(np.argsort(starts, kind="stable"))[inverse]

    fields = _sorted(fields, *(fields[key] for key in ("time", "identity", "order", "sequence")))
    rows = np.arange(len(inverse))
    again = _same_as_before(fields["time"], fields["identity"], fields["order"])
    fields["repeat"] = rows - np.maximum.accumulate(np.where(again, 0, rows))
    keys = ("time", "identity", "repeat")
    fields = _sorted(fields, *(fields[key] for key in (*keys, "order")))
    fields = _taken(fields, ~_same_as_before(*(fields[key] for key in keys)))
    return _sorted(fields, fields["time"], fields["order"], fields["sequence"])


def _bars_of(fields: _Fields) -> Bars:
    times, count = fields["time"], len(fields["time"])
    builder = BarBuilder(int(times.min()) // MINUTE_MS, int(times.max()) // MINUTE_MS + 1, 1)
    updates = fields["updates"] if "updates" in fields else np.full(count, REGULAR)
    columns, order = np.zeros(count, np.int64), np.arange(count)
    builder.add(Trades(columns, times, order, fields["price"], fields["size"], updates))
    return builder.bars(0)


def _sorted(fields: _Fields, *keys: NDArray[Any]) -> _Fields:
    return _taken(fields, np.lexsort(keys[::-1]))


def _taken(fields: _Fields, rows: NDArray[Any]) -> _Fields:
    return {name: values[rows] for name, values in fields.items()}


def _same_as_before(*keys: NDArray[Any]) -> Mask:
    return np.append(False, np.all([key[1:] == key[:-1] for key in keys], axis=0))
