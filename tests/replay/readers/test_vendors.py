"""Other vendors' layouts, with invented prices. Each must give the bars of a clean file."""

import io
import json

import pandas as pd
import pytest

from replay.readers.cells.vendors import VENDORS
from tests.replay.readers.markets import (
    MINUTE,
    NEW_YORK,
    assert_holds,
    bare,
    full,
    laid_out,
    lists,
    local,
    objects,
    plain,
    ticks,
)
from tests.replay.readers.saving import NUMBERS, read, refusal, write, zipped
from tests.support.data import market_data

T, B, P = ticks(), full(), plain()  # the same trading: trades, and bars with and without money
T2, B2, P2 = ticks(40), full(40), plain(40)
VWAP = B["quote_volume"] / B["volume"]
BY_VWAP = B.assign(quote_volume=VWAP * B["volume"])
LATE = P.assign(time=P["time"] + MINUTE)
STOCKS = {"market": "stocks"}
IN_NEW_YORK = STOCKS | {"timezone": NEW_YORK}


def since_midnight(frame, zone):
    times = frame["time"].dt.tz_convert(zone)
    return (times - times.dt.normalize()) // pd.Timedelta(milliseconds=1)


def scaled(frame, by):
    prices = frame.filter(["open", "high", "low", "close", "price"])
    return frame.assign(**(prices * by).astype("int64"))


def lean(name, frame, zone, columns="since OHLCV"):
    return zipped({name: bare(frame, columns, since=since_midnight(frame, zone), venue="D")})


def wide(frames, ticker_first=False):
    parts = {
        name: frame.set_index("time").rename(columns=str.title) for name, frame in frames.items()
    }
    table = pd.concat(parts, axis=1, names=["Ticker", "Price"], sort=True).rename_axis("Datetime")
    return table if ticker_first else table.swaplevel(axis=1).sort_index(axis=1)


def workbook(table):
    content = io.BytesIO()
    table.tz_localize(None).to_excel(content)
    return content.getvalue()


def okx(frame, name):
    return laid_out(
        frame,
        "instrument_name trade_id=id side=buy price size created_time=ms",
        instrument_name=name,
    )


def bitmex(frame, time, home, foreign, size):
    columns = "timestamp symbol side=buy size price trdMatchID=id homeNotional foreignNotional"
    money = frame.assign(money=frame["price"] * frame["size"])
    return laid_out(
        money,
        columns,
        timestamp=time,
        symbol="XBTUSD",
        homeNotional=money[home],
        foreignNotional=money[foreign],
        size=money[size],
    )


def databento(frame, name):
    columns = "ts_event=ns rtype=three publisher_id=three instrument_id=three OHLCV symbol"
    return laid_out(frame, columns, symbol=name)


def yahoo_chart(frame):
    periods = [[{"timezone": "EST", "start": 1706625000, "end": 1706648400}]]
    result = {
        "meta": {"symbol": "AAPL", "timezone": "EST", "tradingPeriods": periods},
        "timestamp": laid_out(frame, "s")["s"].tolist(),
        "indicators": {"quote": [frame[NUMBERS].to_dict("list")]},
    }
    return {"chart": {"result": [result], "error": None}}


def alpha_vantage(frame):
    numbered = [f"{number}. {name}" for number, name in enumerate(NUMBERS, 1)]
    rows = frame[NUMBERS].astype(str).set_axis(numbered, axis=1).set_axis(local(frame))
    meta = {"1. Information": "Intraday", "2. Symbol": "AAPL", "6. Time Zone": "US/Eastern"}
    return {"Meta Data": meta, "Time Series (1min)": rows[::-1].to_dict("index")}


def twelve_data(frame, name):
    values = objects(frame[::-1], "datetime OHLCV", datetime=local(frame))
    return {"meta": {"symbol": name, "exchange_timezone": NEW_YORK}, "values": values}


