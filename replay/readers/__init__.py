"""Works out what a replay was given, and reads it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from replay.history import Coverage, History
from replay.readers.options import ReadOptions
from streamer.bars import FIELDS, Bars, DayBars
from streamer.calendars import calendar_for, minute_time
from streamer.corporate_actions import Dividend, Split
from streamer.errors import InputError
from streamer.store import BarStore, is_store_file, read_day, read_info

__all__ = ["ReadOptions", "describe", "open_history"]


def describe(history: History) -> str:
    return "\n".join(f"{c.symbol}: {c.bars} bars" for c in history.coverage)


@contextmanager
def open_history(
    paths: Sequence[Path], options: ReadOptions, progress: Callable[[int, int], None] | None = None
) -> Iterator[History]:
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist.")
    files = [f for p in paths for f in (sorted(p.rglob("[!.]*.*")) if p.is_dir() else [p])]
    market, origin = options.market or "crypto", None
    parts: dict[str, list[Bars]] = {}
    splits, dividends, stored = [], [], {}
    for file in files:
        if file.name in ("splits.csv", "dividends.csv"):
            for row in pd.read_csv(file).values.tolist():
                if file.name == "splits.csv":
                    splits.append(Split(row[0], date.fromisoformat(row[1]), *row[2:]))
                else:
                    dividends.append(Dividend(row[0], date.fromisoformat(row[1]), row[2]))
        elif is_store_file(file):
            market, origin = read_info(file).market, BarStore(file.parent).origin()
            day = read_day(file)
            stored[day.session] = day.gaps
            for column, symbol in enumerate(day.symbols):
                parts.setdefault(symbol, []).append(day.column(column))
        elif file.suffix in (".parquet", ".csv"):
            csv = file.suffix == ".csv"
            t = pd.read_csv(file, float_precision="round_trip") if csv else pd.read_parquet(file)
            when = pd.to_datetime(t["open_time"], utc=True).dt.as_unit("ms").astype("int64")
            if "quote_volume" not in t:
                t["quote_volume"] = t["close"] * t["volume"]
            values = t.reindex(columns=FIELDS).to_numpy(float).T
            parts.setdefault(file.stem, []).append(Bars(when.to_numpy() // 60000, values))
    symbols = tuple(sorted(options.symbols or parts))
    bars = [Bars.joined(parts[symbol]) for symbol in symbols]
    calendar = calendar_for(market)
    edges = [int(b.minutes[i]) for b in bars if len(b) for i in (0, -1)]
    edges += [session.start for session in stored]
    last = calendar.at(max(edges) - (600 if market == "stocks" and not stored else 0))
    sessions = tuple(calendar.between(calendar.at(min(edges)).day, last.day))

    def days() -> Iterator[DayBars]:
        for session in sessions:
            day = DayBars.empty(session, symbols)
            for column, run in enumerate(bars):
                day.put(column, run)
            yield DayBars(session, symbols, day.values, stored.get(session, ()))

    ends = [
        [minute_time(int(m)) for m in b.minutes[np.array([0, -1])]] if len(b) else [None, None]
        for b in bars
    ]
    coverage = tuple(
        Coverage(s, ("bars",), e[0], e[1], len(b), 1.0, ())
        for s, b, e in zip(symbols, bars, ends, strict=True)
    )
    closed = bool(stored) or max(edges) >= last.end - 1
    yield History(
        market, symbols, sessions, days, closed, coverage, (*splits,), (*dividends,), (), origin
    )
