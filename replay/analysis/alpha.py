"""Measures a strategy's alpha and beta against equal weight."""

import numpy as np
from msgspec import Struct

from estimators.arrays import Floats
from replay.analysis.sharpe import FEWEST_DAYS, NEGLIGIBLE


class AlphaBeta(Struct):
    """The regression r = alpha + beta × r_equal + e, with Newey and West's standard errors."""

    alpha: float  # annualised
    alpha_error: float
    alpha_p_value: float  # two-sided
    beta: float
    beta_error: float
    r_squared: float
    lags: int  # the lags of autocorrelation that the errors allow for


def alpha_beta(returns: Floats, equal: Floats, days_per_year: int) -> AlphaBeta | None:
    """Regress daily returns on equal weight's.

    There is no result on too few days, where either never moves, or where both are the same.
    """
    days = len(returns)
    if days < FEWEST_DAYS or min(returns.std(), equal.std(), (returns - equal).std()) < NEGLIGIBLE:
        return None
    from statsmodels.regression.linear_model import OLS  # it takes a second or more to import

    lags = int(4 * (days / 100) ** (2 / 9))  # Newey and West's rule of thumb
    fit = OLS(returns, np.column_stack([np.ones(days), equal])).fit(
        cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": True}, use_t=True
    )
    (alpha, beta), (alpha_error, beta_error) = fit.params.tolist(), fit.bse.tolist()
    return AlphaBeta(
        alpha=alpha * days_per_year,
        alpha_error=alpha_error * days_per_year,
        alpha_p_value=float(fit.pvalues[0]),
        beta=beta,
        beta_error=beta_error,
        r_squared=float(fit.rsquared),
        lags=lags,
    )
