"""Covariance matrices that may be singular."""

import numpy as np

from estimators.arrays import Floats

# An asset is a combination of others when they leave less than this share of its variance.
# Rounding alone leaves about 1e-15.
SINGULAR = 1e-12


def log_determinant(covariance: Floats) -> float:
    """Of an (N, N) covariance; −inf where it is singular, rather than the log of rounding noise."""
    try:
        unexplained = np.diag(np.linalg.cholesky(covariance)) ** 2
    except np.linalg.LinAlgError:
        return -np.inf
    if (unexplained <= SINGULAR * np.diag(covariance)).any():
        return -np.inf
    return float(np.log(unexplained).sum())
