"""The settings that the end of day depends on. Imports no numerical library."""

from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

StrategyName = Literal[
    "standard_tmv",
    "standard_lamv",
    "intraday_tmv",
    "intraday_lamv",
    "enhanced_tmv",
    "enhanced_lamv",
]
STRATEGIES: tuple[StrategyName, ...] = get_args(StrategyName)

SHORTEST_WINDOW = 60

Positive = Annotated[float, Meta(gt=0, le=1e9)]


class ModelSettings(Struct, frozen=True, kw_only=True):
    window: Annotated[int, Meta(ge=SHORTEST_WINDOW, le=10_000)] = 365
    strategy: StrategyName = "enhanced_lamv"
    risk_aversion: Literal["daily", "window"] | Positive = "daily"
    tau: Positive = 1.0
    margins: Literal["garch", "gjr", "egarch", "garch-t"] = "garch"
    correlation: Literal["best", "bic", "dcc", "adcc"] = "best"
    likelihood: Literal["auto", "full", "composite"] = "auto"
    adjusted_covariance: Literal["fitted", "scaled"] = "fitted"
    max_weight: Annotated[float, Meta(gt=0, le=1)] | None = None  # None is min(1, 3/N)
