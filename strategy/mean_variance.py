"""Maximise μ′w − (λ/2) w′Cw, subject to 0 ≤ w_i ≤ cap and Σw ≤ 1. The rest is cash."""

import math
import threading
from functools import lru_cache

import numpy as np

from estimators.arrays import Floats
from estimators.matrices import is_singular
from estimators.search import FitError

_CLARABEL = {
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12),
    # Where rounding keeps it from those, a solution counts only if it meets these.
    **dict.fromkeys(("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"), 1e-9),
    "direct_solve_method": "qdldl",  # the alternative has threads of its own
}
_TIE_BREAK = 1e-8  # of each variance, added to a singular C so that the optimum is unique
_DECIMALS = 8  # of a weight; the rest is the solver's noise

# Problems are reused, and cvxpy has global state besides.
_lock = threading.Lock()


def optimal_weights(mean: Floats, covariance: Floats, aversion: float, cap: float) -> list[float]:
    """For μ (K,) and C (K, K). The weights meet the constraints exactly."""
    if mean.max() <= 0:
        return [0.0] * len(mean)
    scale = np.abs(mean).max()
    risk = covariance * (aversion / scale)
    if not np.isfinite(risk).all():
        raise FitError("the covariance overflows")
    if is_singular(risk):
        risk += _TIE_BREAK * np.diag(np.maximum(risk.diagonal(), 1))
    factor = np.linalg.cholesky(risk).T
    with _lock:
        weights = _problem(len(mean)).solve(mean / scale, factor, cap)
    return _within_constraints(weights, cap)


def _within_constraints(solution: Floats, cap: float) -> list[float]:
    weights = np.where(solution > 0, np.minimum(solution.round(_DECIMALS), cap), 0.0).tolist()
    while (excess := max(math.fsum(weights), sum(weights)) - 1) > 0:
        smallest = weights.index(min(filter(None, weights)))
        cut = max(excess, 10.0**-_DECIMALS)
        weights[smallest] = max(0.0, round(weights[smallest] - cut, _DECIMALS))
    return weights


class _Problem:
    """The problem for K assets, compiled once with its data as parameters."""

    def __init__(self, assets: int) -> None:
        import cvxpy as cp

        self._weights = weights = cp.Variable(assets)
        self._mean, self._cap = cp.Parameter(assets), cp.Parameter()
        self._factor = cp.Parameter((assets, assets))
        self._problem = cp.Problem(
            cp.Minimize(cp.sum_squares(self._factor @ weights) / 2 - self._mean @ weights),
            [weights >= 0, weights <= self._cap, cp.sum(weights) <= 1],
        )

    def solve(self, mean: Floats, factor: Floats, cap: float) -> Floats:
        """Always from cold: a warm start would make today depend on yesterday."""
        self._mean.value, self._factor.value, self._cap.value = mean, factor, cap
        # The steps of Problem.solve, which would report trouble through `warnings`.
        data, chain, inverse = self._problem.get_problem_data("CLARABEL", solver_opts={})
        raw = chain.solve_via_data(self._problem, data, warm_start=False, solver_opts=_CLARABEL)
        solution = chain.invert(raw, inverse)
        if solution.status not in ("optimal", "optimal_inaccurate"):
            raise FitError(f"the solver ended with the status {raw.status}")
        return solution.primal_vars[self._weights.id]


_problem = lru_cache(maxsize=32)(_Problem)
