"""Finds the bare symbol in a cell, or in a file's name or folders, without vendors' additions."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from pathlib import PurePath

from replay.readers.symbols import instruments
from replay.readers.symbols.instruments import Instrument
from streamer.core.markets import Market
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
_WORD_END = r"(?![^\W_])"
_DAY = r"(?:19|20)\d\d(?:[-_.]?\d\d){1,2}"
# In lower case only dollar currencies make a pair, or "entry" would be one.
_PAIR = re.compile(
    rf"(?<![^\W_])([A-Z0-9]{{2,}}[/_-]?(?:{_QUOTES})|[a-z0-9]{{2,}}[/_-]?usd[tc]?)"
    rf"(?:{_WORD_END}|(?={_DAY}))"
)
# A suffix that turns a pair into a contract. Six digits are an expiry if a day follows them.
_CONTRACT = re.compile(
    rf"(?:[-_](?:SWAP|PERP|PERPETUAL|\d\d?[A-Z]{{3}}\d\d|(?!19|20)\d{{6}}(?=.*[-_]{_DAY}))|\.P)"
    rf"(?:-\d+-[CP])?{_WORD_END}"
)
_PERIOD = (
    r"(?:19|20)\d\d(?:\d\d){0,2}|\d{10,14}|(?:19|20)\d\d[qh]\d|"
    r"m(?:[1-6]|1[025]|[23]0)|h(?:[1-468]|12)|"
    r"\d+[ _-]?(?:[smhdw]|mo|secs?|mins?|minutes?|hours?|days?)"
)
_WORD = (
    r"aggtrades|aggs|trades?|ticks?|klines?|candles?|candlesticks?|bars|ohlcvt?|ohlc|minutes?|min|"
    r"data|prices|history|historical|intraday|export|splits|dividends|copy|old|new|part-?\d*|"
    r"page-?\d*|chunk-?\d*|\(\d+\)|full|sample|raw|clean|cleaned|processed|(?:un)?adjusted|adj|"
    r"extended|rth|scid|last|stocks?|equity|equities|csv|parquet|json|files|archive|output"
)
_STOCK_EXCHANGES = "nasdaq|nyse|nysearca|amex|arca|bats|cboe|otc|xnas|xnys"
_VENDORS = "|".join(
    (*instruments.EXCHANGES, _STOCK_EXCHANGES, "polygon|massive|alpaca|yahoo|ibkr|iex")
)
# The words that may stand before and after the symbol in a file's name. MIN and DATA are symbols.
_HEAD = re.compile(rf"(?:(?:(?i:{_DAY}|{_PERIOD}|{_VENDORS}|spot)|(?=.[a-z])(?i:{_WORD}))[-_ ]+)+")
_TAIL = re.compile(
    rf"(?:[-_., ]+(?:{_PERIOD}|{_WORD}){_WORD_END}|, \d).*", re.IGNORECASE | re.DOTALL
)
_DATED = re.compile(r"(?:year=|month=|day=|date=|(?:19|20)\d\d(?:[-_]?\d\d){1,2}\b|part-\d).*")
_GENERIC = re.compile(
    rf"(?:(?:{_PERIOD}|{_WORD}|\d\d?|daily|monthly|spot|(?:sheet|tabelle|feuil|hoja)\s?\d*)"
    r"(?:[-_ ]+|$)){1,6}"
)
_TICKER = re.compile(r"[A-Z][A-Z0-9.]{0,11}")
_TICKER_AMID_WORDS = re.compile(
    r"((?:[A-Z]?[a-z]+[-_ ]+)*)(?!USD?\b|UTC\b)([A-Z]{2,5}(?:[.-][A-Z])?)"
    r"((?:[-_ ]+[A-Z]?[a-z]{2,})*)"
)
_PARTITION = re.compile(r"(?:symbol|ticker|pair)=(.+)", re.IGNORECASE)
_FOLDERS_ASKED = 4
_METATRADER_4 = re.compile(rf"([A-Z]{{2,}}(?:{_QUOTES}))(?:1|5|15|30|60|240|1440|10080|43200)")
_ON_EXCHANGE = re.compile(rf"({'|'.join(instruments.EXCHANGES)}):(.+)", re.IGNORECASE)
_SETTLED = re.compile(r"(\w+/\w+):\w+")  # ccxt's name for a perpetual
_DECORATIONS: dict[Market, list[tuple[re.Pattern[str], str]]] = {
    "crypto": [
        (_ON_EXCHANGE, r"\2"),
        (_SETTLED, r"\1"),
        (re.compile(r"X([A-Z]{3})Z(USD|EUR|GBP|JPY|CAD)"), r"\1\2"),  # Kraken
        (re.compile(rf"t([A-Z0-9]{{3,}}):?({_QUOTES})"), r"\1\2"),  # Bitfinex
    ],
    "stocks": [
        (re.compile(rf"(?:(?:{_STOCK_EXCHANGES}):|US\.(?=..))(.+)", re.IGNORECASE), r"\1"),
        (re.compile(r"(.+?)(?:\.US(?:USD)?| U[SNWQ] Equity)", re.IGNORECASE), r"\1"),
    ],
}


@lru_cache(maxsize=65_536)
def spelled(symbol: str, market: Market) -> str:
    """Spells a pair or a ticker as its venue does. Any other name stays as it is."""
    symbol = unicodedata.normalize("NFKC", symbol)
    for decoration, bare in _DECORATIONS[market]:
        if found := decoration.fullmatch(symbol):
            symbol = found.expand(bare)
    if market == "crypto":
        usual = _PAIR.fullmatch(symbol) is not None
    else:
        usual = re.fullmatch(r"[a-z]{1,5}(\.[a-z])?", symbol) is not None
    return VENUES[DEFAULT_VENUE[market]].spell(symbol) if usual else symbol


def instrument_named(
    name: str, market: Market, traits: Instrument, exchange: str = ""
) -> Instrument:
    """Makes an instrument from a name, the `traits` of the file's path, and the exchange's cell."""
    instrument = traits._replace(symbol=spelled(name, market))
    if market != "crypto":
        return instrument
    prefixed = _ON_EXCHANGE.fullmatch(name)
    instrument = instruments.on_exchange(instrument, prefixed[1] if prefixed else exchange)
    if _CONTRACT.search(instrument.symbol):  # its name already tells it apart
        return instrument._replace(variant="")
    variant = instruments.FUTURES if _SETTLED.fullmatch(name) else instrument.variant
    return instrument._replace(variant=variant)


def instrument_of_path(path: PurePath, market: Market, dates_apart: bool = False) -> Instrument:
    """Names the instrument of a table that has no symbol. `path` goes on inside archives.

    Words that may or may not be decoration become the variant, and so count only in a clash.
    """
    symbol, doubtful = _symbol_in(path, market)
    # BTCUSD1 is also a pair, so the name counts as MetaTrader's only if the columns look so too.
    if dates_apart and (pair := _METATRADER_4.fullmatch(_stem(path.name))):
        symbol = pair[1]
    instrument = instrument_named(symbol, market, instruments.traits_of_path(path, market))
    return instrument._replace(variant=doubtful or instrument.variant)


def symbol_by_pattern(pattern: str, paths: Iterable[PurePath]) -> str | None:
    """Applies --symbol-pattern to the first of these spellings of a path that it matches."""
    for path in paths:
        if found := re.search(pattern, path.as_posix()):
            groups = (found.groupdict().get("symbol"), *(found.groups() or [found[0]]))
            return next(filter(None, groups), None)
    return None


def symbol_of_sheet(name: str) -> str | None:
    """Gives a sheet's name as a symbol, unless it is a month or a default such as `Sheet1`."""
    months = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d*"
    dull = says_nothing(name.lower()) or (re.fullmatch(months, name.lower()) and not name.isupper())
    return None if dull else name.strip()


