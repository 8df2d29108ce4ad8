"""The Bayesian update of today's intraday covariance with the model's forecast."""

import numpy as np

from estimators.arrays import Floats
from estimators.matrices import SINGULAR, is_singular, symmetrised


def posterior_covariance(intraday: Floats, conditional: Floats, tau: float) -> Floats:
    """Σ̂ = Σ + τΣ (τΣ + Ω)⁻¹ Ω, each (N, N). Σ and Ω may be singular, even in the same direction.

    With K = (τΣ + Ω)⁻¹ Ω, the second term equals K′ τΣ K + (I − K)′ Ω (I − K). In that form it is
    positive semi-definite whatever the rounding in K, and the same for every K that solves
    (τΣ + Ω) K = Ω.
    """
    prior = tau * intraday
    scale = np.sqrt(np.diag(prior + conditional))[:, None]
    total = (prior + conditional) / (scale * scale.T)
    if is_singular(total):
        gain = np.linalg.pinv(total, SINGULAR, hermitian=True) @ (conditional / scale) / scale
    else:
        gain = np.linalg.solve(total, conditional / scale) / scale
    rest = np.eye(len(gain)) - gain
    return intraday + symmetrised(gain.T @ prior @ gain + rest.T @ conditional @ rest)
