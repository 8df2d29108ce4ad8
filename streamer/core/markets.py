"""The markets, and what a portfolio in each starts from. Imports no numerical library."""

from typing import Literal

Market = Literal["crypto", "stocks"]

DEFAULT_WINDOW: dict[Market, int] = {"crypto": 365, "stocks": 242}
DEFAULT_COST_BPS: dict[Market, float] = {"crypto": 10.0, "stocks": 2.0}

PAPER_COINS = tuple(
    f"{coin}USDT" for coin in ("ADA", "BNB", "BTC", "ETC", "ETH", "LINK", "LTC", "XRP")
)
PAPER_STOCKS = (
    *("AAPL", "AMZN", "ATI", "CMA", "CRS", "EME", "GOOG", "IBKR"),
    *("LII", "MLI", "MSFT", "NVDA", "TPL", "VFC", "WSO"),
)
# CMA last traded on 2026-01-30. The bank that bought it takes its place.
DEFAULT_STOCKS = tuple(sorted({*PAPER_STOCKS, "FITB"} - {"CMA"}))
