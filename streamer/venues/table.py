"""The one place that knows which venues there are. Imports no numerical library."""

from streamer.core.markets import Market
from streamer.support.errors import InputError
from streamer.venues.alpaca.venue import ALPACA
from streamer.venues.binance.venue import BINANCE
from streamer.venues.ccxt.venue import CCXT
from streamer.venues.polygon.venue import POLYGON
from streamer.venues.venue import Family, Venue

VENUES: dict[str, Venue] = {"binance": BINANCE, "polygon": POLYGON, "alpaca": ALPACA}
# A family's member is the venue "FAMILY:ID", and its table is [FAMILY.ID].
FAMILIES: dict[str, Family] = {"ccxt": CCXT}

# Where no venue is named, as in a replay of files, a market's first venue above is assumed.
DEFAULT_VENUE: dict[Market, str] = {
    market: next(name for name, venue in VENUES.items() if venue.market == market)
    for market in dict.fromkeys(venue.market for venue in VENUES.values())
}


def venue_named(name: object, setting: str = "venue") -> Venue:
    """The venue of this name. An error names `setting` as the place where it was given."""
    if isinstance(name, str):
        family, _, member = name.partition(":")
        if name in VENUES:
            return VENUES[name]
        if family in FAMILIES and member:
            try:
                return FAMILIES[family].member(member)
            except InputError as error:
                raise InputError(f"{setting}: {error}") from None
    *others, last = (f'"{known}"' for known in (*VENUES, *(f"{family}:ID" for family in FAMILIES)))
    choices = f"{', '.join(others)} or {last}"
    if name is None:
        raise InputError(f"{setting} is missing: set it to {choices}.")
    raise InputError(f"{setting} must be {choices}, not {name!r}.")


def table_of(venue: str) -> str:
    """The name of the venue's table in a settings file."""
    return venue.replace(":", ".")
