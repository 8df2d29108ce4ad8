"""Trades from yesterday's holdings h toward a goal g, as far as that pays for its cost.

Trades go only toward the goal. Otherwise the cheapest way to track a calm portfolio would be to
buy a little of a wild asset. `strategy.problems.managed_trades` states the problem.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Mask
from estimators.matrices import square_root
from estimators.search import FitError
from strategy.limits import SLACK, Limits, total, weight_caps
from strategy.mean_variance import DECIMALS, FINE_DECIMALS, nearest_weights
from strategy.settings import TRACKING, ModelSettings
from strategy.solver import compiled, tolerances
from strategy.warning import MessageWarning

# The weights stay this far inside the limits, so that the limits hold in whatever order the sums
# are taken.
MARGIN = 1e-12
_NOISE = 1e-6  # a weight this near to a bound is put on the bound
_ATTEMPTS = (
    tolerances(1e-11),
    tolerances(1e-8),  # for a problem with almost no room to move
    tolerances(1e-8) | {"equilibrate_enable": False},  # for one that Clarabel's scaling stalls
)


@dataclass(frozen=True)
class Room:
    """Holds the limits of the K assets that take part, and the volatility target."""

    limits: Limits
    risk: Floats  # (K, K)
    variance: float  # the target as a daily variance; infinite with no target

    def variance_of(self, weights: Floats) -> float:
        return float(weights @ self.risk @ weights)

    def allows(self, weights: Floats) -> bool:
        calm = self.variance_of(weights) <= self.variance * (1 - MARGIN / 2)
        affordable = total(weights) <= self.limits.budget
        return calm and affordable and self.limits.keep_groups(weights, 6 * SLACK)


def room_of(
    settings: ModelSettings,
    symbols: Sequence[str],
    risk: Floats,
    frozen: Mapping[str, float],
    days_per_year: int,
) -> tuple[Room, list[MessageWarning]]:
    """Returns the room that `frozen` holdings leave, and a warning for each dropped minimum."""
    budget = max(1 - math.fsum(frozen.values()) - MARGIN * any(frozen.values()), 0.0)
    caps = weight_caps(settings, symbols, len(symbols) + len(frozen))
    limits, warnings = Limits.of(caps, symbols, settings.groups, frozen, budget).relaxed()
    return Room(
        limits, risk, (settings.target_volatility or math.inf) ** 2 / days_per_year
    ), warnings


def goal_of(aim: Floats, room: Room) -> Floats:
    """Turns the aim into the goal, which meets every limit.

    The aim is cut to the caps, scaled into the budget, moved within the groups, and then scaled
    down to the volatility target.
    """
    limits, inside = room.limits, 1 - MARGIN
    goal = np.minimum(aim, limits.plain_caps)
    if (invested := total(goal)) > limits.budget:
        goal = goal * (limits.budget * inside / invested)
    if not limits.keep_groups(goal, 0):
        goal = nearest_weights(goal, limits)
    if (variance := room.variance_of(goal)) > room.variance * inside:
        goal = goal * math.sqrt(room.variance * inside / variance)
    return goal


def rebalance(holdings: Floats, goal: Floats, room: Room, cost: float, impact: Floats) -> Floats:
    """Returns the new weights, which lie between the holdings and the goal and meet the limits.

    `cost` is the cost of a unit of turnover, and `impact` (K,) is each asset's factor of market
    impact. The caller has divided both by `holding_days`.
    """
    # Where the target has scaled the goal below a group's minimum, the target wins.
    sums = zip(room.limits.groups, room.limits.group_sums(goal).tolist(), strict=True)
    minimums = [min(group.least, reached) for group, reached in sums]
    room = replace(room, limits=room.limits.with_minimums(minimums))
    unchanged = np.minimum(holdings, room.limits.caps)  # what is over its cap must be sold
    pull = TRACKING * np.sign(goal - holdings) * (room.risk @ (goal - unchanged))
    if room.allows(unchanged) and (pull <= cost).all():
        return unchanged
    if not (np.isfinite(room.risk).all() and np.isfinite(impact).all()):
        raise FitError("the covariance overflows")

    trades = _Trades(holdings, unchanged, goal, room, cost, impact)
    weights = trades.solve(targeted=False)
    if room.variance_of(weights) > room.variance:
        weights = trades.solve(targeted=True)
    settled = _settled(weights, unchanged, goal, room, _NOISE, DECIMALS)
    if room.limits.groups and np.abs(settled - weights).max() > 2 * _NOISE:
        # The rounding has passed a group's limit, and only a long step could make up for that.
        return _settled(weights, unchanged, goal, room, SLACK / 10, FINE_DECIMALS)
    return settled


@dataclass(frozen=True)
class _Trades:
    holdings: Floats
    unchanged: Floats  # the holdings, cut to the caps
    goal: Floats
    room: Room
    cost: float
    impact: Floats

    def solve(self, *, targeted: bool) -> Floats:
        """Solves for the new weights, under the volatility target if `targeted` is true.

        Only the assets that are off their goal are variables, and a wide portfolio has few of them.
        """
        goal, limits, free = self.goal, self.room.limits, self.unchanged != self.goal
        if not free.any():
            return goal
        scale = float(np.median(self.room.risk.diagonal()))
        risk, start = self.room.risk / scale, (self.unchanged - goal)[free]
        figures: dict[str, Floats | float] = {
            "trades_to_goal": (goal - self.holdings)[free],
            "lowest": np.minimum(start, 0),
            "highest": np.maximum(start, 0),
            "cost": self.cost / scale,
            "spare": limits.budget - math.fsum(goal),
        }
        if self.impact.any():
            figures["impact"] = self.impact[free] / scale
        if limits.groups:
            figures |= self._group_figures(free)
        if targeted:
            # A QR factorisation keeps the volatility in fewer rows.
            root = square_root(risk)
            short = np.asarray(np.linalg.qr(np.column_stack([root[:, free], root @ goal]), "r"))
            figures |= {"root": short[:, :-1], "goal_root": short[:, -1]}
            figures["volatility"] = math.sqrt(self.room.variance / scale)
        weights = goal.copy()
        problem = compiled("managed_trades", len(start), **figures)
        weights[free] += problem.solve(_ATTEMPTS, risk[np.ix_(free, free)])
        return weights

    def _group_figures(self, free: Mask) -> dict[str, Floats]:
        """Returns each group's limits as distances from its sum in the goal.

        The goal itself is always allowed, even if rounding has left it a hair outside a limit.
        """
        groups, sums = self.room.limits.group_figures, self.room.limits.group_sums(self.goal)
        return {
            "members": groups["members"][:, free],
            "least": np.minimum(groups["least"] - sums, 0),
            "most": np.maximum(groups["most"] - sums, 0),
        }


def _settled(
    solution: Floats, unchanged: Floats, goal: Floats, room: Room, noise: float, decimals: int
) -> Floats:
    """Takes out the solver's noise, so that no dust is traded and no limit is passed by a hair."""
    low, high = np.minimum(unchanged, goal), np.maximum(unchanged, goal)
    rounded = np.where(np.abs(solution - goal) < noise, goal, solution.round(decimals))
    rounded = np.where(np.abs(solution - unchanged) < noise, unchanged, rounded).clip(low, high)
    # The goal meets every limit, so a step toward it lowers a variance that is too high.
    for movable in (rounded != unchanged, np.ones(len(goal), np.bool_)):
        for step in (0.0, *np.logspace(-DECIMALS, 0, 17)):
            weights = (rounded + step * movable * (goal - rounded)).clip(low, high)
            slack = movable * (weights - low)
            if (excess := total(weights) - room.limits.budget) > 0 and slack.any():
                weights = np.maximum(weights - slack * ((excess + MARGIN) / slack.sum()), low)
            if room.allows(weights):
                return weights
    return goal
