"""A small simulated market, and a feed without a daemon around it."""

import asyncio
from contextlib import asynccontextmanager
from datetime import date

from replay.exchange.binance.venue import Binance
from replay.exchange.polygon.venue import Polygon
from replay.exchange.server import Exchange
from replay.exchange.tape import synthetic_tape
from streamer.core.calendars import MINUTE_MS, midnight
from streamer.settings.reading import settings_from
from streamer.venues.open_days import OpenDays
from tests.support.daemon import NOWHERE, merged
from tests.support.network import FaultyNetwork

COINS, STOCKS = ("BTCUSDT", "ETHUSDT", "XRPUSDT"), ("AAPL", "MSFT", "NVDA")
PAIRS = ("BTC/USD", "ETH/USD")
TODAY = date(2025, 2, 4)  # a Tuesday


def at(hour, minute=0, second=0, days=0):
    """Epoch milliseconds at this UTC time, so many days after TODAY."""
    return (midnight(TODAY) + 1440 * days + 60 * hour + minute) * MINUTE_MS + 1000 * second


def coins(history_days=70):
    return synthetic_tape("crypto", COINS, TODAY, history_days, seed=1)


def pairs(history_days=70):
    return synthetic_tape("crypto", PAIRS, TODAY, history_days, seed=1)


def stocks(history_days=70):
    return synthetic_tape("stocks", STOCKS, TODAY, history_days, seed=1)


def market(start_ms, crypto=None, plan="advanced", **polygon):
    """Binance and Polygon, as `.binance` and `.polygon`."""
    venues = Binance(crypto or coins()), Polygon(stocks(), plan, **polygon)
    exchange = served(start_ms, *venues)
    exchange.binance, exchange.polygon = venues
    return exchange


def served(start_ms, *venues):
    """These venues on one held clock, with their network as `.network`."""
    network = FaultyNetwork()
    exchange = Exchange(*venues, start_ms=start_ms, network=network)
    exchange.network = network
    return exchange


def settings_for(exchange, **tables):
    """Simulated ccxt exchanges are asked as fast as they answer."""
    addresses = NOWHERE | (exchange.settings if exchange else {})
    unpaced = {name: {"requests_per_minute": 1e6} for name in addresses.get("ccxt", ())}
    return settings_from(merged(merged(addresses, {"ccxt": unpaced}), tables))


@asynccontextmanager
async def followed_feed(settings, venue, now_ms, attempts=None, symbols=None):
    """A feed, and the open days that it writes to."""
    symbols = symbols or (COINS if venue == "binance" else PAIRS if ":" in venue else STOCKS)
    feed = settings.open_feed(venue, symbols, attempts)
    calendar = feed.history.calendar
    days = OpenDays(calendar, calendar.at(now_ms // MINUTE_MS), symbols)
    feed.clock.rest_ms = now_ms
    feed.follow(days, 2, asyncio.Event())
    try:
        yield feed, days
    finally:
        await feed.history.close()


async def eventually(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
