"""Defines the settings that a close depends on. This module imports no numerical library."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from strategy.table import MANAGED, PAPER_DEFAULT, STRATEGIES

SHORTEST_WINDOW = 60
# This factor says how much `managed` minds a distance from its goal. It was chosen for low
# turnover, and not for returns.
TRACKING = 5.0
DEFAULT_CAP = "default"  # the key in a table of caps for the symbols that it does not name
FUNCTION = "function"

Positive = Annotated[float, Meta(gt=0, le=1e9)]
Share = Annotated[float, Meta(gt=0, le=1)]
Fraction = Annotated[float, Meta(ge=0, le=1)]


class Group(Struct, frozen=True, kw_only=True):
    """Limits the sum of some symbols' weights."""

    symbols: tuple[str, ...] = ()
    min: Fraction = 0.0
    max: Fraction = 1.0


class ModelSettings(Struct, frozen=True, kw_only=True):
    window: Annotated[int, Meta(ge=SHORTEST_WINDOW, le=10_000)] = 365
    strategy: str = PAPER_DEFAULT
    risk_aversion: Literal["daily", "window"] | Positive = "daily"
    tau: Positive = 1.0
    margins: Literal["garch", "gjr", "egarch", "garch-t"] = "garch"
    correlation: Literal["best", "bic", "dcc", "adcc"] = "best"
    likelihood: Literal["auto", "full", "composite"] = "auto"
    adjusted_covariance: Literal["fitted", "scaled"] = "fitted"
    # None gives every asset the cap min(1, 3/N).
    max_weight: Share | dict[str, Fraction] | None = None
    groups: dict[str, Group] = {}
    guards: bool = True
    paper_model: bool = True
    # Each entry is "module:function", or a table with that text under the key FUNCTION and the
    # plug-in's parameters beside it.
    plugins: dict[str, str | dict[str, Any]] = {}
    # Only the book reads the settings from here on.
    follow: str = PAPER_DEFAULT
    holding_days: Annotated[float, Meta(ge=1, le=10_000)] = 10
    target_volatility: Annotated[float, Meta(gt=0, le=10)] | None = None
    capital: Annotated[float, Meta(gt=0, le=1e18)] | None = None
    cost_bps: Annotated[float, Meta(ge=0, le=10_000)] = 10.0

    @property
    def strategies(self) -> tuple[str, ...]:
        """Names all the strategies that a message carries, in the message's order."""
        return (*STRATEGIES, *sorted(self.plugins))

    @property
    def relied_on(self) -> tuple[str, ...]:
        """Names the strategies whose failure the user must hear of.

        These are the published strategy, and the followed one if it is a plug-in or if `managed` is
        published.
        """
        follows = self.strategy == MANAGED or self.follow in self.plugins
        return (self.follow, self.strategy) if follows else (self.strategy,)


BOOK_SETTINGS = ("strategy", "follow", "holding_days", "target_volatility", "capital", "cost_bps")
