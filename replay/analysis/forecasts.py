"""Scores each covariance as a forecast of the next day's realised, regular covariance Σ."""

import numpy as np
from msgspec import Struct

from estimators.arrays import Floats
from estimators.matrices import log_determinant
from replay.analysis.mean_tests import paired_test
from replay.analysis.performance import mean
from replay.tape import Tape
from strategy.decision import Decision

DECAY = 0.94  # of the baseline, an exponentially weighted mean of the days' realised covariances
KINDS = ("window", "intraday", "conditional", "posterior")
FORECASTS = (
    ("baseline", "regular"),
    *((kind, series) for series in ("regular", "adjusted") for kind in KINDS),
)
_CALIBRATION_GROUPS = 10


class Forecast(Struct):
    """Variances are those of the equal-weight portfolio of the assets taking part."""

    covariance: str
    series: str
    days: int  # on which it was not singular, so that it has a QLIKE
    qlike: float
    median_qlike: float
    over_baseline: float  # its mean QLIKE less the baseline's, on the same days
    p_value: float  # two-sided, of that difference
    predicted_variance: float
    realised_variance: float
    variance_ratio: float
    calibration: list[list[float]]  # mean predicted and realised, in groups by the prediction


def qlike(forecast: Floats, realised: Floats) -> float:
    """log det C + tr(C⁻¹ Σ), least in expectation for the true C; NaN where C is singular."""
    size = log_determinant(forecast)
    if not np.isfinite(size):
        return np.nan
    return size + float(np.trace(np.linalg.solve(forecast, realised)))


class ForecastScores:
    """Takes the decisions in order, and keeps only their scores."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        assets = len(tape.symbols)
        self._weighted, self._weight = np.zeros((assets, assets)), np.zeros(assets)
        self._days_seen = 0
        self._scores: list[Floats] = []  # a day is (3, forecasts): QLIKE, predicted, realised

    def score(self, index: int, decision: Decision) -> None:
        if not (decision.regular and decision.adjusted and index + 1 < self._tape.finished):
            return
        columns = [self._tape.symbols.index(symbol) for symbol in decision.taking_part]
        block = np.ix_(columns, columns)
        realised = self._tape.days[index + 1].statistics.covariance[block]
        if not realised.any():
            return
        forecasts = [self._baseline(index)[block]]
        for model in (decision.regular, decision.adjusted):
            forecasts += [model.window_covariance, model.intraday_covariance]
            forecasts += [model.chosen.conditional, model.chosen.posterior]
        scores = [(qlike(it, realised), it.mean(), realised.mean()) for it in forecasts]
        self._scores.append(np.array(scores).T)

    def _baseline(self, index: int) -> Floats:
        for day in self._tape.days[self._days_seen : index + 1]:
            self._weighted = DECAY * self._weighted + day.statistics.covariance
            self._weight = DECAY * self._weight + (day.statistics.bars > 0)
        self._days_seen = index + 1
        scale = np.sqrt(np.where(self._weight > 0, self._weight, 1))
        return self._weighted / np.outer(scale, scale)

    def summary(self) -> list[Forecast]:
        if not self._scores:
            return []
        losses, predicted, realised = np.stack(self._scores, axis=-1)
        return [
            _forecast(*names, losses[row], losses[0], predicted[row], realised[row])
            for row, names in enumerate(FORECASTS)
        ]


def _forecast(
    kind: str, series: str, losses: Floats, baseline: Floats, predicted: Floats, realised: Floats
) -> Forecast:
    scored = losses[~np.isnan(losses)]
    excess = (losses - baseline)[~np.isnan(losses - baseline)]
    groups = np.array_split(np.argsort(predicted), min(_CALIBRATION_GROUPS, len(predicted)))
    return Forecast(
        covariance=kind,
        series=series,
        days=len(scored),
        qlike=mean(scored),
        median_qlike=float(np.median(scored)) if len(scored) else np.nan,
        over_baseline=mean(excess),
        p_value=paired_test(excess).p_value,
        predicted_variance=mean(predicted),
        realised_variance=mean(realised),
        variance_ratio=float(predicted.mean() / realised.mean()),
        calibration=[[mean(predicted[days]), mean(realised[days])] for days in groups],
    )
