"""Maximum likelihood for three parameters with lower bounds and a cap on their persistence.

This is an active-set quasi-Newton search that advances many starts side by side. A general
optimiser spends far longer on each iteration than these likelihoods take to evaluate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, Mask
from estimators.lanes import lane_array
from estimators.search_steps import (
    DONE,
    MAX_PERSISTENCE,
    POINT,
    RUNNING,
    STATE_ROWS,
    TRIAL,
    advance,
)

_MAX_EVALUATIONS = 400

# An objective takes points (K, 3) and the number of the problem that each belongs to (K,). It
# returns the negative log-likelihoods (K,), their gradients (K, 3), and positive semi-definite
# approximations of their Hessians (K, 3, 3).
Objective = Callable[[Floats, Ints], tuple[Floats, Floats, Floats]]


class FitError(ArithmeticError):
    """A model cannot be fitted to this data. The message says why."""


FIT_FAILURES = (FitError, np.linalg.LinAlgError)


@dataclass(frozen=True, slots=True)
class Region:
    """The allowed points: x ≥ lower and persistence · x ≤ MAX_PERSISTENCE. Each array is (3,)."""

    lower: Floats
    persistence: Floats  # 1 for each parameter that counts toward the persistence, else 0
    movable: Mask  # a parameter that is not movable keeps its starting value
    # A hasty search halves a step that was refused at the cap. That saves a third of the
    # evaluations, but about one search in a thousand then ends on another local optimum.
    hasty: bool = False


def minimise(objective: Objective, starts: Floats, region: Region) -> Floats:
    """Search G problems from S starts each (G, S, 3), and return each one's best point (G, 3).

    A problem gets NaN if none of its searches converged.
    """
    problems, tries, _ = starts.shape
    count = problems * tries
    problem = np.repeat(np.arange(problems), tries)
    states = lane_array(count, STATE_ROWS)
    points, trials = states[:, POINT, :3], states[:, TRIAL, :3]
    points[:] = trials[:] = starts.reshape(count, 3)
    values, status = np.full(count, np.inf), np.full(count, RUNNING)
    limits, system = lane_array(3), lane_array(4)
    limits[:, :4] = (*region.lower, 0), (*region.persistence, 1), (*region.movable, 1)
    running = np.arange(count)
    for _ in range(_MAX_EVALUATIONS):
        evaluated = objective(trials.take(running, axis=0), problem[running])
        advance(running, *evaluated, states, values, status, limits, system, tries, region.hasty)
        running = (status < DONE).nonzero()[0]
        if not len(running):
            break
    values[status != DONE] = np.inf
    best = values.reshape(problems, tries).argmin(axis=1) + tries * np.arange(problems)
    return np.where(np.isfinite(values[best, None]), points[best], np.nan)


def minimise_with_slsqp(objective: Objective, starts: Floats, region: Region) -> Floats:
    """Do what `minimise` does with scipy's SLSQP, which is slower but fails on other data."""
    from scipy.optimize import LinearConstraint, minimize

    def cost(point: Floats, problem: int) -> tuple[float, Floats]:
        values, gradients, _ = objective(point[None], np.array([problem]))
        return values[0], gradients[0]

    cap = LinearConstraint(region.persistence, ub=MAX_PERSISTENCE)
    highest = np.where(region.persistence, MAX_PERSISTENCE, np.inf)
    best, lowest = np.full((len(starts), 3), np.nan), np.full(len(starts), np.inf)
    for problem, attempt in np.ndindex(starts.shape[:2]):
        start = starts[problem, attempt]
        lower = np.where(region.movable, region.lower, start)
        upper = np.where(region.movable, highest, start)
        bounds = list(zip(lower, upper, strict=True))
        result = minimize(
            cost, start, (problem,), "SLSQP", jac=True, bounds=bounds, constraints=cap, tol=1e-9
        )
        if result.success and result.fun < lowest[problem]:
            best[problem], lowest[problem] = result.x.clip(lower, upper), result.fun
    return best
