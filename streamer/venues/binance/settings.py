"""The `[binance]` table of a settings file."""

from streamer.support.urls import check_url
from streamer.venues.venue import SOCKET, WEB, Seconds, VenueSettings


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
