"""The answer in plain words: did liquidity adjustment help, after costs and beyond chance?"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

from msgspec import Struct

from replay.analysis.performance import Comparison, Performance
from replay.analysis.sharpe import FEWEST_DAYS, LEVEL
from replay.backtest.closes import EQUAL_WEIGHT

Answer = Literal["yes", "partly", "unproven", "no", "unknown"]
_TIE = 0.005  # a smaller difference does not show in a Sharpe ratio of two decimals


class Verdict(Struct, kw_only=True):
    strategy: str  # the LAMV portfolio that the answer is about
    answer: Answer
    edge: bool  # any of the six comparisons stands; chance does this with probability `level`
    level: float
    headline: str
    details: list[str]


def label(portfolio: str) -> str:
    """`enhanced_lamv` is "enhanced LAMV"."""
    return portfolio.replace("_", " ").replace("lamv", "LAMV").replace("tmv", "TMV")


def judge(
    published: str,
    net: Mapping[str, Performance],
    comparisons: Sequence[Comparison],
    days: int,
    shortfall: str | None,
) -> Verdict:
    """About the published strategy, or its LAMV twin, on the net account's Sharpe ratios."""
    strategy = published.replace("_tmv", "_lamv")
    own = [it for it in comparisons if it.strategy == strategy]
    answer, headline = _answer(own, days)
    if days < FEWEST_DAYS:
        too_few = (
            f"A test needs {FEWEST_DAYS} days of returns after the first window; there are {days}. "
            "Add history, or shorten the window (to 60 days at least)."
        )
        details = [shortfall or too_few]
    else:
        details = [_sentence(comparison, net) for comparison in own]
        if net[strategy].annual_return < 0:
            details.append(f"It lost {-net[strategy].annual_return:.1%} a year after costs.")
        details.append(_others([it for it in comparisons if it.strategy != strategy]))
    edge = any(map(_stands, comparisons))
    return Verdict(
        strategy=strategy, answer=answer, edge=edge, level=LEVEL, headline=headline, details=details
    )


def _ahead(comparison: Comparison) -> bool:
    return comparison.difference >= _TIE


def _stands(comparison: Comparison) -> bool:
    return _ahead(comparison) and comparison.adjusted_p_value <= LEVEL


def _rival(comparison: Comparison) -> str:
    return "equal weight" if comparison.rival == EQUAL_WEIGHT else "its TMV twin"


def _answer(own: Sequence[Comparison], days: int) -> tuple[Answer, str]:
    if days < FEWEST_DAYS:
        return "unknown", "No verdict: there are too few days to judge by."
    subject = f"After costs, {label(own[0].strategy)}"
    if all(math.isnan(it.difference) for it in own):
        return "unknown", f"No verdict: {label(own[0].strategy)} was never invested."
    proven = [_rival(it) for it in own if _stands(it)]
    unproven = [_rival(it) for it in own if not _stands(it)]
    unbeaten = [_rival(it) for it in own if not _ahead(it)]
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
    chance = "by more than chance explains" if p <= LEVEL else "but chance could explain that"
    return f"{figures}: {'ahead' if ahead else 'behind'}, {chance} (p = {p:.3f})."


def _others(others: Sequence[Comparison]) -> str:
    standing = [
        f"{label(it.strategy)} beat {label(it.rival)} (p = {it.adjusted_p_value:.3f})"
        for it in others
        if _stands(it)
    ]
    if standing:
        return f"Of the other LAMV portfolios, {' and '.join(standing)}."
    return "Neither of the other LAMV portfolios beat a rival by more than chance explains."
