"""Tracks which symbols the user asked for, and which others were met in the files."""

from collections.abc import Container, Iterable, Sequence
from difflib import get_close_matches

from replay.readers.symbols.instruments import MARK
from replay.readers.symbols.names import spelled
from streamer.core.markets import Market
from streamer.support.errors import InputError
from streamer.venues.table import DEFAULT_VENUE, VENUES


class Selection:
    def __init__(self, asked: Sequence[str], market: Market, optional: Container[str] = ()) -> None:
        self._asked, self._market, self._optional = asked, market, optional
        # Which of several namesakes a row belongs to is known only when all are read.
        bare = (symbol.rpartition(MARK)[0] for symbol in asked)
        self._spellings = {self._spelling(symbol) for symbol in (*asked, *bare)}
        self._met: set[str] = set()

    @property
    def is_narrow(self) -> bool:
        return bool(self._asked)

    def wants(self, symbol: str) -> bool:
        self._met.add(symbol)
        return not self._asked or self._spelling(symbol) in self._spellings

    def resolve(self, found: Iterable[str]) -> tuple[str, ...]:
        """Gives the found symbols that were asked for. An exact match wins over a respelled one."""
        found = sorted(found)
        chosen = set()
        for symbol in self._asked:
            alike = [name for name in found if self._spelling(name) == self._spelling(symbol)]
            if not alike and symbol in self._optional:
                continue
            if not alike:
                met = {name.lower(): name for name in sorted({*self._met, *found} - {symbol})}
                nearest = get_close_matches(symbol.lower(), met, n=1, cutoff=0)
                hint = f" Did you mean {met[nearest[0]]!r}?" if nearest else ""
                raise InputError(f"The files hold no symbol {symbol!r} (--symbols).{hint}")
            chosen.add(symbol if symbol in alike else alike[0])
        return tuple(sorted(chosen)) if self._asked else tuple(found)

    def _spelling(self, symbol: str) -> str:
        return VENUES[DEFAULT_VENUE[self._market]].spell(spelled(symbol, self._market))
