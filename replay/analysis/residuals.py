"""Counts how often the tests of the models' residuals reject, on windows that do not overlap."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from estimators.arrays import Floats
from estimators.residual_tests import LAGS, residual_p_values
from replay.analysis.sharpe import LEVEL


class ResidualTests(Struct):
    """The tests of one series of returns. Each asset is tested once in each window."""

    series: str
    windows: int
    tests: int  # the number of tests of each kind
    lags: int
    ljung_box: float  # the share of the tests that reject at LEVEL
    arch_lm: float


def residual_tests(shocks: Mapping[str, Sequence[Floats]]) -> list[ResidualTests]:
    """`shocks` holds each series' standardised residuals (T, K), one array for each window."""
    results = []
    for series, windows in shocks.items():
        if windows:
            p_values = np.vstack([residual_p_values(window) for window in windows])
            rejected = (p_values <= LEVEL).mean(axis=0).tolist()
            results.append(ResidualTests(series, len(windows), len(p_values), LAGS, *rejected))
    return results
