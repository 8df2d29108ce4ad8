"""The types of the entries in the table of venues. Imports no numerical library."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from msgspec import Meta, Struct

from streamer.core.markets import Market
from streamer.support.errors import InputError
from streamer.support.urls import check_url
from streamer.venues.status import FeedStatus

if TYPE_CHECKING:
    from streamer.venues.feed import Feed

Seconds = Annotated[float, Meta(ge=0, le=43_200)]
WEB, SOCKET = ("https", "http"), ("wss", "ws")


class VenueSettings(Struct, frozen=True, kw_only=True):
    """The settings that every venue has."""

    rest_url: str
    settle_seconds: Seconds
    repair_seconds: Seconds = 900

    def check(self, prefix: str) -> None:
        """Refuse an address that cannot work. `prefix` is the table's name and a dot."""
        check_url(f"{prefix}rest_url", self.rest_url, WEB)


@dataclass(frozen=True, kw_only=True)
class Venue:
    market: Market
    settings: type[VenueSettings]
    spell: Callable[[str], str]  # turns a symbol as people write it into the venue's spelling
    example: str  # a symbol, for messages
    default_symbols: tuple[str, ...]
    # Makes the feed, not yet connected, from the venue's settings, the symbols, a status to keep
    # and the attempts that a request gets. It imports the feed, which is slow to load.
    open: Callable[[Any, tuple[str, ...], FeedStatus, int | None], "Feed"]
    symbol_form: str = r"\w[\w.-]{0,31}"  # what a symbol must match, as it goes into URLs
    key_variables: tuple[str, ...] = ()

    def symbols(self, given: Iterable[str]) -> tuple[str, ...]:
        """The given symbols as the venue spells them, sorted. Raises InputError for a bad one."""
        spelled: list[str] = []
        for text in given:
            symbol = self.spell(text)
            if not re.fullmatch(self.symbol_form, symbol) or ".." in symbol:
                raise InputError(f"{text!r} is not a symbol: write it like {self.example}.")
            if symbol in spelled:
                raise InputError(f"{symbol} is listed twice: remove one.")
            spelled.append(symbol)
        return tuple(sorted(spelled))


@dataclass(frozen=True, kw_only=True)
class Family:
    """Venues that share their code, and differ by an id."""

    settings: type[VenueSettings]
    member: Callable[[str], Venue]  # raises InputError for an unknown id
