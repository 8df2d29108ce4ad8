"""Every setting, with its default and its limits. Imports no numerical library."""

from typing import TYPE_CHECKING, Annotated

from msgspec import Meta, Struct, field

from streamer.settings.portfolio import PortfolioSettings
from streamer.venues.status import FeedStatus
from streamer.venues.table import VENUES
from streamer.venues.venue import VenueSettings
from streamer.wire.keys import EMBEDDED, EMBEDDED_PORT

if TYPE_CHECKING:
    from streamer.venues.feed import Feed


class RedisSettings(Struct, frozen=True, kw_only=True):
    url: str = EMBEDDED
    embedded_port: Annotated[int, Meta(ge=1, le=65_535)] = EMBEDDED_PORT


class HttpSettings(Struct, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:8690"


class Settings(Struct, frozen=True, kw_only=True):
    state_dir: str = "lamv-data"
    redis: RedisSettings = field(default_factory=RedisSettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    venues: dict[str, VenueSettings] = {}  # in the file, each is a table under its own name
    portfolios: dict[str, PortfolioSettings] = {}

    def open_feed(
        self, venue: str, symbols: tuple[str, ...], attempts: int | None = None
    ) -> "Feed":
        """The venue's feed, not yet connected. Close `feed.history` when done."""
        return VENUES[venue].open(self.venues[venue], symbols, FeedStatus(venue), attempts)
