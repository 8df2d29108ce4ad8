"""Polygon's settings, and its entry in the table of venues."""

from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta

from streamer.core.markets import DEFAULT_STOCKS
from streamer.support.urls import check_url
from streamer.venues.status import FeedStatus
from streamer.venues.venue import SOCKET, Seconds, Venue, VenueSettings

if TYPE_CHECKING:
    from streamer.venues.feed import Feed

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


def _spell(symbol: str) -> str:
    """Tickers can mix cases (BACpL), so only `aapl` is raised."""
    symbol = symbol.strip()
    return symbol.upper() if symbol.islower() else symbol


def _open(
    settings: PolygonSettings, symbols: tuple[str, ...], status: FeedStatus, attempts: int | None
) -> "Feed":
    from streamer.venues.polygon.feed import PolygonFeed
    from streamer.venues.polygon.history import PolygonHistory

    return PolygonFeed(settings, PolygonHistory(settings, status, attempts), symbols)


POLYGON = Venue(
    market="stocks",
    settings=PolygonSettings,
    spell=_spell,
    example="BRK.B",
    default_symbols=DEFAULT_STOCKS,
    key_variables=(API_KEY_VARIABLE,),
    open=_open,
)
