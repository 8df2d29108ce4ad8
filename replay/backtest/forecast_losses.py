"""Holds each decision's covariances against the next day's realised, regular covariance Σ."""

from functools import lru_cache

import numpy as np

from estimators.arrays import Floats
from estimators.matrices import log_determinant
from replay.backtest.market_days import MarketDays
from strategy.decision import Decision

DECAY = 0.94  # of the baseline, an exponentially weighted mean of the days' realised covariances
KINDS = ("window", "intraday", "conditional", "posterior")
FORECASTS = (
    ("baseline", "regular"),
    *((kind, series) for series in ("regular", "adjusted") for kind in KINDS),
    ("realised", "regular"),  # C
)


def qlike(forecast: Floats, realised: Floats) -> float:
    """log det C + tr(C⁻¹ Σ), least in expectation for the true C; NaN where C is singular."""
    size = log_determinant(forecast)
    if not np.isfinite(size):
        return np.nan
    return size + float(np.trace(np.linalg.solve(forecast, realised)))


class ForecastLosses:
    """Takes the decisions in order, and keeps only their losses."""

    def __init__(self, market_days: MarketDays, paper_model: bool) -> None:
        self._paper_model = paper_model
        self.names = FORECASTS if paper_model else (FORECASTS[0], FORECASTS[-1])
        self._market_days = market_days
        # Today's outcome is in tomorrow's baseline, and is read from disk once for both.
        self._statistics = lru_cache(1)(lambda row: market_days.days[row].statistics)
        assets = len(market_days.symbols)
        self._weighted, self._weight = np.zeros((assets, assets)), np.zeros(assets)
        self._days_seen = 0
        self.days: list[Floats] = []  # a day is (3, forecasts): QLIKE, predicted, realised

    def score(self, index: int, decision: Decision) -> None:
        symbols, modelled = self._market_days.symbols, decision.regular and decision.adjusted
        if len(decision.taking_part) < 2 or index + 1 >= self._market_days.finished:
            return
        if (self._paper_model and not modelled) or not {*decision.taking_part} <= {*symbols}:
            return
        columns = [symbols.index(symbol) for symbol in decision.taking_part]
        block = np.ix_(columns, columns)
        baseline = self._baseline(index)[block]
        realised = self._statistics(index + 1).covariance[block]
        if not realised.any():
            return
        forecasts = [baseline]
        for model in filter(None, (decision.regular, decision.adjusted) * self._paper_model):
            forecasts += [model.window_covariance, model.intraday_covariance]
            forecasts += [model.chosen.conditional, model.chosen.posterior]
        forecasts.append(decision.risk)
        scores = np.empty((3, len(forecasts)))
        scores[0] = [qlike(it, realised) for it in forecasts]
        scores[1], scores[2] = np.mean(forecasts, axis=(1, 2)), realised.mean()
        self.days.append(scores)

    def _baseline(self, index: int) -> Floats:
        for day in map(self._statistics, range(self._days_seen, index + 1)):
            self._weighted = DECAY * self._weighted + day.covariance
            self._weight = DECAY * self._weight + (day.bars > 0)
        self._days_seen = index + 1
        scale = np.sqrt(np.where(self._weight > 0, self._weight, 1))
        return self._weighted / np.outer(scale, scale)
