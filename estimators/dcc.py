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

TIE = 1e-6  # log-likelihoods this close are equal, and the simpler model wins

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
    """The correlation stage for one sample of shocks, and for one thread at a time."""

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
        """What correlation adds to the margins' Gaussian log-likelihoods."""
        cost = self._joint(np.array([dynamics]) * [1, 1, self.delta])[0][0]
        return float((self._z**2).sum() / 2 - cost)

    def forecast(self, dynamics: Dynamics) -> Floats:
        """Tomorrow's R, (N, N)."""
        a, b, g = dynamics
        z, falls = self._z, np.minimum(self._z, 0)
        decay = b ** np.arange(z.shape[1], -1, -1.0)  # the first is that of z_0 = 0
        q = self._q_bar - decay.sum() * (a * self._q_bar + g * self._n_bar)
        q += a * (z * decay[1:]) @ z.T + g * (falls * decay[1:]) @ falls.T
        return unit_diagonal(symmetrised(q))[0]

    def fit(self, composite: bool, optimiser: Optimiser = minimise) -> dict[str, Dynamics]:
        """The DCC and the ADCC estimates, by the full or the pairwise composite likelihood."""
        objective = self._likelihood(composite=True) if composite else self._joint

        def search(starts: Floats, region: Region) -> Floats:
            # Evaluations are dear in a wide portfolio, and its many pairs smooth the surface.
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
