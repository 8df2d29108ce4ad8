"""Functions of covariance matrices (N, N), which may be singular."""

import math

import numpy as np

from estimators.arrays import Floats

# An asset is a combination of others when they leave less than this share of its variance.
# Rounding alone leaves about 1e-15.
SINGULAR = 1e-12
# No market has a variance outside this range, where products of variances underflow or overflow.
LEAST_VARIANCE, LARGEST_VARIANCE = 1e-100, 1e100


def covariance(rows: Floats) -> Floats:
    """Return the sample covariance of `rows` (T, N), with the divisor T − 1."""
    deviations = rows - rows.mean(axis=0)
    # Products that underflow keep too few digits for the matrix to be positive semi-definite.
    deviations[np.abs(deviations) < LEAST_VARIANCE] = 0
    return symmetrised(deviations.T @ deviations) / (len(rows) - 1)


def symmetrised(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2


def unit_diagonal(matrix: Floats) -> tuple[Floats, Floats]:
    """Return the correlation matrix and the volatilities (N,), with 1 for a zero variance."""
    variances = matrix.diagonal()
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    return matrix / (scale[:, None] * scale), scale


def log_determinant(matrix: Floats) -> float:
    """Return ln det of the matrix, or NaN if the matrix is not finite.

    A singular matrix gives −inf, rather than the logarithm of its rounding noise.
    """
    if is_singular(matrix):
        return -np.inf if np.isfinite(matrix).all() else np.nan
    return 2 * float(np.log(np.linalg.cholesky(matrix).diagonal()).sum())


def is_singular(matrix: Floats) -> bool:
    """Tell whether the correlation matrix has an eigenvalue of SINGULAR or less, or is not finite.

    Exactly then does Cholesky's method fail once that share of each variance is taken off.
    """
    lowered = matrix.copy()
    lowered.flat[:: len(matrix) + 1] *= 1 - SINGULAR
    try:
        return not math.isfinite(np.linalg.cholesky(lowered).trace())
    except np.linalg.LinAlgError:
        return True


def square_root(matrix: Floats) -> Floats:
    """Return an F (rank, N) for which F′F is the matrix, without its rounding noise."""
    correlation, scale = unit_diagonal(matrix)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > SINGULAR
    return (vectors[:, kept] * np.sqrt(values[kept])).T * scale
