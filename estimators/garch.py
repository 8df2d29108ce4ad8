"""Gaussian GARCH(1,1) with zero mean, for many series at once.

h_1 = mean(e²);  h_t = ω + α e²_(t−1) + β h_(t−1);  ω > 0;  α, β ≥ 0;  α + β ≤ 0.999
"""

from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints, kernel
from estimators.lanes import WIDTH, add_log, lane_array, lane_kernel, log, spread, view
from estimators.search import Region, minimise

GARCH_PARAMETERS = ("omega", "alpha", "beta")

# The search runs on series that are scaled to unit variance, and its points are (ω, α, β).
_REGION = Region(np.array([1e-9, 0, 0]), np.array([0.0, 1, 1]), np.array([True, True, True]))
# The starting points cover the kinds of optimum that real windows have: a drifting variance, long
# and short memory, and pure ARCH.
_STARTS = np.array(
    [
        (0.0004, 0.0, 0.998),
        (0.0015, 0.0, 0.999),
        (0.04, 0.03, 0.93),
        (0.1, 0.15, 0.75),
        (0.1, 0.03, 0.5),
        (0.7, 0.1, 0.2),
        (0.2, 0.6, 0.35),
        (0.8, 0.2, 0.0),
    ]
)
_SUMS = 1 + 3 + 9  # the cost, its gradient and the information matrix


class Margin(NamedTuple):
    """The fitted model of one asset's variance."""

    model: str  # "garch", "gjr", "egarch" or "garch-t"
    parameters: dict[str, float]  # by name, in the unit of the residuals
    variances: Floats  # (T + 1,) h_1 … h_(T+1); the last is tomorrow's


def garch_margins(residuals: Floats) -> list[Margin]:
    """Fit each column of `residuals` (T, N). A margin holds NaN where its search failed."""
    estimates = fit_garch(residuals)
    paths = garch_variances(residuals, estimates).T
    return [
        Margin("garch", dict(zip(GARCH_PARAMETERS, parameters, strict=True)), variances)
        for parameters, variances in zip(estimates.tolist(), paths, strict=True)
    ]


def fit_garch(residuals: Floats) -> Floats:
    """Estimate (ω, α, β) for each column of `residuals` (T, N). A failed search gives NaN."""
    squares = np.ascontiguousarray(residuals.T) ** 2
    variance = squares.mean(axis=1)
    starts = np.tile(_STARTS, (len(squares), 1, 1))
    parameters = minimise(_GarchLikelihood(squares / variance[:, None]), starts, _REGION)
    parameters[:, 0] *= variance
    return parameters


def garch_variances(residuals: Floats, parameters: Floats) -> Floats:
    """Return the variances h_1 … h_(T+1) as (T + 1, N). The last row is tomorrow's."""
    squares = np.ascontiguousarray(residuals) ** 2
    variances = np.empty((len(squares) + 1, len(parameters)))
    variances[0] = squares.mean(axis=0)
    _recurse(squares, parameters, variances)
    return variances


def gaussian_loglik(residuals: Floats, variances: Floats) -> Floats:
    """Return the log-likelihood (N,) of each column, given its variances h_1 … h_(T+1)."""
    past = variances[:-1]
    return -(np.log(2 * np.pi * past) + residuals**2 / past).sum(axis=0) / 2


@kernel(_nrt=False)
def _recurse(squares: Floats, parameters: Floats, variances: Floats) -> None:
    for i in range(len(parameters)):
        omega, alpha, beta = parameters[i, 0], parameters[i, 1], parameters[i, 2]
        for t in range(len(squares)):
            variances[t + 1, i] = omega + alpha * squares[t, i] + beta * variances[t, i]


class _GarchLikelihood:
    """The `Objective` of N series whose `squares` (N, T) average 1.

    It reuses its scratch space, so only one thread may call it at a time.
    """

    def __init__(self, squares: Floats) -> None:
        self._squares = squares
        self._space = lane_array(3 + squares.shape[1]), lane_array(_SUMS)
        self._space[0].fill(0.5)  # unused lanes compute too, and zeros there slow every lane

    def __call__(self, points: Floats, series: Ints) -> tuple[Floats, Floats, Floats]:
        sums = np.empty((len(points), _SUMS))
        _sum_days(self._squares, points, series, *self._space, sums)
        return sums[:, 0].copy(), sums[:, 1:4].copy(), sums[:, 4:].reshape(-1, 3, 3).copy()


@lane_kernel
def _sum_days(
    squares: Floats, points: Floats, series: Ints, inputs: Floats, outputs: Floats, sums: Floats
) -> None:
    """Write ½ Σ (ln h + e²/h), its gradient and Fisher's information into each row of `sums`.

    Each lane evaluates one of the `points` (K, 3). Its column of `inputs` holds that point, and
    below it the squares of the point's series.
    """
    count, days = points.shape[0], squares.shape[1]
    given, out = view(inputs), view(outputs)
    for first in range(0, count, WIDTH):
        lanes = WIDTH if first + WIDTH < count else count - first
        for lane in range(lanes):
            for i in range(3):
                inputs[i, lane] = points[first + lane, i]
            row = series[first + lane]
            for t in range(days):
                inputs[3 + t, lane] = squares[row, t]
        omega, alpha, beta = given[0], given[1], given[2]
        h = product = spread(1)
        h_w = h_a = h_b = spread(0)  # the derivatives of h by ω, α and β
        total = w = a = b = ww = wa = wb = aa = ab = bb = spread(0)
        for t in range(days):
            square, inverse = given[3 + t], 1 / h
            total, product = add_log(total + square * inverse, product, h)
            d_w, d_a, d_b = h_w * inverse, h_a * inverse, h_b * inverse
            miss = 1 - square * inverse
            w, a, b = w + miss * d_w, a + miss * d_a, b + miss * d_b
            ww, wa, wb = ww + d_w * d_w, wa + d_w * d_a, wb + d_w * d_b
            aa, ab, bb = aa + d_a * d_a, ab + d_a * d_b, bb + d_b * d_b
            h_w, h_a, h_b = 1 + beta * h_w, square + beta * h_a, h + beta * h_b
            h = omega + alpha * square + beta * h
        results = (total + log(product), w, a, b, ww, wa, wb, wa, aa, ab, wb, ab, bb)
        for i in range(_SUMS):
            out[i] = results[i] / 2
            for lane in range(lanes):
                sums[first + lane, i] = outputs[i, lane]
