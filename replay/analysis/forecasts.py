"""How well each covariance forecast the next day, over a whole replay."""

import numpy as np
from msgspec import Struct

from estimators.arrays import Floats
from replay.analysis.mean_tests import paired_test
from replay.analysis.performance import mean
from replay.backtest.forecast_losses import ForecastLosses

_CALIBRATION_GROUPS = 10


class ForecastScore(Struct):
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


def score_forecasts(kept: ForecastLosses) -> list[ForecastScore]:
    if not kept.days:
        return []
    losses, predicted, realised = np.stack(kept.days, axis=-1)
    return [
        _forecast(*names, losses[row], losses[0], predicted[row], realised[row])
        for row, names in enumerate(kept.names)
    ]


def _forecast(
    kind: str, series: str, losses: Floats, baseline: Floats, predicted: Floats, realised: Floats
) -> ForecastScore:
    scored = losses[~np.isnan(losses)]
    excess = (losses - baseline)[~np.isnan(losses - baseline)]
    groups = np.array_split(np.argsort(predicted), min(_CALIBRATION_GROUPS, len(predicted)))
    return ForecastScore(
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
