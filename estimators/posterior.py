"""The Bayesian update of today's intraday covariance with the model's forecast."""

import numpy as np

from estimators.arrays import Floats
from estimators.matrices import square_root, symmetrised


def posterior_covariance(intraday: Floats, conditional: Floats, tau: float) -> Floats:
    """Return Σ̂ = Σ + τΣ (τΣ + Ω)⁻¹ Ω, for today's covariance Σ and the forecast Ω, each (N, N).

    Σ and Ω may be singular, even in the same direction.

    With τΣ = F′F and Ω = G′G, the second term is E′E, where E is what a regression on the columns
    of [F; G] leaves of [0; G]. That needs no inverse, and is positive semi-definite by its form.
    """
    prior, forecast = np.sqrt(tau) * square_root(intraday), square_root(conditional)
    both, target = np.vstack([prior, forecast]), np.vstack([np.zeros_like(prior), forecast])
    both /= np.linalg.norm(both, axis=0)
    rest = target - both @ np.linalg.lstsq(both, target, rcond=1e-10)[0]
    return intraday + symmetrised(rest.T @ rest)
