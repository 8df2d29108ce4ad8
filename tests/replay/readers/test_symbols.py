"""Symbols lose their decoration, and two instruments never become one."""

from pathlib import PurePath

import pandas as pd
import pytest

from replay.readers.symbols.names import instrument_of_path, spelled
from tests.replay.readers.markets import (
    NEW_YORK,
    assert_holds,
    bare,
    full,
    laid_out,
    local,
    plain,
    ticks,
)
from tests.replay.readers.saving import read, refusal, write, zipped

T, B, P = ticks(), full(), plain()
T2, B2, P2 = ticks(240), full(240), plain(240)


@pytest.mark.parametrize(
    ("market", "symbol", "paths"),
    [
        (
            "stocks",
            "AAPL",
            "AAPL.Last.txt|AAPL_1min_firstratedata.csv|NASDAQ_AAPL, 1.csv|aapl.us.txt",
        ),
        ("stocks", "AAPL", "2024-01-30_AAPL.csv|kibot_AAPL_premium.csv|AAPL_M1_202401300000.csv"),
        (
            "stocks",
            "AAPL",
            "AAPL/raw/2024-01.csv|aapl/minute/20240130_trade.zip|AAPL/1 min/bars.csv",
        ),
        ("stocks", "AAPL", "AAPL.USUSD_Candlestick_1_M_BID_30.01.2024.csv|stock_data_AAPL.csv"),
        ("stocks", "MIN", "MIN_1min.csv|intraday_1min_MIN.csv"),
        ("stocks", "BATS", "BATS_1min.csv|BATS_2024-01-30.csv"),
        ("stocks", "ES_H24", "ES_H24.csv"),
        ("stocks", "apple_US", "apple_US.csv"),
        ("crypto", "BTCUSDT", "BINANCE_BTC_USDT.csv|2024_BTC_USDT.csv|BTCUSDT2024-01-30.csv.gz"),
        ("crypto", "BTCUSDT", "BTCUSDT_240130.csv|BINANCE_BTCUSDT, 1_3fa7c.csv"),
        ("crypto", "DATAUSDT", "DATA_USDT_USDT-1m-futures.feather"),
        ("crypto", "BTC-USDT-SWAP", "BTC-USDT-SWAP-trades-2024-01-30.zip"),
        ("crypto", "BTCUSD_PERP", "BTCUSD_PERP-1m-2024-01.zip"),
        ("crypto", "BTCUSDT_240329", "BTCUSDT_240329-1m-2024-01.zip"),
        ("crypto", "BTCUSDT.P", "BINANCE_BTCUSDT.P, 1.csv"),
    ],
)
def test_names_of_files(market, symbol, paths):
    found = {path: instrument_of_path(PurePath(path), market).symbol for path in paths.split("|")}
    assert found == dict.fromkeys(found, symbol)


@pytest.mark.parametrize("name", ["NASDAQ:AAPL", "US.AAPL", "AAPL.US", "AAPL US Equity"])
def test_decorated_cells(name):
    assert spelled(name, "stocks") == "AAPL"


def test_a_dividend_finds_its_symbol_under_any_vendors_name(tmp_path):
    write(tmp_path / "intraday_1min_AAPL.csv", P.assign(time=local(P))[::-1])
    write(tmp_path / "MSFT_full_1min_UNADJUSTED.txt", bare(P2, "at OHLCV", at=local(P2)))
    write(tmp_path / "BATS_NVDA, 1_3fa7c.csv", laid_out(P, "time=s OHLCV"))
    write(tmp_path / "IBM" / "raw" / "2024-01.csv", P2)
    write(tmp_path / "dividends.csv", "ticker,ex_dividend_date,cash_amount\nAAPL,2024-01-30,0.5")
    expected = {"AAPL": P, "MSFT": P2, "NVDA": P, "IBM": P2}
    history = assert_holds(tmp_path, expected, market="stocks", timezone=NEW_YORK)
    assert [dividend.ticker for dividend in history.dividends] == ["AAPL"]


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("spot/daily/BTCUSDT.csv futures/um/daily/BTCUSDT.csv", "BTCUSDT BTCUSDT@futures"),
        ("BTC_USDT-trades.csv BTC_USDT_USDT-trades-futures.csv", "BTCUSDT BTCUSDT@futures"),
        ("binance/BTCUSDT.csv OKX_BTC-USDT.csv", "BTCUSDT@binance BTCUSDT@okx"),
        ("apple/data.csv pear/data.csv", "data@apple data@pear"),
        ("BAC.csv BAC_preferred.csv", "BAC BAC@preferred"),
    ],
)
def test_namesakes_are_kept_apart(tmp_path, paths, names):
    (first, second), market = names.split(), "stocks" if "BAC" in names else "crypto"
    for path, frame in zip(paths.split(), (T, T2), strict=True):
        write(tmp_path / path, frame)
    assert_holds(tmp_path, {first: B, second: B2}, "are kept apart as", market=market)
    assert_holds(tmp_path, {first: B}, "kept apart", market=market, symbols=(first,))
    assert_holds(tmp_path, {second: B2}, "kept apart", market=market, symbols=(second,))
    assert_holds(tmp_path / paths.split()[1], {first.partition("@")[0]: B2}, market=market)


