"""The likelihoods of the correlation models, with each day's exact score.

With X_t = z z′ − Q̄ and Y_t = n n′ − N̄ of the day before, the recursion is

    Q_t = Q̄ + a A_t + g G_t;  A_t = X_t + b A_(t−1);  G_t = Y_t + b G_(t−1)

Time is the last axis of every array, so that the matrix algebra runs over many days in each
vector instruction. Symmetric matrices are packed: (i, j ≤ i) is row i (i + 1) / 2 + j. Nothing
here lets the compiler reorder sums, so the results are the same to the bit however it is built.

Both kernels take `z` (N, T), `q_bar` and `n_bar` (N, N) and `dynamics` (a, b, g). They give the
negative log-likelihood ½ Σ (ln |R_t| + z′ R_t⁻¹ z), and each day's derivatives of it (3, T).
"""

import numpy as np

from estimators.arrays import Floats, kernel

Triple = tuple[float, float, float]

_BLOCK = 64  # days factorised together: they stay in the cache, and the loops have a fixed length


@kernel()
def full_likelihood(
    z: Floats, q_bar: Floats, n_bar: Floats, dynamics: Triple
) -> tuple[float, Floats]:
    """The joint likelihood, O(T N³). NaN if some Q_t is not positive definite.

    With u = z sqrt(diag Q) and v = Q⁻¹ u, a day adds ½ (ln |Q| − Σ ln Q_ii + u′v).
    """
    assets, days = z.shape
    cells = assets * (assets + 1) // 2
    q, slopes = np.empty((cells, _BLOCK)), np.empty((cells, 3, _BLOCK))
    diagonal, u = np.empty((assets, _BLOCK)), np.empty((assets, _BLOCK))
    determinant, distance, score = np.empty(_BLOCK), np.empty(_BLOCK), np.empty((3, _BLOCK))
    carried, scores, total = np.zeros((cells, 5)), np.empty((3, days)), 0.0
    for start in range(0, days, _BLOCK):
        span = min(_BLOCK, days - start)
        for i in range(assets):
            for t in range(_BLOCK):
                u[i, t] = z[i, start + t] if t < span else 0.0
        for i in range(assets):
            for j in range(i + 1):
                cell, targets = _cell(i, j), (q_bar[i, j], n_bar[i, j])
                _path(u[i], u[j], targets, dynamics, carried[cell], q[cell], slopes[cell])
        for i in range(assets):
            cell = _cell(i, i)
            for t in range(_BLOCK):
                diagonal[i, t] = q[cell, t]
                u[i, t] *= np.sqrt(q[cell, t])
        _invert(q, diagonal, determinant)
        _differentiate(q, diagonal, u, slopes, distance, score)
        total += _sum_of_logs(determinant[:span])
        for t in range(span):
            total += distance[t]
            for parameter in range(3):
                scores[parameter, start + t] = score[parameter, t]
    return total / 2, scores


@kernel()
def composite_likelihood(
    z: Floats, q_bar: Floats, n_bar: Floats, dynamics: Triple
) -> tuple[float, Floats]:
    """The sum of the bivariate likelihoods of all pairs, over N − 1: O(T N²).

    Each asset is in N − 1 pairs, so the divisor keeps the size of the joint likelihood.
    """
    assets, days = z.shape
    q, slopes = np.empty(days), np.empty((3, days))
    scale, growth = np.empty((assets, days)), np.empty((assets, 3, days))
    for i in range(assets):
        _path(z[i], z[i], (q_bar[i, i], n_bar[i, i]), dynamics, np.zeros(5), q, slopes)
        for t in range(days):
            scale[i, t] = 1 / np.sqrt(q[t])
            for parameter in range(3):
                growth[i, parameter, t] = slopes[parameter, t] / (2 * q[t])
    unexplained, weight, distance = np.empty(days), np.empty(days), np.zeros(days)
    scores, total = np.zeros((3, days)), 0.0
    for i in range(assets):
        for j in range(i):
            _path(z[i], z[j], (q_bar[i, j], n_bar[i, j]), dynamics, np.zeros(5), q, slopes)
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
    targets: tuple[float, float],
    dynamics: Triple,
    carried: Floats,
    q: Floats,
    slopes: Floats,
) -> None:
    """One cell of Q_t into `q` (T,), and its derivatives into `slopes` (3, T).

    `carried` (5,) takes the recursion from one block of days to the next, and starts as zeros.
    """
    (q_bar, n_bar), (a, b, g) = targets, dynamics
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
def _invert(q: Floats, diagonal: Floats, determinant: Floats) -> None:
    """Sweep each day's packed Q into −Q⁻¹ in place, and write |R| = |Q| / Π Q_ii."""
    assets = len(diagonal)
    column, inverse, scaled = np.empty((assets, _BLOCK)), np.empty(_BLOCK), np.empty(_BLOCK)
    determinant.fill(1.0)
    for k in range(assets):
        for i in range(assets):
            cell = _cell(i, k)
            for t in range(_BLOCK):
                column[i, t] = q[cell, t]
        for t in range(_BLOCK):
            inverse[t] = 1 / column[k, t]
            determinant[t] *= column[k, t] / diagonal[k, t] if column[k, t] > 0 else np.nan
        for i in range(assets):
            for t in range(_BLOCK):
                scaled[t] = column[i, t] * inverse[t]
            for j in range(i + 1):
                if i != k and j != k:
                    cell = _cell(i, j)
                    for t in range(_BLOCK):
                        q[cell, t] -= scaled[t] * column[j, t]
            cell = _cell(i, k)
            for t in range(_BLOCK):
                q[cell, t] = scaled[t] if i != k else -inverse[t]


@kernel()
def _differentiate(
    swept: Floats, diagonal: Floats, u: Floats, slopes: Floats, distance: Floats, score: Floats
) -> None:
    """From −Q⁻¹, write each day's u′v into `distance` and its three derivatives into `score`.

    The derivative of a day's term by Q is ½ (Q⁻¹ − v v′ + diag((u v − 1) / Q_ii)).
    """
    assets = len(u)
    v, weight = np.zeros((assets, _BLOCK)), np.empty(_BLOCK)
    distance.fill(0.0)
    score.fill(0.0)
    for i in range(assets):
        for j in range(assets):
            cell = _cell(i, j)
            for t in range(_BLOCK):
                v[i, t] -= swept[cell, t] * u[j, t]
        for j in range(i + 1):
            cell = _cell(i, j)
            for t in range(_BLOCK):
                weight[t] = swept[cell, t] + v[i, t] * v[j, t]
            if i == j:
                for t in range(_BLOCK):
                    distance[t] += u[i, t] * v[i, t]
                    weight[t] = (weight[t] + (1 - u[i, t] * v[i, t]) / diagonal[i, t]) / 2
            for parameter in range(3):
                for t in range(_BLOCK):
                    score[parameter, t] -= weight[t] * slopes[cell, parameter, t]


@kernel()
def _sum_of_logs(values: Floats) -> float:
    """Of numbers up to 1, NaN if one is not positive. A product costs less than a logarithm."""
    total, product = 0.0, 1.0
    for t in range(len(values)):
        product *= values[t]
        if not product > 1e-30:
            total, product = total + (np.log(product) if product > 0 else np.nan), 1.0
    return total + np.log(product)
