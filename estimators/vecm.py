"""The model of the mean: a VECM with a constant, whose residuals go on to the volatility model.

    Δy_t = c + Π y_(t−1) + Γ_1 Δy_(t−1) + … + Γ_(p−1) Δy_(t−p+1) + e_t

Π of full rank is a VAR(p) in y, and Π = 0 a VAR in differences. The results are those of
statsmodels' `select_order`, `coint_johansen(y, 0, p − 1)` and `VECM(deterministic="co")`. They are
computed here from two QR factorisations, which is much faster than a regression for each step.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeqrt

from estimators.arrays import Floats
from estimators.critical_values import critical_trace
from estimators.matrices import LEAST_VARIANCE, SINGULAR
from estimators.search import FitError

_MOST_LAGS = 5
_BLOCK = 8  # the number of columns that the QR factorisation takes at a time


@dataclass(frozen=True, slots=True)
class Vecm:
    lags: int
    rank: int
    trace: Floats  # (N,) Johansen's statistic for rank ≤ 0, 1, …
    residuals: Floats  # (W − lags, N)

    @property
    def parameter_count(self) -> int:
        """The number of free parameters in c, the Γs and a Π of this rank."""
        assets = self.residuals.shape[1]
        return assets + (self.lags - 1) * assets**2 + self.rank * (2 * assets - self.rank)


def most_lags(days: int, assets: int) -> int:
    """Return the longest lag that leaves three rows for each coefficient, from 1 to 5."""
    return max(1, min(_MOST_LAGS, (days - _MOST_LAGS - 3) // (3 * assets)))


def fit_vecm(y: Floats) -> Vecm:
    """Choose the lag by AIC and the rank by the trace test at 5%, and fit. `y` is (W, N)."""
    days, assets = y.shape
    lags = _choose_lags(y)
    changes = np.diff(y, axis=0)
    design = np.hstack([_regressors(changes, lags - 1), y[lags - 1 : -1], changes[lags - 1 :]])
    triangle = _factorise(design)
    # These are the residuals of y_(t−1) and of Δy_t after a regression on the constant and the
    # lagged changes, written in an orthonormal basis.
    level, change = np.hsplit(triangle[-2 * assets :, -2 * assets :], 2)
    # With one lag, statsmodels tests y_t in place of y_(t−1). We do the same, to find its rank.
    correlations, _ = _canonical(level + change if lags == 1 else level, change)
    trace = -(days - lags) * np.log1p(-(correlations[::-1] ** 2)).cumsum()[::-1]
    # Past 12 series the critical value is NaN, so such a step counts as rejected.
    accepted = (rank for rank in range(assets) if trace[rank] < critical_trace(assets - rank))
    rank = next(accepted, assets)

    relations = np.eye(assets) if rank == assets else _canonical(level, change)[1][:, :rank]
    long_run = relations @ np.linalg.lstsq(level @ relations, change)[0]
    combination = np.vstack([-long_run, np.eye(assets)])
    short = design.shape[1] - 2 * assets
    short_run = np.linalg.solve(triangle[:short, :short], triangle[:short, short:] @ combination)
    return Vecm(lags, rank, trace, design @ np.vstack([-short_run, combination]))


def _choose_lags(y: Floats) -> int:
    """Return the lag with the lowest AIC. All are compared on the rows that the longest can use."""
    days, assets = y.shape
    longest = most_lags(days, assets)
    if longest == 1:
        return 1
    # The models are nested, so the rows below a model's own regressors hold its residuals.
    outcome = _factorise(np.hstack([_regressors(y, longest), y[longest:]]))[:, -assets:]
    criteria = []
    for lags in range(1, longest + 1):
        rest = outcome[1 + lags * assets :]
        penalty = 2 * lags * assets**2 / (days - longest)
        criteria.append(np.linalg.slogdet(rest.T @ rest)[1] + penalty)
    return 1 + int(np.argmin(criteria))


def _regressors(y: Floats, lags: int) -> Floats:
    """Return a row of 1 and y_(t−1) … y_(t−lags) for each t that has all those lags."""
    lagged = (y[lags - lag : len(y) - lag] for lag in range(1, lags + 1))
    return np.hstack([np.ones((len(y) - lags, 1)), *lagged])


def _factorise(design: Floats) -> Floats:
    """Return the R of the design's QR factorisation, or raise FitError if that is singular."""
    if len(design) < design.shape[1]:
        raise FitError("the window is too short for so many assets")
    # LAPACK's blocked routine takes half the time of numpy's QR at these sizes.
    triangle = np.triu(dgeqrt(min(_BLOCK, design.shape[1]), design)[0][: design.shape[1]])
    if not (np.diag(triangle) ** 2 > SINGULAR * (triangle**2).sum(axis=0) + LEAST_VARIANCE).all():
        raise FitError("an asset's returns are constant or a combination of the others'")
    return triangle


def _canonical(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return the canonical correlations, largest first, and the matching mixes of `first`."""
    basis, triangle = np.linalg.qr(first)
    directions, correlations, _ = np.linalg.svd(basis.T @ np.linalg.qr(second)[0])
    return np.minimum(correlations, 1 - SINGULAR), np.linalg.solve(triangle, directions)
