"""Folders, symbols, stores, splits, and what is said of them."""

import tracemalloc
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import PurePath

import numpy as np
import pandas as pd
import pytest

from replay.output.files import REPLAY_FILES, SWEEP_FILES
from replay.readers import ReadOptions, describe, open_history
from replay.readers.symbols.names import instrument_of_path
from streamer.core.bars import DayBars, Gap
from streamer.core.calendars import calendar_for
from streamer.core.engine import Engine, EngineSettings
from streamer.storage.corporate_actions import Dividend, Split
from streamer.storage.store import BarStore
from tests.replay.readers.saving import assert_reads_as, bars_of, candles, read, refusal, write

SPLITS = "ticker,execution_date,split_from,split_to\n"


@pytest.mark.parametrize(
    ("path", "market", "symbol"),
    [
        ("BTCUSDT-1m-2026-02.csv", "crypto", "BTCUSDT"),
        ("BTC_USDT-1m.feather", "crypto", "BTCUSDT"),
        ("BTC_USDT_USDT-1m-futures.feather", "crypto", "BTCUSDT"),
        ("Binance_1INCHUSDT_2024_minute.CSV", "crypto", "1INCHUSDT"),
        ("ethusdt - Copy.csv.gz", "crypto", "ETHUSDT"),
        ("klines/BTCUSDT/1m/2024-03.csv", "crypto", "BTCUSDT"),
        ("symbol=SOL/year=2024/part-0.parquet", "crypto", "SOL"),
        ("DOGE/data.csv", "crypto", "DOGE"),
        ("downloads/data.csv", "crypto", "data"),
        ("coin_1.csv", "crypto", "coin_1"),
        ("<script>.csv", "crypto", "<script>"),
        ("=1+1.csv", "crypto", "=1+1"),
        ("BRK.B.parquet", "stocks", "BRK.B"),
        ("BRK-B_1min.txt", "stocks", "BRK-B"),
        ("aapl_2024-03-13.csv", "stocks", "AAPL"),
        ("BACpL (2).csv", "stocks", "BACpL"),
        ("NYSE/DAY.csv", "stocks", "DAY"),
        ("AAPL/2024/03/13.csv", "stocks", "AAPL"),
    ],
)
def test_symbols_from_names(path, market, symbol):
    assert instrument_of_path(PurePath(path), market).symbol == symbol


def test_only_the_symbols_asked_for_are_read(tmp_path, clean):
    clean.to_csv(tmp_path / "BTC_USDT.csv")
    write(tmp_path / "ETHUSDT-1m-2024-03.zip", b"PK\3\4 never opened")
    clean.assign(close=-1).to_csv(tmp_path / "other.csv")
    clean.assign(close=-1, symbol="XRPUSDT").to_csv(tmp_path / "many.csv")
    assert assert_reads_as(tmp_path, clean, symbols=("btc/usdt",)).symbols == ("BTCUSDT",)
    assert "no symbol 'BTCUSD' (--symbols). Did you mean 'BTCUSDT'?" in refusal(
        tmp_path, symbols=("BTCUSD",)
    )


def test_an_exact_symbol_wins_over_a_respelled_one(tmp_path, clean):
    csv_path = tmp_path / "all.csv"
    pd.concat([clean.assign(symbol="a-b"), clean.assign(symbol="AB")]).to_csv(csv_path)
    assert read(csv_path, symbols=("a-b",))[0].symbols == ("a-b",)
    assert read(csv_path, symbols=("ab",))[0].symbols == ("AB",)


def test_what_lies_beside_data_is_passed_over(tmp_path, clean):
    clean.to_csv(tmp_path / "BTCUSDT.csv")
    names = ".DS_Store .git/a.csv README.md ~$a.xlsx state.sqlite-wal dump.rdb valkey.log"
    outputs = [f"out/{name}" for name in (*REPLAY_FILES, *SWEEP_FILES)]
    for name in (*names.split(), *outputs):
        write(tmp_path / name, "1,2,3")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert_reads_as(tmp_path, clean)


def test_nothing_else_is_passed_over_in_silence(tmp_path, clean):
    clean.to_csv(tmp_path / "BTCUSDT.csv")
    write(tmp_path / "ETHUSDT.csv", "time,close,volume\n")
    write(tmp_path / "XRPUSDT.csv", "")
    write(tmp_path / "notes.txt", "Bought on a Tuesday.")
    assert_reads_as(tmp_path, clean, "has no rows", "is empty", "notes.txt was left out")
    write(tmp_path / "SOLUSDT.csv", "<html>Not found</html>")
    assert "SOLUSDT.csv holds no table" in refusal(tmp_path)


