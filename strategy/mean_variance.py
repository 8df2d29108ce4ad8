"""The quadratic programmes: mean-variance and minimum variance, long only and capped."""

import math
from functools import lru_cache

import numpy as np
from scipy.sparse import csc_array

from estimators.arrays import Floats
from estimators.matrices import is_singular
from estimators.search import FitError
from strategy.solver import Constraints, solve, tolerances

# Where rounding keeps it from the first, a solution counts only if it meets the second.
_TOLERANCES = tolerances(1e-12) | tolerances(1e-9, "reduced_")
# The problem comes scaled, and Clarabel now and then stalls on one that it has scaled again. Its
# scaling and shorter steps are for variances that are orders of magnitude apart.
_ATTEMPTS = ({"equilibrate_enable": False}, {"equilibrate_enable": True, "max_step_fraction": 0.9})
_TIE_BREAK = 1e-8  # of each variance, added to a singular C so that the optimum is unique
DECIMALS = 8  # of a weight; the rest is the solver's noise


def optimal_weights(mean: Floats, covariance: Floats, aversion: float, caps: Floats) -> list[float]:
    """Maximise μ′w − (λ/2) w′Cw, with 0 ≤ w ≤ caps and Σw ≤ 1, which hold exactly."""
    if mean.max() <= 0:
        return [0.0] * len(mean)
    scale = np.abs(mean).max()
    return _solve(mean / scale, covariance * (aversion / scale), caps, invested=False)


def least_variance_weights(covariance: Floats, caps: Floats) -> list[float]:
    """Minimise w′Cw, with 0 ≤ w ≤ caps and Σw = min(1, Σ caps)."""
    if math.fsum(caps) <= 1 + 10.0**-DECIMALS:
        return within_budget(caps.tolist())
    scale = np.median(covariance.diagonal())
    return _solve(np.zeros(len(caps)), covariance / scale, caps, invested=True)


def within_budget(weights: list[float]) -> list[float]:
    """The same weights, but for the last bits by which their sum may exceed 1."""
    while (excess := max(math.fsum(weights), sum(weights)) - 1) > 0:
        weights[weights.index(max(weights))] -= excess
    return weights


def _solve(mean: Floats, risk: Floats, caps: Floats, *, invested: bool) -> list[float]:
    if not np.isfinite(risk).all():
        raise FitError("the covariance overflows")
    if is_singular(risk):
        risk += _TIE_BREAK * np.diag(np.maximum(risk.diagonal(), 1))
    attempts = (_TOLERANCES | attempt for attempt in _ATTEMPTS)
    solution = solve(risk, -mean, _constraints(tuple(caps.tolist()), invested), attempts)
    weights = np.where(solution > 0, np.minimum(solution.round(DECIMALS), caps), 0.0).tolist()
    while (excess := max(math.fsum(weights), sum(weights)) - 1) > 0:
        smallest = weights.index(min(filter(None, weights)))
        cut = max(excess, 10.0**-DECIMALS)
        weights[smallest] = max(0.0, round(weights[smallest] - cut, DECIMALS))
    return weights


@lru_cache(maxsize=64)
def _constraints(caps: tuple[float, ...], invested: bool) -> Constraints:
    identity, ones, zeros = np.eye(len(caps)), np.ones(len(caps)), np.zeros(len(caps))
    if invested:  # the budget is then an equation, and those come first
        rows, limits = [ones, -identity, identity], [1, *zeros, *caps]
    else:
        rows, limits = [-identity, identity, ones], [*zeros, *caps, 1]
    return Constraints(csc_array(np.vstack(rows)), np.array(limits), equations=int(invested))
