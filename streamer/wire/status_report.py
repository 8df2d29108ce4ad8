"""The types of /status.json, for the daemon that writes it and `lamv status`, which reads it."""

from datetime import date, datetime
from typing import Literal

from msgspec import Struct

from streamer.wire.messages import Flag, MessageWarning, State

FeedState = Literal["connected", "connecting", "rest_only", "idle", "down"]


class Earned(Struct, frozen=True, kw_only=True):
    """One account's returns after costs, as fractions."""

    today: float | None  # so far; None before the day's first minute is sealed
    last_day: float | None  # the return of the last closed day
    closed: float  # from the first day to the last close, as a replay of the store has it
    total: float  # like `closed`, but with today so far


class ProfitReport(Struct, frozen=True, kw_only=True):
    """The tracked profit, which is the backtest's net account, kept live."""

    since: date  # the first decision
    through: date  # the last close
    cost_bps: float
    published: Earned
    equal_weight: Earned
    traded_on: date | None
    # The trades of `traded_on`, as shares of the account; a sale is negative.
    trades: dict[str, float]
    doubt: str | None = None  # why these figures may be wrong


class PortfolioReport(Struct, frozen=True, kw_only=True):
    name: str
    venue: str
    symbols: list[str]
    state: State
    feed: FeedState
    silent_seconds: float | None
    lag_seconds: float | None
    warm_up_ratio: float | None
    last_sealed_minute: datetime | None
    next_close: datetime | None
    last_day: date | None
    valid_until: datetime | None
    outbox_depth: int
    problems: list[str]
    warnings: list[MessageWarning]
    # Version 0.1 wrote none of the following.
    flagged: list[Flag] = []
    strategy: str | None = None
    volatility: float | None = None
    target_volatility: float | None = None
    profit: ProfitReport | None = None
    provisional_minute: datetime | None = None
    provisional_weights: dict[str, float] = {}


class StatusReport(Struct, frozen=True, kw_only=True):
    schema: int
    ready: bool
    reasons: list[str]  # why it is not ready
    redis_connected: bool
    portfolios: list[PortfolioReport]
