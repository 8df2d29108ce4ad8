"""The correlation recursion as the method states it."""

import numpy as np


def targets(z):
    return np.cov(z.T), np.cov(np.minimum(z, 0).T)


def plain_correlations(z, a, b, g):
    """R_1 … R_(T+1) from the shocks (T, N)."""
    q_bar, n_bar = targets(z)
    q, correlations = q_bar, []
    for x in (np.zeros(z.shape[1]), *z):
        n = np.minimum(x, 0)
        q = (1 - a - b) * q_bar - g * n_bar + a * np.outer(x, x) + g * np.outer(n, n) + b * q
        correlations.append(q / np.sqrt(np.outer(np.diag(q), np.diag(q))))
    return correlations
