"""Fits the paper's models to a window.

This is the expensive half of a close. It does not depend on preferences such as the risk aversion
or the caps, so a sweep can share it.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.blas import single_threaded_blas
from estimators.liquidity import portfolio_measures
from estimators.matrices import LARGEST_VARIANCE, covariance
from strategy.decision import Liquidity
from strategy.forecast import Forecast, Forecaster
from strategy.settings import ModelSettings
from strategy.window import Window

_WIDEST_FULL_LIKELIHOOD = 30


@dataclass(frozen=True, slots=True)
class SeriesFit:
    expected_return: Floats  # (K,)
    window_covariance: Floats  # (K, K)
    intraday_covariance: Floats  # (K, K)
    forecast: Forecast


@dataclass(frozen=True, slots=True)
class Fitted:
    """Holds the fits of both series of returns, and the day's liquidity measures.

    A fit is None if the paper's model is off, if fewer than two assets take part, or if the series'
    variances overflow.
    """

    regular: SeriesFit | None
    adjusted: SeriesFit | None
    liquidity: Liquidity


def fit_key(settings: ModelSettings) -> Hashable:
    """Returns a key that is equal for settings that can share the fits of the same days."""
    return (
        settings.window,
        settings.guards,
        settings.paper_model,
        settings.margins,
        settings.likelihood,
    )


def uses_composite(settings: ModelSettings, assets: int) -> bool:
    if settings.likelihood == "auto":
        return assets > _WIDEST_FULL_LIKELIHOOD
    return settings.likelihood == "composite"


def fit(window: Window, settings: ModelSettings) -> Fitted:
    """Fits the regular and the adjusted returns of the assets that take part."""
    among = window.taking_part
    symbols, today = window.symbols_of(among), window.today

    def fit_series(series: str, all_returns: Floats, all_intraday: Floats) -> SeriesFit | None:
        if len(symbols) < 2 or not settings.paper_model:
            return None
        returns = np.ascontiguousarray(all_returns[:, among])
        spread, intraday = covariance(returns), all_intraday[np.ix_(among, among)]
        if not np.abs([spread, intraday]).max() < LARGEST_VARIANCE:
            return None
        composite = uses_composite(settings, len(symbols))
        forecast = Forecaster(series, symbols, settings.margins, composite).forecast(returns)
        return SeriesFit(returns.mean(axis=0), spread, intraday, forecast)

    with single_threaded_blas(), np.errstate(all="ignore"):
        return Fitted(
            regular=fit_series("regular", window.returns, today.covariance),
            adjusted=fit_series("adjusted", window.adjusted_returns, today.adjusted_covariance),
            liquidity=Liquidity(*portfolio_measures(today, among)),
        )