GAPPED = {"AAPL": P, "BRK-B": P2.drop(30)}
ALPACA = "t=iso o=open h=high l=low c=close v=volume n=three vw"
MT5 = "<DATE>=day <TIME>=clock <OPEN>=open <HIGH>=high <LOW>=low <CLOSE>=close <TICKVOL>=volume"
# Its files, what they hold, the options needed, and a phrase of each warning.
CASES = {
    "OKX trades of two pairs": (
        lambda: {
            "allspot-trades-2024-01-30.csv": pd.concat([okx(T, "BTC-USDT"), okx(T2, "ETH-USDT")])
        },
        {"BTCUSDT": B, "ETHUSDT": B2},
    ),
    "OKX swap beside spot": (
        lambda: {
            f"{name}-trades-2024-01-30.csv": okx(frame, name)
            for name, frame in (("BTC-USDT", T), ("BTC-USDT-SWAP", T2))
        },
        {"BTCUSDT": B},
        {"symbols": ("BTCUSDT",)},
    ),
    "OKX swap candles": (
        lambda: {
            "BTC-USDT-SWAP-candlesticks-2024-01.csv": laid_out(
                B,
                "instrument_name=name OHLC vol=lots vol_ccy=volume vol_quote=quote_volume "
                "open_time=ms confirm=three",
                name="BTC-USDT-SWAP",
                lots=B["volume"] * 100,
            )
        },
        {"BTC-USDT-SWAP": B},
    ),
    "OKX reply, its newest unfinished": (
        lambda: {
            "BTC-USDT.json": {
                "code": "0",
                "msg": "",
                "data": lists(
                    B[::-1],
                    "ms OHLCV quote_volume quote_volume done",
                    done=(B.index < 69).astype(int)[::-1],
                ),
            }
        },
        {"BTCUSDT": B[:-1]},
    ),
    "MetaTrader 5": (
        lambda: {
            "BTCUSD_M1_202401301430_202401301539.csv": laid_out(
                P,
                f"{MT5} <VOL>=zero <SPREAD>=three",
                day=local(P, "%Y.%m.%d", "UTC"),
                clock=local(P, "%H:%M:%S", "UTC"),
            ).to_csv(sep="\t", index=False)
        },
        {"BTCUSD": P},
        {},
        "tick volume",
        "--timezone",
    ),
    "MetaTrader 5 with a real volume": (
        lambda: {
            "BTCUSD.parquet": laid_out(
                P, "time=s OHLC tick_volume=three real_volume=volume"
            ).to_parquet()
        },
        {"BTCUSD": P},
    ),
    "NinjaTrader": (
        lambda: {
            "AAPL.Last.txt": bare(LATE[3:], "at OHLCV", ";", at=local(LATE, "%Y%m%d %H%M%S", "UTC"))
        },
        {"AAPL": P[3:]},
        STOCKS,
    ),
    "NinjaTrader ticks": (
        lambda: {
            "AAPL.Last.txt": bare(
                T, "at price price price size", ";", at=local(T, "%Y%m%d %H%M%S %f0", "UTC")
            )
        },
        {"AAPL": B},
        STOCKS,
    ),
    "TradeStation": (
        lambda: {
            "AAPL.txt": laid_out(
                LATE,
                "Date Time OHLC Up Down",
                Date=local(LATE, "%m/%d/%Y"),
                Time=local(LATE, "%H:%M"),
                Up=P["volume"] - 1,
                Down=1,
            )
        },
        {"AAPL": P},
        IN_NEW_YORK,
    ),
    "AlgoSeek": (
        lambda: {
            "AAPL.csv": laid_out(
                B,
                "Date Ticker TimeBarStart FirstTradePrice=open HighTradePrice=high "
                "LowTradePrice=low LastTradePrice=close VolumeWeightPrice "
                "Volume=volume TotalTrades=three",
                Date="20240130",
                Ticker="AAPL",
                TimeBarStart=local(B, "%H:%M"),
                VolumeWeightPrice=VWAP,
            )
        },
        {"AAPL": BY_VWAP},
        STOCKS,
    ),
    "ThetaData": (
        lambda: {
            "AAPL.csv": laid_out(
                P,
                "ms_of_day OHLCV count=three date",
                ms_of_day=since_midnight(P, NEW_YORK),
                date=20240130,
            )
        },
        {"AAPL": P},
        STOCKS,
    ),
    "Stooq": (
        lambda: {
            "aapl.us.txt": laid_out(
                P,
                "<TICKER>=name <PER>=three <DATE>=day <TIME>=clock "
                "OHLC <VOL>=volume <OPENINT>=zero",
                name="AAPL.US",
                day="20240130",
                clock=local(P, "%H%M%S"),
            )
        },
        {"AAPL": P},
        IN_NEW_YORK,
    ),
    "yfinance, one ticker": (
        lambda: {"prices.csv": wide({"AAPL": P}).to_csv()},
        {"AAPL": P},
        STOCKS,
    ),
    "yfinance, several": (lambda: {"prices.csv": wide(GAPPED).to_csv()}, GAPPED, STOCKS),
    "yfinance, by ticker": (lambda: {"prices.csv": wide(GAPPED, True).to_csv()}, GAPPED, STOCKS),
    "yfinance, rearranged and with a separator at each line's end": (
        lambda: {
            "a.csv": "".join(
                ",".join(line.split(",")[::-1]) + ",\n"
                for line in wide(GAPPED).to_csv().splitlines()
            )
        },
        GAPPED,
        STOCKS,
    ),
    "yfinance as Parquet": (lambda: {"prices.parquet": wide(GAPPED).to_parquet()}, GAPPED, STOCKS),
    "quantmod": (
        lambda: {
            "prices.csv": (table := wide(GAPPED, True))
            .set_axis(table.columns.map(".".join), axis=1)
            .rename_axis("Index")
            .to_csv()
        },
        GAPPED,
        STOCKS,
    ),
    "LEAN crypto": (
        lambda: {
            "crypto/binance/minute/btcusdt/20240130_trade.zip": lean(
                "20240130_btcusdt_minute_trade.csv", P, "UTC"
            )
        },
        {"BTCUSDT": P},
    ),
    "LEAN equity, beside its quotes": (
        lambda: {
            "equity/usa/minute/aapl/20240130_trade.zip": lean(
                "20240130_aapl_minute_trade.csv", scaled(P, 10_000), NEW_YORK
            ),
            "equity/usa/minute/aapl/20240130_quote.zip": lean(
                "20240130_aapl_minute_quote.csv", scaled(P, 10_000), NEW_YORK, "since OHLCV OHLCV"
            ),
        },
        {"AAPL": P},
        STOCKS,
        "it holds quotes",
    ),
    "LEAN ticks": (
        lambda: {
            "equity/usa/tick/aapl/20240130_trade.zip": lean(
                "20240130_aapl_Trade_Tick.csv",
                scaled(T, 10_000),
                NEW_YORK,
                "since price size venue three zero",
            )
        },
        {"AAPL": B},
        STOCKS,
    ),
    "a day in the name, and a time of day in the rows": (
        lambda: {"2024/01/30/AAPL.csv": laid_out(P, "time=clock OHLCV", clock=local(P, "%H:%M"))},
        {"AAPL": P},
        IN_NEW_YORK,
    ),
    "Kraken trades": (lambda: {"ETHUSD.csv": bare(T, "s price size")}, {"ETHUSD": B}),
    "Kraken OHLCVT": (lambda: {"XBTUSD_1.csv": bare(P, "s OHLCV three")}, {"XBTUSD": P}),
    "Kraken candles": (
        lambda: {
            "page1.json": {
                "error": [],
                "result": {
                    "XXBTZUSD": lists(B, "s OHLC vwap volume three", vwap=VWAP.map(repr)),
                    "last": 1,
                },
            }
        },
        {"XBTUSD": BY_VWAP},
    ),
    "Kraken trades reply": (
        lambda: {
            "a.json": {
                "error": [],
                "result": {
                    "SOLUSD": lists(T, "price size s buy buy blank id", blank=""),
                    "last": "1",
                },
            }
        },
        {"SOLUSD": B},
    ),
    "freqtrade trades": (
        lambda: {
            "BTC_USDT-trades.json": lists(
                T,
                "ms label none buy price size cost",
                label=T["id"].map(str),
                none=None,
                cost=T["price"] * T["size"],
            )
        },
        {"BTCUSDT": B},
    ),
    "Gate trades": (
        lambda: {"BTC_USDT-202401.csv": bare(T, "s id price size three")},
        {"BTCUSDT": B},
    ),
    "Gate candles": (
        lambda: {"BTC_USDT-202401.csv": bare(P, "s volume close high low open")},
        {"BTCUSDT": P},
    ),
    "Gate reply": (
        lambda: {
            "BTC_USDT.json": lists(B, "s quote_volume close high low open volume done", done="true")
        },
        {"BTCUSDT": B},
    ),
    "Bitfinex": (
        lambda: {"tBTCUSD.json": lists(P[::-1], "ms open close high low volume")},
        {"BTCUSD": P},
    ),
    "Coinbase Exchange": (
        lambda: {"BTC-USD.json": lists(P[::-1], "s low high open close volume")},
        {"BTCUSD": P},
    ),
    "KuCoin klines": (
        lambda: {
            "BTC-USDT.json": {
                "code": "200000",
                "data": lists(B[::-1], "s open close high low volume quote_volume"),
            }
        },
        {"BTCUSDT": B},
    ),
    "KuCoin trades": (
        lambda: {
            "BTCUSDT-trades-2024-01-30.csv": laid_out(
                T, "trade_id=id trade_time=ms price size side=buy"
            )
        },
        {"BTCUSDT": B},
    ),
    "Bybit klines": (
        lambda: {
            "a.json": {
                "retCode": 0,
                "result": {"symbol": "BTCUSDT", "list": lists(B[::-1], "ms OHLCV quote_volume")},
            }
        },
        {"BTCUSDT": B},
    ),
    "Bybit inverse klines": (
        lambda: {
            "a.json": {
                "retCode": 0,
                "result": {
                    "symbol": "BTCUSD",
                    "list": lists(B[::-1], "ms OHLC quote_volume volume"),
                },
            }
        },
        {"BTCUSD": B},
    ),
    "Bybit inverse trades": (
        lambda: {
            "XBTUSD2024-01-30.csv": bitmex(
                T, laid_out(T, "ms")["ms"] / 1000, "money", "size", "money"
            )
        },
        {"XBTUSD": B},
    ),
    "BitMEX": (
        lambda: {
            "20240130.csv": bitmex(
                T, local(T, "%Y-%m-%dD%H:%M:%S.%f789", "UTC"), "size", "money", "money"
            )
        },
        {"XBTUSD": B},
    ),
    "HTX": (
        lambda: {
            "a.json": {
                "ch": "market.btcusdt.kline.1min",
                "status": "ok",
                "ts": 1706625000000,
                "data": objects(B[::-1], "id=s OHLC amount=volume vol=quote_volume count=three"),
            }
        },
        {"BTCUSDT": B},
        {},
        "the size as its amount",
    ),
    "Hyperliquid": (
        lambda: {
            "a.json": objects(
                P,
                "t=ms T=end s=name i=each o=open c=close h=high l=low v=volume n=three",
                end=laid_out(P, "ms")["ms"] + 59_999,
                name="BTC",
                each="1m",
            )
        },
        {"BTC": P},
    ),
    "Interactive Brokers": (
        lambda: {
            "AAPL.csv": laid_out(
                P, "date OHLCV barCount=three", date=local(P, "%Y%m%d %H:%M:%S US/Eastern")
            )
        },
        {"AAPL": P},
        STOCKS,
    ),
    "Databento's folder": (
        lambda: {
            "xnas-itch-20240130.ohlcv-1m.csv": pd.concat(
                [databento(P, "AAPL"), databento(P2, "MSFT")]
            ),
            "symbology.csv": "raw_symbol,instrument_id,date\nAAPL,41,2024-01-30\n",
            "symbology.json": {
                "result": {"AAPL": [{"d0": "2024-01-30", "s": "41"}]},
                "partial": [],
            },
            "metadata.json": {"version": 1, "query": {"schema": "ohlcv-1m", "symbols": ["AAPL"]}},
            "manifest.json": {"job_id": "a", "files": [{"filename": "a.csv", "size": 5}]},
            "condition.json": [{"date": "2024-01-30", "condition": "available"}],
        },
        {"AAPL": P, "MSFT": P2},
        STOCKS,
        *("symbology.csv was left out", "symbology.json", "metadata.json", "manifest", "condition"),
    ),
    "Databento in billionths": (
        lambda: {"a.csv": databento(scaled(P, 10**9), "AAPL")},
        {"AAPL": P},
        STOCKS,
    ),
    "Databento's JSON": (
        lambda: {
            "a.json": "\n".join(
                json.dumps({"hd": {"ts_event": row.pop("iso"), "rtype": 33}, **row})
                for row in objects(P, "iso OHLCV symbol", symbol="AAPL")
            )
        },
        {"AAPL": P},
        STOCKS,
    ),
    "Alpaca bars": (
        lambda: {
            "bars.json": {
                "bars": {
                    "AAPL": objects(B, ALPACA, vw=VWAP),
                    "BRK.B": objects(B2, ALPACA, vw=None),
                },
                "next_page_token": None,
            }
        },
        {"AAPL": BY_VWAP, "BRK.B": P2},
        STOCKS,
    ),
    "Alpaca trades": (
        lambda: {
            "a.json": {
                "symbol": "AAPL",
                "trades": objects(
                    T, "t=iso x=buy p=price s=size c=codes i=id", codes=[["@"]] * len(T)
                ),
            }
        },
        {"AAPL": B},
        STOCKS,
    ),
    "Alpha Vantage": (lambda: {"query.json": alpha_vantage(P)}, {"AAPL": P}, STOCKS),
    "Twelve Data": (
        lambda: {"a.json": {"AAPL": twelve_data(P, "AAPL"), "MSFT": twelve_data(P2, "MSFT")}},
        {"AAPL": P, "MSFT": P2},
        STOCKS,
    ),
    "Yahoo's chart": (lambda: {"chart.json": yahoo_chart(P)}, {"AAPL": P}, STOCKS),
    "OKX trades with a header in two languages": (
        lambda: {
            "BTC-USDT.csv": laid_out(
                T, "trade_id/编号=id size/数量=size price/价格=price created_time/时间=ms"
            )
        },
        {"BTCUSDT": B},
    ),
    "MEXC": (
        lambda: {
            "BTCUSDT.json": lists(
                B, "ms OHLCV end quote_volume", end=laid_out(B, "ms")["ms"] + 60_000
            )
        },
        {"BTCUSDT": B},
    ),
    "Bitget": (
        lambda: {"BTCUSDT.json": {"data": lists(B, "ms OHLCV quote_volume quote_volume")}},
        {"BTCUSDT": B},
    ),
    "Barchart": (
        lambda: {
            "aapl_intraday-1min.csv": P.to_csv(index=False) + '"Downloaded from Barchart.com"'
        },
        {"AAPL": P},
        STOCKS,
    ),
    "yfinance in a workbook": (
        lambda: {"prices.xlsx": workbook(wide(GAPPED))},
        GAPPED,
        STOCKS | {"timezone": "UTC"},
    ),
    "a symbol before each row": (
        lambda: {"a.txt": bare(P, "name s OHLCV", name="AAPL")},
        {"AAPL": P},
        STOCKS,
    ),
    "a symbol above the header": (
        lambda: {"export.csv": f"Symbol: AAPL\n{P.to_csv()}"},
        {"AAPL": P},
        STOCKS,
    ),
    "names over two rows": (
        lambda: {
            "BTCUSDT.csv": "Open,Open,High,Low,Close,Base\nTime,Price,Price,Price,Price,Volume\n"
            + bare(P, "iso OHLCV")
        },
        {"BTCUSDT": P},
    ),
    "milliseconds since midnight": (
        lambda: {"BTCUSDT_2024-01-30.csv": P.assign(time=since_midnight(P, "UTC"))},
        {"BTCUSDT": P},
        {},
        "--timezone",
    ),
    "symbols as keys, in lower case": (
        lambda: {"a.json": {"bitcoin": lists(P, "ms OHLCV"), "ether": lists(P2, "ms OHLCV")}},
        {"bitcoin": P, "ether": P2},
    ),
    "a list of replies": (
        lambda: {
            "a.json": [
                {"symbol": name, "candles": objects(frame, "datetime=ms OHLCV")}
                for name, frame in GAPPED.items()
            ]
        },
        GAPPED,
        STOCKS,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_layout(tmp_path, name):
    files, expected, *rest = CASES[name]
    for path, content in files().items():
        write(tmp_path / path, content)
    assert_holds(tmp_path, expected, *rest[1:], **(rest[0] if rest else {}))


def test_each_row_of_the_table_can_be_told_from_the_others():
    assert all(bool(vendor.header) != bool(vendor.order) for vendor in VENDORS)
    assert len(set(VENDORS)) == len(VENDORS)


def test_what_was_assumed_is_said(tmp_path):
    for case in ("NinjaTrader", "LEAN equity, beside its quotes"):
        for path, content in CASES[case][0]().items():
            write(tmp_path / path, content)
    assert read(tmp_path, **STOCKS)[0].coverage[0].formats == (
        "LEAN bars (CSV, dated by the name, times taken as America/New_York, prices divided by "
        "10,000)",
        "NinjaTrader bars (CSV, times taken as UTC, stamped at the end)",
    )
    assert "LEAN's stock data. Add --market stocks" in refusal(tmp_path / "equity")


@pytest.mark.parametrize(
    "columns",
    ["s size price", "s price price", "s OHLC close volume", "s close high low open volume"],
)
def test_numbers_that_bear_out_no_layout_are_not_guessed_at(csv_path, columns):
    frame = T if "price" in columns else P
    message = refusal(write(csv_path, bare(frame, columns)))
    assert f"name all {laid_out(frame, columns).shape[1]} in order with --columns" in message
    assert "--columns time" not in message


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m%d  %H:%M:%S America/New_York",
        "%Y-%m-%d %H:%M ET",
        "%Y.%m.%dD%H:%M:%S.000000000",
        "%d%b%Y:%H:%M:%S",
        "%a %b %d %H:%M:%S %Z %Y",
        "%a %b %d %Y %H:%M:%S GMT%z (Eastern Standard Time)",
        "%Y-%m-%d %H:%M:%S %z %Z",
        "%Y-%m-%d_%H-%M-%S",
        "%Y-%m-%d %H:%M:%S:000",
        "%Y%m%d %H%M%S000",
    ],
)
@pytest.mark.parametrize("header", [True, False])
def test_rarer_spellings_of_time(tmp_path, form, header):
    table = laid_out(P, "when OHLCV", when=local(P, form))
    write(tmp_path / "AAPL.csv", table.to_csv(index=False, header=header))
    assert_holds(tmp_path, {"AAPL": P}, **IN_NEW_YORK)


