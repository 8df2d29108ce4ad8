"""Builds bars from the spooled trades, with the same builder that the daemon uses.

Each trade counts once, and all are added in order of time and sequence, so the sums do not depend
on how the files were cut, sorted or overlapped.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Ints, Mask
from replay.readers.findings.tally import NO_BAR, REPEATED, RowTally
from replay.readers.records import spool
from replay.readers.records.merging import BUILT
from replay.readers.records.spool import Spool
from replay.readers.records.trades import ANONYMOUS, LABELLED, TradeKey
from replay.readers.symbols.instruments import Instrument
from streamer.core.bar_builder import REGULAR, BarBuilder, Trades
from streamer.core.bars import Bars
from streamer.core.calendars import MINUTE_MS
from streamer.support.errors import InputError

_TRADES_AT_ONCE = 150_000

_Fields = dict[str, NDArray[Any]]


def build_bars(trades: Spool[TradeKey], bars: Spool[Instrument], tally: RowTally) -> None:
    """Spools each bar once for each source of its trades. Its `line` holds that source's count."""
    for key in sorted(trades):
        instrument, scheme = key
        segments = trades.segments(key)
        for start, end in pairwise(_cuts(segments)):
            found = trades.read(segments, start, end)
            if not found:
                continue
            fields = {name: spool.gathered(found, name) for name in found[0][1].dtype.names or ()}
            fields["part"] = spool.part_numbers(found)
            distinct = _distinct(fields, scheme, trades)
            built = _bars_of(distinct)
            for part in dict.fromkeys(part for part, _ in found):
                place, own = trades.parts[part].place, distinct["part"] == part
                counts = _trades_in(built, distinct, own)
                read = sum(len(records) for number, records in found if number == part)
                tally.settle(place.label, REPEATED, read - int(own.sum()))
                tally.settle(place.label, NO_BAR, own.sum() - counts.sum())
                records = spool.bar_records(built, counts)[counts > 0]
                bars.add(instrument, place, records, rank=BUILT, scheme=scheme)


def _trades_in(built: Bars, fields: _Fields, rows: Mask) -> Ints:
    """Counts how many of the marked trades went into each bar."""
    if "updates" in fields:
        rows = rows & (fields["updates"] != 0)
    times = fields["time"] if rows.all() else fields["time"][rows]
    if (times[1:] < times[:-1]).any():
        times = np.sort(times)
    starts = built.minutes * MINUTE_MS
    return times.searchsorted(starts + MINUTE_MS) - times.searchsorted(starts)


def _cuts(segments: Ints) -> list[int]:
    """Gives the minutes at which to cut the trades into small batches, each of at most a week."""
    segments = segments[np.argsort(segments[:, spool.FIRST], kind="stable")]
    batches = (np.cumsum(segments[:, spool.COUNT]) - segments[:, spool.COUNT]) // _TRADES_AT_ONCE
    firsts, end = segments[:, spool.FIRST], int(segments[:, spool.LAST].max()) + 1
    changes = np.diff(batches, prepend=-1) | np.diff(firsts // spool.WEEK_MINUTES, prepend=-1)
    return [*np.unique(firsts[changes != 0]).tolist(), end]


def _distinct(fields: _Fields, scheme: str, trades: Spool[TradeKey]) -> _Fields:
    """Drops repeated trades, and puts the rest in order."""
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
        rivals = zip(fields["part"][row - 1 : row + 1], fields["line"][row - 1 :], strict=False)
        first, second = (trades.parts[part].place.at(line) for part, line in rivals)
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
    starts = np.array([fields["time"][inverse == part].min() for part in range(len(parts))])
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
