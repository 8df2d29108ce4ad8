"""Decides which assets take part in a close and which are frozen, and warns of odd days."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Mask
from estimators.intraday import DayStatistics
from strategy.day import LONGEST_PAUSE, Figures
from strategy.guards import Screening
from strategy.settings import ModelSettings
from strategy.warning import MessageWarning

_DUST_SHARE = 0.5
_LEAST_COVERAGE = 0.9


@dataclass(frozen=True, slots=True)
class Participation:
    taking_part: Mask  # (N,)
    frozen: Mask  # (N,) the assets that took part lately, but cannot be judged today
    warnings: tuple[MessageWarning, ...]


def participation(
    symbols: Sequence[str],
    figures: Figures,
    screening: Screening,
    today: DayStatistics,
    settings: ModelSettings,
    outside: Collection[str],
) -> Participation:
    """Decides which assets take part today and which are frozen, and says why others sit out.

    `figures` cover the window and its lead days. `outside` names the symbols that are not in
    today's universe.
    """
    window, guards = settings.window, settings.guards
    usable = screening.usable[-window:]
    member = np.array([symbol not in outside for symbol in symbols], np.bool_)
    listed = screening.usable[: len(screening.usable) - window + 1].sum(axis=0) > 0
    active = usable & (figures.moved[-window:] > 0) & ~((figures.stopped[-window:] > 0) & guards)
    # Row k says whether an asset still has enough usable days, counting the window's first k + 1.
    covered = ((~usable).cumsum(axis=0) <= (1 - _LEAST_COVERAGE) * window + 1e-9) | (not guards)
    took_part = active & covered & listed & member
    frozen = ~active[-1] & guards
    lately = active[-LONGEST_PAUSE - 1 :]
    last_active = window - 1 - lately[::-1].argmax(axis=0)
    frozen &= took_part[last_active, np.arange(len(symbols))]

    warnings = []
    for i in np.flatnonzero(member).tolist():
        symbol, reasons = symbols[i], []
        if not listed[i]:
            reasons.append(("warming_up", f"until it has {window} days of history"))
        # A guard has already said why it set the day aside.
        elif not (active[-1, i] or screening.set_aside[-1, i]):
            reasons.append(_idle(today.bars[i] > 0, figures.moved[-1, i] > 0))
        if listed[i] and not (covered[-1, i] or frozen[i]):
            count = f"only {usable[:, i].sum()} of the window's {window} days can be used"
            reasons.append(("too_few_days", f"while {count}, which is under 90%"))
        for code, cause in reasons:
            warnings.append(MessageWarning(code, symbol, f"{symbol} is left out {cause}."))
        if not screening.set_aside[-1, i]:
            warnings += _oddities(symbol, today.compounded_in_logs[i], today.heaviest_minute[i])
    return Participation(took_part[-1], frozen, tuple(warnings))


def _idle(traded: bool, moved: bool) -> tuple[str, str]:
    if moved:
        return "stopped_trading", "today: it has no bar in the last quarter of the session"
    return "no_trades", f"today: {'its price never moved' if traded else 'it did not trade'}"


def _oddities(symbol: str, in_logs: bool, heaviest: float) -> list[MessageWarning]:
    warnings = []
    if in_logs:
        text = (
            f"An adjusted minute of {symbol} lost 100% or more, "
            "so its adjusted day is compounded in logs."
        )
        warnings.append(MessageWarning("extreme_minute", symbol, text))
    if heaviest > _DUST_SHARE:
        text = (
            f"One minute carries {heaviest:.0%} of the liquidity weight of {symbol}, which "
            "distorts its adjusted figures. Setting amount_floor, to 0.01 for example, limits that."
        )
        warnings.append(MessageWarning("dust_minute", symbol, text))
    return warnings
