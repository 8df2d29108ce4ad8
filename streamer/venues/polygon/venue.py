"""Polygon's entry in the table of venues."""

from typing import TYPE_CHECKING

from streamer.core.markets import DEFAULT_STOCKS
from streamer.venues.polygon.settings import API_KEY_VARIABLE, PolygonSettings
from streamer.venues.status import FeedStatus
from streamer.venues.venue import Venue

if TYPE_CHECKING:
    from streamer.venues.feed import Feed


def _spell(symbol: str) -> str:
    """Put a symbol in upper case only if it is all lower case, since tickers like BACpL exist."""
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
