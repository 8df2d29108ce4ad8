"""The quadratic programmes: mean-variance and minimum variance, long only and capped."""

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
DECIMALS = 8  # of a weight; the rest is the solver's noise

# cvxpy keeps state in its problems and in its module.
CVXPY_LOCK = threading.Lock()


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
    with CVXPY_LOCK:
        solution = _problem(tuple(caps.tolist()), invested).solve(mean, risk)
    weights = np.where(solution > 0, np.minimum(solution.round(DECIMALS), caps), 0.0).tolist()
    while (excess := max(math.fsum(weights), sum(weights)) - 1) > 0:
        smallest = weights.index(min(filter(None, weights)))
        cut = max(excess, 10.0**-DECIMALS)
        weights[smallest] = max(0.0, round(weights[smallest] - cut, DECIMALS))
    return weights


class _Problem:
    """The problem for these caps, compiled once by cvxpy.

    This is the one place that leans on the layout of cvxpy's compiled data: the objective's
    coefficients go straight into it, as `cvxpy.Parameter` takes several times as long as the solve.
    """

    def __init__(self, caps: tuple[float, ...], invested: bool) -> None:
        import cvxpy as cp

        self._weights = weights = cp.Variable(len(caps))
        total = cp.sum(weights)
        self._problem = cp.Problem(
            cp.Minimize(cp.quad_form(weights, np.eye(len(caps))) / 2 - total),
            [weights >= 0, weights <= np.array(caps), total == 1 if invested else total <= 1],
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
