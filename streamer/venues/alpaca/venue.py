"""Alpaca's entry in the table of venues."""

import re
from typing import TYPE_CHECKING

from streamer.core.markets import DEFAULT_STOCKS
from streamer.venues.alpaca.settings import KEY_VARIABLES, AlpacaSettings
from streamer.venues.status import FeedStatus
from streamer.venues.venue import Venue

if TYPE_CHECKING:
    from streamer.venues.feed import Feed


def _spell(symbol: str) -> str:
    """Spell a symbol as Alpaca does: `brk-b` becomes BRK.B."""
    return re.sub(r"[/-]", ".", symbol.strip()).upper()


def _open(
    settings: AlpacaSettings, symbols: tuple[str, ...], status: FeedStatus, attempts: int | None
) -> "Feed":
    from streamer.venues.alpaca.feed import AlpacaFeed
    from streamer.venues.alpaca.history import AlpacaHistory

    return AlpacaFeed(settings, AlpacaHistory(settings, status, attempts), symbols)


ALPACA = Venue(
    market="stocks",
    settings=AlpacaSettings,
    spell=_spell,
    example="BRK.B",
    default_symbols=DEFAULT_STOCKS,
    open=_open,
    key_variables=KEY_VARIABLES,
    # One malformed symbol would fail the subscription of all.
    symbol_form=r"[A-Z][A-Z0-9]{0,15}(\.[A-Z0-9]{1,8}){0,2}",
)
