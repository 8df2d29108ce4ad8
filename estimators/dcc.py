"""Dynamic conditional correlation (DCC) and its asymmetric form (ADCC), from shocks z (T, N).

    n = min(z, 0);  Q̄ = cov(z);  N̄ = cov(n);  Q_0 = Q̄;  z_0 = n_0 = 0
    Q_t = (1 − a − b) Q̄ − g N̄ + a z z′ + g n n′ + b Q_(t−1)      (z and n of the day before)
    a, b, g ≥ 0;  a + b + δ g ≤ 0.999;  δ = the largest eigenvalue of Q̄^−½ N̄ Q̄^−½

R_t is Q_t scaled to a unit diagonal, and DCC is g = 0.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.dcc_kernels import CorrelationLikelihood
from estimators.matrices import covariance, is_singular, symmetrised, unit_diagonal
from estimators.search import FitError, Objective, Region, minimise

TIE = 1e-6  # log-likelihoods this close count as equal, and the simpler model wins

# The search runs in (a, b, δg), so that the three simply add up to the persistence.
_DCC_REGION = Region(np.zeros(3), np.ones(3), np.array([True, True, False]))
_ADCC_REGION = Region(np.zeros(3), np.ones(3), np.array([True, True, True]))
_DCC_STARTS = np.array([(0.01, 0.97, 0.0), (0.03, 0.8, 0.0), (0.03, 0.2, 0.0)])
_ADCC_STARTS = np.array([(0.005, 0.97, 0.005), (0.02, 0.8, 0.02), (0.02, 0.2, 0.02)])

Optimiser = Callable[[Objective, Floats, Region], Floats]


class Dynamics(NamedTuple):
    a: float
    b: float
    g: float


CONSTANT = Dynamics(0.0, 0.0, 0.0)


class CorrelationModel:
    """Fits and forecasts the correlation of one sample of shocks, for one thread at a time."""

    def __init__(self, shocks: Floats) -> None:
        self._z = np.ascontiguousarray(shocks.T)
        self._q_bar = covariance(shocks)
        self._n_bar = covariance(np.minimum(shocks, 0))
        if is_singular(self._q_bar):
            raise FitError("the standardised residuals are collinear")
        whiten = np.linalg.inv(np.linalg.cholesky(self._q_bar))
        self.delta = float(np.linalg.eigvalsh(whiten @ self._n_bar @ whiten.T)[-1])

    def _likelihood(self, composite: bool) -> CorrelationLikelihood:
        return CorrelationLikelihood(self._z.T, self._q_bar, self._n_bar, self.delta, composite)

    @cached_property
    def _joint(self) -> CorrelationLikelihood:
        return self._likelihood(composite=False)

    def loglik(self, dynamics: Dynamics) -> float:
        """Return the joint Gaussian log-likelihood less the sum of the margins' own."""
        cost = self._joint(np.array([dynamics]) * [1, 1, self.delta])[0][0]
        return float((self._z**2).sum() / 2 - cost)

    def forecast(self, dynamics: Dynamics) -> Floats:
        """Return tomorrow's correlation matrix R (N, N)."""
        return unit_diagonal(self.next_q(dynamics))[0]

    def next_q(self, dynamics: Dynamics) -> Floats:
        """Return tomorrow's Q (N, N), as one weighted sum over the past days."""
        a, b, g = dynamics
        z, falls = self._z, np.minimum(self._z, 0)
        decay = b ** np.arange(z.shape[1], -1, -1.0)  # the first weight belongs to z_0 = 0
        q = self._q_bar - decay.sum() * (a * self._q_bar + g * self._n_bar)
        q += a * (z * decay[1:]) @ z.T + g * (falls * decay[1:]) @ falls.T
        return symmetrised(q)

    def intercept(self, dynamics: Dynamics) -> Floats:
        """Return the constant term (N, N) of the recursion for Q."""
        a, b, g = dynamics
        return (1 - a - b) * self._q_bar - g * self._n_bar

    def correlations(self, dynamics: Dynamics) -> Floats:
        """Return R_1 … R_T as (T, N, N). Each depends only on the shocks before its day."""
        (a, b, g), (assets, days) = dynamics, self._z.shape
        intercept, path = self.intercept(dynamics), np.empty((days, assets, assets))
        q = intercept + b * self._q_bar
        for day, shock in enumerate(self._z.T):
            path[day], fall = unit_diagonal(q)[0], np.minimum(shock, 0)
            q = intercept + a * np.outer(shock, shock) + g * np.outer(fall, fall) + b * q
        return path

    def fit(self, composite: bool, optimiser: Optimiser = minimise) -> dict[str, Dynamics]:
        """Estimate both DCC and ADCC, by the full or the pairwise composite likelihood."""
        objective = self._likelihood(composite=True) if composite else self._joint

        def search(starts: Floats, region: Region) -> Floats:
            # The composite likelihood serves wide portfolios, where each evaluation is slow. Its
            # many pairs also smooth the surface, so the hasty search is safe there.
            point = optimiser(objective, starts[None], replace(region, hasty=composite))[0]
            if not np.isfinite(point).all():
                raise FitError("the search for the correlation's dynamics did not converge")
            return point

        dcc = search(_DCC_STARTS, _DCC_REGION)
        adcc = search(np.vstack([dcc, _ADCC_STARTS]), _ADCC_REGION)
        # Ties go to the simpler model. That also settles b, which means nothing when a = g = 0.
        candidates = np.array([CONSTANT, dcc, adcc])
        costs = objective(candidates)[0]
        symmetric = general = 0
        for k in (1, 2):
            if costs[k] < costs[general] - TIE:
                general = k
                symmetric = k if candidates[k, 2] == 0 else symmetric
        estimates = (candidates / [1, 1, self.delta]).tolist()
        return {"dcc": Dynamics(*estimates[symmetric]), "adcc": Dynamics(*estimates[general])}
