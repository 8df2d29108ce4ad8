"""Defines the tables of a settings file. This module imports no numerical library."""

from typing import TYPE_CHECKING, Annotated

from msgspec import Meta, Struct, field

from streamer.settings.portfolio import PortfolioSettings
from streamer.settings.validation import build
from streamer.venues.status import FeedStatus
from streamer.venues.table import venue_named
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
        """Builds the venue's feed without connecting it. Close `feed.history` when done."""
        settings = self.of_venue(venue)
        feed = venue_named(venue).open(settings, symbols, FeedStatus(venue), attempts)
        feed.history.allow_failing_for(settings.repair_seconds)
        return feed

    def of_venue(self, venue: str) -> VenueSettings:
        """Returns the venue's settings, or its defaults if the file does not mention it."""
        return self.venues.get(venue) or build(venue_named(venue).settings, {}, "")
