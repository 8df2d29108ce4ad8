"""The simulated venues of the schedules, their routes, and a store of their history."""

import tempfile
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np

from replay.exchange.alpaca.venue import Alpaca
from replay.exchange.binance.venue import Binance
from replay.exchange.polygon.venue import Polygon
from replay.exchange.spot.okx import Okx
from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from streamer.core.bars import DayBars
from streamer.core.calendars import calendar_for, midnight
from streamer.storage.store import BarStore
from tests.support.daemon import portfolio

FIRST_DAY = date(2025, 2, 4)  # a Tuesday; the warm-up has both kinds of archive stamps
START = midnight(FIRST_DAY) + 16 * 60
HALT = START + 70
HISTORY_DAYS, _LIVE_DAYS = 63, 6
QUIET_EVERY = 23  # minutes, between those in which the second stock does not trade
FETCHED_DAYS = 3  # of the history; the others are stored beforehand


@dataclass(frozen=True)
class Served:
    """The routes are patterns. The last symbol is listed, but in no portfolio at first."""

    market: str
    listed: tuple[str, ...]
    clock: str
    bars: str
    stream: str | None
    # After a close: `settle_seconds`, a delayed plan's lag, and a later trade to show the time.
    settling_minutes: int

    @property
    def symbols(self):
        return self.listed[:-1]


_COINS, _STOCKS = ("BNB", "BTC", "ETH", "XRP"), ("AAPL", "AMZN", "MSFT", "NVDA")
_JOINED, _SLASHED = (tuple(coin + quote for coin in _COINS) for quote in ("USDT", "/USDT"))
VENUES = {
    "binance": Served("crypto", _JOINED, "^/api/v3/time", "^/api/v3/klines", "^/stream", 3),
    "ccxt:okx": Served("crypto", _SLASHED, "^/api/v5/public/time", "^/api/v5/market/", None, 20),
    "polygon": Served("stocks", _STOCKS, "^/v1/marketstatus/", "^/v2/aggs/", "^/stocks$", 33),
    "alpaca": Served("stocks", _STOCKS, "^/v2/clock", "^/v2/stocks/bars", r"^/v2/\w*sip$", 33),
}


def managed(venue):
    """A short `holding_days` makes it trade, so that each day's weights show each day's bars."""
    return portfolio(venue, VENUES[venue].symbols, strategy="managed", holding_days=3)


@cache
def tape(venue, halts=False):
    """With `halts`, the first symbol never trades from HALT on."""
    served = VENUES[venue]
    calendar = calendar_for(served.market)
    first = calendar.shift(calendar.at(START), -HISTORY_DAYS).day
    days = list(synthetic_days(served.market, served.listed, first, HISTORY_DAYS + _LIVE_DAYS, 3))
    for day in days * (served.market == "stocks"):
        day.values[:, ::QUIET_EVERY, 1] = np.nan
    for day in days * halts:
        day.values[:, max(HALT - day.session.start, 0) :, 0] = np.nan
    return Tape(days)


def simulated(venue, halts, plan, late_seconds, dividends=()):
    """`plan` is Polygon's. Alpaca's is its free one wherever that is delayed."""
    played = tape(venue, halts)
    if venue == "polygon":
        return Polygon(played, plan, dividends=dividends, late_seconds=late_seconds)
    if venue == "alpaca":
        plan = "plus" if plan == "advanced" else "basic"
        return Alpaca(played, plan, dividends=dividends, late_seconds=late_seconds, quota=10_000)
    return {"binance": Binance, "ccxt:okx": Okx}[venue](played)


def cut_tape(venue, day, minutes):
    """One day, which ends after so many minutes."""
    [whole] = tape(venue).between(midnight(day), midnight(day) + 1)
    values = whole.values.copy()
    values[:, minutes:] = np.nan
    return Tape([DayBars(whole.session, whole.symbols, values)])


def store_history(venue, folder, lacking=FETCHED_DAYS):
    """As after a download of all but the last so many days. It saves time."""
    folder.mkdir(parents=True)
    for name, content in _day_files(venue)[: HISTORY_DAYS - lacking]:
        (folder / name).write_bytes(content)


@cache
def _day_files(venue):
    served = VENUES[venue]
    with tempfile.TemporaryDirectory() as folder:
        store = BarStore(Path(folder))
        for day in tape(venue).between(0, START)[:-1]:
            bars = DayBars(day.session, day.symbols, day.values).select(served.symbols)
            store.write(bars, served.market)
        return [(path.name, path.read_bytes()) for path in map(store.path, store.days())]


def days_until(market, minute, earlier=0):
    """The days that a daemon started at START has to publish, and so many before them."""
    calendar = calendar_for(market)
    first = calendar.shift(calendar.at(START), -1 - earlier)
    return [it.day for it in calendar.between(first.day, calendar.last_closed(minute).day)]
