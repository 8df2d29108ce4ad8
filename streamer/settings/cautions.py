"""Finds settings that are valid, but that probably do not do what their user expects."""

from strategy.settings import ModelSettings
from strategy.table import MANAGED, MIN_VARIANCE
from streamer.core.actions import present_names
from streamer.core.currencies import mixed_quotes
from streamer.settings.portfolio import PortfolioSettings


def cautions(settings: PortfolioSettings) -> dict[str, str]:
    """Returns a text for each topic. A daemon shows them as problems, and a replay as warnings."""
    found = {"quotes": _mixed_quotes(settings), "unmanaged": _without_effect(settings)}
    return {topic: text for topic, text in found.items() if text}


def stray_aliases(settings: PortfolioSettings) -> list[str]:
    """Describes the aliases that match no symbol.

    A daemon's status does not list these as problems, since portfolios may share a file of aliases.
    """
    names = present_names(settings.aliases)
    return [
        f"The alias from {old} to {new} matches no symbol, and is not applied. Check its spelling."
        for old, new, _ in settings.aliases
        if names[old] not in settings.symbols
    ]


def _mixed_quotes(settings: PortfolioSettings) -> str | None:
    if settings.market != "crypto" or not (quotes := mixed_quotes(settings.symbols)):
        return None
    named = " and ".join(f"{quote} ({pair})" for quote, pair in quotes.items())
    return (
        f"The symbols are quoted in different currencies: {named}. Their returns are added up as "
        "if in one, so the risk and the profit are wrong. Choose pairs with one quote currency."
    )


def _without_effect(settings: PortfolioSettings) -> str | None:
    if settings.strategy == MANAGED:
        return None
    usual = ModelSettings() if settings.paper_model else ModelSettings(follow=MIN_VARIANCE)
    keys = "follow", "holding_days", "target_volatility"
    if not (changed := [key for key in keys if getattr(settings, key) != getattr(usual, key)]):
        return None
    return (
        f"The published weights are those of {settings.strategy}, which ignores "
        f"{' and '.join(changed)}. To apply {'it' if len(changed) == 1 else 'them'}, "
        f'add strategy = "{MANAGED}".'
    )
