"""The likelihoods of the correlation models, with each day's exact score.

With X_t = z z′ − Q̄ and Y_t = n n′ − N̄ of the day before, Q and its derivatives by (a, b, g) are

    Q_t = Q̄ + a A_t + g G_t
    A_t = X_t + b A_(t−1);  B_t = a A_(t−1) + g G_(t−1) + b B_(t−1);  G_t = Y_t + b G_(t−1)

The T days are cut into WIDTH stretches of S days, which run side by side, one in each lane (see
`estimators.lanes`). Day t is step t mod S of lane t div S. Only the cells (i, j ≤ i) of a symmetric
matrix are used.

Both kernels return the cost ½ Σ (ln |R_t| + z′ R_t⁻¹ z), or NaN if a Q_t is not positive definite.
They write its gradient (3,), and the sum of the outer products of the days' gradients (3, 3).
"""

from collections.abc import Callable

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.lanes import (
    WIDTH,
    Lanes,
    View,
    add_log,
    lane_array,
    lane_kernel,
    lane_part,
    log,
    shifted,
    spread,
    sqrt,
    view,
)

Pair = tuple[float, float]
Triple = tuple[float, float, float]
Slopes = tuple[Lanes, Lanes, Lanes]  # one cell of A, B and G

# The rows of `shocks`: z of the day, z of the day before, and the negative part of the latter.
_TODAY, _LAGGED, _LAGGED_FALL = range(3)
# Rows 0 to 2 of `daily` hold each day's score. This row is 1, or 0 where a lane runs past day T.
_IS_DAY = 3
# The rows of the joint likelihood's scratch vectors, named as in the docstring of `_joint`.
_Q, _L, _U, _V, _WHITE, _INVERSE = range(6)
# In the composite likelihood's scratch space, rows 0 to 2 hold the derivatives of each asset's
# ln(scale). These two rows hold the scale, and the derivative of the cost by its logarithm.
_SCALE, _BY_SCALE = 3, 4


