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
# The problem comes scaled, and Clarabel now and then stalls on one that it has scaled again. Its
# scaling and shorter steps are for variances that are orders of magnitude apart.
_ATTEMPTS = ({"equilibrate_enable": False}, {"equilibrate_enable": True, "max_step_fraction": 0.9})
_TIE_BREAK = 1e-8  # of each variance, added to a singular C so that the optimum is unique
_DECIMALS = 8  # of a weight; the rest is the solver's noise

# cvxpy keeps state in its problems and in its module.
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
    with _lock:
        weights = _problem(len(mean), cap).solve(mean / scale, risk)
    return _within_constraints(weights, cap)


def _within_constraints(solution: Floats, cap: float) -> list[float]:
    weights = np.where(solution > 0, np.minimum(solution.round(_DECIMALS), cap), 0.0).tolist()
    while (excess := max(math.fsum(weights), sum(weights)) - 1) > 0:
        smallest = weights.index(min(filter(None, weights)))
        cut = max(excess, 10.0**-_DECIMALS)
        weights[smallest] = max(0.0, round(weights[smallest] - cut, _DECIMALS))
    return weights


class _Problem:
    """The problem for K assets and one cap, compiled once by cvxpy.

    The objective's coefficients are its parameters. They go straight into the compiled data:
    setting them through `cvxpy.Parameter` takes several times as long as the solve.
    """

    def __init__(self, assets: int, cap: float) -> None:
        import cvxpy as cp

        self._weights = weights = cp.Variable(assets)
        self._problem = cp.Problem(
            cp.Minimize(cp.quad_form(weights, np.eye(assets)) / 2 - cp.sum(weights)),
            [weights >= 0, weights <= cap, cp.sum(weights) <= 1],
        )
        self._data, self._chain, self._inverse = self._problem.get_problem_data(
            cp.CLARABEL, solver_opts={}
        )

    def solve(self, mean: Floats, risk: Floats) -> Floats:
        """Minimise ½ w′ risk w − mean′w, from cold: a warm start would depend on yesterday."""
        data = self._data | {"P": risk, "c": -mean}
        for attempt in _ATTEMPTS:
            raw = self._chain.solve_via_data(
                self._problem, data, warm_start=False, solver_opts=_CLARABEL | attempt
            )
            solution = self._chain.invert(raw, self._inverse)
            if solution.status in ("optimal", "optimal_inaccurate"):
                return solution.primal_vars[self._weights.id]
        raise FitError(f"the solver ended with the status {raw.status}")


_problem = lru_cache(maxsize=64)(_Problem)
