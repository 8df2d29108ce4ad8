"""The covariance that a GARCH-DCC model expects on a day after tomorrow.

Each variance has an exact expectation. A covariance has none in closed form, because it is a
correlation times the root of two variances, and all three are random. So each day's random terms
are replaced by their expectations under Gaussian shocks with that day's correlation R:

    h′ = ω + (α + β) h
    Q′ = (1 − a − b) Q̄ − g N̄ + a R + g E[n n′] + b Q
    E[n_i n_j] = (R_ij (π/2 + asin R_ij) + sqrt(1 − R_ij²)) / 2π

Two variances that move apart make E sqrt(h_i h_j) smaller than sqrt(E h_i E h_j). To allow for
that, the variances are taken as lognormal, and V is the covariance of their logarithms to first
order. On real returns this term halves the error against a simulation.

    V′_ij = φ_i φ_j V_ij + 2 λ_i λ_j R_ij²      φ = (α + β) h / h′;  λ = α h / h′;  V = 0 tomorrow
    covariance_ij = R_ij sqrt(h_i h_j) exp(−(V_ii + V_jj − 2 V_ij) / 8)

The exponential is a Gaussian kernel, so the covariance stays positive definite.
"""

import numpy as np

from estimators.arrays import Floats
from estimators.dcc import CorrelationModel, Dynamics
from estimators.matrices import unit_diagonal


def covariance_ahead(
    model: CorrelationModel, dynamics: Dynamics, garch: Floats, tomorrow: Floats, horizon: int
) -> Floats:
    """Return the covariance (N, N) of the single day that lies `horizon` days after the sample.

    `garch` (N, 3) holds each asset's (ω, α, β), and `tomorrow` (N,) its variance at horizon 1.
    """
    (a, b, g), (omega, alpha, beta) = dynamics, garch.T
    intercept, q, variances = model.intercept(dynamics), model.next_q(dynamics), tomorrow
    v = np.zeros_like(q)
    for _ in range(horizon - 1):
        r = unit_diagonal(q)[0].clip(-1, 1)
        joint_falls = (r * (np.pi / 2 + np.arcsin(r)) + np.sqrt(1 - r**2)) / (2 * np.pi)
        q = intercept + a * r + g * joint_falls + b * q
        earlier, variances = variances, omega + (alpha + beta) * variances
        memory, reaction = (alpha + beta) * earlier / variances, alpha * earlier / variances
        v = np.outer(memory, memory) * v + 2 * np.outer(reaction, reaction) * r**2
    apart = np.add.outer(v.diagonal(), v.diagonal()) - 2 * v
    volatility = np.sqrt(variances)
    return unit_diagonal(q)[0] * np.outer(volatility, volatility) * np.exp(-apart / 8)
