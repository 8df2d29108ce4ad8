"""From yesterday's holdings h toward a goal g, as far as that pays for its cost.

    minimise (5/2) (w − g)′ C (w − g) + (c Σ|w − h| + Σ k |w − h|^1.5) / H
    subject to  w between h and g,  w ≤ caps,  Σw ≤ budget,  w′Cw ≤ variance

Trades go only toward the goal: otherwise the cheapest way to track a calm portfolio is to buy a
little of a wild asset. Their directions are therefore known, and their sizes are the variables.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from estimators.arrays import Floats
from estimators.matrices import square_root
from estimators.search import FitError
from strategy.mean_variance import DECIMALS
from strategy.solver import Constraints, solve, tolerances

_TRACKING = 5.0  # chosen to stay near the goal at low turnover, and not for returns
_NOISE = 1e-6  # a weight this near to a bound is on it
MARGIN = 1e-12  # inside the limits, so that they hold in whatever order the sums are taken
_ATTEMPTS = (
    tolerances(1e-11),
    tolerances(1e-8),  # for a problem with almost no room to move
    tolerances(1e-8) | {"equilibrate_enable": False},  # for one that Clarabel's scaling stalls
)


@dataclass(frozen=True)
class Limits:
    """Of the K assets that take part."""

    caps: Floats  # (K,)
    budget: float
    risk: Floats  # (K, K)
    variance: float  # a day; infinite with no target

    def variance_of(self, weights: Floats) -> float:
        return float(weights @ self.risk @ weights)

    def allow(self, weights: Floats) -> bool:
        calm = self.variance_of(weights) <= self.variance * (1 - MARGIN / 2)
        return calm and _total(weights) <= self.budget


def _total(weights: Floats) -> float:
    return max(math.fsum(weights), sum(weights.tolist()))


def goal_of(aim: Floats, limits: Limits) -> Floats:
    """The aim, cut to the caps and then scaled down into the budget and the target."""
    goal, room = np.minimum(aim, limits.caps), 1 - MARGIN
    if (total := _total(goal)) > limits.budget:
        goal = goal * (limits.budget * room / total)
    if (variance := limits.variance_of(goal)) > limits.variance * room:
        goal = goal * math.sqrt(limits.variance * room / variance)
    return goal


def rebalance(held: Floats, goal: Floats, limits: Limits, cost: float, impact: Floats) -> Floats:
    """w, which meets the limits exactly. `cost` is c / H, and `impact` (K,) is k / H."""
    side = np.sign(goal - held)
    nearest = np.minimum(held, limits.caps)  # what is over its cap must be sold
    pull = _TRACKING * side * (limits.risk @ (goal - nearest))
    if limits.allow(nearest) and (pull <= cost).all():
        return nearest
    if not (np.isfinite(limits.risk).all() and np.isfinite(impact).all()):
        raise FitError("the covariance overflows")

    trades = _Trades(held, goal, limits, cost, impact)
    weights = trades.solve(targeted=False)
    if limits.variance_of(weights) > limits.variance:
        weights = trades.solve(targeted=True)
    return _within_limits(weights, nearest, goal, limits)


class _Trades:
    """The problem in the sizes x of the trades that have a choice: few, in a wide portfolio."""

    def __init__(
        self, held: Floats, goal: Floats, limits: Limits, cost: float, impact: Floats
    ) -> None:
        least, most = np.maximum(held - limits.caps, 0), np.abs(goal - held)
        self._free = free = most > least
        self._least, self._most, self._side = least[free], most[free], np.sign(goal - held)[free]
        self._start = np.where(free, held, held - least)  # w at x = 0
        self._spare = limits.budget - math.fsum(self._start)
        scale = float(np.median(limits.risk.diagonal()))
        self._risk, self._volatility = limits.risk / scale, math.sqrt(limits.variance / scale)
        self._cost, self._impact = cost / scale, impact[free] / scale
        self._goal = goal

    def solve(self, *, targeted: bool) -> Floats:
        """w. With impact, each x has two more variables: t ≥ x² / s and s ≤ √x, so t ≥ x^1.5."""
        free, side, weights = self._free, self._side, self._start.copy()
        if not (count := len(side)):
            return weights
        pull = _TRACKING * side[:, None] * self._risk[free]
        linear = pull @ (weights - self._goal) + self._cost
        if self._impact.any():
            linear = np.concatenate([linear, self._impact, np.zeros(count)])
        constraints = self._constraints(len(linear), targeted)
        sizes = solve(pull[:, free] * side, linear, constraints, _ATTEMPTS)[:count]
        weights[free] += side * sizes
        return weights

    def _constraints(self, variables: int, targeted: bool) -> Constraints:
        count, cones = len(self._side), []
        x = np.eye(count, variables)
        rows, limits = [-x, x, self._side @ x], [-self._least, self._most, np.array([self._spare])]
        if targeted:
            # With F′F = C, the volatility is |F w|. A QR factorisation keeps that in fewer rows.
            root = square_root(self._risk)
            parts = np.column_stack([root[:, self._free] * self._side, root @ self._start])
            short = np.asarray(np.linalg.qr(parts, mode="r"))
            rows += [np.zeros(variables), -short[:, :-1] @ x]
            limits += [np.array([self._volatility]), short[:, -1]]
            cones.append(1 + len(short))
        if variables > count:
            # |(2x, t − s)| ≤ t + s and |(2s, x − 1)| ≤ x + 1
            t, s = np.eye(count, variables, count), np.eye(count, variables, 2 * count)
            rows.append(-np.hstack([t + s, 2 * x, t - s, x, 2 * s, x]).reshape(-1, variables))
            limits.append(np.tile([0, 0, 0, 1, 0, -1], count))
            cones += [3, 3] * count
        return Constraints(csc_array(np.vstack(rows)), np.hstack(limits), cones=cones)


def _within_limits(solution: Floats, nearest: Floats, goal: Floats, limits: Limits) -> Floats:
    """Takes out the solver's noise, so that no dust is traded and no limit is passed by a hair."""
    low, high = np.minimum(nearest, goal), np.maximum(nearest, goal)
    rounded = np.where(np.abs(solution - goal) < _NOISE, goal, solution.round(DECIMALS))
    rounded = np.where(np.abs(solution - nearest) < _NOISE, nearest, rounded).clip(low, high)
    # The goal meets every limit, so a step toward it lowers a variance that is too high.
    for movable in (rounded != nearest, np.ones(len(goal), np.bool_)):
        for step in (0.0, *np.logspace(-DECIMALS, 0, 17)):
            weights = (rounded + step * movable * (goal - rounded)).clip(low, high)
            slack = movable * (weights - low)
            if (excess := _total(weights) - limits.budget) > 0 and slack.any():
                weights = np.maximum(weights - slack * ((excess + MARGIN) / slack.sum()), low)
            if limits.allow(weights):
                return weights
    return goal