class CorrelationLikelihood:
    """The `Objective` in (a, b, δg) of the shocks `z` (T, N), for one thread at a time.

    The composite likelihood is the sum of the bivariate likelihoods of all pairs, divided by N − 1.
    Each asset is in N − 1 pairs, so the divisor keeps it at the size of the joint likelihood.
    """

    def __init__(
        self, z: Floats, q_bar: Floats, n_bar: Floats, delta: float, composite: bool
    ) -> None:
        days, assets = z.shape
        steps = -(-days // WIDTH)
        series = np.zeros((3, assets, WIDTH * steps))
        series[_TODAY, :, :days], series[_LAGGED, :, 1:days] = z.T, z[:-1].T
        series[_LAGGED_FALL] = np.minimum(series[_LAGGED], 0) / np.sqrt(delta)
        shocks, daily = lane_array(3, assets, steps), lane_array(4, steps)
        shocks[:] = series.reshape(3, assets, WIDTH, steps).swapaxes(2, 3)
        daily[_IS_DAY] = days > np.arange(WIDTH * steps).reshape(WIDTH, steps).T
        self._kernel: Callable[..., float] = _composite if composite else _joint
        # Rows of an odd length keep the cells of a column out of one another's way in the cache.
        joint = [(assets, assets, 3), (assets, assets | 1), (6, assets)]
        space = [lane_array(*shape) for shape in ([(5, assets, steps)] if composite else joint)]
        self._arrays = (shocks, q_bar, n_bar / delta, daily, *space)

    def __call__(self, points: Floats, _: Ints | None = None) -> tuple[Floats, Floats, Floats]:
        count = len(points)
        costs, gradients, outer = np.empty(count), np.empty((count, 3)), np.empty((count, 3, 3))
        for k, (a, b, g) in enumerate(points.tolist()):
            costs[k] = self._kernel((a, b, g), gradients[k], outer[k], *self._arrays)
        return costs, gradients, outer


@lane_kernel
def _joint(
    dynamics: Triple,
    gradient: Floats,
    outer: Floats,
    shocks: Floats,
    q_bar: Floats,
    n_bar: Floats,
    daily_space: Floats,
    slope_space: Floats,
    matrix_space: Floats,
    vector_space: Floats,
) -> float:
    """Evaluate the joint likelihood, in O(T N³).

    Cholesky's factor Q = L L′ and its inverse M = L⁻¹ are built a row at a time.
    With u = z sqrt(diag Q), a day costs ½ (Σ ln (L_ii² / Q_ii) + |M u|²). With v = Q⁻¹ u = M′M u,
    the derivative of that by Q is ½ (M′M − v v′ + diag((u v − 1) / Q_ii)).
    """
    _, assets, steps, _ = shocks.shape
    z, daily = view(shocks), view(daily_space)
    slopes, m, vectors = view(slope_space), view(matrix_space), view(vector_space)
    for i in range(assets):
        for j in range(i + 1):
            cell = _opening(z, i, j, steps, (q_bar[i, j], n_bar[i, j]), dynamics)
            slopes[i, j, 0], slopes[i, j, 1], slopes[i, j, 2] = cell
    cost = q = zero = spread(0)
    product = spread(1)
    for step in range(steps):
        for i in range(assets):
            # Compute row i of Q, and row i of L up to its diagonal.
            for j in range(i + 1):
                cell = (slopes[i, j, 0], slopes[i, j, 1], slopes[i, j, 2])
                q, cell = _next(cell, z, i, j, step, (q_bar[i, j], n_bar[i, j]), dynamics)
                slopes[i, j, 0], slopes[i, j, 1], slopes[i, j, 2] = cell
                vectors[_Q, j] = q
            explained = zero
            for j in range(i):
                total = zero
                for k in range(j + 1):
                    total += m[j, k] * vectors[_Q, k]
                vectors[_L, j] = total
                explained += total * total
            # Compute row i of M and of M u. By now q is Q_ii.
            u, inverse, scale = z[_TODAY, i, step] * sqrt(q), 1 / q, 1 / sqrt(q - explained)
            vectors[_U, i], vectors[_INVERSE, i], m[i, i] = u, inverse, scale
            white = scale * u
            for j in range(i):
                total = zero
                for k in range(j, i):
                    total -= vectors[_L, k] * m[k, j]
                m[i, j] = total = total * scale
                white += total * vectors[_U, j]
            vectors[_WHITE, i] = white
            unexplained = 1 - explained * inverse * daily[_IS_DAY, step]
            cost, product = add_log(cost + white * white, product, unexplained)

        by_a = by_b = by_g = zero
        for i in range(assets):
            v = zero
            for k in range(i, assets):
                v += m[k, i] * vectors[_WHITE, k]
            vectors[_V, i] = v
            for j in range(i + 1):
                by_q = zero - v * vectors[_V, j]
                for k in range(i, assets):
                    by_q += m[k, i] * m[k, j]
                if i == j:
                    by_q = (by_q + (vectors[_U, i] * v - 1) * vectors[_INVERSE, i]) / 2
                by_a += by_q * slopes[i, j, 0]
                by_b += by_q * slopes[i, j, 1]
                by_g += by_q * slopes[i, j, 2]
        daily[0, step], daily[1, step], daily[2, step] = by_a, by_b, by_g
    _sum_scores(daily, steps, gradient, outer)
    return _sum_lanes(cost + log(product)) / 2


@lane_kernel
def _composite(
    dynamics: Triple,
    gradient: Floats,
    outer: Floats,
    shocks: Floats,
    q_bar: Floats,
    n_bar: Floats,
    daily_space: Floats,
    asset_space: Floats,
) -> float:
    """Evaluate the composite likelihood, in O(T N²).

    Each asset's scale is 1 / sqrt(Q_ii), and a pair's ρ is Q_ij times both scales.
    With r = z_j − ρ z_i and v = r / (1 − ρ²), a pair costs ½ (ln (1 − ρ²) + z_i² + r v). The
    derivative of that by ρ is ρ (v² − 1 / (1 − ρ²)) − z_i v.
    """
    _, assets, steps, _ = shocks.shape
    z, daily, own = view(shocks), view(daily_space), view(asset_space)
    zero, total = spread(0), 0.0
    for step in range(steps):
        daily[0, step] = daily[1, step] = daily[2, step] = zero
    for i in range(assets):
        cost, product = zero, spread(1)
        targets = (q_bar[i, i], n_bar[i, i])
        cell = _opening(z, i, i, steps, targets, dynamics)
        for step in range(steps):
            q, cell = _next(cell, z, i, i, step, targets, dynamics)
            own[_SCALE, i, step], own[_BY_SCALE, i, step] = daily[_IS_DAY, step] / sqrt(q), zero
            for k in range(3):
                own[k, i, step] = cell[k] / (-2 * q)
            cost += i * z[_TODAY, i, step] * z[_TODAY, i, step]
        for j in range(i):
            targets, pair_cost = (q_bar[i, j], n_bar[i, j]), zero
            cell = _opening(z, i, j, steps, targets, dynamics)
            for step in range(steps):
                q, cell = _next(cell, z, i, j, step, targets, dynamics)
                x, scale = z[_TODAY, i, step], own[_SCALE, i, step] * own[_SCALE, j, step]
                rho = q * scale
                unexplained, r = 1 - rho * rho, z[_TODAY, j, step] - rho * x
                inverse = 1 / unexplained
                v = r * inverse
                pair_cost, product = add_log(pair_cost + r * v, product, unexplained)
                by_rho = rho * (v * v - inverse) - x * v
                daily[0, step] += by_rho * scale * cell[0]
                daily[1, step] += by_rho * scale * cell[1]
                daily[2, step] += by_rho * scale * cell[2]
                own[_BY_SCALE, i, step] += by_rho * rho
                own[_BY_SCALE, j, step] += by_rho * rho
            cost += pair_cost
        total += _sum_lanes(cost + log(product))
    for k in range(3):
        for step in range(steps):
            score = daily[k, step]
            for i in range(assets):
                score += own[_BY_SCALE, i, step] * own[k, i, step]
            daily[k, step] = score / (assets - 1)
    _sum_scores(daily, steps, gradient, outer)
    return total / (2 * (assets - 1))


@lane_part
def _next(
    cell: Slopes, z: View, i: int, j: int, step: int, targets: Pair, dynamics: Triple
) -> tuple[Lanes, Slopes]:
    """Return cell (i, j) of Q and of its derivatives at `step`, given those a day earlier."""
    (by_a, by_b, by_g), (q_bar, n_bar), (a, b, g) = cell, targets, dynamics
    by_b = a * by_a + g * by_g + b * by_b
    by_a = z[_LAGGED, i, step] * z[_LAGGED, j, step] - q_bar + b * by_a
    by_g = z[_LAGGED_FALL, i, step] * z[_LAGGED_FALL, j, step] - n_bar + b * by_g
    return q_bar + (a * by_a + g * by_g), (by_a, by_b, by_g)


@lane_part
def _opening(z: View, i: int, j: int, steps: int, targets: Pair, dynamics: Triple) -> Slopes:
    """Return the derivatives of cell (i, j) on the day before each lane's first.

    The recursion is linear. So a lane's last value is what its own days would give from a start of
    zero, plus what is left of its opening values (A, B, G). That rest is b^S (A, B, G), and B gains
    a further S b^(S−1) (a A + g G). Each lane opens with the last value of the lane before it.
    """
    a, b, g = dynamics
    by_a = by_b = by_g = spread(0)
    own, decay, growth = (by_a, by_b, by_g), 1.0, 0.0
    for step in range(steps):
        _, own = _next(own, z, i, j, step, targets, dynamics)
        decay, growth = decay * b, decay + growth * b
    for _lane in range(WIDTH - 1):  # each round makes one more lane's opening final
        by_b = shifted(own[1] + growth * (a * by_a + g * by_g) + decay * by_b)
        by_a, by_g = shifted(own[0] + decay * by_a), shifted(own[2] + decay * by_g)
    return by_a, by_b, by_g


@lane_part
def _sum_scores(daily: View, steps: int, gradient: Floats, outer: Floats) -> None:
    for i in range(3):
        for j in range(i, 4):
            total = spread(0)
            for step in range(steps):
                total += daily[i, step] * daily[j, step] * daily[_IS_DAY, step]
            if j == _IS_DAY:
                gradient[i] = _sum_lanes(total)
            else:
                outer[i, j] = outer[j, i] = _sum_lanes(total)


@lane_part
def _sum_lanes(x: Lanes) -> float:
    total = 0.0
    for lane in range(WIDTH):
        total += x[lane]
    return total
