"""`lamv.posterior`: the daemon's Bayesian update, for labelled matrices."""

import warnings

import numpy as np
import pandas as pd

from estimators.blas import single_threaded_blas
from estimators.matrices import symmetrised, unit_diagonal
from estimators.posterior import posterior_covariance
from lamv.model.tables import numeric_table, refuse_cells, require_columns, shown
from strategy.settings import ModelSettings
from streamer.settings.validation import build
from streamer.support.errors import InputError

_ROUNDING = 1e-6  # how far a correlation matrix may be from symmetric and positive semi-definite
# A variance in percent is 10,000 times the same one in fractions.
_OTHER_UNIT = 1000


def posterior(intraday: pd.DataFrame, forecast: pd.DataFrame, tau: float = 1.0) -> pd.DataFrame:
    """Update today's covariance Σ with a forecast Ω of tomorrow's: Σ + τΣ (τΣ + Ω)⁻¹ Ω.

    Both matrices must be in the same unit, and either may be singular. They are matched by their
    labels, and the result has the order of `intraday`. A larger `tau` gives the forecast more
    weight. Wrong input raises `lamv.InputError`.
    """
    tau = build(ModelSettings, {"tau": tau.item() if isinstance(tau, np.generic) else tau}, "").tau
    intraday, forecast = _covariance(intraday, "intraday"), _covariance(forecast, "forecast")
    assets = intraday.columns
    require_columns(forecast, assets, "forecast", "intraday")
    require_columns(intraday, forecast.columns, "intraday", "forecast")
    today, tomorrow = (
        symmetrised(matrix.reindex(index=assets, columns=assets).to_numpy())
        for matrix in (intraday, forecast)
    )
    with single_threaded_blas(), np.errstate(all="ignore"):
        # An asset with no variance in either matrix has none in the result.
        moving = today.diagonal() + tomorrow.diagonal() > 0
        block, result = np.ix_(moving, moving), np.zeros_like(today)
        ratios = tomorrow.diagonal()[moving] / today.diagonal()[moving]
        if moving.any():
            result[block] = posterior_covariance(today[block], tomorrow[block], tau)
    if moving.any() and (ratios.min() > _OTHER_UNIT or ratios.max() < 1 / _OTHER_UNIT):
        warnings.warn(
            f"The variances of intraday and of forecast are all over {_OTHER_UNIT} times apart. "
            "Is one from returns in percent, and the other from fractions?",
            RuntimeWarning,
            stacklevel=2,
        )
    return pd.DataFrame(result, assets, assets)


def _covariance(given: pd.DataFrame, name: str) -> pd.DataFrame:
    """Check that the argument `name` is a covariance matrix, and order its rows as its columns."""
    table = numeric_table(given, name)
    if table.empty or {*table.index} != {*table.columns}:
        raise InputError(f"{name} must be a covariance, with the same assets as rows and columns.")
    table = table.reindex(table.columns)
    matrix = table.to_numpy()
    refuse_cells(table, np.isnan(matrix), name, "has no value", "Leave that asset out.")
    scaled, advice = unit_diagonal(matrix)[0], "Pass a covariance."
    refuse_cells(table, np.diag(matrix.diagonal() < 0), name, "is negative", advice)
    refuse_cells(table, np.abs(scaled - scaled.T) > _ROUNDING, name, "is not symmetric", advice)
    values, vectors = np.linalg.eigh(scaled)
    if values[0] < -_ROUNDING:
        foremost = table.columns[np.abs(vectors[:, 0]).argmax()]
        raise InputError(
            f"{name} is not positive semi-definite: a mix of assets, above all {shown(foremost)}, "
            f"would have a negative variance. {advice}"
        )
    return table