def test_each_cell_may_name_its_own_zone(csv_path):
    times = [
        *local(P[:9], "%Y%m%d %H:%M US/Central", "US/Central"),
        *local(P[9:], "%Y%m%d %H:%M ET"),
    ]
    write(csv_path, P.assign(time=times))
    assert_holds(csv_path, {"BTCUSDT": P}, timezone="Asia/Tokyo")
    write(csv_path, P.assign(time=["20240130 09:30 Mars/Olympus", *times[1:]]))
    assert "line 2: the zone of '20240130 09:30 Mars/Olympus' is unknown" in refusal(csv_path)


@pytest.mark.parametrize(
    "reply",
    [
        {"error": ["EQuery:Unknown asset pair"]},
        {"code": "51001", "data": [], "msg": "Instrument ID does not exist"},
        {"retCode": 10001, "retMsg": "Invalid period", "result": {}},
    ],
)
def test_a_saved_error_is_named_as_one(tmp_path, reply):
    assert "a.json is a saved error" in refusal(write(tmp_path / "a.json", reply))


@pytest.mark.parametrize(
    ("name", "market", "bars", "close"),
    [
        ("kraken-ohlc.json", "crypto", {"XBTUSDT": 505}, 106038.3),
        ("alpaca-bars-minute.json", "stocks", {"AAPL": 3, "BRK.B": 3}, 335.81),
        ("okx-candles.json", "crypto", {"okx": 1}, 85319.5),
    ],
)
def test_real_replies(name, market, bars, close):
    history, found = read(market_data("samples", "venues", name), market=market)
    assert {symbol: len(own) for symbol, own in found.items()} == bars
    assert found[history.symbols[0]].values[3, 0] == close
