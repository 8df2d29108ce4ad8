"""Holdings and prices, in the forms that brokers and libraries give them."""

import json
from decimal import Decimal
from enum import Enum
from types import SimpleNamespace

import pandas as pd
import pytest

from lamv import InputError
from lamv.ordering.catalogue import Catalogue
from lamv.ordering.holdings import read_holdings
from lamv.ordering.published import Published
from lamv.ordering.sources import Piped
from streamer.wire.messages import InstrumentInfo
from tests.support.orders import answer_to, message_of

COINS = message_of({"BTCUSDT": 0.5, "ETHUSDT": 0.5}, {"BTCUSDT": 100.0, "ETHUSDT": 10.0})
STOCKS = message_of({"AAPL": 0.5, "BRK.B": 0.5}, {}, stocks=True)
Side = Enum("Side", {"LONG": "long", "SHORT": "short"})
CCXT = {
    "info": {"balances": [{"asset": "BTC", "free": "1.0", "locked": "0.5"}]},
    "timestamp": 1741305600000,
    "BTC": {"free": 1.0, "used": 0.5, "total": 1.5},
    "free": {"BTC": 1.0, "USDT": 1200.0, "USDC": 9.0, "LTC": 0.0},
    "used": {"BTC": 0.5, "USDT": 0.0, "USDC": 0.0, "LTC": 0.0},
    "total": {"BTC": 1.5, "USDT": None, "USDC": 9.0, "LTC": 0.0},
}


def read(source, message=COINS, instruments=None, cash_is_given=False):
    source = Piped(source.encode()) if isinstance(source, str) else source
    catalogue = Catalogue(Published(message, instruments or {}))
    holdings = read_holdings(source, catalogue, cash_is_given)
    totals = {symbol: float(balance.total) for symbol, balance in holdings.of.items()}
    return totals, holdings.cash and float(holdings.cash.total), holdings.outside


@pytest.mark.parametrize(
    "source",
    [
        {"BTC": 1.5, "USDT": 1200, "USDC": 9},
        {"btc/usdt": "1", "XBT": Decimal("0.5"), "cash": 1200, "USDC": 9},
        pd.Series({"BTC-USDT": 1.5, "USDT": 1200, "USDC": 9}),
        pd.DataFrame({"qty": [1.5, 1200, 9]}, pd.Index(["BTC", "USDT", "USDC"], name="coin")),
        [("BTCUSDT", 1.5), ("USDT", 1200), ("USDC", 9)],
        CCXT,
        json.dumps(CCXT),
        '{"holdings": {"BTC": 1.5, "USDC": 9}, "cash": 1200}',
        '```json\n// my account\n{"BTC": 1.5, "USDT": 1200, "USDC": 9}\n```',
        "BTC,1\nBTC,0.5\nUSDT,1200\nUSDC,9\n",
        "Coin;Total;Available;In Order\nBTC;1,5;1;0,5\nUSDT;1.200,0;1.200,0;0\nUSDC;9;9;0\n",
        "asset,free,locked\nBTC,1,0.5\nUSDT,1200,0\nUSDC,9,0\nETHBTC,0,0\n",
    ],
)
def test_every_form_of_a_coin_account_reads_alike(source):
    assert read(source) == ({"BTCUSDT": 1.5}, 1200, ["USDC"])


@pytest.mark.parametrize(
    "source",
    [
        '"Positions for account ...123 as of 2025/03/07"\n\n'
        '"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)",\n'
        '"AAPL","APPLE INC","1,000","$200.50","$200,500.00",\n'
        '"BRK/B","BERKSHIRE","2.5","$400.00","$1,000.00",\n'
        '"CASH","PATHWARD","3","$70.00","$210.00",\n'
        '"Cash & Cash Investments","--","--","--","$1,200.00",\n'
        '"Account Total","--","--","--","$202,910.00",\n',
        "Account Number,Symbol,Description,Quantity,Last Price,Current Value,Type\n"
        "X1,SPAXX**,HELD IN MONEY MARKET,,,$1250.00,Cash\n"
        "X1,AAPL,APPLE INC,600,$200.50,$120300.00,Cash\n"
        "X1,AAPL,APPLE INC,400,$200.50,$80200.00,Margin\n"
        "X1,BRKB,BERKSHIRE,2.5,$400.00,$1000.00,Cash\n"
        "X1,CASH,PATHWARD,3,$70.00,$210.00,Cash\n"
        "X1,Pending Activity,,,,-$50.00,\n\n"
        '"These figures are for your own use, and are no statement."\n',
        [
            SimpleNamespace(symbol="AAPL", qty="1000", qty_available="990", side=Side.LONG),
            {"symbol": "BRK.B", "qty": "2.5", "side": "long", "market_value": "1000"},
            {"symbol": "CASH", "qty": "3", "side": "long", "market_value": "210"},
            {"symbol": "USD", "qty": 1200},
        ],
    ],
)
def test_every_form_of_a_stock_account_reads_alike(source):
    assert read(source, STOCKS) == ({"AAPL": 1000, "BRK.B": 2.5}, 1200, ["CASH"])


