"""The `[alpaca]` table of a settings file, and the variables that hold Alpaca's keys."""

from typing import Literal

from streamer.support.urls import check_url
from streamer.venues.venue import SOCKET, WEB, Seconds, VenueSettings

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
