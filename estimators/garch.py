"""Gaussian GARCH(1,1) with zero mean, for many series at once.

h_1 = mean(e²);  h_t = ω + α e²_(t−1) + β h_(t−1);  ω > 0;  α, β ≥ 0;  α + β ≤ 0.999
"""

from functools import partial

import numpy as np

from estimators.arrays import Floats, Ints, kernel
from estimators.search import Region, minimise

# (ω, α, β) for a series of unit variance.
_REGION = Region(np.array([1e-9, 0, 0]), np.array([0.0, 1, 1]), np.array([True, True, True]))
# Spread over the kinds of optimum that real windows have: a drifting variance, long and short
# memory, and pure ARCH.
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


def fit_garch(residuals: Floats) -> Floats:
    """(ω, α, β) for each column of `residuals` (T, N), as (N, 3); NaN where the search failed."""
    squares = np.ascontiguousarray(residuals.T) ** 2
    variance = squares.mean(axis=1)
    starts = np.tile(_STARTS, (len(squares), 1, 1))
    parameters = minimise(partial(_objective, squares / variance[:, None]), starts, _REGION)
    parameters[:, 0] *= variance
    return parameters


def garch_variances(residuals: Floats, parameters: Floats) -> Floats:
    """h_1 … h_(T+1), as (T + 1, N): the last row is tomorrow's."""
    squares = np.ascontiguousarray(residuals) ** 2
    variances = np.empty((len(squares) + 1, len(parameters)))
    variances[0] = squares.mean(axis=0)
    _recurse(squares, parameters, variances)
    return variances


def gaussian_loglik(residuals: Floats, variances: Floats) -> Floats:
    """Of each column, (N,), given h_1 … h_(T+1)."""
    past = variances[:-1]
    return -(np.log(2 * np.pi * past) + residuals**2 / past).sum(axis=0) / 2


@kernel()
def _recurse(squares: Floats, parameters: Floats, variances: Floats) -> None:
    for i in range(len(parameters)):
        omega, alpha, beta = parameters[i, 0], parameters[i, 1], parameters[i, 2]
        for t in range(len(squares)):
            variances[t + 1, i] = omega + alpha * squares[t, i] + beta * variances[t, i]


@kernel()
def _objective(squares: Floats, points: Floats, series: Ints) -> tuple[Floats, Floats, Floats]:
    """½ Σ (ln h + e²/h), its gradient and Fisher's information; `squares` (N, T) average 1."""
    count = len(points)
    values, gradients, information = np.empty(count), np.empty((count, 3)), np.empty((count, 3, 3))
    for k in range(count):
        omega, alpha, beta = points[k, 0], points[k, 1], points[k, 2]
        h, h_w, h_a, h_b = 1.0, 0.0, 0.0, 0.0  # h and its derivatives by ω, α and β
        total, product = 0.0, 1.0
        w = a = b = ww = wa = wb = aa = ab = bb = 0.0
        for t in range(squares.shape[1]):
            square, inverse = squares[series[k], t], 1 / h
            total += square * inverse
            # One logarithm of a long product is much cheaper than one for each day.
            product *= h
            if not 1e-200 < product < 1e200:
                total, product = total + np.log(product), 1.0
            d_w, d_a, d_b = h_w * inverse, h_a * inverse, h_b * inverse
            miss = 1 - square * inverse
            w, a, b = w + miss * d_w, a + miss * d_a, b + miss * d_b
            ww, wa, wb = ww + d_w * d_w, wa + d_w * d_a, wb + d_w * d_b
            aa, ab, bb = aa + d_a * d_a, ab + d_a * d_b, bb + d_b * d_b
            h_w, h_a, h_b = 1 + beta * h_w, square + beta * h_a, h + beta * h_b
            h = omega + alpha * square + beta * h
        values[k] = (total + np.log(product)) / 2
        rows = ((ww, wa, wb), (wa, aa, ab), (wb, ab, bb))
        for i in range(3):
            gradients[k, i] = (w, a, b)[i] / 2
            for j in range(3):
                information[k, i, j] = rows[i][j] / 2
    return values, gradients, information
