"""What is not bars or trades is named and left out, and every row is accounted for."""

import random

import pandas as pd
import pytest

from replay.readers import describe
from tests.replay.readers.markets import (
    assert_holds,
    bare,
    bars_from,
    full,
    laid_out,
    lists,
    plain,
    stock_days,
    ticks,
)
from tests.replay.readers.saving import read, refusal, write

T, B, P = ticks(), full(), plain()
TARDIS = "exchange=venue symbol=pair timestamp=us local_timestamp=us"


def table(frame, columns):
    return laid_out(frame, columns, venue="binance", pair="BTCUSDT", bid="bid", add="A", no=False)


OTHERS = {
    "binance_incremental_book_L2_2024-01-30_BTCUSDT.csv": (
        "an order book",
        f"{TARDIS} is_snapshot=no side=bid price amount=size",
    ),
    "renamed.csv": ("an order book", f"{TARDIS} is_snapshot=no side=buy price amount=size"),
    "mixed.csv": ("an order book", "time=ms type=bid price size"),
    "levels.csv": ("an order book", "time=ms side=bid price size"),
    "xnas-itch-20240130.csv": ("an order book", "ts_event=ns rtype=three action=add price size"),
    "BTCUSDT-bookDepth-2024-01-30.csv": (
        "an order book",
        "timestamp=iso percentage=three depth=size notional=price",
    ),
    "binance_liquidations_2024-01-30_BTCUSDT.csv": (
        "liquidations",
        f"{TARDIS} id side=buy price amount=size",
    ),
    "liquidations/2024/01/30/BTCUSDT.csv": (
        "liquidations",
        f"{TARDIS} id side=buy price amount=size",
    ),
    "top.csv": (
        "quotes",
        f"{TARDIS} ask_amount=size ask_price=price bid_price=price bid_amount=size",
    ),
    "mine.csv": ("orders", "time=iso order_id=id price amount=size status=buy"),
    "rates.csv": (
        "funding rates",
        "calc_time=ms funding_interval_hours=three last_funding_rate=price",
    ),
    "BTCUSDT-metrics-2024-01-30.csv": (
        "open interest",
        "create_time=iso symbol=pair sum_open_interest=size",
    ),
    "listed.csv": ("metadata", "symbol=pair sector=buy"),
    "chain.csv": ("options", "time=iso symbol=pair strike=three price size"),
    "futures/BTC_USDT_USDT-1m-mark.csv": (
        "mark or index prices",
        "date=iso close=price volume=zero",
    ),
    "markPriceKlines/BTCUSDT/1m/BTCUSDT-1m-2024-01.csv": (
        "mark or index prices",
        "open_time=ms close=price volume=zero",
    ),
    "BTCUSDT.Bid.txt": ("quotes", "time=ms close=price volume=size"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_data_is_named_and_left_out(tmp_path, name):
    holds, columns = OTHERS[name]
    write(
        tmp_path / "binance_trades_2024-01-30_BTCUSDT.csv",
        table(T, f"{TARDIS} id side=bid price amount=size"),
    )
    path = write(tmp_path / name, table(ticks(40), columns))
    history = assert_holds(tmp_path, {"BTCUSDT": B}, f"{name} was left out: it holds {holds},")
    assert f"{path}: left out, as it holds {holds}" in describe(history)
    assert f"it holds {holds}" in refusal(path)


def test_quotes_amid_trades_are_not_counted_as_trades(csv_path):
    write(csv_path, T.assign(type=["TRADE", "BID"] * (len(T) // 2)))
    assert "it holds quotes amid its trades" in refusal(csv_path)


def test_a_book_in_json_is_no_list_of_trades(tmp_path):
    levels = lists(T, "s price size")
    write(tmp_path / "a.json", {"result": {"XBTUSD": {"asks": levels, "bids": levels}}})
    assert "it holds an order book" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("name", "frame", "columns"),
    [
        ("quotes/BOOK.csv", T, "time=ms price size bid=price ask=price"),
        ("BOOK_quotes.csv", B, "time=ms OHLCV quote_volume bid=low funding_rate=zero"),
        ("BOOK-trades.csv", T, "time=ms side=bid price size"),
    ],
)
def test_bars_and_trades_may_carry_such_words(tmp_path, name, frame, columns):
    write(tmp_path / name, table(frame, columns))
    assert len(next(iter(read(tmp_path)[1].values()))) == len(B)


def test_the_users_columns_overrule_the_signs_in_a_file_that_they_name(tmp_path):
    path = write(tmp_path / "BTCUSDT.csv", table(T, "time=ms side=bid price size"))
    columns = ("time", "-", "price", "size")
    assert "an order book" in refusal(tmp_path, columns=columns)
    assert_holds(path, {"BTCUSDT": B}, columns=columns)


@pytest.mark.parametrize("name", ["BTCUSDT_M5.csv", "BTCUSDT_5.csv", "coarse/BTCUSDT.csv"])
def test_longer_bars_beside_minutes_are_left_out(tmp_path, name):
    write(tmp_path / "BTCUSDT_M1.csv", P)
    write(tmp_path / name, bars_from(T, 5))
    assert_holds(tmp_path, {"BTCUSDT": P}, f"{name} was left out: these are 5-minute bars")
    assert len(read(tmp_path / "BTCUSDT_M1.csv", tmp_path / name)[1]["BTCUSDT"]) == len(P)


def test_a_symbol_that_was_asked_for_is_not_lost_to_its_length(tmp_path):
    paths = write(tmp_path / "BTCUSDT.csv", P), write(tmp_path / "ETHUSDT.csv", bars_from(T, 5))
    assert_holds(tmp_path, {"BTCUSDT": P}, "ETHUSDT.csv was left out")
    assert "--set bar_minutes=5" in refusal(*paths)
    assert "--set bar_minutes=5" in refusal(tmp_path, symbols=("BTCUSDT", "ETHUSDT"))


def fates(history):
    return {
        source.name.rpartition("/")[2]: {"used": source.used, **dict(source.left_out)}
        for source in history.sources
    }


def test_each_row_has_one_fate(tmp_path):
    day = stock_days(["2024-01-30"]).assign(symbol="AAPL")
    day.loc[400:402, "volume"] = 0
    rows = pd.concat([day.drop(range(340, 350)), day[500:504], day[:7].assign(symbol="MSFT")])
    write(tmp_path / "bars.csv", rows)
    write(tmp_path / "AAPL-trades.csv", pd.concat([T, T[:5]]))
    dividends = "AAPL,2024-01-30,1\nAAPL,2024-01-30,1\nAAPL,2024-01-31,0\nIBM,2024-01-30,1"
    write(tmp_path / "dividends.csv", f"ticker,ex_date,cash_amount\n{dividends}")
    history, _ = read(tmp_path, market="stocks", symbols=("AAPL",))
    assert fates(history) == {
        "bars.csv": {
            "used": 377,
            "outside the session": 570,
            "of other symbols": 7,
            "repeated": 4,
            "without volume": 3,
        },
        "AAPL-trades.csv": {"used": 20, "in minutes taken from another source": 120, "repeated": 5},
        "dividends.csv": {"used": 1, "repeated": 1, "of no amount": 1, "of other symbols": 1},
    }
    assert "3 sources: 1,110 rows read, 398 used, 712 left out (570 outside" in describe(history)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.usefixtures("small_blocks")
def test_however_files_overlap_each_row_is_used_once(tmp_path, seed):
    choose, frame = random.Random(seed), (T, B)[seed % 2]
    parts = [
        frame[start : start + choose.randrange(9, 50)] for start in choose.sample(range(60), 4)
    ]
    for number, part in enumerate(parts):
        write(tmp_path / f"BTCUSDT-part{number}.csv", part)
    sources = read(tmp_path)[0].sources
    assert [source.read for source in sources] == list(map(len, parts))
    assert sum(source.used for source in sources) == len(pd.concat(parts).drop_duplicates())


def test_of_many_sources_a_check_lists_all(tmp_path):
    for number in range(14):
        write(tmp_path / f"BTCUSDT-part{number}.csv", bare(P[5 * number :][:5], "ms OHLCV"))
    history, _ = read(tmp_path)
    assert describe(history).endswith("70 rows read, 70 used\n  (14 not shown: --check lists all)")
    assert describe(history, every_source=True).count(".csv: 5 rows read, 5 used") == 14


def test_actions_that_match_no_symbol_are_named(tmp_path):
    write(tmp_path / "apple-inc.csv", P)
    write(tmp_path / "dividends.csv", "ticker,ex_dividend_date,cash_amount\nAAPL,2024-01-30,0.5")
    write(tmp_path / "splits.csv", "ticker,execution_date,split_from,split_to\nTSLA,2024-01-30,1,1")
    warnings = "dividends of AAPL, which match no symbol", "splits of TSLA, which match no symbol"
    history = assert_holds(tmp_path, {"apple-inc": P}, *warnings, market="stocks")
    assert fates(history)["splits.csv"] == {"used": 0, "that match no symbol": 1}


def test_a_dividend_counts_once_for_each_type_and_only_in_dollars(tmp_path):
    write(tmp_path / "AAPL.csv", P)
    rows = ("1,USD,recurring", "1,USD,special", "90,JPY,recurring")
    header = "ticker,ex_dividend_date,cash_amount,currency,distribution_type\n"
    write(tmp_path / "dividends.csv", header + "".join(f"AAPL,2024-01-30,{row}\n" for row in rows))
    history = assert_holds(tmp_path, {"AAPL": P}, "90 'JPY', not dollars", market="stocks")
    assert [dividend.cash_amount for dividend in history.dividends] == [1, 1]
    assert fates(history)["dividends.csv"] == {"used": 2, "not in dollars": 1}
