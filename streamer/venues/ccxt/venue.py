"""The settings of a ccxt exchange, and the family's entry in the table of venues."""

import difflib
import re
from functools import cache, partial
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta

from streamer.support.errors import InputError
from streamer.venues.ccxt.quirks import quirks_of
from streamer.venues.status import FeedStatus
from streamer.venues.venue import Family, Seconds, Venue, VenueSettings

if TYPE_CHECKING:
    from streamer.venues.feed import Feed

# Those of the paper's coins that nearly every exchange lists.
_COINS = ("ADA", "BTC", "ETH", "LINK", "LTC", "XRP")


class CcxtSettings(VenueSettings, frozen=True, kw_only=True):
    rest_url: str = ""  # empty for the exchange's own address
    settle_seconds: Seconds = 60
    requests_per_minute: Annotated[float, Meta(ge=0, le=1e6)] = 0  # 0 is the exchange's own limit

    def check(self, prefix: str) -> None:
        if self.rest_url:
            super().check(prefix)


def _spell(symbol: str) -> str:
    """Spell a symbol as ccxt does: `btc-usdt` becomes BTC/USDT."""
    symbol = symbol.strip().upper()
    return symbol if "/" in symbol else re.sub(r"[_-]", "/", symbol, count=1)


def _open(
    exchange: str,
    settings: CcxtSettings,
    symbols: tuple[str, ...],
    status: FeedStatus,
    attempts: int | None,
) -> "Feed":
    from streamer.venues.ccxt.client import Client
    from streamer.venues.ccxt.history import CcxtFeed, CcxtHistory

    client = Client(exchange, settings.rest_url, settings.requests_per_minute)
    return CcxtFeed(client.name, CcxtHistory(client, symbols, status, attempts), symbols)


@cache
def _member(exchange: str) -> Venue:
    from ccxt import exchanges  # slow to import, so only for those who use it

    if exchange not in exchanges:
        (nearest,) = difflib.get_close_matches(exchange.lower(), exchanges, n=1, cutoff=0)
        raise InputError(f"ccxt knows no exchange {exchange!r}. Did you mean {nearest!r}?")
    quote = quirks_of(exchange).quote
    return Venue(
        market="crypto",
        settings=CcxtSettings,
        spell=_spell,
        example=f"BTC/{quote}",
        default_symbols=tuple(f"{coin}/{quote}" for coin in _COINS),
        open=partial(_open, exchange),
        # The pattern can be wide, since only symbols that the exchange lists ever reach a URL.
        symbol_form=r"[\w$][\w$.+:/-]{0,47}",
    )


CCXT = Family(settings=CcxtSettings, member=_member)