def named_pair(path: PurePath) -> str | None:
    """Gives the pair that a file's name leaves no doubt about, as BTCUSDT-1m-2026-02.zip does."""
    name = _TAIL.sub("", _stem(path.name))
    return spelled(name, "crypto") if is_pair(name) else None


def is_pair(name: str) -> bool:
    return _PAIR.fullmatch(name) is not None


def holds_pair(name: str) -> bool:
    return _PAIR.search(name) is not None


def is_like_symbol(name: str) -> bool:
    return bool(_TICKER.fullmatch(name)) or is_pair(name)


def says_nothing(name: str) -> bool:
    """Whether a name is only a date or a word such as `data`. MIN and DAY are tickers, though."""
    generic = _GENERIC.fullmatch(name.lower()) and not _TICKER.fullmatch(name)
    return bool(not name or generic or _DATED.fullmatch(name))


def _symbol_in(path: PurePath, market: Market) -> tuple[str, str]:
    """Gives the symbol in a path, and any words that may or may not be part of it."""
    names = path.parts[: -_FOLDERS_ASKED - 2 : -1]
    for name in names:
        if partition := _PARTITION.fullmatch(name):
            return partition[1].replace("%2F", "/"), ""
    own = _bare_name(path.name, market)
    if says_nothing(own):
        folders = (_bare_name(name, market) for name in names[1:] if name != path.anchor)
        folder = next((name for name in folders if not says_nothing(name)), "")
        if not folder or not (own[:1].isdigit() or _DATED.fullmatch(own) or is_like_symbol(folder)):
            return _stem(path.name), folder
        own = folder
    if market == "stocks" and (amid := _TICKER_AMID_WORDS.fullmatch(own)):
        return amid[2], "-".join(re.findall("[a-z]+", (amid[1] + amid[3]).lower()))
    return own, ""


def _stem(name: str) -> str:
    return re.sub(rf"(?<=.)(?:{_SUFFIXES})+$", "", name, flags=re.IGNORECASE).strip() or name


def _bare_name(name: str, market: Market) -> str:
    stem = _stem(name)
    head = _HEAD.match(stem)
    rest = stem[head.end() :] if head else stem
    if market == "crypto" and (pair := _PAIR.search(rest) or _PAIR.search(stem)):
        contract = _CONTRACT.match(pair.string, pair.end())
        return pair[1] + (contract[0] if contract else "")
    if not says_nothing(bare := _TAIL.sub("", rest)) and not (head and bare.isdigit()):
        return bare
    return stem if _DATED.fullmatch(stem) else _TAIL.sub("", stem) or stem
