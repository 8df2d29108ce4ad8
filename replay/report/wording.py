"""Says what was tested, in words for someone who has not read the paper."""

from typing import Any

from replay.analysis.faults import NET_BREAK
from replay.analysis.summary import Summary
from replay.analysis.verdict import label
from replay.report.formats import amount
from strategy.table import EQUAL_WEIGHT, MANAGED, MIN_VARIANCE, strategy_named
from streamer.settings.portfolio import PortfolioSettings

_PLAIN = {
    EQUAL_WEIGHT: "puts the same sum into every asset",
    MIN_VARIANCE: "picks the mix of assets with the least forecast risk",
}
_FAULTS = {
    NET_BREAK: "Held through a price break",
    "sold_after_halt": "Sold after a long halt",
    "price_break": "Price break",
    "new_listing": "Taken as a new listing",
    "unrepaired_gap": "Missing bars",
    "runaway_adjustment": "Suspect print",
    "large_move": "Large move",
}


def wording(summary: Summary) -> dict[str, Any]:
    return {
        "published": published_label(summary),
        "tested": _tested(summary),
        "fault_titles": _FAULTS,
    }


def published_label(summary: Summary) -> str:
    strategy = summary.published.strategy if summary.published else summary.settings.strategy
    return label(strategy) if strategy else "as published"


def _tested(summary: Summary) -> list[str]:
    settings = summary.settings
    bars = "one-minute" if settings.bar_minutes == 1 else f"{settings.bar_minutes}-minute"
    impact = f", and market impact on {amount(settings.capital)}" if settings.capital else ""
    cost = f"{settings.cost_bps / 100:g}%"
    sentences = [
        _strategy(settings),
        f"It decides at each close, from the last {settings.window} days of {bars} bars. It trades "
        f"in the next day's first bar, and pays {cost} of each trade{impact}.",
    ]
    if settings.strategy != EQUAL_WEIGHT:
        sentences.append(f"The yardstick is equal weight, which {_PLAIN[EQUAL_WEIGHT]}.")
    if summary.published and not summary.published.strategy:
        sentences.append(
            "Other strategies were published on earlier days. The curve and the sections on "
            "returns, risk, contributions and capacity follow what was published; the verdict "
            f"follows {label(settings.strategy)} throughout."
        )
    return sentences


def _strategy(settings: PortfolioSettings) -> str:
    if settings.strategy != MANAGED:
        return f"The portfolio, {_described(settings.strategy)}."
    target = settings.target_volatility
    calm = f", and aims at no more than {100 * target:g}% volatility a year" if target else ""
    return (
        f"The managed portfolio trades only where that pays for its cost{calm}. It slowly follows "
        f"another, {_described(settings.follow, 'which ')}."
    )


def _described(name: str, joint: str = "") -> str:
    strategy = strategy_named(name)
    if strategy.series is None:
        return f"{strategy.label}, {joint}{_PLAIN.get(name, 'takes its weights from a plug-in')}"
    does = f"{joint}weighs each asset's mean return against its risk"
    if strategy.series == "regular":
        return f"{strategy.label} (traditional mean-variance), {does}"
    return (
        f"{strategy.label} (liquidity-adjusted mean-variance), {does}, counting a move on thin "
        "trading for more than one on heavy trading"
    )
