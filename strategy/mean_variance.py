"""Solves the plain problems, mean-variance and minimum variance, and rounds their weights."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from estimators.arrays import Floats
from estimators.matrices import is_singular
from estimators.search import FitError
from strategy.limits import ATTEMPTS, SLACK, Limits, total
from strategy.solver import Compiled, compiled

# This share of each variance is added to a singular C, so that the optimum is unique.
_TIE_BREAK = 1e-8
_DUST = 1e-5
DECIMALS = 8  # a weight keeps this many decimals; the rest is the solver's noise
FINE_DECIMALS = 11  # used where the errors of rounding would add up to pass a group's limit


def optimal_weights(
    mean: Floats, covariance: Floats, aversion: float, limits: Limits
) -> list[float]:
    """Maximise μ′w − (λ/2) w′Cw within the limits."""
    if mean.max() <= 0 and limits.keep_groups(nothing := np.zeros(len(mean))):
        return list(nothing.tolist())
    scale = np.abs(mean).max() or aversion * np.median(covariance.diagonal())
    # The problem was compiled with a mean of 1 for every asset. Its linear term holds only the
    # mean, so multiplying that term puts today's mean in.
    problem = _mean_variance(limits)
    problem = replace(problem, linear=problem.linear * (mean / scale))
    return _solve(problem, covariance * (aversion / scale), limits)


def nearest_weights(wanted: Floats, limits: Limits) -> Floats:
    """Returns the weights within the limits that are nearest to `wanted`, by the sum of squares.

    With a for `wanted`, ½ |w − a|² is ½ w′w − a′w plus a constant. So this is the mean-variance
    problem with μ = a and C = I.
    """
    nearest = np.array(optimal_weights(wanted, np.eye(len(wanted)), 1.0, limits))
    # The solver leaves dust on an asset that is wanted at exactly 0.
    clean = np.where((wanted == 0) & (nearest < _DUST), 0.0, nearest)
    return clean if limits.keep_groups(clean) else nearest


def least_variance_weights(covariance: Floats, limits: Limits) -> list[float]:
    """Minimise w′Cw within the limits, with as much invested as they allow."""
    if math.fsum(limits.caps) <= 1 + 10.0**-DECIMALS and limits.keep_groups(limits.caps):
        return within_budget(limits.caps.tolist())
    scale = np.median(covariance.diagonal())
    return _solve(_least_variance(limits), covariance / scale, limits)


def within_budget(weights: list[float]) -> list[float]:
    """Trims the largest weight if rounding has left the sum above 1. It changes the given list."""
    while (excess := total(weights) - 1) > 0:
        weights[weights.index(max(weights))] -= excess
    return weights


# The limits seldom change from day to day, so the compiled constraints are kept.
@lru_cache(maxsize=64)
def _mean_variance(limits: Limits) -> Compiled:
    assets = len(limits.caps)
    return compiled("mean_variance", assets, mean=np.ones(assets), **limits.figures())


@lru_cache(maxsize=64)
def _least_variance(limits: Limits) -> Compiled:
    assets = len(limits.caps)
    if limits.groups:
        most = math.fsum(compiled("most_invested", assets, **limits.figures()).solve(ATTEMPTS))
        if most < 1 - SLACK:
            limits = replace(limits, budget=max(most, 0.0))
    return compiled("least_variance", assets, **limits.figures())


def _solve(problem: Compiled, risk: Floats, limits: Limits) -> list[float]:
    if not np.isfinite(risk).all():
        raise FitError("the covariance overflows")
    if is_singular(risk):
        risk += _TIE_BREAK * np.diag(np.maximum(risk.diagonal(), 1))
    solution = problem.solve(ATTEMPTS, risk)
    for decimals, slack in ((DECIMALS, SLACK), (FINE_DECIMALS, 5 * SLACK)):
        weights = _rounded(solution, limits, decimals)
        if not limits.groups or limits.keep_groups(np.array(weights), slack):
            return weights
    raise FitError("the solver's weights miss the limits of a group")


def _rounded(solution: Floats, limits: Limits, decimals: int) -> list[float]:
    """Rounds away the solver's noise, so that the weights meet the caps and the budget exactly."""
    capped = np.minimum(solution.round(decimals), limits.caps)
    weights: list[float] = np.where(solution > 0, capped, 0.0).tolist()
    while (excess := total(weights) - limits.budget) > 0:
        smallest = weights.index(min(filter(None, weights)))
        cut = max(excess, 10.0**-decimals)
        weights[smallest] = max(0.0, round(weights[smallest] - cut, decimals))
    return weights
