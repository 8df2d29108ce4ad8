"""Seeded daily returns with known dynamics, and windows made of them."""

from datetime import date, timedelta

import numpy as np

from estimators.intraday import IntradayEstimator
from strategy.window import Window


def dcc_targets(assets):
    """The Q̄ and N̄ of `simulate_dcc`: those of normal shocks with a correlation of 0.4."""
    return 0.4 + 0.6 * np.eye(assets), 0.11 + 0.23 * np.eye(assets)


def simulate_dcc(days, assets, seed, a=0.04, b=0.9, g=0.0, alpha=0.1, beta=0.85):
    """GARCH(1,1) returns (days, assets) with a volatility of 2% and ADCC correlation near 0.4."""
    rng = np.random.default_rng(seed)
    q_bar, n_bar = dcc_targets(assets)
    q, h = q_bar, np.ones(assets)
    returns = np.empty((days, assets))
    for t in range(days):
        z = np.linalg.cholesky(q) @ rng.standard_normal(assets) / np.sqrt(np.diag(q))
        n = np.minimum(z, 0)
        returns[t] = np.sqrt(h) * z
        h = 1 - alpha - beta + alpha * returns[t] ** 2 + beta * h
        q = (1 - a - b) * q_bar - g * n_bar + a * np.outer(z, z) + g * np.outer(n, n) + b * q
    return 0.02 * returns


def minute_bars(assets, seed, minutes=120):
    """A day's closes and amounts, each (minutes, assets), from a previous close of 100."""
    rng = np.random.default_rng(seed)
    moves = rng.standard_normal((minutes, assets)) + rng.standard_normal((minutes, 1))
    closes = 100 * np.exp(np.cumsum(0.014 * moves / np.sqrt(minutes), axis=0))
    return closes, rng.lognormal(10, 0.5, (minutes, assets))


def day_statistics(closes, amounts):
    minutes, assets = closes.shape
    estimator = IntradayEstimator(minutes, np.full(assets, 100.0), np.zeros(assets))
    estimator.update(closes, closes, amounts)
    return estimator.statistics()


def simulated_window(assets=4, days=120, seed=0, bars=None):
    """A window with a positive drift. Today is made of `bars`, as `minute_bars` gives them."""
    today = day_statistics(*(bars or minute_bars(assets, seed)))
    returns = simulate_dcc(days, assets, seed) + 0.003
    adjusted = 1.3 * returns + 0.5 * simulate_dcc(days, assets, seed + 1)
    returns[-1], adjusted[-1] = today.returns, today.adjusted_returns
    symbols = tuple(f"S{i:03}" for i in range(assets))
    everyone, nothing = np.ones(assets, bool), np.zeros(assets)
    return Window(
        symbols=symbols,
        dates=tuple(date(2024, 1, 1) + timedelta(day) for day in range(days)),
        returns=returns,
        adjusted_returns=adjusted,
        changes=returns,
        prices=100 * np.cumprod(1 + returns, axis=0),
        amounts=np.full(returns.shape, 1e8),
        risk=np.cov(returns.T).reshape(assets, assets),
        today=today,
        drift=nothing,
        dividend=nothing,
        closes=np.full(assets, 100.0),
        taking_part=everyone,
        frozen=~everyone,
        warnings=(),
        flagged=(),
    )
