"""Vendors' layouts that the usual names of columns do not explain, one to a row.

The first row that fits a table counts. Each condition that a row states must hold:

- `header`: these names are in it. `name=role` also gives the column that role; `-` is none.
  A price, a volume and an amount that are all given so must fit each other.
- `shape`: most rows are like this, with a letter for each cell (see `shapes.py`).
- `path`: this is found in the file's path.
- `order`: for a table without a header, each column's role. The numbers must bear it out.
"""

from dataclasses import dataclass

from replay.readers.options import Stamp

AGG_TRADES, TRADES = "Binance aggTrades", "Binance trades"
_NOTIONAL = "BitMEX or Bybit trades"
_NEW_YORK = "America/New_York"
_OHLC = "open high low close"
_LEAN_BARS, _LEAN_TICKS = (
    r"/\d{8}_[^/]*[Tt]rade(?:\.\w+)*(?:/[^/]*)?$",
    r"(?i:/\d{8}_[^/]*trade_tick[^/]*$)",
)
_LEAN_EQUITY = r"^(?!.*(?:/(?:crypto|cryptofuture|future|forex|cfd|index)/|usd[tc]?[_/])).*"


@dataclass(frozen=True)
class Vendor:
    title: str
    header: str = ""
    shape: str = ""
    path: str = ""
    order: str = ""
    stamp: Stamp | None = "start"
    certain: bool = False  # no other layout looks like it, so it is never doubted or shifted
    zone: str | None = None  # the zone of its times, unless --timezone gives another
    coins_in_utc: bool = False  # its crypto times are known to be UTC, so they need no warning
    scale: int = 1  # what its prices are divided by, where they are whole numbers
    clock_in_ms: bool = False  # its times count from midnight
    stocks: bool = False

    @property
    def marks(self) -> list[tuple[str, str]]:
        """Each name of `header`, with the role that it gives, if any."""
        return [mark.partition("=")[::2] for mark in self.header.split()]


# fmt: off
VENDORS = (
    Vendor("Binance klines", "taker_buy_volume", certain=True),
    Vendor(AGG_TRADES, "agg_trade_id", certain=True),
    Vendor(AGG_TRADES, "a=id p=price q=volume T=time l=-", certain=True),
    Vendor(TRADES, "is_buyer_maker", certain=True),
    Vendor("Polygon minute aggregates", "window_start", certain=True, stocks=True),
    Vendor("Polygon trades", "sip_timestamp", certain=True, stocks=True),
    Vendor("Hyperliquid candles", "t T=end s=symbol i c v"),
    Vendor("Polygon aggregates", "t T=symbol c v"),
    Vendor("Alpaca trades", "t p s=volume x=exchange i=id c=-"),
    Vendor("Databento", "ts_event rtype", scale=10**9),
    Vendor("OKX candles", "vol=- vol_ccy=volume vol_quote", path=r"-SWAP-[^/]*$"),
    # The size may count contracts, and the venues differ on which notional is the money.
    Vendor(_NOTIONAL, "trdMatchID price=price size=- homeNotional=volume foreignNotional=amount",
           coins_in_utc=True),
    Vendor(_NOTIONAL, "trdMatchID price=price size=- homeNotional=amount foreignNotional=volume",
           coins_in_utc=True),
    Vendor("TradeStation bars", "date time close up=volume down=more_volume", stamp="end"),
    Vendor("AlgoSeek bars", "TimeBarStart=time FirstTradePrice=open HighTradePrice=high "
           "LowTradePrice=low LastTradePrice=close", zone=_NEW_YORK),
    Vendor("Interactive Brokers bars", "average=vwap barCount"),
    Vendor("ThetaData", "ms_of_day=time date", zone=_NEW_YORK, clock_in_ms=True),

    Vendor("Binance klines", shape="t.{5}t.{4,5}", order=f"time {_OHLC} volume end amount",
           certain=True),
    Vendor(AGG_TRADES, shape="n{5}tbb?", order="id price volume - - time", certain=True),
    Vendor(TRADES, shape="n{4}tbb?", order="id price volume - time", certain=True),
    Vendor("LEAN bars", shape="i[it]{5}", path=_LEAN_EQUITY + _LEAN_BARS,
           order=f"time {_OHLC} volume", zone=_NEW_YORK, scale=10**4, clock_in_ms=True,
           stocks=True),
    Vendor("LEAN bars", shape="in{5}", path=_LEAN_BARS, order=f"time {_OHLC} volume",
           clock_in_ms=True, coins_in_utc=True),
    Vendor("LEAN trades", shape="n[it]i.{0,3}", path=_LEAN_EQUITY + _LEAN_TICKS,
           order="time price volume", zone=_NEW_YORK, scale=10**4, clock_in_ms=True, stocks=True),
    Vendor("LEAN trades", shape="[if]nn.{0,3}", path=f"{_LEAN_BARS}|{_LEAN_TICKS}",
           order="time price volume", clock_in_ms=True, coins_in_utc=True),
    Vendor("NinjaTrader bars", shape="dn{5}", path=r"\.Last\.txt\b", order=f"time {_OHLC} volume",
           stamp="end", zone="UTC"),
    Vendor("NinjaTrader trades", shape="[dm]n{4}", path=r"\.Last\.txt\b",
           order="time price - - volume", zone="UTC"),
    Vendor("OHLCV lists", shape="[tdmci].{4}n", order=f"time {_OHLC} volume", stamp=None),
    Vendor("OHLCV lists", shape="([tdi]c|ii).{4}n", order=f"date time {_OHLC} volume",
           stamp=None),
    Vendor("OHLCV lists", shape="s[td]n{5}", order=f"symbol time {_OHLC} volume", stamp=None),
    Vendor("Bitfinex candles", shape="tn{5}", order="time open close high low volume"),
    Vendor("Coinbase candles", shape="tn{5}", order="time low high open close volume"),
    Vendor("Gate candles", shape="tn{5}", order="time volume close high low open"),
    Vendor("Gate candles", shape="tn{6}b?", order="time amount close high low open volume"),
    Vendor("Bybit klines", shape="tn{6}", order=f"time {_OHLC} volume amount"),
    Vendor("Bybit klines", shape="tn{6}", order=f"time {_OHLC} amount volume"),
    Vendor("KuCoin klines", shape="tn{6}", order="time open close high low volume amount"),
    Vendor("Kraken OHLCVT", shape="tn{5}i", order=f"time {_OHLC} volume"),
    Vendor("Kraken candles", shape="tn{6}i", order=f"time {_OHLC} vwap volume"),
    Vendor("MEXC klines", shape="tn{5}tn", order=f"time {_OHLC} volume end amount"),
    Vendor("Bitget candles", shape="tn{7}", order=f"time {_OHLC} volume - amount"),
    Vendor("OKX candles", shape="tn{7}i", order=f"time {_OHLC} volume - amount finished"),
    Vendor("OKX candles", shape="tn{7}i", order=f"time {_OHLC} - volume amount finished"),
    Vendor("trade lists", shape="[tm]nn", order="time price volume", stamp=None),
    Vendor("trade lists", shape="dcnn", order="date time price volume", stamp=None),
    Vendor("Kraken trades", shape="nntss.[it]", order="price volume time - - - id"),
    Vendor("Gate trades", shape="t[it]nni", order="time id price volume"),
    Vendor("freqtrade trades", shape="t.[es]snnn", order="time id - - price volume"),
)
# fmt: on


def certain_vendor(title: str) -> Vendor:
    """Makes the vendor for a venue's frames or replies, which leave no doubt whose they are."""
    return Vendor(title, certain=True, stocks=title.startswith("Polygon"))
