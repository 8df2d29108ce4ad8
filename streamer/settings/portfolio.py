"""One portfolio's settings: their types, their checks, and its market's defaults."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

from strategy.settings import ModelSettings
from streamer.core.markets import DEFAULT_COST_BPS, DEFAULT_WINDOW, Market
from streamer.settings.validation import build, check_keys
from streamer.support.errors import InputError
from streamer.venues.table import venue_named

DAYS_PER_SYMBOL = 3


class PortfolioSettings(ModelSettings, frozen=True, kw_only=True):
    """Build it with `portfolio_settings`, which knows each market's defaults."""

    venue: str
    symbols: tuple[str, ...] = ()  # sorted; empty only in a replay, which then takes all it finds
    amount_floor: Annotated[float, Meta(ge=0, le=1)] = 0.0
    grace_seconds: Annotated[float, Meta(ge=0, le=3600)] = 2.0
    bar_minutes: Literal[1, 2, 3, 5, 6, 10, 15, 30] = 1  # in a replay only
    cost_bps: Annotated[float, Meta(ge=0, le=10_000)] = 10.0

    @property
    def market(self) -> Market:
        return venue_named(self.venue).market


def portfolio_settings(values: Mapping[str, Any], prefix: str = "") -> PortfolioSettings:
    """One portfolio's settings, with its market's defaults. Symbols are sorted, not respelled."""
    check_keys(values, PortfolioSettings.__struct_fields__, prefix)
    venue_named(values.get("venue"), f"{prefix}venue")
    given = build(PortfolioSettings, values, prefix)
    market = given.market
    defaults = {"window": DEFAULT_WINDOW[market], "cost_bps": DEFAULT_COST_BPS[market]}
    symbols = {"symbols": sorted(set(given.symbols))}
    settings = build(PortfolioSettings, {**defaults, **values, **symbols}, prefix)
    needed = DAYS_PER_SYMBOL * len(settings.symbols)
    if settings.window < needed:
        raise InputError(
            f"{prefix}window is {settings.window} days, but {len(settings.symbols)} symbols need "
            f"at least {needed} ({DAYS_PER_SYMBOL} each): widen it or use fewer symbols."
        )
    return settings


def live_portfolio(values: Mapping[str, Any], name: str, folder: Path) -> PortfolioSettings:
    prefix = f"portfolios.{name}."
    given = portfolio_settings(values, prefix)
    symbols = venue_named(given.venue).symbols(values.get("symbols", ()))
    if given.bar_minutes != 1:
        raise InputError(f"{prefix}bar_minutes is for a replay only: give it there with --set.")
    if len(symbols) < 2:
        raise InputError(f"{prefix}symbols must list at least two symbols.")
    return portfolio_settings({**values, "symbols": symbols}, prefix)
