"""The one place that knows which venues there are. Imports no numerical library."""

from streamer.core.markets import Market
from streamer.support.errors import InputError
from streamer.venues.binance.venue import BINANCE
from streamer.venues.polygon.venue import POLYGON
from streamer.venues.venue import Venue

VENUES: dict[str, Venue] = {"binance": BINANCE, "polygon": POLYGON}

# The first that is listed for a market stands in where none is named, as in a replay of files.
DEFAULT_VENUE: dict[Market, str] = {it.market: name for name, it in reversed(VENUES.items())}


def venue_named(name: object, setting: str = "venue") -> Venue:
    """`setting` is where the name was given, for the message."""
    if isinstance(name, str) and name in VENUES:
        return VENUES[name]
    choices = " or ".join(f'"{known}"' for known in VENUES)
    if name is None:
        raise InputError(f"{setting} is missing: set it to {choices}.")
    raise InputError(f"{setting} must be {choices}, not {name!r}.")
