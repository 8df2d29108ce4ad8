"""Symbols: from a column, else from the name of the file or its folders."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import PurePath

from streamer.core.markets import Market
from streamer.support.errors import InputError
from streamer.venues.table import DEFAULT_VENUE, VENUES

QUOTE_CURRENCIES = (
    *("USDT", "USDC", "FDUSD", "BUSD", "TUSD", "USD", "DAI", "EUR", "GBP", "JPY", "TRY", "BRL"),
    *("AUD", "BTC", "ETH", "BNB"),
)
DATA_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".parquet", ".pq", ".feather", ".arrow", ".ipc", ".xlsx", ".xlsm"),
    *(".xls", ".ods", ".json", ".jsonl", ".ndjson", ".zip", ".gz", ".tgz", ".bz2", ".xz", ".zst"),
    *(".tar", ".7z", ".rar", ".h5", ".hdf5", ".pkl"),
)
_SUFFIXES = "|".join(map(re.escape, (*DATA_SUFFIXES, ".txt", ".dat", ".snappy")))
_QUOTES = "|".join(QUOTE_CURRENCIES)
# In lower case only the dollars count, or "entry" would be a pair.
_PAIR = re.compile(
    rf"(?<![^\W_])([A-Z0-9]{{2,}}[/_-]?(?:{_QUOTES})|[a-z0-9]{{2,}}[/_-]?usd[tc]?)(?![^\W_])"
)
_PERIOD = (
    r"(?:19|20)\d\d(?:\d\d){0,2}|\d{10,13}|(?:19|20)\d\d[qh]\d|[mh]\d\d?|"
    r"\d+ ?(?:[smhdw]|mo|sec|min|mins|minutes?|hours?|days?)"
)
_WORD = (
    r"aggtrades|aggs|trades|ticks?|klines?|candles|bars|ohlcv?|minutes?|min|data|prices|history|"
    r"intraday|export|splits|dividends|copy|old|new|part-?\d*|page-?\d*|chunk-?\d*|\(\d+\)"
)
# What follows the symbol in a file's name.
_TAIL = re.compile(rf"[-_., ]+(?:{_PERIOD}|{_WORD})(?![^\W_]).*", re.IGNORECASE | re.DOTALL)
_DATED = re.compile(r"(?:year=|month=|day=|date=|(?:19|20)\d\d(?:[-_]?\d\d){1,2}\b|part-\d).*")
_GENERIC = re.compile(
    rf"{_PERIOD}|{_WORD}|\d\d?|daily|monthly|spot|(?:sheet|tabelle|feuil|hoja)\s?\d*"
)
_TICKER = re.compile(r"[A-Z][A-Z0-9.]{0,11}")
_PARTITION = re.compile(r"(?:symbol|ticker|pair)=(.+)", re.IGNORECASE)
_FOLDERS_ASKED = 4


def spelled(symbol: str, market: Market) -> str:
    """A pair or a ticker as its venue spells it. Any other name stays as it is."""
    symbol = unicodedata.normalize("NFKC", symbol)
    if market == "crypto":
        symbol = re.sub(r"^(\w+/\w+):\w+$", r"\1", symbol)  # ccxt's settlement currency
        usual = _PAIR.fullmatch(symbol) is not None
    else:
        usual = re.fullmatch(r"[a-z]{1,5}(\.[a-z])?", symbol) is not None
    return VENUES[DEFAULT_VENUE[market]].spell(symbol) if usual else symbol


def symbol_of_path(path: PurePath, market: Market) -> str:
    """For a table with no column of symbols. `path` runs on through archives."""
    names = [path.name, *(folder.name for folder in path.parents)][: _FOLDERS_ASKED + 1]
    for name in names:
        if partition := _PARTITION.fullmatch(name):
            return spelled(partition[1].replace("%2F", "/"), market)
    own, *folders = (_leading_name(name, market) for name in names)
    if says_nothing(own):
        telling = [name for name in folders if not says_nothing(name)][:1]
        if telling and (_DATED.fullmatch(own) or own.isdigit() or is_like_symbol(telling[0])):
            return spelled(telling[0], market)
        own = _stem(path.name)
    return spelled(own, market)


def symbol_of_sheet(name: str) -> str | None:
    """In a workbook with several tables."""
    months = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d*"
    dull = says_nothing(name.lower()) or (re.fullmatch(months, name.lower()) and not name.isupper())
    return None if dull else name.strip()


def named_pair(path: PurePath) -> str | None:
    """The one pair that this file's name leaves no doubt about, such as BTCUSDT-1m-2026-02.zip."""
    name = _TAIL.sub("", _stem(path.name))
    return spelled(name, "crypto") if _PAIR.fullmatch(name) else None


def is_like_symbol(name: str) -> bool:
    return bool(_TICKER.fullmatch(name) or _PAIR.fullmatch(name))


def _stem(name: str) -> str:
    return re.sub(rf"(?<=.)(?:{_SUFFIXES})+$", "", name, flags=re.IGNORECASE).strip() or name


def _leading_name(name: str, market: Market) -> str:
    stem = _stem(name)
    if market == "crypto" and (pair := _PAIR.search(stem)):
        return pair[1]
    if _DATED.fullmatch(stem):
        return stem
    return _TAIL.sub("", re.sub(r"^(?:polygon|massive|binance)[-_ ](?=[A-Z])", "", stem)) or stem


def says_nothing(name: str) -> bool:
    """Capitals do say something: MIN and DAY are tickers."""
    generic = _GENERIC.fullmatch(name.lower()) and not _TICKER.fullmatch(name)
    return bool(not name or generic or _DATED.fullmatch(name))


class Selection:
    """The symbols asked for, and all that were met on the way."""

    def __init__(self, asked: Sequence[str], market: Market) -> None:
        self._asked, self._venue = asked, VENUES[DEFAULT_VENUE[market]]
        self._spellings = {self._spelling(symbol) for symbol in asked}
        self._met: set[str] = set()

    @property
    def is_narrow(self) -> bool:
        return bool(self._asked)

    def wants(self, symbol: str) -> bool:
        self._met.add(symbol)
        return not self._asked or self._spelling(symbol) in self._spellings

    def resolve(self, found: Iterable[str]) -> tuple[str, ...]:
        """Those found that were asked for, sorted. An exact match wins over a respelled one."""
        found = sorted(found)
        chosen = set()
        for symbol in self._asked:
            alike = [name for name in found if self._spelling(name) == self._spelling(symbol)]
            if not alike:
                met = {name.lower(): name for name in sorted(self._met)}
                nearest = get_close_matches(symbol.lower(), met, n=1, cutoff=0)
                hint = f" Did you mean {met[nearest[0]]!r}?" if nearest else ""
                raise InputError(f"The files hold no symbol {symbol!r} (--symbols).{hint}")
            chosen.add(symbol if symbol in alike else alike[0])
        return tuple(sorted(chosen)) if self._asked else tuple(found)

    def _spelling(self, symbol: str) -> str:
        return self._venue.spell(symbol)
