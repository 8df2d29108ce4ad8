"""Tests in two ways whether two daily series have the same mean."""

import numpy as np
from msgspec import Struct
from scipy.special import stdtr

from estimators.arrays import Floats


class TTest(Struct):
    t: float
    degrees: int
    p_value: float  # two-sided


_UNDEFINED = TTest(np.nan, 0, np.nan)


def pooled_test(first: Floats, second: Floats) -> TTest:
    """Run Student's test on two samples of equal length, taking every value as independent."""
    days = len(first)
    if days < 2:
        return _UNDEFINED
    variance = (first.var(ddof=1) + second.var(ddof=1)) / days
    return _t_test(first.mean() - second.mean(), variance, 2 * days - 2)


def paired_test(differences: Floats, overlap: int = 1) -> TTest:
    """Test that the mean is zero, when each value shares its data with `overlap` neighbours.

    The long-run variance is the mean square of the series' ν slowest cosine components, and the
    statistic is Student's with ν degrees of freedom (the equal-weighted cosine estimator).
    ν is the usual 0.4 n^⅔, but no more than the number of windows that do not overlap. A moving
    window damps the faster components, so each is divided by the spread that it would have in a
    moving average of noise; without that, the test rejects twice as often as it should.
    """
    days = len(differences)
    degrees = min(int(0.4 * days ** (2 / 3)), days // overlap)
    if degrees < 1:
        return _UNDEFINED
    phases = np.pi * (np.arange(days) + 0.5) / days
    waves = (np.cos(number * phases) for number in range(degrees + 1))
    level, *slowest = (
        wave @ differences / np.linalg.norm(np.convolve(wave, np.ones(overlap))) for wave in waves
    )
    return _t_test(float(level), float(np.mean(np.square(slowest))), degrees)


def _t_test(difference: float, variance: float, degrees: int) -> TTest:
    if not variance > 0:
        return _UNDEFINED
    t = float(difference / np.sqrt(variance))
    return TTest(t, degrees, float(2 * stdtr(degrees, -abs(t))))