@pytest.mark.parametrize(
    ("spot", "other"),
    [
        ({"symbol": "BTC/USDT"}, {"symbol": "BTC/USDT:USDT"}),
        (
            {"symbol": "BTCUSDT", "exchange": "binance"},
            {"symbol": "BTCUSDT", "exchange": "binance-futures"},
        ),
    ],
)
def test_namesakes_in_one_table(tmp_path, spot, other):
    write(tmp_path / "all.csv", pd.concat([T.assign(**spot), T2.assign(**other)]))
    assert_holds(tmp_path, {"BTCUSDT": B, "BTCUSDT@futures": B2}, "kept apart")


def test_a_column_of_currencies_or_expiries_tells_instruments_apart(tmp_path):
    write(tmp_path / "BTC.csv", pd.concat([T.assign(currency="USD"), T2.assign(currency="EUR")]))
    write(tmp_path / "ETH.csv", T[:75].assign(expiry="2024-03-29"))
    write(tmp_path / "ETH-part2.csv", T[65:])
    assert_holds(tmp_path, {"BTC@usd": B, "BTC@eur": B2, "ETH": B}, "kept apart")


def test_a_file_of_no_known_exchange_joins_the_only_one(tmp_path):
    write(tmp_path / "binance" / "BTCUSDT.csv", T[:75])
    write(tmp_path / "BTCUSDT.csv", T[65:])
    assert_holds(tmp_path, {"BTCUSDT": B})


def test_trades_of_two_instruments_never_blend(tmp_path):
    def both(column, first, second):
        rows = pd.concat([T.assign(**{column: first}), ticks(40).assign(**{column: second})])
        return write(tmp_path / "all.csv", rows.sort_values("time"))

    assert_holds(both("what", "BTC-USD", "ETH-USD"), {"BTCUSD": B, "ETHUSD": full(40)})
    assert_holds(both("contract_code", "A", "B"), {"A": B, "B": full(40)})
    path = both("what", "A", "B")
    assert "the trades of several instruments" in refusal(path)
    columns = ("time", "id", "price", "size", "symbol")
    assert_holds(path, {"A": B, "B": full(40)}, "by --columns", columns=columns)


@pytest.mark.parametrize(
    "pattern",
    [
        r"^([a-z]+)/",
        r"(\w+)/odd/[^/]+$",
        r"^feed7\.(\w+)\.",
        r"(feed\d)\.(?P<symbol>\w+)",
        r"(?<=7\.)\w+",
    ],
)
def test_a_pattern_finds_the_symbol(tmp_path, pattern):
    write(tmp_path / "aapl" / "odd" / "feed7.aapl.x.csv", P)
    write(tmp_path / "msft" / "odd" / "feed7.msft.x.zip", zipped({"a.csv": P2.to_csv()}))
    write(tmp_path / "named.csv", P.assign(symbol="IBM"))
    options = {"market": "stocks", "symbol_pattern": pattern}
    assert_holds(tmp_path, {"AAPL": P, "MSFT": P2, "IBM": P}, **options)
    assert_holds(tmp_path, {"MSFT": P2}, symbols=("MSFT",), **options)


def test_a_pattern_that_fails_says_so(csv_path):
    write(csv_path, P)
    assert "finds nothing in" in read(csv_path, symbol_pattern="x(y)z")[0].warnings[0]
    assert "--symbol-pattern '(' is not a regular" in refusal(csv_path, symbol_pattern="(")
    assert_holds(csv_path, {"BTC": P}, symbol_pattern="(.*)USDT", symbols=("BTC",))
