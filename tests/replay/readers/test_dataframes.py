"""A DataFrame gives the bars that the same table gives as a file."""

import numpy as np
import pandas as pd
import pytest

from replay.readers import inputs_of
from streamer.support.errors import InputError
from tests.replay.readers.markets import NEW_YORK, bars_from, laid_out, local, plain, ticks
from tests.replay.readers.saving import assert_same, read, refusal, write

BARS = {"BTCUSDT": plain(), "ETHUSDT": plain(240)}
INDEXED = {symbol: frame.set_index("time") for symbol, frame in BARS.items()}
LONG = pd.concat(frame.assign(symbol=symbol) for symbol, frame in BARS.items())


def each(change):
    return {symbol: change(frame) for symbol, frame in BARS.items()}


LAYOUTS = {
    "columns": lambda: BARS,
    "index": lambda: INDEXED,
    "unnamed index": lambda: each(lambda frame: frame.set_index("time").rename_axis(None)),
    "epochs as index": lambda: each(
        lambda frame: laid_out(frame, "ms OHLCV").set_index("ms").rename_axis(None)
    ),
    "another zone": lambda: each(lambda frame: frame.set_index("time").tz_convert("Asia/Tokyo")),
    "pairs as keys": lambda: {"BTC/USDT": BARS["BTCUSDT"], "ethusdt": BARS["ETHUSDT"]},
    "lists of ccxt": lambda: each(lambda frame: pd.DataFrame(laid_out(frame, "ms OHLCV").values)),
    "text": lambda: each(lambda frame: frame.astype(str)),
    "mixed cells": lambda: each(
        lambda frame: frame.assign(close=[str(frame["close"][0]), *frame["close"][1:]], note={})
    ),
    "symbol column": lambda: LONG.sample(frac=1, random_state=0),
    "extension types": lambda: LONG.convert_dtypes().astype({"symbol": "category"}),
    "two levels of rows": lambda: pd.concat(INDEXED, names=["ticker"]),
    "unnamed levels of rows": lambda: pd.concat(INDEXED).rename_axis([None, None]),
    "a set of columns a symbol": lambda: pd.concat(INDEXED, axis=1),
    "yfinance": lambda: (
        pd.concat(INDEXED, axis=1).swaplevel(axis=1).rename(columns=str.title, level=0)
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout(layout, monkeypatch):
    monkeypatch.setattr("replay.readers.formats.dataframes.BATCH_ROWS", 50)
    history, bars = read(*inputs_of(LAYOUTS[layout]()))
    assert (history.symbols, history.warnings) == (tuple(BARS), ())
    for symbol, frame in BARS.items():
        assert_same(bars[symbol], frame)


def test_trades_splits_and_a_file_beside_them(tmp_path):
    splits = pd.DataFrame({"ticker": ["AAPL"], "execution_date": ["2024-01-30"], "ratio": [4]})
    path = write(tmp_path / "MSFT.csv", plain())
    history, bars = read(*inputs_of([{"aapl": ticks()}, splits, str(path)]), market="stocks")
    assert (history.symbols, history.splits[0].ratio) == (("AAPL", "MSFT"), 4)
    assert_same(bars["AAPL"], bars_from(ticks()))


def test_the_options_of_files_apply():
    frame = plain().assign(time=pd.to_datetime(local(plain())))
    for given in (frame, frame.set_index("time").to_period("min")):
        assert "DataFrame of X name no zone" in read(*inputs_of({"X": given}))[0].warnings[0]
        assert_same(read(*inputs_of({"X": given}), timezone=NEW_YORK)[1]["X"], plain())
    unnamed = plain().set_axis(list("ABDEFG"), axis=1)
    assert_same(read(*inputs_of({"X": unnamed}), columns=tuple(plain()))[1]["X"], plain())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (plain(), "The DataFrame names no symbol"),
        ({"X": plain().drop(columns="volume")}, "DataFrame of X: the columns 'time', 'open'"),
        (
            {"X": plain().assign(close=np.r_[1, np.nan, np.ones(68)])},
            "X, row 2: the close is missing",
        ),
        ({"X": plain()[:0]}, "There are no bars or trades in the DataFrame of X"),
        ({"X": pd.DataFrame()}, "DataFrame of X"),
        (
            {"X": pd.concat([plain(), plain()["close"]], axis=1)},
            "several columns are named 'close'",
        ),
    ],
)
def test_a_fault_is_named(given, message):
    assert message in refusal(*inputs_of(given))


@pytest.mark.parametrize(
    "given", [None, b"bars", plain()["close"], {"X": "bars.csv"}, np.ones((2, 2))]
)
def test_anything_else_is_refused(given):
    with pytest.raises(InputError, match="Give paths, a pandas DataFrame"):
        inputs_of(given)
