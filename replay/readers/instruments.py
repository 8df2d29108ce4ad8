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
    exchange: str = ""  # empty: unknown, and so perhaps the same as any other
    variant: str = ""  # empty: the plain one
    detail: str = ""  # such as an expiry, from a column; empty: unknown


def traits_of_path(path: PurePath, market: Market) -> Instrument:
    """An instrument without a symbol. The name nearest to the file decides."""
    if market != "crypto":
        return Instrument("")
    words = [word for part in reversed(path.parts) for word in _words(part)]
    exchange = next((word for word in words if word in EXCHANGES), "")
    variant = next((_VARIANTS[word] for word in words if word in _VARIANTS), "")
    return Instrument("", _RENAMED.get(exchange, exchange), variant)


def on_exchange(instrument: Instrument, name: str) -> Instrument:
    """`name` is such as `binance` or `okex-swap`. A number says nothing."""
    exchange, *rest = _words(name) or [""]
    if not exchange:
        return instrument
    variant = next((_VARIANTS[word] for word in rest if word in _VARIANTS), instrument.variant)
    return instrument._replace(exchange=_RENAMED.get(exchange, exchange), variant=variant)


def final_names(instruments: Collection[Instrument]) -> dict[Instrument, str]:
    """Each one's symbol, and after it only what is needed to tell it from the others."""
    symbols = {instrument.symbol for instrument in instruments}
    namesakes = defaultdict(list)
    for instrument in instruments:
        symbol = instrument.symbol
        same_but_for_case = symbol.islower() and symbol.upper() in symbols  # btc beside BTC
        namesakes[symbol.upper() if same_but_for_case else symbol].append(instrument)
    names = {}
    for symbol, group in namesakes.items():
        by_exchange = len({it.exchange for it in group} - {""}) > 1
        by_variant = len({it.variant for it in group}) > 1
        by_detail = len({it.detail for it in group} - {""}) > 1
        for it in group:
            tags = it.exchange * by_exchange, it.variant * by_variant, it.detail * by_detail
            tag = "-".join(filter(None, tags))
            names[it] = f"{symbol}{MARK}{tag}" if tag else symbol
    return names


def _words(text: str) -> list[str]:
    return re.findall("[a-z]+", text.lower())
