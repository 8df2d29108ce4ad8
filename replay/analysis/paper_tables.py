"""Reproduces the paper's Tables 1 to 3 and Figure 1 on the user's data."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from estimators.arrays import Floats
from estimators.liquidity import portfolio_measures
from replay.analysis.mean_tests import TTest, paired_test, pooled_test
from replay.analysis.performance import mean
from replay.backtest.fit_records import MODELS, QUANTITIES, FitRecord
from streamer.core.engine import ClosedDay

MEASURES = ("jump", "diffusion", "composite")
CAP = 10.0
HISTOGRAM_BINS = 40

_COEFFICIENTS = {"dcc": ("a", "b", "a+b"), "adcc": ("a", "b", "g", "a+b+g")}


class Distribution(Struct):
    """The distribution of one daily measure, capped at CAP: a row of Table 1, and its Figure 1."""

    days: int
    undefined: int
    mean: float
    std: float
    min: float
    median: float
    max: float
    at_cap: int
    at_least_one: int
    at_most_a_tenth: int
    histogram: list[int]  # equal bins from 0 to the cap


class DeterminantTest(Struct):
    """A row of Table 2. Both tests take the regular value less the adjusted one."""

    covariance: str
    model: str
    days: int
    median_ratio: float  # of the adjusted determinant to the regular one
    share_larger: float  # the share of days on which the adjusted determinant is the larger
    pooled: TTest  # of the determinants, as in the paper
    pooled_p_less: float  # one-sided, as in the paper; small where adjustment raises them
    paired: TTest  # of their logarithms


class CoefficientTest(Struct):
    """A row of Table 3. Both tests take the regular value less the adjusted one."""

    model: str
    coefficient: str
    days: int
    regular: float
    adjusted: float
    pooled: TTest
    paired: TTest


def liquidity_measures(days: Sequence[ClosedDay]) -> Floats:
    """Return each day's MEASURES (D, 3) over the assets that moved, with NaN where undefined."""
    rows = [portfolio_measures(day.statistics, day.statistics.volatility > 0) for day in days]
    return np.array(rows, float).reshape(len(days), len(MEASURES))


def distribution(measure: Floats) -> Distribution:
    capped = np.minimum(measure[~np.isnan(measure)], CAP)
    least, median, most = np.quantile(capped, [0, 0.5, 1]) if len(capped) else [np.nan] * 3
    return Distribution(
        days=len(capped),
        undefined=len(measure) - len(capped),
        mean=mean(capped),
        std=float(capped.std(ddof=1)) if len(capped) > 1 else np.nan,
        min=float(least),
        median=float(median),
        max=float(most),
        at_cap=int((capped == CAP).sum()),
        at_least_one=int((capped >= 1).sum()),
        at_most_a_tenth=int((capped <= 0.1).sum()),
        histogram=np.histogram(capped, HISTOGRAM_BINS, (0, CAP))[0].tolist(),
    )


def determinant_tests(records: Sequence[FitRecord], window: int) -> list[DeterminantTest]:
    tests = []
    for covariance in ("conditional", "posterior"):
        for model in MODELS:
            logs = _series(records, model, covariance)
            regular, adjusted = logs = logs[:, np.isfinite(logs).all(axis=0)]
            if not len(regular):
                continue
            # Determinants underflow, and a common factor changes no t-value.
            pooled = pooled_test(*np.exp(logs - logs.max()))
            tests.append(
                DeterminantTest(
                    covariance=covariance,
                    model=model,
                    days=len(regular),
                    median_ratio=float(np.exp(np.median(adjusted - regular))),
                    share_larger=float(np.mean(adjusted > regular)),
                    pooled=pooled,
                    pooled_p_less=pooled.p_value / 2 if pooled.t < 0 else 1 - pooled.p_value / 2,
                    paired=paired_test(regular - adjusted, window),
                )
            )
    return tests


def coefficient_tests(records: Sequence[FitRecord], window: int) -> list[CoefficientTest]:
    tests = []
    for model, coefficients in _COEFFICIENTS.items() if records else ():
        for name in coefficients:
            terms = [_series(records, model, term) for term in name.split("+")]
            regular, adjusted = np.sum(terms, 0)
            both = pooled_test(regular, adjusted), paired_test(regular - adjusted, window)
            tests.append(
                CoefficientTest(model, name, len(regular), mean(regular), mean(adjusted), *both)
            )
    return tests


def _series(records: Sequence[FitRecord], model: str, quantity: str) -> Floats:
    """Return one quantity of one model as (2, days): the regular row, then the adjusted."""
    row, column = MODELS.index(model), QUANTITIES.index(quantity)
    return np.array([record[:, row, column] for record in records]).reshape(-1, 2).T
