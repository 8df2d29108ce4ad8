"""Ranks a sweep's settings on an earlier period, and checks the winner on a later one."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import date
from importlib.metadata import version
from typing import Any

import msgspec
import numpy as np

from estimators.arrays import Floats
from replay.analysis.performance import annual_return, mean
from replay.analysis.sharpe import (
    FEWEST_DAYS,
    LEVEL,
    NEGLIGIBLE,
    RESAMPLES,
    SEED,
    block_days,
    sharpe,
    sharpe_tests,
)
from replay.analysis.summary import SCHEMA
from replay.backtest.sweep import Trial
from streamer.core.calendars import calendar_for
from streamer.support.errors import InputError

_EARLIER_SHARE = 2 / 3
# Each key says whether the lead over equal weight is significant, earlier and later.
_HEADLINES = {
    (True, True): "Yes. The best setting beat equal weight, and did so again later.",
    (True, False): "Not proven. An early lead over equal weight was not confirmed later.",
    (False, True): "Not proven. The best setting clearly beat equal weight only later.",
    (False, False): "No. Nothing here shows that a setting beats equal weight.",
}


class Period(msgspec.Struct):
    first_day: date
    last_day: date
    days: int


class Score(msgspec.Struct):
    """One combination's figures over one period, after costs."""

    sharpe: float
    equal_weight_sharpe: float
    annual_return: float
    turnover: float


class Ranked(msgspec.Struct):
    rank: int
    settings: dict[str, Any]  # only the settings that are varied
    earlier: Score
    later: Score
    later_rank: int
    warnings: dict[str, int]  # for each warning's code, the number of days that had it


class SweepSummary(msgspec.Struct, kw_only=True):
    schema: int
    version: str
    settings: dict[str, Any]  # the settings that all combinations share
    earlier: Period
    later: Period
    spa_p_value: float  # small if some setting beat equal weight in the earlier period
    later_p_value: float  # small if the winner beat equal weight in the later period
    findings: list[str]
    ranking: list[Ranked]


def split_point(days: Sequence[date], split_day: date | None) -> int:
    """Return how many of these days of returns are in the earlier period."""
    if len(days) < 2 * FEWEST_DAYS:
        raise InputError(
            f"A sweep needs {2 * FEWEST_DAYS} days of returns after its longest window, and there "
            f"are {len(days)}. Add history, or shorten the windows."
        )
    if split_day is None:
        return min(round(len(days) * _EARLIER_SHARE), len(days) - FEWEST_DAYS)
    split = bisect_left(days, split_day)
    if not FEWEST_DAYS <= split <= len(days) - FEWEST_DAYS:
        raise InputError(
            f"--split must leave {FEWEST_DAYS} days on each side: choose a day from "
            f"{days[FEWEST_DAYS]} to {days[-FEWEST_DAYS]}."
        )
    return split


def rank(trials: Sequence[Trial], days: Sequence[date], split: int) -> SweepSummary:
    days_per_year = calendar_for(trials[0].settings.market).days_per_year
    before, after = slice(split), slice(split, None)
    earlier = [_score(trial, before, days_per_year) for trial in trials]
    later = [_score(trial, after, days_per_year) for trial in trials]
    order, later_order = _best_first(earlier), _best_first(later)
    ranking = [
        Ranked(
            rank=place,
            settings=trials[n].changes,
            earlier=earlier[n],
            later=later[n],
            later_rank=later_order.index(n) + 1,
            warnings={kind.code: kind.days for kind in trials[n].warnings},
        )
        for place, n in enumerate(order, 1)
    ]
    pairs = np.array([(trial.account.returns, trial.equal_weight.returns) for trial in trials])
    spa_p = spa_p_value(pairs[:, :, before])
    later_p = float(sharpe_tests(pairs[order[0], :, after].T, [(0, 1)], days_per_year).p_values[0])
    varied = {key.partition(".")[0] for key in trials[0].changes}
    shared = msgspec.structs.asdict(trials[0].settings)
    return SweepSummary(
        schema=SCHEMA,
        version=version("lamv"),
        settings={key: value for key, value in shared.items() if key not in varied},
        earlier=Period(days[0], days[split - 1], split),
        later=Period(days[split], days[-1], len(days) - split),
        spa_p_value=spa_p,
        later_p_value=later_p,
        findings=_findings(ranking[0], len(trials), spa_p, later_p),
        ranking=ranking,
    )


def spa_p_value(pairs: Floats, resamples: int = RESAMPLES) -> float:
    """Run Hansen's test that none of K tries beats its benchmark.

    `pairs` (K, 2, days) holds the returns of each try and of its benchmark.
    Each series is scaled to unit volatility first, so that the test is about Sharpe ratios.
    """
    deviations = pairs.std(axis=2, keepdims=True)
    scaled = pairs / np.where(deviations < NEGLIGIBLE, np.inf, deviations)
    leads = scaled[:, 0] - scaled[:, 1]
    leads = leads[leads.std(axis=1) >= NEGLIGIBLE]
    if not len(leads):
        return np.nan
    days = leads.shape[1]
    losses = -(leads / leads.std(axis=1, keepdims=True)).T
    from arch.bootstrap import SPA  # slow to import, and only a sweep needs it

    test = SPA(np.zeros(days), losses, block_days(days), resamples, studentize=False, seed=SEED)
    test.compute()
    return float(test.pvalues["consistent"])


def setting_name(changes: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in changes.items())


def _score(trial: Trial, period: slice, days_per_year: int) -> Score:
    returns = trial.account.returns[period]
    return Score(
        sharpe=sharpe(returns, days_per_year),
        equal_weight_sharpe=sharpe(trial.equal_weight.returns[period], days_per_year),
        annual_return=annual_return(returns, days_per_year),
        turnover=mean(trial.account.turnover[period]),
    )


def _best_first(scores: Sequence[Score]) -> list[int]:
    """Order the scores by Sharpe ratio. One that was never invested has none, and comes last."""
    return np.argsort([-score.sharpe for score in scores], kind="stable").tolist()


def _findings(best: Ranked, tries: int, spa_p: float, later_p: float) -> list[str]:
    if np.isnan(best.earlier.sharpe):
        return ["No setting was ever invested in the earlier period, so none can be ranked."]
    earlier, later = best.earlier, best.later
    found = "At least one setting" if spa_p <= LEVEL else "No setting"
    outcome = "It beat" if later_p <= LEVEL else "It did not beat"
    afterwards = (
        "In the later period it was never invested."
        if np.isnan(later.sharpe)
        else f"In the later period it ranked {best.later_rank} of {tries}, with {later.sharpe:.2f} "
        f"against {later.equal_weight_sharpe:.2f}. {outcome} equal weight there by more than "
        f"chance explains{_p(later_p)}."
    )
    return [
        _HEADLINES[spa_p <= LEVEL, later_p <= LEVEL],
        f"{found} beat equal weight in the earlier period by more than chance explains, "
        f"allowing for {tries} tries{_p(spa_p)}.",
        f"The best there was {setting_name(best.settings)}, with a Sharpe ratio of "
        f"{earlier.sharpe:.2f} after costs against {earlier.equal_weight_sharpe:.2f} for equal "
        "weight.",
        afterwards,
    ]


def _p(value: float) -> str:
    if np.isnan(value):
        return ""
    return " (p < 0.001)" if value < 0.001 else f" (p = {value:.3f})"
