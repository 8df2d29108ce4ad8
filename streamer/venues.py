"""The one place that knows which venues there are."""

from streamer.feeds.feed import Feed
from streamer.settings import Settings, VenueName
from streamer.status import FeedStatus


def open_venue(
    settings: Settings, venue: VenueName, symbols: tuple[str, ...], attempts: int | None = None
) -> Feed:
    """The venue's feed, not yet connected. Close `feed.history` when done."""
    status = FeedStatus(venue)
    # Imported here, because ccxt alone takes most of a second to load.
    if venue == "binance":
        from streamer.binance.feed import BinanceFeed
        from streamer.binance.history import BinanceHistory

        binance = settings.binance
        return BinanceFeed(binance, BinanceHistory(binance, status, attempts), symbols)

    from streamer.polygon.feed import PolygonFeed
    from streamer.polygon.history import PolygonHistory

    polygon = settings.polygon
    return PolygonFeed(polygon, PolygonHistory(polygon, status, attempts), symbols)
