"""Simulates a fitted `lamv.DCC` past its last day, from nothing but what the fit shows."""

import numpy as np

from tests.estimators.plain_dcc import targets


def outer(rows):
    return rows[:, :, None] * rows[:, None, :]


def simulated_covariances(fit, days, paths):
    """Yields the mean over the paths of each day's conditional covariance, from horizon 1 on."""
    (a, b, g), shocks = fit.params, fit.std_resid.to_numpy()
    omega, alpha, beta = fit.margins[["omega", "alpha", "beta"]].to_numpy().T
    q_bar, n_bar = targets(shocks)

    def next_q(q, z):
        return (1 - a - b) * q_bar - g * n_bar + a * outer(z) + g * outer(np.minimum(z, 0)) + b * q

    q, variances = q_bar, fit.conditional_volatility.to_numpy()[-1] ** 2
    for z in (np.zeros_like(omega), *shocks[:-1]):
        q = next_q(q, z[None])
    z, random = np.tile(shocks[-1], (paths, 1)), np.random.default_rng(0)
    for _ in range(days):
        q, variances = next_q(q, z), omega + (alpha * z**2 + beta) * variances
        correlation = q / outer(np.sqrt(np.einsum("pii->pi", q)))
        yield (correlation * outer(np.sqrt(variances))).mean(axis=0)
        z = (np.linalg.cholesky(correlation) @ random.standard_normal((*z.shape, 1)))[..., 0]


def forecast_errors(fit, horizons, paths):
    """For each horizon, the largest error of a covariance over the product of its volatilities."""
    errors = {}
    for horizon, simulated in enumerate(simulated_covariances(fit, max(horizons), paths), 1):
        if horizon in horizons:
            forecast = fit.forecast(horizon).to_numpy()
            scaled = (forecast - simulated) / np.sqrt(outer(forecast.diagonal()[None])[0])
            errors[horizon] = np.abs(np.triu(scaled, 1)).max()
    return errors
