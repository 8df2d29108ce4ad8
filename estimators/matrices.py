"""Covariance matrices that may be singular."""

import numpy as np

from estimators.arrays import Floats

# An asset is a combination of others when they leave less than this share of its variance.
# Rounding alone leaves about 1e-15.
SINGULAR = 1e-12


def log_determinant(matrix: Floats) -> float:
    """Of an (N, N) covariance; −inf where it is singular, rather than the log of rounding noise."""
    try:
        unexplained = np.diag(np.linalg.cholesky(matrix)) ** 2
    except np.linalg.LinAlgError:
        return -np.inf
    if (unexplained <= SINGULAR * np.diag(matrix)).any():
        return -np.inf
    return float(np.log(unexplained).sum())


def is_singular(matrix: Floats) -> bool:
    return not np.isfinite(log_determinant(matrix))


def symmetrised(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2


def covariance(rows: Floats) -> Floats:
    """Of `rows` (T, N), demeaned, with divisor T − 1."""
    deviations = rows - rows.mean(axis=0)
    return symmetrised(deviations.T @ deviations) / (len(rows) - 1)
