"""What ccxt does not know about some exchanges.

The depth of an exchange's history and the size of its pages are not here: they are learnt from
its replies.
"""

from dataclasses import dataclass, field

from streamer.support.errors import InputError


@dataclass(frozen=True)
class Quirks:
    quote: str = "USDT"  # the quote currency of the default symbols
    unusable: str = ""  # why lamv refuses the exchange, if it does
    least_seconds: float = 0  # the least time between two requests, where ccxt's own is too short
    # Some exchanges charge a request for each candle from its start up to now. This is the wait
    # that each adds.
    seconds_per_candle: float = 0
    rate_ban_seconds: float = 60  # how long an HTTP 403 for too many requests lasts
    # Codes for a rate limit that ccxt takes for other failures.
    rate_limit_codes: tuple[str, ...] = ()
    needs_currencies: bool = False  # whether ccxt must load the currencies to list the markets
    # A pattern for the addresses of lists that ccxt always loads beside that of the spot markets.
    unneeded_lists: str = ""
    # The parameter for the end of a page, and the milliseconds in its unit. Without it the
    # exchange sends its latest candles, and only newer versions of ccxt add it themselves.
    end_parameter: tuple[str, int] | None = None
    # Parameters for candles that are hours old. ccxt picks OKX's route before the request has
    # waited its turn, and the route for recent candles leaves out older ones without a word.
    history_params: dict[str, str] = field(default_factory=dict)


_NEEDS_KEYS = Quirks(unusable="it wants an account's keys for its candles, and lamv uses none")
_NO_START = Quirks(unusable="ccxt cannot ask it for the candles from a given time on")
_OKX = Quirks(least_seconds=0.11, history_params={"type": "HistoryCandles"})
_QUIRKS = {
    **dict.fromkeys(("binance", "binanceus", "htx", "huobi", "upbit"), Quirks()),
    "bingx": Quirks(least_seconds=1.1, rate_limit_codes=("100410",)),
    "bitbank": Quirks("JPY"),
    "bitfinex": Quirks("USD", least_seconds=2.05, unneeded_lists=r"/pub:\w+:pair:\w+$"),
    "bitget": Quirks(unneeded_lists="/margin/|/v3/market/instruments"),
    "bitstamp": Quirks("USD"),
    "bitvavo": Quirks("EUR"),
    "bybit": Quirks(rate_ban_seconds=600),
    "coinbase": Quirks("USD", least_seconds=0.11, unneeded_lists="product_type=FUTURE"),
    "coinbaseexchange": Quirks("USD"),
    "cryptocom": Quirks(),
    "gate": Quirks(unneeded_lists="/margin/"),
    "gemini": Quirks("USD"),
    # A request weighs 20, and 1 more for 60 candles. This spends 1000 of the 1200 a minute.
    "hyperliquid": Quirks(
        "USDC", least_seconds=1.2, seconds_per_candle=0.001, needs_currencies=True
    ),
    "kraken": Quirks("USD"),
    "kucoin": Quirks(unneeded_lists="/allTickers"),
    "mexc": Quirks(),
    **dict.fromkeys(("okx", "okxus", "myokx"), _OKX),
    "poloniex": Quirks(end_parameter=("endTime", 1)),
    "whitebit": Quirks(end_parameter=("end", 1000)),
    **dict.fromkeys(("alpaca", "interactivebrokers", "luno"), _NEEDS_KEYS),
    **dict.fromkeys(
        ("bitrue", "bitteam", "bittrade", "deepcoin", "p2b", "phemex", "weex", "zebpay"), _NO_START
    ),
    "cex": Quirks(unusable="its candles are of the best bid or ask, and not of trades"),
}
# Some exchanges that we have not tried take the names of their coins from the list of currencies.
_UNTRIED = Quirks(needs_currencies=True)


def quirks_of(exchange: str) -> Quirks:
    return _QUIRKS.get(exchange, _UNTRIED)


def refuse_if_unusable(exchange: str) -> None:
    if cause := quirks_of(exchange).unusable:
        raise InputError(f"lamv cannot use {exchange}: {cause}. Choose another exchange.")
