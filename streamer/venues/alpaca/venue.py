"""Alpaca's settings, and its entry in the table of venues."""

import re
from typing import TYPE_CHECKING, Literal

from streamer.core.markets import DEFAULT_STOCKS
from streamer.support.urls import check_url
from streamer.venues.status import FeedStatus
from streamer.venues.venue import SOCKET, WEB, Seconds, Venue, VenueSettings

if TYPE_CHECKING:
    from streamer.venues.feed import Feed

KEY_VARIABLES = ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY")


class AlpacaSettings(VenueSettings, frozen=True, kw_only=True):
    rest_url: str = "https://data.alpaca.markets"
    ws_url: str = "wss://stream.data.alpaca.markets"
    trading_url: str = "https://paper-api.alpaca.markets"  # for its clock
    feed: Literal["sip", "iex"] = "sip"
    settle_seconds: Seconds = 900

    def check(self, prefix: str) -> None:
        super().check(prefix)
        check_url(f"{prefix}trading_url", self.trading_url, WEB)
        if self.ws_url:
            check_url(f"{prefix}ws_url", self.ws_url, SOCKET)


def _spell(symbol: str) -> str:
    """`brk-b` is BRK.B."""
    return re.sub(r"[/-]", ".", symbol.strip()).upper()


def _open(
    settings: AlpacaSettings, symbols: tuple[str, ...], status: FeedStatus, attempts: int | None
) -> "Feed":
    from streamer.venues.alpaca.feed import AlpacaFeed
    from streamer.venues.alpaca.history import AlpacaHistory

    return AlpacaFeed(settings, AlpacaHistory(settings, status, attempts), symbols)


ALPACA = Venue(
    market="stocks",
    settings=AlpacaSettings,
    spell=_spell,
    example="BRK.B",
    default_symbols=DEFAULT_STOCKS,
    open=_open,
    key_variables=KEY_VARIABLES,
    # One malformed symbol would fail the subscription of all.
    symbol_form=r"[A-Z][A-Z0-9]{0,15}(\.[A-Z0-9]{1,8}){0,2}",
)
