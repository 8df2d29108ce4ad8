"""Says in plain words whether liquidity adjustment helped, after costs and beyond chance."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

from msgspec import Struct

from replay.analysis.faults import NET_BREAK, DataFault
from replay.analysis.performance import Comparison, Performance
from replay.analysis.sharpe import FEWEST_DAYS, LEVEL
from strategy.settings import ModelSettings
from strategy.table import (
    EQUAL_WEIGHT,
    MANAGED,
    PAPER_DEFAULT,
    PAPER_STRATEGIES,
    strategy_named,
    twin,
)

Answer = Literal["yes", "partly", "unproven", "no", "unknown"]
_TIE = 0.005  # a smaller difference does not show in a Sharpe ratio of two decimals


class Verdict(Struct, kw_only=True):
    strategy: str  # the one that the answer is about
    answer: Answer
    edge: bool  # whether any comparison is significant, as one is by chance at the rate `level`
    level: float
    headline: str
    details: list[str]


def label(strategy: str) -> str:
    return strategy_named(strategy).label


def plain_name(strategy: str) -> str:
    """Names a strategy for a reader who does not know the paper's abbreviations."""
    kinds = {"adjusted": "liquidity-adjusted", "regular": "mean-variance", None: label(strategy)}
    return f"the {kinds[strategy_named(strategy).series]} portfolio"


def judge(
    settings: ModelSettings,
    net: Mapping[str, Performance],
    comparisons: Sequence[Comparison],
    days: int,
    shortfall: str | None,
    faults: Sequence[DataFault] = (),
) -> Verdict:
    """Judges the paper's claim by the net account's Sharpe ratios.

    If the published or followed strategy is one of the paper's, the verdict is about its LAMV twin.
    Otherwise it is about `enhanced_lamv`.
    """
    followed = settings.follow if settings.strategy == MANAGED else settings.strategy
    strategy = twin(followed, "adjusted") if followed in PAPER_STRATEGIES else PAPER_DEFAULT
    if not settings.paper_model:
        return _unknown(strategy, "the paper's model is off", ["It needs paper_model = true."])
    if refusal := _refusal(strategy, days, shortfall, faults):
        return refusal
    own = [comparison for comparison in comparisons if comparison.strategy == strategy]
    others = _others([comparison for comparison in comparisons if comparison.strategy != strategy])
    return _verdict(own, net, [others], edge=any(map(_stands, comparisons)))


def judge_chosen(
    comparison: Comparison,
    net: Mapping[str, Performance],
    days: int,
    shortfall: str | None,
    faults: Sequence[DataFault] = (),
) -> Verdict:
    """Judges a published strategy that is not the paper's against equal weight, after costs."""
    strategy = comparison.strategy
    if refusal := _refusal(strategy, days, shortfall, faults):
        return refusal
    if strategy == EQUAL_WEIGHT:
        return _unknown(strategy, "equal weight is itself the yardstick", [])
    return _verdict([comparison], net, [], edge=_stands(comparison))


def _refusal(
    strategy: str, days: int, shortfall: str | None, faults: Sequence[DataFault]
) -> Verdict | None:
    if days < FEWEST_DAYS:
        too_few = (
            f"A test needs {FEWEST_DAYS} days of returns after the first window; there are {days}. "
            "Add history, or shorten the window (to 60 days at least)."
        )
        return _unknown(strategy, "there are too few days to judge by", [shortfall or too_few])
    if breaks := [f"{fault.symbol} on {fault.day}" for fault in faults if fault.code == NET_BREAK]:
        advice = (
            f"List the break as a split, or confirm it as real: {', '.join(breaks[:5])}"
            f"{' and more' * (len(breaks) > 5)}. Until then the returns cannot be trusted."
        )
        return _unknown(strategy, "an account held an asset through a break in its price", [advice])
    return None


def _unknown(strategy: str, cause: str, details: list[str]) -> Verdict:
    headline = f"No verdict: {cause}."
    return Verdict(
        strategy=strategy,
        answer="unknown",
        edge=False,
        level=LEVEL,
        headline=headline,
        details=details,
    )


def _verdict(
    own: Sequence[Comparison], net: Mapping[str, Performance], more: list[str], *, edge: bool
) -> Verdict:
    strategy, (answer, headline) = own[0].strategy, _answer(own)
    details = [_sentence(comparison, net) for comparison in own]
    if net[strategy].annual_return < 0:
        details.append(f"It lost {-net[strategy].annual_return:.1%} a year after costs.")
    return Verdict(
        strategy=strategy,
        answer=answer,
        edge=edge,
        level=LEVEL,
        headline=headline,
        details=details + more,
    )


def _ahead(comparison: Comparison) -> bool:
    return comparison.difference >= _TIE


def _stands(comparison: Comparison) -> bool:
    return _ahead(comparison) and comparison.adjusted_p_value <= LEVEL


def _rival(comparison: Comparison) -> str:
    return "equal weight" if comparison.rival == EQUAL_WEIGHT else "its unadjusted twin"


def _answer(own: Sequence[Comparison]) -> tuple[Answer, str]:
    subject = f"After costs, {plain_name(own[0].strategy)}"
    if all(math.isnan(comparison.difference) for comparison in own):
        return "unknown", f"No verdict: {plain_name(own[0].strategy)} was never invested."
    proven = [_rival(comparison) for comparison in own if _stands(comparison)]
    unproven = [_rival(comparison) for comparison in own if not _stands(comparison)]
    unbeaten = [_rival(comparison) for comparison in own if not _ahead(comparison)]
    if not unproven:
        both = " and ".join(proven)
        return "yes", f"Yes. {subject} beat {both} by more than chance explains."
    if proven:
        beat = f"{subject} beat {proven[0]} by more than chance explains"
        return "partly", f"Partly. {beat}, but not {unproven[0]}."
    if not unbeaten:
        both = " and ".join(unproven)
        return "unproven", f"Not proven. {subject} led {both}, but chance could explain it."
    if len(unbeaten) == 1:
        return "no", f"No. {subject} did not beat {unbeaten[0]}."
    return "no", f"No. {subject} beat neither {' nor '.join(unbeaten)}."


def _sentence(comparison: Comparison, net: Mapping[str, Performance]) -> str:
    rival = label(comparison.rival)
    if math.isnan(comparison.difference):
        return f"It cannot be compared with {rival}: one of them was never invested."
    ours, theirs = net[comparison.strategy].sharpe, net[comparison.rival].sharpe
    figures = f"Its Sharpe ratio is {ours:.2f} against {theirs:.2f} for {rival}"
    if abs(comparison.difference) < _TIE:
        return f"{figures}: a tie."
    ahead = _ahead(comparison)
    p = comparison.adjusted_p_value if ahead else comparison.adjusted_p_behind
    if math.isnan(p):
        return f"{figures}, but the two differ on too few days to be tested."
    chance = "by more than chance explains" if p <= LEVEL else "but chance could explain that"
    return f"{figures}: {'ahead' if ahead else 'behind'}, {chance} (p = {p:.3f})."


def _others(others: Sequence[Comparison]) -> str:
    standing = [
        f"{label(other.strategy)} beat {label(other.rival)} (p = {other.adjusted_p_value:.3f})"
        for other in others
        if _stands(other)
    ]
    if standing:
        return f"Of the other adjusted portfolios, {' and '.join(standing)}."
    return "Neither of the other adjusted portfolios beat a rival by more than chance explains."
