"""Real files, as they come."""

import json
import shutil
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest

from replay.readers import ReadOptions, describe, open_history
from streamer.core.bars import AMOUNT, CLOSE, VOLUME
from streamer.storage.corporate_actions import Dividend, Split
from tests.replay.readers.saving import assert_same, bars_of, candles, read, refusal
from tests.support.data import market_data


def sample(name):
    return market_data("samples", name)


def assert_made_of(bars, ticks):
    """`ticks` has the columns ms, price and size."""
    minutes = ticks.assign(amount=ticks["price"] * ticks["size"]).groupby(ticks["ms"] // 60_000)
    np.testing.assert_array_equal(bars.minutes, list(minutes.groups))
    np.testing.assert_array_equal(bars.values[:VOLUME].T, minutes["price"].ohlc())
    np.testing.assert_allclose(bars.values[VOLUME:].T, minutes[["size", "amount"]].sum(), 1e-12)


def test_real_ticks_give_the_exchanges_own_bars():
    built = read(sample("BTCUSDT-aggTrades-2026-01-01.csv"))[1]["BTCUSDT"]
    stated = read(sample("BTCUSDT-2026-01-01-exchange-bars.csv"))[1]["BTCUSDT"]
    assert len(stated) == 12
    np.testing.assert_array_equal(built.minutes[:12], stated.minutes)
    np.testing.assert_array_equal(built.values[:VOLUME, :12], stated.values[:VOLUME])
    np.testing.assert_allclose(built.values[VOLUME, :12], stated.values[VOLUME], rtol=1e-12)


def test_a_zipped_day_of_ticks():
    path = sample("PEPEUSDT-aggTrades-2024-10-27.zip")
    history, bars = read(path)
    ticks = pd.read_csv(path, header=None, converters={1: float, 2: float})
    assert_made_of(bars["PEPEUSDT"], ticks.rename(columns={1: "price", 2: "size", 5: "ms"}))
    assert history.last_day_closed
    assert not history.warnings


def test_futures_klines_keep_their_quote_volume():
    paths = {name: sample(f"{name}-1m-2026-02.csv") for name in ("LINKUSDT", "LTCUSDT")}
    history, bars = read(*paths.values())
    for symbol, path in paths.items():
        frame = pd.read_csv(path, dtype=str).map(float)
        assert_same(bars[symbol], frame.assign(time=pd.to_datetime(frame["open_time"], unit="ms")))
    assert bars["LINKUSDT"].values[AMOUNT, 0] == 244198.04745
    assert not history.warnings


def test_captured_binance_frames():
    path = sample("binance-frames.jsonl")
    events = pd.DataFrame(json.loads(line)["data"] for line in path.read_text().splitlines())
    ticks = events.assign(ms=events["T"], price=events["p"].map(float), size=events["q"].map(float))
    history, bars = read(path)
    assert len(history.symbols) == 8
    for symbol, own in ticks.groupby("s"):
        assert_made_of(bars[symbol], own)
    assert not history.warnings


def test_captured_polygon_frames():
    _, bars = read(sample("polygon-frames.jsonl"), market="stocks")
    assert bars["HIVE"].minutes.tolist() == [1708453945556 // 60_000]
    assert bars["HIVE"].values[:, 0].tolist() == [4.08, 4.08, 4.08, 4.08, 300, 4.08 * 200 + 408]
    assert bars["AAPL"].values[[CLOSE, VOLUME], 0].tolist() == [297.845, 40]
    assert len(bars["BMBL"]) == len(bars["TSLA"]) == 0  # odd lots set no price


def test_one_odd_lot_before_the_open_loads_and_makes_no_bar():
    history, _ = read(sample("polygon-trades_v1.csv"), market="stocks")
    assert (history.symbols, history.sessions, history.last_day_closed) == (("A",), (), False)
    assert "A: Polygon trades (CSV)\n  no bars" in describe(history)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("BTCUSDT-1h-2024-10-28.zip", ".csv), line 1: these are hourly bars, not minute bars"),
        ("polygon-aggs-reply.json", "record 2: these are daily bars, not minute bars"),
        ("polygon-frames.jsonl", "Add --market stocks"),
    ],
)
def test_refused(name, expected):
    assert expected in refusal(sample(name))


def test_saved_replies_give_splits_and_dividends(tmp_path):
    for name in ("polygon-splits-reply.json", "polygon-dividends-reply.json"):
        shutil.copy(sample(name), tmp_path)
    for symbol in ("BRW", "AIRTP"):
        candles("2024-03-13 14:00").to_csv(tmp_path / f"{symbol}.csv", index=False)
    history, _ = read(tmp_path, market="stocks")
    assert history.splits == (Split("BRW", date(2022, 5, 20), 2, 1),)
    assert history.dividends == (
        Dividend("AIRTP", date(2023, 8, 11), 0.5),
        Dividend("AIRTP", date(2023, 11, 13), 0.5),
    )


@pytest.mark.parametrize(
    ("folder", "market", "days"),
    [("binance-2", None, 2242), ("bitfinex-7", None, 843), ("stocks-14", "stocks", 505)],
)
def test_real_histories_raise_no_false_alarm(folder, market, days):
    with open_history([market_data(folder)], ReadOptions(market)) as history:
        assert (len(history.sessions), history.last_day_closed) == (days, True)
        assert history.warnings == ()


def test_a_thin_coin_comes_through_bit_for_bit():
    path = market_data("bitfinex-7", "NEOUSD.parquet")
    frame = pd.read_parquet(path).rename(columns={"open_time": "time"})
    assert_same(read(path)[1]["NEOUSD"], bars_of(frame[frame["volume"] > 0]))


def test_real_splits_are_pointed_out_when_their_file_is_missing():
    paths = [market_data("stocks-14", f"{symbol}.parquet") for symbol in ("AAPL", "TSLA", "UBER")]
    history, _ = read(*paths, market="stocks")
    first, second = history.warnings
    assert "AAPL,2020-08-31,1,4" in first
    assert "TSLA,2020-08-31,1,5" in second
    assert history.coverage[2].first == datetime(2019, 5, 10, 15, 50, tzinfo=UTC)
