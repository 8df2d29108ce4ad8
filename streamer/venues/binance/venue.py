"""Binance's settings, and its entry in the table of venues."""

import re
from typing import TYPE_CHECKING

from streamer.core.markets import PAPER_COINS
from streamer.support.urls import check_url
from streamer.venues.status import FeedStatus
from streamer.venues.venue import SOCKET, WEB, Seconds, Venue, VenueSettings

if TYPE_CHECKING:
    from streamer.venues.feed import Feed


class BinanceSettings(VenueSettings, frozen=True, kw_only=True):
    ws_url: str = "wss://data-stream.binance.vision"
    rest_url: str = "https://data-api.binance.vision"
    archive_url: str = "https://data.binance.vision"
    settle_seconds: Seconds = 5

    def check(self, prefix: str) -> None:
        super().check(prefix)
        check_url(f"{prefix}ws_url", self.ws_url, SOCKET)
        if self.archive_url:
            check_url(f"{prefix}archive_url", self.archive_url, WEB)


def _spell(symbol: str) -> str:
    """`btc/usdt` is BTCUSDT."""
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
