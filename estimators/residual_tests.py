"""Tests of what a fitted model has left unexplained in its standardised residuals."""

from inspect import signature

import numpy as np

from estimators.arrays import Floats

TESTS = ("ljung_box", "arch_lm")
LAGS = 10


def residual_p_values(shocks: Floats, lags: int = LAGS) -> Floats:
    """Return the p-values (N, 2) of both tests for each column of `shocks` (T, N).

    Ljung and Box's test is small where the residuals are still autocorrelated, which faults the
    model of the mean. Engle's ARCH-LM test is small where their squares are, which faults the
    model of the variance. Neither allows for the parameters that were estimated.
    """
    # statsmodels takes a second or more to import, and no close needs these tests.
    from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

    # From 0.15 on, statsmodels warns unless it is told which kind of result to return.
    kind = {"result_object": True} if "result_object" in signature(het_arch).parameters else {}
    p_values = np.empty((shocks.shape[1], len(TESTS)))
    for row, series in zip(p_values, shocks.T, strict=True):
        row[0] = acorr_ljungbox(series, [lags])["lb_pvalue"].iloc[0]
        row[1] = het_arch(series, lags, **kind)[1]
    return p_values
