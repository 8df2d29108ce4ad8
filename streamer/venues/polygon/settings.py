"""The `[polygon]` table of a settings file, and the variable that holds Polygon's key."""

from typing import Annotated, Literal

from msgspec import Meta

from streamer.support.urls import check_url
from streamer.venues.venue import SOCKET, Seconds, VenueSettings

API_KEY_VARIABLE = "POLYGON_API_KEY"


class PolygonSettings(VenueSettings, frozen=True, kw_only=True):
    ws_url: str = "wss://socket.massive.com"
    rest_url: str = "https://api.massive.com"
    channel: Literal["auto", "trades", "minutes"] = "auto"
    settle_seconds: Seconds = 900
    requests_per_minute: Annotated[float, Meta(ge=0, le=1e6)] = 0  # 0 slows down only when told

    def check(self, prefix: str) -> None:
        super().check(prefix)
        if self.ws_url:
            check_url(f"{prefix}ws_url", self.ws_url, SOCKET)