def test_many_warnings_of_a_kind_are_counted(tmp_path, clean):
    clean.to_csv(tmp_path / "BTCUSDT.csv")
    for number in range(9):
        write(tmp_path / f"{number}\x1b[2J.csv", "")
    warnings = read(tmp_path)[0].warnings
    assert len(warnings) == 5
    assert warnings[-1].endswith(r"4\x1b[2J.csv is empty. (And 4 more like it.)")


def test_no_data_at_all(tmp_path):
    assert "There are no bars or trades in" in refusal(tmp_path)
    assert "nowhere does not exist" in refusal(tmp_path / "nowhere")


@pytest.mark.parametrize(
    ("market", "start", "closed"),
    [
        ("crypto", "2024-03-13 23:20", True),
        ("crypto", "2024-03-13 23:19", False),
        ("stocks", "2024-11-29 17:20", True),  # a half day
        ("stocks", "2024-11-29 17:19", False),
    ],
)
def test_the_last_day_is_closed_by_a_bar_in_its_final_minute(csv_path, market, start, closed):
    candles(start).to_csv(csv_path)
    assert read(csv_path, market=market)[0].last_day_closed == closed


def test_coverage_counts_trading_minutes(tmp_path):
    friday, tuesday = candles("2024-03-08 14:30", 390), candles("2024-03-12 13:35", 400)
    pd.concat([friday.drop(range(60, 70)), tuesday]).to_csv(tmp_path / "AAPL.csv")
    history, _ = read(tmp_path, market="stocks")
    assert history.coverage[0].share == 765 / 1170
    assert history.coverage[0].largest_gaps[0] == (datetime(2024, 3, 11, 13, 30, tzinfo=UTC), 395)
    assert describe(history).splitlines() == [
        "Read as stocks: 1 symbol, 3 days from 2024-03-08 to 2024-03-12. Times are UTC.",
        "AAPL: bars (CSV)",
        "  2024-03-08 14:30 to 2024-03-12 19:59, 765 bars, coverage 65.3%",
        "  largest gaps: 395 min from 2024-03-11 13:30, 10 min from 2024-03-08 15:30",
        f"{tmp_path}/AAPL.csv: 780 rows read, 765 used, 15 left out (15 outside the session)",
        "Warning: No file has a bar on 1 of the days, the first being 2024-03-11.",
    ]


def test_stocks_read_as_crypto_are_pointed_out(csv_path):
    days = pd.bdate_range("2024-03-04 14:30", periods=12, normalize=False)
    pd.concat(candles(day, 390) for day in days).to_csv(csv_path)
    assert "add --market stocks" in read(csv_path)[0].warnings[0]


def two_days(folder, second_price):
    days = candles("2024-03-12 19:20", price=400), candles("2024-03-13 13:30", price=second_price)
    pd.concat(days).to_csv(folder / "AAPL.csv")


@pytest.mark.parametrize(("price", "line"), [(101, "1,4"), (203, "1,2"), (3990, "10,1")])
def test_a_jump_like_a_split_is_pointed_out_until_it_is_listed(tmp_path, price, line):
    two_days(tmp_path, price)
    (warning,) = read(tmp_path, market="stocks")[0].warnings
    assert f"AAPL,2024-03-13,{line} to splits.csv" in warning
    write(tmp_path / "splits.csv", SPLITS + f"AAPL,2024-03-13,{line}\n" * 2)
    history, _ = read(tmp_path, market="stocks")
    assert history.splits == (Split("AAPL", date(2024, 3, 13), *map(float, line.split(","))),)
    assert not history.warnings


def test_a_split_is_not_applied_to_adjusted_prices(tmp_path):
    two_days(tmp_path, 402)
    write(tmp_path / "splits.csv", f"{SPLITS}AAPL,2024-03-13,1,4\n")
    write(
        tmp_path / "dividends.csv", "Symbol;Date;Amount\naapl;12.03.2024;0,80\nMSFT;12.03.2024;1\n"
    )
    history, _ = read(tmp_path, market="stocks")
    engine = Engine(EngineSettings("stocks", history.symbols), history.splits)
    with open_history([tmp_path], ReadOptions("stocks")) as again:
        assert [engine.run_day(day).splits for day in again.days()] == [(), ()]
    assert history.dividends == (Dividend("AAPL", date(2024, 3, 12), 0.2),)
    assert "not applied again" in history.warnings[0]


