"""From yesterday's holdings h toward a goal g, as far as that pays for its cost.

    minimise (5/2) (w − g)′ C (w − g) + (c Σ|w − h| + Σ k |w − h|^1.5) / H
    subject to  w between h and g,  w ≤ caps,  Σw ≤ budget,  w′Cw ≤ variance

Trades go only toward the goal: otherwise the cheapest way to track a calm portfolio is to buy a
little of a wild asset. Their directions are therefore known, and their sizes are the variables.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.matrices import square_root
from estimators.search import FitError
from strategy.mean_variance import CVXPY_LOCK, DECIMALS

_TRACKING = 5.0  # chosen to stay near the goal at low turnover, and not for returns
_NOISE = 1e-6  # a weight this near to a bound is on it
MARGIN = 1e-12  # inside the limits, so that they hold in whatever order the sums are taken
_TOLERANCES = (1e-11, 1e-8)  # the second is for a problem with almost no room to move
_WIDEST_COMPILED = 30  # beyond this, cvxpy's parameters cost more than compiling each day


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

    scale = float(np.median(limits.risk.diagonal()))
    root = np.zeros_like(limits.risk)
    factor = square_root(limits.risk / scale)
    root[: len(factor)] = factor
    terms = _Terms(
        effect=root * side,
        distance=root @ (held - goal),
        exposure=root @ held,
        side=side,
        least=held - nearest,
        most=np.abs(goal - held),
        impact=impact / scale,
        cost=cost / scale,
        spare=limits.budget - math.fsum(held),
        volatility=math.sqrt(limits.variance / scale),
    )
    weights = held + side * _trades(terms, targeted=False)
    if limits.variance_of(weights) > limits.variance:
        weights = held + side * _trades(terms, targeted=True)
    return _within_limits(weights, nearest, goal, limits)


class _Terms(NamedTuple):
    """The problem's numbers, or cvxpy's parameters for them. F′F is C, scaled."""

    effect: Any  # (K, K) of each trade on F w
    distance: Any  # F (h − g)
    exposure: Any  # F h
    side: Any  # 1 to buy, −1 to sell
    least: Any
    most: Any
    impact: Any
    cost: Any
    spare: Any  # of the budget
    volatility: Any


def _trades(terms: _Terms, *, targeted: bool) -> Floats:
    assets, sized = len(terms.side), bool(terms.impact.any())
    trades, free = terms.least.copy(), terms.most > terms.least
    with CVXPY_LOCK:
        if assets <= _WIDEST_COMPILED:
            problem, parameters = _compiled(assets, sized, targeted)
            for parameter, value in zip(parameters, terms, strict=True):
                if parameter is not parameters.volatility or targeted:
                    parameter.value = value
            return _solve(problem)
        if free.any():
            trades[free] = _solve(_problem(_narrowed(terms, free), sized, targeted))
    return trades


def _narrowed(terms: _Terms, free: Mask) -> _Terms:
    """The same problem in the trades that have a choice, which in a wide portfolio are few."""
    forced = np.where(free, 0.0, terms.least)
    shifted = [it + terms.effect @ forced for it in (terms.distance, terms.exposure)]
    # Only lengths matter, and a QR factorisation keeps them in far fewer numbers.
    short: Any = np.linalg.qr(np.column_stack([terms.effect[:, free], *shifted]), mode="r")
    return terms._replace(
        effect=short[:, :-2],
        distance=short[:, -2],
        exposure=short[:, -1],
        spare=terms.spare - terms.side @ forced,
        **{name: getattr(terms, name)[free] for name in ("side", "least", "most", "impact")},
    )


def _solve(problem: Any) -> Floats:
    import cvxpy as cp

    for tolerance in _TOLERANCES:
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        with suppress(cp.SolverError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status says what they would
            # From cold, since a warm start would depend on what was solved before.
            problem.solve(cp.CLARABEL, warm_start=False, direct_solve_method="qdldl", **options)
            if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return problem.variables()[0].value
    raise FitError("the solver found no solution")


def _problem(terms: _Terms, sized: bool, targeted: bool) -> Any:
    import cvxpy as cp

    trades = cp.Variable(terms.side.shape[0])
    tracking = cp.sum_squares(terms.distance + terms.effect @ trades)
    loss = _TRACKING / 2 * tracking + terms.cost * cp.sum(trades)
    if sized:
        loss += terms.impact @ cp.power(trades, 1.5)
    bounds = [trades >= terms.least, trades <= terms.most, terms.side @ trades <= terms.spare]
    if targeted:
        bounds.append(cp.norm(terms.exposure + terms.effect @ trades) <= terms.volatility)
    return cp.Problem(cp.Minimize(loss), bounds)


@lru_cache(maxsize=64)
def _compiled(assets: int, sized: bool, targeted: bool) -> tuple[Any, _Terms]:
    import cvxpy as cp

    parameters = _Terms(
        effect=cp.Parameter((assets, assets)),
        distance=cp.Parameter(assets),
        exposure=cp.Parameter(assets),
        side=cp.Parameter(assets),
        least=cp.Parameter(assets),
        most=cp.Parameter(assets),
        impact=cp.Parameter(assets, nonneg=True),
        cost=cp.Parameter(),
        spare=cp.Parameter(),
        volatility=cp.Parameter(),
    )
    return _problem(parameters, sized, targeted), parameters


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
