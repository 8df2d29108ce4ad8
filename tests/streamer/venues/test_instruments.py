import asyncio
import threading

import pytest

from replay.exchange.binance.venue import Binance
from replay.exchange.polygon.venue import Polygon
from replay.exchange.spot.coinbase import Coinbase
from replay.exchange.spot.kraken import Kraken
from replay.exchange.spot.okx import Okx
from streamer.venues.instruments import Instrument
from tests.support.canned import with_history
from tests.support.live import at, coins, eventually, pairs, served, stocks


@pytest.mark.parametrize(
    ("venue", "symbol", "quote", "min_value"),
    [
        (Binance, "ETHUSDT", "USDT", 5),
        (Okx, "ETH/USD", "USD", None),
        (Coinbase, "ETH/USD", "USD", 5),
        (Kraken, "ETH/USD", "USD", 5),
    ],
)
def test_order_sizes_come_from_the_list_which_is_kept_for_a_day(
    venue, symbol, quote, min_value, monkeypatch
):
    async def ask(history):
        assert await history.instrument(f"X{symbol}") == Instrument()
        found, asked = await history.instrument(symbol), len(exchange.requests)
        assert (await history.instrument(symbol), len(exchange.requests)) == (found, asked)
        for module in ("binance.api", "ccxt.client"):
            monkeypatch.setattr(f"streamer.venues.{module}.LIST_LIFETIME_SECONDS", 0)
        assert await history.instrument(symbol) == found
        assert len(exchange.requests) > asked
        return found

    with served(at(1), venue(coins(1) if venue is Binance else pairs(1))) as exchange:
        found = with_history(exchange, venue.name, (symbol,), ask)
    assert found == Instrument("ETH", quote, 0.00001, 0.0001, min_value)


def test_binances_older_filter_counts_and_a_step_of_zero_is_none():
    filters = [
        {"filterType": "LOT_SIZE", "minQty": "1.00", "stepSize": "0.00"},
        {"filterType": "MIN_NOTIONAL", "minNotional": "10.00"},
    ]
    listed = {"symbol": "AB", "baseAsset": "A", "quoteAsset": "B", "filters": filters}
    with served(at(1), Binance(coins(1))) as exchange:
        exchange.network.fail("exchangeInfo", 200, body={"symbols": [listed]})
        found = with_history(exchange, "binance", ("AB",), lambda h: h.instrument("AB"))
    assert found == Instrument("A", "B", None, 1, 10)


def test_a_stock_is_priced_in_dollars(polygon_key):
    with served(at(1), Polygon(stocks(1), "advanced")) as exchange:
        found = with_history(exchange, "polygon", ("AAPL",), lambda h: h.instrument("AAPL"))
    assert found == Instrument("AAPL", "USD")


def test_candles_do_not_wait_for_a_list_that_hangs(monkeypatch):
    async def hang(request, handler):
        await asyncio.to_thread(released.wait)
        return await handler(request)

    async def ask(history):
        await history.instrument("ETH/USD")
        monkeypatch.setattr("streamer.venues.ccxt.client.LIST_LIFETIME_SECONDS", 0)
        rule = exchange.network.intercept("instruments", hang, times=1)
        reloading = asyncio.create_task(history.instrument("ETH/USD"))
        try:
            await eventually(lambda: rule.used)
            start = at(0) // 60_000
            bars, _ = await asyncio.wait_for(history.recent("ETH/USD", start, start + 9, at(1)), 10)
        finally:
            released.set()
        await reloading
        return bars

    released = threading.Event()
    with served(at(1), Okx(pairs(1))) as exchange:
        assert len(with_history(exchange, Okx.name, ("ETH/USD",), ask))
