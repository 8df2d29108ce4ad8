"""The messages in Redis, as types. Imports no numerical library.

They are strict JSON: a number that is undefined or infinite is null. Subscribers use this module,
often beside a strategy.py of their own, so it must not import `strategy`.
"""

from datetime import date, datetime
from typing import Literal

from msgspec import Struct

SCHEMA = 1

State = Literal["warming_up", "live", "repairing", "market_closed", "failed"]


class LiquidityMeasures(Struct, frozen=True):
    jump: float | None
    diffusion: float | None
    composite: float | None


class Fit(Struct, frozen=True):
    """The model of one series. Every field is null on a day when nothing was fitted."""

    lags: int | None = None
    rank: int | None = None
    correlation: str | None = None
    a: float | None = None
    b: float | None = None
    g: float | None = None
    loglik: float | None = None


class Models(Struct, frozen=True):
    regular: Fit
    adjusted: Fit


class MessageWarning(Struct, frozen=True):
    """What the day's bars or fits lack. `symbol` is null where it concerns the whole portfolio."""

    code: str
    symbol: str | None
    text: str


class Flag(Struct, frozen=True):
    """A day in the window that a guard changed, or that still lacks bars."""

    symbol: str
    day: date
    code: str


class WeightsMessage(Struct, frozen=True, kw_only=True):
    """One day's decision. It has no wall-clock field, so live and replay give the same bytes."""

    schema: int
    portfolio: str
    day: date
    as_of: datetime
    valid_until: datetime
    strategy: str
    weights: dict[str, float]
    cash: float
    strategies: dict[str, dict[str, float]]
    risk_aversion: float | None
    symbols: list[str]
    expected_return: list[float]
    covariance: list[list[float]]
    liquidity: LiquidityMeasures
    model: Models
    warnings: list[MessageWarning]
    # Version 0.1 wrote none of the following.
    aim: dict[str, float] = {}
    turnover: float | None = None
    volatility: float | None = None
    frozen: list[str] = []
    flagged: list[Flag] = []
    # Version 0.2 wrote none of the following.
    undecided: list[str] = []
    prices: dict[str, float | None] = {}


class ProvisionalMessage(WeightsMessage, frozen=True, kw_only=True):
    """What the day would decide if it ended with `minute`."""

    minute: datetime


class IntradayMessage(Struct, frozen=True, kw_only=True):
    """The open day up to and including `minute`. Provisional: late data may amend the day."""

    schema: int
    portfolio: str
    day: date
    minute: datetime
    minutes: int
    symbols: list[str]
    covariance: list[list[float]]
    adjusted_covariance: list[list[float]]
    returns: list[float]
    adjusted_returns: list[float]
    jump: list[float | None]
    diffusion: list[float | None]
    liquidity: LiquidityMeasures
    prices: list[float | None] = []  # versions before 0.3 wrote none


class StatusMessage(Struct, frozen=True, kw_only=True):
    """The heartbeat. Its key expires when the daemon is gone."""

    schema: int
    portfolio: str
    state: State
    last_sealed_minute: datetime | None
    lag_seconds: float | None
    last_day: date | None
    problems: list[str]


class InstrumentInfo(Struct, frozen=True):
    """What an order for one symbol must respect. A field is null where the venue does not say.

    A quantity of `base` must be a multiple of `step` and at least `min_quantity`, and must be
    worth at least `min_value` in `quote`. `split` is true if a split is listed for the session
    that follows the newest weights, so that their price will no longer hold in it.
    """

    base: str | None = None
    quote: str | None = None
    step: float | None = None
    min_quantity: float | None = None
    min_value: float | None = None
    split: bool = False
