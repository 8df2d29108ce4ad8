"""Summarises how well each covariance forecast the next day, over a whole replay."""

import numpy as np
from msgspec import Struct

from estimators.arrays import Floats
from replay.analysis.mean_tests import paired_test
from replay.analysis.performance import mean
from replay.backtest.forecast_losses import ForecastLosses

_CALIBRATION_GROUPS = 10


class PortfolioScore(Struct):
    """Says how a forecast's own minimum-variance portfolio did, with annualised volatilities."""

    days: int
    volatility: float
    forecast_volatility: float
    realised_over_forecast: float  # the ratio of the two variances; 1 is right
    over_baseline: float  # the volatility over that of the baseline's portfolio, less 1
    p_value: float  # two-sided; small if its variance differs from the baseline portfolio's


class DailyScore(Struct):
    """Scores one forecast against the next day's close-to-close returns."""

    covariance: str
    series: str
    long_only: PortfolioScore
    with_short_sales: PortfolioScore
    singular_days: int  # these have neither a portfolio with short sales nor a QLIKE
    qlike: float


class ForecastScore(Struct):
    """Scores one forecast against the covariance of the next day's bars.

    The variances are those of the equal-weight portfolio of the assets that took part.
    """

    covariance: str
    series: str
    days: int  # those on which the forecast was not singular, and so has a QLIKE
    qlike: float
    median_qlike: float
    over_baseline: float  # its mean QLIKE less the baseline's, on the same days
    p_value: float  # two-sided, of that difference
    predicted_variance: float
    realised_variance: float
    variance_ratio: float
    calibration: list[list[float]]  # the mean predicted and realised variance in each tenth of days


def score_daily_forecasts(kept: ForecastLosses, days_per_year: int) -> list[DailyScore]:
    if not kept.days:
        return []
    scores = np.stack([day.on_returns for day in kept.days], axis=-1)
    return [
        daily_score(*names, own, scores[0], days_per_year)
        for names, own in zip(kept.names, scores, strict=True)
    ]


def daily_score(
    kind: str, series: str, scores: Floats, baseline: Floats, days_per_year: int
) -> DailyScore:
    """`scores` and `baseline` (5, days) hold each day's result of `Forecasts.on_returns`."""
    losses = scores[0]
    return DailyScore(
        covariance=kind,
        series=series,
        long_only=_portfolio(scores[1], scores[2], baseline[2], days_per_year),
        with_short_sales=_portfolio(scores[3], scores[4], baseline[4], days_per_year),
        singular_days=int(np.isnan(losses).sum()),
        qlike=mean(losses[~np.isnan(losses)]),
    )


def _portfolio(
    predicted: Floats, realised: Floats, baseline: Floats, days_per_year: int
) -> PortfolioScore:
    """Summarise the daily variances, which are NaN on the days that had no portfolio."""
    scored, both = ~np.isnan(realised), ~np.isnan(realised + baseline)
    with np.errstate(all="ignore"):  # a singular forecast can promise no risk at all
        return PortfolioScore(
            days=int(scored.sum()),
            volatility=float(np.sqrt(mean(realised[scored]) * days_per_year)),
            forecast_volatility=float(np.sqrt(abs(mean(predicted[scored])) * days_per_year)),
            realised_over_forecast=float(realised[scored].sum() / abs(predicted[scored].sum())),
            over_baseline=float(np.sqrt(realised[both].sum() / baseline[both].sum()) - 1),
            p_value=paired_test((realised - baseline)[both]).p_value,
        )


def score_forecasts(kept: ForecastLosses) -> list[ForecastScore]:
    if not kept.days:
        return []
    losses, predicted, realised = np.stack([day.on_bars for day in kept.days]).transpose(2, 1, 0)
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
