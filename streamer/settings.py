"""Every setting, with its default and its limits. Imports no numerical library."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from strategy.settings import ModelSettings
from streamer.keys import EMBEDDED, EMBEDDED_PORT

Market = Literal["crypto", "stocks"]
VenueName = Literal["binance", "polygon"]

MARKET_OF: dict[VenueName, Market] = {"binance": "crypto", "polygon": "stocks"}
VENUE_OF: dict[Market, VenueName] = {market: venue for venue, market in MARKET_OF.items()}
DEFAULT_WINDOW: dict[Market, int] = {"crypto": 365, "stocks": 242}
DEFAULT_COST_BPS: dict[Market, float] = {"crypto": 10.0, "stocks": 2.0}

PAPER_COINS = tuple(
    f"{coin}USDT" for coin in ("ADA", "BNB", "BTC", "ETC", "ETH", "LINK", "LTC", "XRP")
)
PAPER_STOCKS = (
    *("AAPL", "AMZN", "ATI", "CMA", "CRS", "EME", "GOOG", "IBKR"),
    *("LII", "MLI", "MSFT", "NVDA", "TPL", "VFC", "WSO"),
)

Seconds = Annotated[float, Meta(ge=0, le=43_200)]


class PortfolioSettings(ModelSettings, frozen=True, kw_only=True):
    """Build it with `streamer.config.portfolio_settings`, which knows each market's defaults."""

    venue: VenueName
    symbols: tuple[str, ...] = ()  # sorted; empty only in a replay, which then takes all it finds
    amount_floor: Annotated[float, Meta(ge=0, le=1)] = 0.0
    grace_seconds: Annotated[float, Meta(ge=0, le=3600)] = 2.0
    cost_bps: Annotated[float, Meta(ge=0, le=10_000)] = 10.0

    @property
    def market(self) -> Market:
        return MARKET_OF[self.venue]


class RedisSettings(Struct, frozen=True, kw_only=True):
    url: str = EMBEDDED
    embedded_port: Annotated[int, Meta(ge=1, le=65_535)] = EMBEDDED_PORT


class HttpSettings(Struct, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:8690"


class BinanceSettings(Struct, frozen=True, kw_only=True):
    ws_url: str = "wss://data-stream.binance.vision"
    rest_url: str = "https://data-api.binance.vision"
    archive_url: str = "https://data.binance.vision"
    settle_seconds: Seconds = 5
    repair_seconds: Seconds = 900


class PolygonSettings(Struct, frozen=True, kw_only=True):
    ws_url: str = "wss://socket.massive.com"
    rest_url: str = "https://api.massive.com"
    channel: Literal["auto", "trades", "minutes"] = "auto"
    settle_seconds: Seconds = 900
    repair_seconds: Seconds = 900
    requests_per_minute: Annotated[float, Meta(ge=0, le=1e6)] = 0  # 0 slows down only when told


class Settings(Struct, frozen=True, kw_only=True):
    state_dir: str = "lamv-data"
    redis: RedisSettings = field(default_factory=RedisSettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    binance: BinanceSettings = field(default_factory=BinanceSettings)
    polygon: PolygonSettings = field(default_factory=PolygonSettings)
    portfolios: dict[str, PortfolioSettings] = {}
