"""Scores each decision's covariances on the next day, and keeps only the few numbers that result.

There are two targets. One is the next day's close-to-close return, which is what an owner bears.
The other is the covariance Σ of the next day's regular bars, which is far less noisy, but which
leaves out the night and understates the correlations of thinly traded assets.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from estimators.arrays import Floats
from estimators.matrices import is_singular, square_root
from replay.backtest.market_days import MarketDays
from strategy.decision import Decision

# The daily decay of the baseline, which is an exponentially weighted mean of the days' realised
# covariances.
DECAY = 0.94
SERIES = ("regular", "adjusted")
KINDS = ("window", "intraday", "conditional", "posterior")
FORECASTS = (
    ("baseline", "regular"),
    *((kind, series) for series in SERIES for kind in KINDS),
    ("realised", "regular"),  # the risk forecast C
)


class ScoredDay(NamedTuple):
    """The scores of one decision. Both arrays have a row for each forecast."""

    row: int  # the deciding day's position among the history's sessions
    columns: tuple[int, ...]  # the positions of the assets that took part
    on_returns: Floats  # the five numbers of `Forecasts.on_returns`
    on_bars: Floats  # QLIKE, and the equal-weight portfolio's predicted and realised variance


class Forecasts:
    """Several covariance forecasts (F, K, K), which are scored together as that is much quicker."""

    def __init__(self, matrices: Sequence[Floats]) -> None:
        self._matrices = stack = np.array(matrices)
        self._regular = regular = ~np.array([is_singular(matrix) for matrix in stack])
        # A singular forecast keeps NaN in these, and so in every score that needs its inverse.
        self._roots, self._inverses = np.full((2, *stack.shape), np.nan)
        self._roots[regular] = np.linalg.cholesky(stack[regular]).swapaxes(1, 2)
        self._inverses[regular] = np.linalg.inv(stack[regular])

    def qlike(self, realised: Floats) -> Floats:
        """Return each forecast's log det F + tr(F⁻¹ Σ), which the true F makes least on average."""
        sizes = 2 * np.log(self._roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return sizes + (self._inverses * realised).sum(axis=(1, 2))

    def calmest_weights(self) -> Floats:
        """Return the long-only, fully invested weights (F, K) of least variance, without caps.

        With F = G′G, the x ≥ 0 that minimises |G x|² + (1 − Σx)² is a multiple of those weights.
        These are scores and no strategy, and a replay needs ten a day, so cvxpy is not used.
        """
        weights = self._inverses.sum(axis=2)  # where none of these is negative, they are the answer
        for row in np.flatnonzero(~(weights >= 0).all(axis=1)).tolist():
            if np.isfinite(matrix := self._matrices[row]).all():
                root = self._roots[row] if self._regular[row] else square_root(matrix)
                rows = np.vstack([root / (matrix.diagonal().max() ** 0.5 or 1), [1] * len(matrix)])
                target = np.append(np.zeros(len(root)), 1.0)
                weights[row] = nnls(rows, target, maxiter=50 * len(matrix))[0]
        return weights / weights.sum(axis=1, keepdims=True)

    def on_returns(self, returns: Floats) -> Floats:
        """Score each on one day's returns (K,), in five numbers that are NaN where undefined.

        The first is the QLIKE. Then come the predicted and the realised variance of the forecast's
        long-only minimum-variance portfolio, and the same two of its portfolio with short sales. A
        singular forecast has only the long-only portfolio.
        """
        long_only, unscaled = self.calmest_weights(), self._inverses.sum(axis=2)
        scores = (
            self.qlike(np.outer(returns, returns)),
            np.einsum("fi,fij,fj->f", long_only, self._matrices, long_only),
            (long_only @ returns) ** 2,
            1 / unscaled.sum(axis=1),
            (unscaled @ returns / unscaled.sum(axis=1)) ** 2,
        )
        return np.array(scores).T

    def on_bars(self, realised: Floats) -> Floats:
        """Each one's QLIKE, and the equal-weight portfolio's predicted and realised variance."""
        predicted = self._matrices.mean(axis=(1, 2))
        return np.array(
            [self.qlike(realised), predicted, np.full_like(predicted, realised.mean())]
        ).T


class ForecastLosses:
    """Takes a replay's decisions in order, and keeps what the report needs to judge the models."""

    def __init__(self, market_days: MarketDays, paper_model: bool) -> None:
        self._paper_model = paper_model
        self.names = FORECASTS if paper_model else (FORECASTS[0], FORECASTS[-1])
        self._market_days = market_days
        # Today's outcome is part of tomorrow's baseline, and is read from disk once for both.
        self._closed_day = lru_cache(1)(lambda row: market_days.days[row])
        assets = len(market_days.symbols)
        self._weighted, self._weight = np.zeros((assets, assets)), np.zeros(assets)
        self._days_seen = self._last_sampled = 0
        self.days: list[ScoredDay] = []
        # For each series, the standardised residuals (T, K) of windows that share no day.
        self.shocks: dict[str, list[Floats]] = {series: [] for series in SERIES}

    def score(self, index: int, decision: Decision) -> None:
        """`index` is the deciding day's row among the history's sessions."""
        self._sample_shocks(index, decision)
        symbols, modelled = self._market_days.symbols, decision.regular and decision.adjusted
        if len(decision.taking_part) < 2 or index + 1 >= self._market_days.finished:
            return
        if (self._paper_model and not modelled) or not {*decision.taking_part} <= {*symbols}:
            return
        columns = [symbols.index(symbol) for symbol in decision.taking_part]
        block = np.ix_(columns, columns)
        baseline = self._baseline(index)[block]
        tomorrow = self._closed_day(index + 1)
        realised = tomorrow.statistics.covariance[block]
        moves = self._market_days.moves
        # A net break may be an unlisted split, whose size would swamp every other day's score.
        if not realised.any() or (moves.net_break[index + 1, columns] != 1).any():
            return
        forecasts = [baseline]
        for model in filter(None, (decision.regular, decision.adjusted) * self._paper_model):
            forecasts += [model.window_covariance, model.intraday_covariance]
            forecasts += [model.chosen.conditional, model.chosen.posterior]
        forecasts.append(decision.risk)
        returns = (moves.last[index + 1] + moves.dividend[index + 1] - 1)[columns]
        stack = Forecasts(forecasts)
        scores = stack.on_returns(returns), stack.on_bars(realised)
        self.days.append(ScoredDay(index, tuple(columns), *scores))

    def _sample_shocks(self, index: int, decision: Decision) -> None:
        """Keep both series' residuals, unless this window overlaps the last one that was kept."""
        regular, adjusted = decision.regular, decision.adjusted
        if not (regular and adjusted) or regular.shocks is None or adjusted.shocks is None:
            return
        window = len(regular.shocks) + (regular.lags or 0)
        if not self.shocks["regular"] or index - self._last_sampled >= window:
            self._last_sampled = index
            self.shocks["regular"].append(regular.shocks)
            self.shocks["adjusted"].append(adjusted.shocks)

    def _baseline(self, index: int) -> Floats:
        for row in range(self._days_seen, index + 1):
            day = self._closed_day(row).statistics
            self._weighted = DECAY * self._weighted + day.covariance
            self._weight = DECAY * self._weight + (day.bars > 0)
        self._days_seen = index + 1
        scale = np.sqrt(np.where(self._weight > 0, self._weight, 1))
        return self._weighted / np.outer(scale, scale)