def test_a_spreadsheet_is_read_from_its_path(tmp_path):
    path = tmp_path / "account.xlsx"
    pd.DataFrame({"Asset": ["BTC", "USDT"], "Balance": [1.234, 5]}).to_excel(path, index=False)
    assert read(path) == ({"BTCUSDT": 1.234}, 5, [])


def test_the_venue_says_what_a_pair_is_made_of():
    message = message_of({"ABCXYZ": 1.0, "ETHXYZ": 0.0}, {})
    instruments = {"ABCXYZ": InstrumentInfo("ABC", "XYZ")}
    assert read({"ABC": 1, "XYZ": 2, "ETHXYZ": 3}, message, instruments) == (
        {"ABCXYZ": 1, "ETHXYZ": 3},
        2,
        [],
    )


def test_cash_in_another_currency_is_not_cash():
    table = "symbol,quantity,value,currency\nCash,,10,USD\nCash,,20,EUR\n"
    assert read(table, STOCKS) == ({}, 10, ["EUR"])


def test_a_ticker_named_cash_needs_the_cash_to_be_given():
    message = message_of({"CASH": 1.0}, {}, stocks=True)
    assert read({"CASH": 3, "Cash": 9}, message, cash_is_given=True) == ({"CASH": 3}, 9, [])
    with pytest.raises(InputError, match="may be cash or the portfolio's symbol"):
        read({"CASH": 3}, message)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("symbol,quantity\nBTC,1\nETH,-2\n", "line 3.*ETH is a short position"),
        ([SimpleNamespace(symbol="ETH", qty=2, side=Side.SHORT)], "entry 1.*short position"),
        ({"total": {"BTC": 1}, "debt": {"BTC": 0.5}}, "'BTC'.*a loan"),
        ("symbol,quantity\nBTCUSDC,1\n", "line 2.*write BTC"),
        ({"BTC/USDT:USDT": 1}, "not the portfolio's pair"),
        ("symbol,quantity\nBTC,\n", "line 2.*quantity of BTC is missing"),
        ({"BTC": float("nan")}, "quantity of BTC is missing"),
        ({"BTC": True}, "'BTC'.*must be a number"),
        ({"BTC": 10**400}, "must be a number"),
        ("symbol,quantity\n,1\n", "line 2.*symbol is missing"),
        ('symbol,quantity\nBTC,"1,234"\n', "line 2.*two ways"),
        ("coin,amount,total\nBTC,1,100\n", "line 2.*total or amount may be the quantity"),
        ("coin,total,free\nBTC,1,2\n", "line 2.*more of BTC is free"),
        ("date,action,symbol,quantity\n2025-01-02,Sell,BTC,1\n", "a trade in BTC"),
        ('{"BTC": 1, "BTC": 2}', "'BTC' twice"),
        ('{"BTC": 1', "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ('[{"name": "BTC"}]', "entry 1 does not name symbol and quantity"),
        (" \n", "stdin is empty"),
        (5, "must be a mapping"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_wrong_or_ambiguous_is_named(source, cause):
    with pytest.raises(InputError, match=cause):
        read(source)


@pytest.mark.parametrize(
    "prices",
    [
        Piped(b"Ticker;Last Price\nBTC;101,5\nDOGE;n/a\n"),
        Piped(b'[{"symbol": "BTCUSDT", "price": "101.5"}, {"symbol": "BTCUSDC", "price": "1"}]'),
        {"BTC/USDT": {"last": 101.5, "close": 101.5}, "BTC/USDT:USDT": {"last": 1}},
    ],
)
def test_every_form_of_prices_reads_alike(prices):
    orders = answer_to(COINS, cash=1000, prices=prices).result.orders
    assert [order.price for order in orders] == [101.5, 10]
