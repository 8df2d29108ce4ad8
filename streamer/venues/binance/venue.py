"""Binance's entry in the table of venues."""

import re
from typing import TYPE_CHECKING

from streamer.core.markets import PAPER_COINS
from streamer.venues.binance.settings import BinanceSettings
from streamer.venues.status import FeedStatus
from streamer.venues.venue import Venue

if TYPE_CHECKING:
    from streamer.venues.feed import Feed


def _spell(symbol: str) -> str:
    """Spell a symbol as Binance does: `btc/usdt` becomes BTCUSDT."""
    return re.sub(r"[/_-]", "", symbol.strip()).upper()


def _open(
    settings: BinanceSettings, symbols: tuple[str, ...], status: FeedStatus, attempts: int | None
) -> "Feed":
    from streamer.venues.binance.feed import BinanceFeed
    from streamer.venues.binance.history import BinanceHistory

    return BinanceFeed(settings, BinanceHistory(settings, status, attempts), symbols)


BINANCE = Venue(
    market="crypto",
    settings=BinanceSettings,
    spell=_spell,
    example="BTCUSDT",
    default_symbols=PAPER_COINS,
    open=_open,
)
