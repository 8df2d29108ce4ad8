"""`lamv.liquidity_adjust`: one day's bars through the daemon's own intraday estimator."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.arrays import Floats
from estimators.intraday import DayStatistics, IntradayEstimator
from estimators.liquidity import asset_betas, conditional_svd
from lamv.model.tables import numeric_table, oldest_first, refuse_cells, require_columns, shown
from streamer.support.errors import InputError

_FEWEST_BARS = 2


@dataclass(frozen=True, eq=False, repr=False)
class AdjustedDay:
    """One day of several assets, before and after the adjustment for liquidity."""

    returns: pd.Series  # over the whole day, as fractions
    adjusted_returns: pd.Series
    jump: pd.Series  # |return / adjusted return|
    diffusion: pd.Series  # volatility / adjusted volatility
    covariance: pd.DataFrame  # Σ, of the whole day's return
    adjusted_covariance: pd.DataFrame  # Σ^ℓ
    diffusion_matrix: pd.DataFrame  # B_σ, for which Σ = B_σ Σ^ℓ B_σ′; NaN if Σ^ℓ is singular

    def __repr__(self) -> str:
        columns = self.returns, self.adjusted_returns, self.jump, self.diffusion
        return str(pd.concat(columns, axis=1))


def liquidity_adjust(closes: pd.DataFrame, amounts: pd.DataFrame) -> AdjustedDay:
    """Weigh each of a day's returns by how little trading it took to move the price.

    With a bar's return r and its traded amount A, the adjusted return is sqrt(w) r, where w is
    |r| / A over the day's mean of that.

    `closes` has a row for each bar and a column for each asset. Its first row is the price that
    the day starts from. `amounts` is the money traded in each bar, and is matched to `closes` by
    its labels; its first row is not used. An asset did not trade in a bar where its close is NaN
    or its amount is 0.

    Wrong input raises `lamv.InputError`.
    """
    closes = _checked_closes(oldest_first(numeric_table(closes, "closes")))
    traded = _aligned_amounts(numeric_table(amounts, "amounts"), closes)
    prices, assets = closes.to_numpy(copy=True), closes.columns
    estimator = IntradayEstimator(len(traded), prices[0], np.zeros(len(assets)))
    estimator.update(prices[1:], prices[1:], traded)  # the opens matter only without a first price
    day = estimator.statistics()
    _warn_of_odd_assets(day, assets)
    jump, diffusion = asset_betas(day)
    stretch = conditional_svd(day.covariance, day.adjusted_covariance)
    return AdjustedDay(
        returns=pd.Series(day.returns, assets, name="returns"),
        adjusted_returns=pd.Series(day.adjusted_returns, assets, name="adjusted_returns"),
        jump=pd.Series(jump, assets, name="jump"),
        diffusion=pd.Series(diffusion, assets, name="diffusion"),
        covariance=pd.DataFrame(day.covariance, assets, assets),
        adjusted_covariance=pd.DataFrame(day.adjusted_covariance, assets, assets),
        diffusion_matrix=pd.DataFrame(stretch, assets, assets),
    )


def _checked_closes(closes: pd.DataFrame) -> pd.DataFrame:
    if len(closes) <= _FEWEST_BARS or closes.columns.empty:
        raise InputError(
            f"closes has {len(closes)} rows and {closes.shape[1]} columns. It needs a column for "
            f"each asset, a row with the starting prices, and at least {_FEWEST_BARS} bars."
        )
    prices = closes.to_numpy()
    refuse_cells(closes, prices <= 0, "closes", "is not above 0", "Pass prices, not returns.")
    advice = "The first row is the price that the day starts from: give its last earlier close."
    refuse_cells(closes, np.isnan(prices[:1]), "closes", "has no value", advice)
    return closes


def _aligned_amounts(amounts: pd.DataFrame, closes: pd.DataFrame) -> Floats:
    """Return the amounts (T, N) of the bars that follow the first row of `closes`."""
    require_columns(amounts, closes.columns, "amounts", "closes")
    if not closes.index[1:].isin(amounts.index).any():
        raise InputError(
            f"amounts has none of the rows of closes, such as {shown(closes.index[1])}: give "
            "both the same index."
        )
    amounts = amounts.reindex(index=closes.index[1:], columns=closes.columns)
    values, prices = amounts.to_numpy(copy=True), closes.ffill().to_numpy()
    refuse_cells(amounts, values < 0, "amounts", "is negative", "Pass the money traded.")
    # A close that was only carried forward needs no amount, but a close that moved does.
    unexplained = np.isnan(values) & (prices[1:] != prices[:-1])
    advice = "The close moved there: give the amount, or make the close NaN too."
    refuse_cells(amounts, unexplained, "amounts", "has no value", advice)
    return values


def _warn_of_odd_assets(day: DayStatistics, assets: pd.Index) -> None:
    oddities = {
        "never moves in a bar with a trade, so its returns and covariances are 0 and its "
        "diffusion is undefined": day.heaviest_minute == 0,
        "has a bar whose adjusted loss is 100% or more, so its adjusted return is compounded in "
        "logarithms": day.compounded_in_logs,
    }
    for text, marked in oddities.items():
        for label in assets[marked]:
            warnings.warn(f"Column {shown(label)} of closes {text}.", RuntimeWarning, stacklevel=3)
