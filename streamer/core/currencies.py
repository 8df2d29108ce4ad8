"""Tells a pair's currencies from its name. It imports no numerical library."""

import re
from collections.abc import Iterable

# Longer names come before those that they end with.
_DOLLARS = ("FDUSD", "PYUSD", "RLUSD", "USDT", "USDC", "USDP", "BUSD", "TUSD", "USD", "DAI")
_QUOTES = (
    *(*_DOLLARS, "EUR", "GBP", "JPY", "TRY", "BRL", "AUD", "CAD", "CHF", "KRW", "MXN", "ARS"),
    *("ZAR", "PLN", "UAH", "IDR", "INR", "BTC", "XBT", "ETH", "BNB"),
)
# Coins whose own names end like a pair's.
_COINS = re.compile(r"(W?ST|WB|CB|WE|RS|EZ|FRX|SOLV)(ETH|BTC)")
# Three-letter coins that, before USD, seem to end in a stablecoin's first letter.
_BEFORE_USD = re.compile(r"([A-Z]{2}[TB])USD")


def currencies_of(pair: str) -> tuple[str, str] | None:
    """The base and the quote currency of BTC/USDT, BTC-USD or BTCUSDT. None for another name."""
    name = pair.strip().upper()
    if found := re.fullmatch(r"(\w+)/(\w+)(:\w+)?", name):
        return found[1], found[2]
    if found := _BEFORE_USD.fullmatch(name):
        return found[1], "USD"
    for quote in () if _COINS.fullmatch(name) else _QUOTES:
        base = name.removesuffix(quote)
        # One letter before a dollar is a coin, as in SUSDT. Before a coin it is a wrapped one.
        if base != name and len(base) >= (1 if quote in _DOLLARS else 2):
            return base.rstrip("-_"), quote
    return None


def is_money(name: str) -> bool:
    """Whether this is a national currency or a dollar coin, such as EUR or USDC."""
    return name in _QUOTES and name not in ("BTC", "XBT", "ETH", "BNB")


def mixed_quotes(pairs: Iterable[str]) -> dict[str, str]:
    """A pair for each quote currency, if there are several. All kinds of dollar count as one."""
    examples: dict[str, tuple[str, str]] = {}
    for pair in pairs:
        if found := currencies_of(pair):
            quote = found[1]
            kind = "USD" if quote in _DOLLARS or quote.startswith("USD") else quote
            examples.setdefault(kind.replace("XBT", "BTC"), (quote, pair))
    return dict(examples.values()) if len(examples) > 1 else {}
