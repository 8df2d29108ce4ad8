"""What ccxt does not know about some exchanges. How deep their history is, is probed instead."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Quirks:
    quote: str = "USDT"  # of the default symbols
    least_seconds: float = 0  # between two requests, where ccxt is faster than the exchange allows
    needs_currencies: bool = True  # to list its markets
    # For candles that are hours old. ccxt picks OKX's route before the request has waited its
    # turn, and the route for recent candles leaves out older ones without a word.
    history_params: dict[str, str] = field(default_factory=dict)


_OKX = Quirks(least_seconds=0.11, history_params={"type": "HistoryCandles"})
_QUIRKS = {
    "bitfinex": Quirks("USD", least_seconds=2.05),
    "bitstamp": Quirks("USD"),
    "bitvavo": Quirks("EUR"),
    "coinbase": Quirks("USD", least_seconds=0.11, needs_currencies=False),
    "coinbaseexchange": Quirks("USD"),
    "gemini": Quirks("USD"),
    "hyperliquid": Quirks("USDC"),
    "kraken": Quirks("USD", needs_currencies=False),
    **dict.fromkeys(("okx", "okxus", "myokx"), _OKX),
}


def quirks_of(exchange: str) -> Quirks:
    return _QUIRKS.get(exchange, Quirks())
