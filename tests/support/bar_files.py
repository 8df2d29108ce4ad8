"""Bars written as the files that a replay reads."""

import pandas as pd

from streamer.core.bars import FIELDS, Bars
from streamer.storage.store import BarStore


def write_parquet(folder, days):
    """One file for each symbol of these DayBars."""
    folder.mkdir(parents=True, exist_ok=True)
    days = list(days)
    for column, symbol in enumerate(days[0].symbols):
        bars = Bars.joined([day.column(column) for day in days])
        table = pd.DataFrame(dict(zip(FIELDS, bars.values, strict=True)))
        table.insert(0, "open_time", pd.to_datetime(bars.minutes * 60, unit="s", utc=True))
        table.to_parquet(folder / f"{symbol}.parquet")
    return folder


def write_store(folder, days, market):
    """The folder that a daemon would have left."""
    store = BarStore(folder)
    for day in days:
        store.write(day, market)
    return store
