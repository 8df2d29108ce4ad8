"""Lets a venue use a store of its own bars, or claim a new one, such as one seeded from files."""

import logging
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from streamer.core.bars import DayBars
from streamer.core.markets import Market
from streamer.storage.source import check_source, is_daemons, record_source
from streamer.storage.store import BarStore, DamagedFileError, read_day, read_info
from streamer.support.errors import InputError
from streamer.venues.history import VenueHistory
from streamer.venues.table import DEFAULT_VENUE

log = logging.getLogger(__name__)

# Some exchanges' files use these codes.
_OTHER_CODES = {"XBT": "BTC", "XDG": "DOGE"}


def prepare_store(history: VenueHistory, store: BarStore, symbols: tuple[str, ...]) -> bool:
    """Refuse a store of another source. Returns True if `claim_store` must still be called."""
    market = history.calendar.market
    if check_source(store, history.source, DEFAULT_VENUE[market]):
        return False
    check_market(store, market)
    if not is_daemons(store):
        _respell_days(store, symbols)
    return True


def claim_store(history: VenueHistory, store: BarStore) -> None:
    if (days := store.days()) and not is_daemons(store):
        log.info("%s goes on with the %d days in %s.", history.source, len(days), store.folder)
    record_source(store, history.source)


def check_market(store: BarStore, market: Market) -> None:
    for day in store.days()[-1:]:
        with suppress(DamagedFileError):
            if (stored_market := read_info(store.path(day)).market) != market:
                raise InputError(f"{store.folder} holds {stored_market} bars: use another folder.")


def respellings(found: Iterable[str], wanted: Iterable[str]) -> dict[str, str]:
    """Map each found symbol to the wanted one that it spells differently: BTCUSD → BTC/USD."""
    found = list(found)
    alike = {_plain(name): name for name in found}
    return {alike[_plain(s)]: s for s in wanted if s not in found and _plain(s) in alike}


def respelled(day: DayBars, names: dict[str, str]) -> DayBars:
    symbols = tuple(names.get(symbol, symbol) for symbol in day.symbols)
    gaps = tuple(replace(gap, symbol=names.get(gap.symbol, gap.symbol)) for gap in day.gaps)
    return replace(day, symbols=symbols, gaps=gaps).select(tuple(sorted(symbols)))


def _plain(symbol: str) -> str:
    plain = re.sub(r"[/_.-]", "", symbol).upper()
    return _OTHER_CODES.get(plain[:3], plain[:3]) + plain[3:]


def _respell_days(store: BarStore, symbols: tuple[str, ...]) -> None:
    for path in map(store.path, store.days()):
        with suppress(DamagedFileError):  # the warm-up sets such a file aside later
            info = read_info(path)
            if names := respellings(info.bars, symbols):
                store.write(respelled(read_day(path), names), info.market)
