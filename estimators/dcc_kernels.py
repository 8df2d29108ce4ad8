"""The likelihoods of the correlation models, with each day's exact score.

With X_t = z z′ − Q̄ and Y_t = n n′ − N̄ of the day before, the recursion is

    Q_t = Q̄ + a A_t + g G_t;  A_t = X_t + b A_(t−1);  G_t = Y_t + b G_(t−1)

Time is the last axis of every array, so that the matrix algebra runs over many days in each
vector instruction. Symmetric matrices are packed: (i, j ≤ i) is row i (i + 1) / 2 + j. Nothing
here lets the compiler reorder sums, so the results are the same to the bit however it is built.

Both kernels take `z` (N, T), `q_bar` and `n_bar` (N, N) and (a, b, g). They give the negative
log-likelihood ½ Σ (ln |R_t| + z′ R_t⁻¹ z), and its derivatives by a, b and g on each day (3, T).
"""

import numpy as np

from estimators.arrays import Floats, kernel

_BLOCK_DAYS = 128  # factorised together: few enough to stay in the cache


@kernel()
def full_likelihood(
    z: Floats, q_bar: Floats, n_bar: Floats, a: float, b: float, g: float
) -> tuple[float, Floats]:
    """The joint likelihood, O(T N³). NaN if some Q_t is not positive definite.

    With u = z sqrt(diag Q) and v = Q⁻¹ u, a day adds ½ (ln |Q| − Σ ln Q_ii + u′v), whose
    derivative by Q is ½ (Q⁻¹ − v v′ + diag((u v − 1) / Q_ii)).
    """
    assets, days = z.shape
    cells = assets * (assets + 1) // 2
    blocks = -(-days // _BLOCK_DAYS)
    width = -(-days // blocks)
    q, slopes = np.empty((cells, width)), np.empty((cells, 3, width))
    diagonal, u, v = np.empty((assets, width)), np.empty((assets, width)), np.empty((assets, width))
    carried, scores = np.zeros((cells, 5)), np.zeros((3, days))
    ratio, weight = np.empty(width), np.empty(width)
    total = 0.0
    for start in range(0, days, width):
        span = min(width, days - start)
        for i in range(assets):
            for j in range(i + 1):
                cell = _cell(i, j)
                _path(
                    z[i, start:],
                    z[j, start:],
                    q_bar[i, j],
                    n_bar[i, j],
                    a,
                    b,
                    g,
                    carried[cell],
                    q[cell, :span],
                    slopes[cell],
                )
            own, shocks = q[_cell(i, i)], z[i, start:]
            for t in range(span):
                diagonal[i, t] = own[t]
            for t in range(span):
                u[i, t], v[i, t] = shocks[t] * np.sqrt(own[t]), 0.0
        _invert(q, diagonal, ratio[:span])
        total += _sum_of_logs(ratio[:span])
        for i in range(assets):
            for j in range(assets):
                _subtract_product(v[i, :span], q[_cell(i, j)], u[j])
        for i in range(assets):
            for j in range(i + 1):
                cell = _cell(i, j)
                for t in range(span):
                    weight[t] = q[cell, t] + v[i, t] * v[j, t]
                if i == j:
                    for t in range(span):
                        weight[t] = (weight[t] + (1 - u[i, t] * v[i, t]) / diagonal[i, t]) / 2
                    for t in range(span):
                        total += u[i, t] * v[i, t]
                for parameter in range(3):
                    _subtract_product(
                        scores[parameter, start : start + span], weight, slopes[cell, parameter]
                    )
    return total / 2, scores


@kernel()
def composite_likelihood(
    z: Floats, q_bar: Floats, n_bar: Floats, a: float, b: float, g: float
) -> tuple[float, Floats]:
    """The sum of the bivariate likelihoods of all pairs, over N − 1: O(T N²).

    Each asset is in N − 1 pairs, so the divisor keeps the size of the joint likelihood.
    """
    assets, days = z.shape
    q, slopes = np.empty(days), np.empty((3, days))
    scale, growth = np.empty((assets, days)), np.empty((assets, 3, days))
    for i in range(assets):
        _path(z[i], z[i], q_bar[i, i], n_bar[i, i], a, b, g, np.zeros(5), q, slopes)
        for t in range(days):
            scale[i, t] = 1 / np.sqrt(q[t])
            for parameter in range(3):
                growth[i, parameter, t] = slopes[parameter, t] / (2 * q[t])
    unexplained, weight, distance = np.empty(days), np.empty(days), np.zeros(days)
    scores, total = np.zeros((3, days)), 0.0
    for i in range(assets):
        for j in range(i):
            _path(z[i], z[j], q_bar[i, j], n_bar[i, j], a, b, g, np.zeros(5), q, slopes)
            for t in range(days):
                x, y, both = z[i, t], z[j, t], scale[i, t] * scale[j, t]
                rho = q[t] * both
                unexplained[t] = 1 - rho * rho
                inverse = 1 / unexplained[t]
                form = (x * x + y * y - 2 * rho * x * y) * inverse
                distance[t] += form
                weight[t] = (rho * (form - 1) - x * y) * inverse * both / (assets - 1)
            total += _sum_of_logs(unexplained)
            for parameter in range(3):
                for t in range(days):
                    drift = q[t] * (growth[i, parameter, t] + growth[j, parameter, t])
                    scores[parameter, t] += weight[t] * (slopes[parameter, t] - drift)
    for t in range(days):
        total += distance[t]
    return total / (2 * (assets - 1)), scores


@kernel()
def _cell(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j if j <= i else j * (j + 1) // 2 + i


@kernel()
def _path(
    first: Floats,
    second: Floats,
    q_bar: float,
    n_bar: float,
    a: float,
    b: float,
    g: float,
    carried: Floats,
    q: Floats,
    slopes: Floats,
) -> None:
    """One cell of Q_t into `q` (T,), and its derivatives into `slopes` (3, T).

    `carried` (5,) takes the recursion from one block of days to the next, and starts as zeros.
    """
    by_a, by_b, by_g, shock, fall = carried[0], carried[1], carried[2], carried[3], carried[4]
    excess = a * by_a + g * by_g
    for t in range(len(q)):
        by_a, by_b, by_g = shock - q_bar + b * by_a, excess + b * by_b, fall - n_bar + b * by_g
        excess = a * by_a + g * by_g
        q[t], slopes[0, t], slopes[1, t], slopes[2, t] = q_bar + excess, by_a, by_b, by_g
        x, y = first[t], second[t]
        shock, fall = x * y, (x - abs(x)) * (y - abs(y)) / 4
    carried[0], carried[1], carried[2], carried[3], carried[4] = by_a, by_b, by_g, shock, fall


@kernel()
def _invert(q: Floats, diagonal: Floats, ratio: Floats) -> None:
    """Sweep each day's packed Q into −Q⁻¹ in place, and write |Q| / Π Q_ii = |R| into `ratio`."""
    assets, span = len(diagonal), len(ratio)
    inverse, scaled = np.empty(span), np.empty((assets, span))
    for t in range(span):
        ratio[t] = 1.0
    for k in range(assets):
        pivot = _cell(k, k)
        for t in range(span):
            inverse[t] = 1 / q[pivot, t]
            ratio[t] *= q[pivot, t] / diagonal[k, t] if q[pivot, t] > 0 else np.nan
        for i in range(assets):
            cell = _cell(i, k)
            for t in range(span):
                scaled[i, t] = q[cell, t] * inverse[t]
        for i in range(assets):
            for j in range(i + 1):
                if i != k and j != k:
                    _subtract_product(q[_cell(i, j), :span], scaled[i], q[_cell(j, k)])
        for i in range(assets):
            cell = _cell(i, k)
            for t in range(span):
                q[cell, t] = scaled[i, t]
        for t in range(span):
            q[pivot, t] = -inverse[t]


@kernel()
def _subtract_product(target: Floats, first: Floats, second: Floats) -> None:
    for t in range(len(target)):
        target[t] -= first[t] * second[t]


@kernel()
def _sum_of_logs(values: Floats) -> float:
    """Of numbers up to 1, NaN if one is not positive. A product costs less than a logarithm."""
    total, product = 0.0, 1.0
    for t in range(len(values)):
        product *= values[t]
        if not product > 1e-30:
            total, product = total + (np.log(product) if product > 0 else np.nan), 1.0
    return total + np.log(product)
