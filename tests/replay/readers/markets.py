"""Invented trading, and its rows in whatever layout a vendor has."""

from functools import cache

import numpy as np
import pandas as pd

from tests.replay.readers.saving import NUMBERS, assert_same, epochs, read

NEW_YORK = "America/New_York"
MINUTE = pd.Timedelta(minutes=1)


@cache
def ticks(price=250, start="2024-01-30 14:30", minutes=70):
    """Two a minute. Prices are quarters and sizes whole, so that sums are exact in any order."""
    chance, count = np.random.default_rng(price), 2 * minutes
    past = np.arange(count) * 30_000 + chance.integers(1000, 29_000, count)
    return pd.DataFrame(
        {
            "time": pd.Timestamp(start, tz="UTC") + pd.to_timedelta(past, unit="ms"),
            "id": np.arange(count) + 1000 * price,
            "price": price + chance.integers(-1, 2, count).cumsum() / 4,
            "size": chance.integers(1, 500, count),
        }
    )


def bars_from(trades, minutes=1):
    groups = trades.assign(money=trades["price"] * trades["size"]).groupby(
        trades["time"].dt.floor(f"{minutes}min")
    )
    sums = {"volume": groups["size"].sum(), "quote_volume": groups["money"].sum()}
    return groups["price"].ohlc().assign(**sums).reset_index()


@cache
def full(*arguments):
    return bars_from(ticks(*arguments))


def plain(*arguments):
    """Without a quote volume."""
    return full(*arguments).drop(columns="quote_volume")


def stock_days(days, extended=True):
    """With a burst of volume at the open and at the close, and little outside the session."""
    first, count = (240, 960) if extended else (570, 390)
    frames = []
    for day in days:
        start = pd.Timestamp(day, tz=NEW_YORK).tz_convert(None) + first * MINUTE
        since_open = np.arange(count) + first - 570
        busy = np.where((since_open >= 0) & (since_open < 390), 100, 1)
        busy[np.isin(since_open, (0, 389))] = 1000
        frame = plain(250, str(start), count)
        frames.append(frame.assign(volume=frame["volume"] * busy))
    return pd.concat(frames, ignore_index=True)


def in_session(frame):
    clock = local(frame, "%H:%M")
    return frame[(clock >= "09:30") & (clock < "16:00")]


def local(frame, form="%Y-%m-%d %H:%M:%S", zone=NEW_YORK):
    return frame["time"].dt.tz_convert(zone).dt.strftime(form)


def laid_out(frame, columns, **more):
    """`columns` is like `Date=iso close`: each name, and its source if that is another."""
    sources = {unit: epochs(frame["time"], unit) for unit in ("s", "ms", "us", "ns")}
    sources["iso"] = local(frame, "%Y-%m-%dT%H:%M:%S.%fZ", "UTC")
    every = frame.assign(**sources, zero=0, three=3, buy="buy").assign(**more)
    columns = columns.replace("OHLCV", " ".join(NUMBERS)).replace("OHLC", " ".join(NUMBERS[:4]))
    named = [(column.partition("=")[0], column.rpartition("=")[2]) for column in columns.split()]
    table = every[[source for _, source in named]]
    return table.set_axis([name.replace("+", " ") for name, _ in named], axis=1)


def bare(frame, columns, sep=",", **more):
    """As CSV without a header."""
    return laid_out(frame, columns, **more).to_csv(index=False, header=False, sep=sep)


def lists(frame, columns, **more):
    return laid_out(frame, columns, **more).astype(object).to_numpy().tolist()


def objects(frame, columns, **more):
    return laid_out(frame, columns, **more).to_dict("records")


def assert_holds(path, expected, *warnings, **options):
    """Each symbol, bit for bit, with a warning for each phrase given and no other."""
    history, bars = read(path, **options)
    assert history.symbols == tuple(sorted(expected))
    for symbol, frame in expected.items():
        assert_same(bars[symbol], frame)
    assert len(history.warnings) == len(warnings), history.warnings
    for phrase in warnings:
        assert any(phrase in text for text in history.warnings), history.warnings
    return history
