"""Keeps apart what shares a symbol: a pair and its futures, or one pair on two exchanges."""

import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import PurePath
from typing import NamedTuple

from streamer.core.markets import Market

EXCHANGES = (
    *("binance", "binanceus", "bitfinex", "bitget", "bitmex", "bitstamp", "bybit", "coinbase"),
    *("deribit", "gate", "gateio", "gdax", "gemini", "htx", "huobi", "hyperliquid", "kraken"),
    *("kucoin", "mexc", "okex", "okx", "poloniex"),
)
_RENAMED = {"gateio": "gate", "gdax": "coinbase", "huobi": "htx", "okex": "okx"}
FUTURES = "futures"
_VARIANTS = {
    "spot": "",
    **dict.fromkeys(("futures", "future", "cryptofuture", "swap", "swaps", "linear"), FUTURES),
    **dict.fromkeys(("perp", "perps", "perpetual", "perpetuals", "inverse", "delivery"), FUTURES),
}
MARK = "@"  # stands between a symbol and what tells it from its namesakes


class Instrument(NamedTuple):
    symbol: str
    exchange: str = ""  # empty if unknown, and then it may be the same as any other
    variant: str = ""  # such as "futures"; empty for the spot market
    detail: str = ""  # such as an expiry, from a column; empty if unknown


def traits_of_path(path: PurePath, market: Market) -> Instrument:
    """Reads the exchange and the kind of contract from a path. The part nearest the file wins."""
    if market != "crypto":
        return Instrument("")
    words = [word for part in reversed(path.parts) for word in _words(part)]
    exchange = next((word for word in words if word in EXCHANGES), "")
    variant = next((_VARIANTS[word] for word in words if word in _VARIANTS), "")
    return Instrument("", _RENAMED.get(exchange, exchange), variant)


def on_exchange(instrument: Instrument, name: str) -> Instrument:
    """Sets the exchange from a name such as `binance` or `okex-swap`. A numeric code is ignored."""
    exchange, *rest = _words(name) or [""]
    if not exchange:
        return instrument
    variant = next((_VARIANTS[word] for word in rest if word in _VARIANTS), instrument.variant)
    return instrument._replace(exchange=_RENAMED.get(exchange, exchange), variant=variant)


def final_names(instruments: Collection[Instrument]) -> dict[Instrument, str]:
    """Names each instrument by its symbol, with a tag only where namesakes need telling apart."""
    symbols = {instrument.symbol for instrument in instruments}
    namesakes = defaultdict(list)
    for instrument in instruments:
        symbol = instrument.symbol
        same_but_for_case = symbol.islower() and symbol.upper() in symbols  # btc beside BTC
        namesakes[symbol.upper() if same_but_for_case else symbol].append(instrument)
    names = {}
    for symbol, group in namesakes.items():
        by_exchange = len({member.exchange for member in group} - {""}) > 1
        by_variant = len({member.variant for member in group}) > 1
        by_detail = len({member.detail for member in group} - {""}) > 1
        for member in group:
            _, exchange, variant, detail = member
            tags = exchange * by_exchange, variant * by_variant, detail * by_detail
            tag = "-".join(filter(None, tags))
            names[member] = f"{symbol}{MARK}{tag}" if tag else symbol
    return names


def _words(text: str) -> list[str]:
    return re.findall("[a-z]+", text.lower())
