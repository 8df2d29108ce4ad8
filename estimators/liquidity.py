"""How far liquidity adjustment moves a day's returns (jump) and their spread (diffusion)."""

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.intraday import DayStatistics
from estimators.matrices import is_singular, log_determinant


def asset_betas(day: DayStatistics) -> tuple[Floats, Floats]:
    """Return each asset's jump β_r = |r / r^ℓ| and diffusion β_σ = σ / σ^ℓ, each (N,).

    A jump of 0/0 is 1. Otherwise a beta that is undefined is NaN, and it may be infinite.
    """
    with np.errstate(all="ignore"):
        jump = np.abs(day.returns / day.adjusted_returns)
        diffusion = day.volatility / day.adjusted_volatility
    jump[(day.returns == 0) & (day.adjusted_returns == 0)] = 1.0
    return jump, diffusion


def portfolio_measures(
    day: DayStatistics, among: Mask
) -> tuple[float | None, float | None, float | None]:
    """Return the portfolio's jump, diffusion and composite measure.

        |B_r| = Π β_r        |B_σ| = sqrt(det Σ / det Σ^ℓ)        composite = |B_σ| |B_r|^−½

    They cover the assets marked in `among` (N,), and are None where undefined or infinite.
    The determinants of wide portfolios underflow, so all of it is done in logs.
    """
    if not among.any():
        return None, None, None
    block = np.ix_(among, among)
    with np.errstate(all="ignore"):
        jump = np.log(asset_betas(day)[0][among]).sum()
        diffusion = (
            log_determinant(day.covariance[block]) - log_determinant(day.adjusted_covariance[block])
        ) / 2
        return _exp(jump), _exp(diffusion), _exp(diffusion - jump / 2)


def _exp(logarithm: float) -> float | None:
    value = float(np.exp(logarithm))
    return value if np.isfinite(value) else None


def conditional_svd(covariance: Floats, adjusted_covariance: Floats) -> Floats:
    """Return B_σ = U_A (Λ_A / Λ_B)^½ U_B′, (N, N), for which Σ = B_σ Σ^ℓ B_σ′.

    U_A and Λ_A are the eigenvectors and eigenvalues of Σ, and U_B and Λ_B those of Σ^ℓ, in the same
    order. Each column of U_B takes the sign that agrees with U_A's. B_σ is not symmetric in
    general, and it is all NaN where Σ^ℓ is singular.
    """
    if is_singular(adjusted_covariance):
        return np.full_like(covariance, np.nan)
    values, vectors = np.linalg.eigh(covariance)
    adjusted_values, adjusted_vectors = np.linalg.eigh(adjusted_covariance)
    signs = np.where((vectors * adjusted_vectors).sum(axis=0) < 0, -1.0, 1.0)
    stretch = np.sqrt(np.maximum(values, 0) / adjusted_values)
    return (vectors * stretch * signs) @ adjusted_vectors.T