def test_faults_in_the_list_of_splits(tmp_path):
    two_days(tmp_path, 100)
    path = write(tmp_path / "splits.csv", f"{SPLITS}AAPL,1987-06-16,1,2\nAAPL,2024-03-13,4,1\n")
    assert "does not explain" in read(tmp_path, market="stocks")[0].warnings[0]
    write(path, f"{SPLITS}AAPL,2024-03-13,1,4\nAAPL,2024-03-13,1,5\n")
    assert "splits.csv, line 3 contradict each other" in refusal(tmp_path, market="stocks")
    write(path, "execution_date,split_from,split_to\n2024-03-13,1,4\n")
    assert "splits.csv names no symbol" in refusal(tmp_path, market="stocks")
    write(path, f"{SPLITS}AAPL,2024-03-13,0,4\n")
    assert "line 2: the split_from '0' is not positive" in refusal(tmp_path, market="stocks")


def write_store(folder, market):
    """Three days: one with a gap, between two empty ones. IDLE never trades."""
    sessions = calendar_for(market).between(date(2024, 3, 12), date(2024, 3, 14))
    days = [DayBars.empty(session, ("A-usdt", "IDLE")) for session in sessions]
    frame = candles("2024-03-13 14:00")
    days[1].put(0, bars_of(frame.assign(open=np.nan, quote_volume=frame["volume"] / 3)))
    days[1] = replace(days[1], gaps=(Gap("IDLE", sessions[1].start, sessions[1].start + 9),))
    for day in days:
        BarStore(folder).write(day, market)
    BarStore(folder).write_origin(date(2024, 3, 14), 60)
    return days


@pytest.mark.parametrize("market", ["crypto", "stocks"])
@pytest.mark.parametrize("given", ["", "bars", "bars/mine"])
def test_a_store_comes_through_as_it_is(tmp_path, market, given):
    written = write_store(tmp_path / "bars" / "mine", market)
    with open_history([tmp_path / given], ReadOptions()) as history:
        for _ in range(2):
            for day, stored in zip(history.days(), written, strict=True):
                assert replace(day, values=None) == replace(stored, values=None)
                assert day.values.tobytes() == stored.values.tobytes()
    assert (history.market, history.last_day_closed) == (market, True)
    assert history.origin.first_decision == date(2024, 3, 14)
    assert history.coverage[1].first is None


def test_faults_with_stores(tmp_path):
    write_store(tmp_path / "coins", "crypto")
    write_store(tmp_path / "shares", "stocks")
    assert f"Choose from: {tmp_path / 'coins'}, {tmp_path / 'shares'}" in refusal(tmp_path)
    assert "Use --market stocks" in refusal(tmp_path / "shares", market="crypto")
    assert "each store by itself" in refusal(tmp_path / "coins", tmp_path / "shares")
    day = tmp_path / "coins" / "2024-03-13.parquet"
    write(day, day.read_bytes()[:-20])
    assert f"{day} is truncated or damaged" in refusal(tmp_path / "coins")


@pytest.mark.usefixtures("small_blocks")
def test_progress_rises_to_the_files_size(tmp_path, clean):
    paths = [write(tmp_path / f"{name}.csv", clean.to_csv()) for name in "AB"]
    reports = []
    with open_history([tmp_path], ReadOptions(), lambda *report: reports.append(report)):
        size = sum(path.stat().st_size for path in paths)
    assert reports == sorted(reports)
    assert len(reports) > 4
    assert reports[-1] == (size, size)


@pytest.mark.parametrize("step_ms", [60_000, 211], ids=["bars", "trades"])
def test_memory_does_not_grow_with_the_file(csv_path, step_ms, monkeypatch):
    monkeypatch.setattr("replay.readers.formats.sources._PIECE_BYTES", 65_536)
    monkeypatch.setattr("replay.readers.formats.text.BLOCK_BYTES", 65_536)
    monkeypatch.setattr("replay.readers.records.building._TRADES_AT_ONCE", 10_000)

    def peak(rows):
        lines = (f"{1_710_000_000_000 + row * step_ms},1.5,2\n" for row in range(rows))
        write(csv_path, "time,price,size\n" + "".join(lines))
        tracemalloc.start()
        try:
            with open_history([csv_path], ReadOptions()) as history:
                assert sum(np.nansum(day.values[4]) for day in history.days()) == 2 * rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)  # loads the kernels
    assert peak(300_000) < 1.3 * peak(30_000)
