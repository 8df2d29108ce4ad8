"""One iteration of the active-set quasi-Newton search that `estimators.search` drives.

The loops over three parameters are written out: array expressions take numba far longer to compile.
"""

import numpy as np

from estimators.arrays import Floats, Ints, Mask, kernel

MAX_PERSISTENCE = 0.999

_CONVERGED = 1e-11  # the gain in log-likelihood that the next step promises
_STALLED = 1e-6  # a search that rounding stops within this of its goal has converged too
_FAR = 1.0  # after a gain this large, the curvature learnt so far is out of date
_NEAR = 0.05  # two searches this close in each parameter, and
_NEAR_IN_ERRORS = 0.15  # this close in standard errors, have the same goal
_ON_BOUND = 1e-14
_SLACK = 3  # the fourth coordinate: what the parameters leave of MAX_PERSISTENCE
RUNNING, DONE, DROPPED = range(3)


@kernel()
def advance(
    running: Ints,
    new_values: Floats,
    new_gradients: Floats,
    information: Floats,
    trials: Floats,
    points: Floats,
    values: Floats,
    gradients: Floats,
    hessians: Floats,
    status: Ints,
    lower: Floats,
    persistence: Floats,
    movable: Mask,
    tries: int,
) -> None:
    """Accept or shorten each running search's trial step, and write its next trial.

    A search is dropped when it fails, or comes near a better point of the same problem.
    """
    step, change = np.empty(3), np.empty(3)
    for row in range(len(running)):
        k = running[row]
        slope = 0.0
        for i in range(3):
            step[i] = trials[k, i] - points[k, i]
            change[i] = new_gradients[row, i] - gradients[k, i]
            slope += step[i] * gradients[k, i]
        rise = new_values[row] - values[k]
        if not rise <= 1e-4 * slope + _CONVERGED:
            share = _shortened(slope, rise)
            for i in range(3):
                trials[k, i] = points[k, i] + share * step[i]
            if not -slope * share > _CONVERGED:
                status[k] = DONE if abs(rise) < _STALLED else DROPPED
            continue
        values[k] = new_values[row]
        for i in range(3):
            points[k, i], gradients[k, i] = trials[k, i], new_gradients[row, i]
        point, gradient, hessian = points[k], gradients[k], hessians[k]
        if rise < -_FAR:
            _copy(information[row], hessian)
        if rise > -np.inf:
            _update_hessian(hessian, step, change)
        gain = _newton_step(point, gradient, hessian, lower, persistence, movable, trials[k])
        if not gain > _CONVERGED:
            # Learnt curvature can be far too high, so the information has the last word.
            _copy(information[row], hessian)
            gain = _newton_step(point, gradient, hessian, lower, persistence, movable, trials[k])
            if not gain > 100 * _CONVERGED:
                status[k] = DONE if gain > -_STALLED else DROPPED
        first = k - k % tries
        for other in range(first, first + tries):
            ahead = values[other] < values[k] and status[other] != DROPPED
            if ahead and _is_near(point, points[other], information[row]):
                status[k] = DROPPED


@kernel()
def _shortened(slope: float, rise: float) -> float:
    """The share of a refused step at which the parabola through both its ends is lowest."""
    share = -slope / (2 * (rise - slope))
    return min(share, 0.5) if share > 0.1 else 0.1


@kernel()
def _is_near(point: Floats, other: Floats, information: Floats) -> bool:
    """Close in standard errors, and plainly close too, since a standard error can be infinite."""
    distance = 0.0
    for i in range(3):
        if abs(point[i] - other[i]) > _NEAR:
            return False
        for j in range(3):
            distance += (point[i] - other[i]) * information[i, j] * (point[j] - other[j])
    return distance < _NEAR_IN_ERRORS**2


@kernel()
def _copy(source: Floats, target: Floats) -> None:
    for i in range(3):
        for j in range(3):
            target[i, j] = source[i, j]


@kernel()
def _update_hessian(hessian: Floats, step: Floats, change: Floats) -> None:
    """BFGS, with Powell's damping. Where the likelihood is not concave, double the next step."""
    image = np.empty(3)
    expected = observed = 0.0
    for i in range(3):
        image[i] = hessian[i, 0] * step[0] + hessian[i, 1] * step[1] + hessian[i, 2] * step[2]
        expected += step[i] * image[i]
        observed += step[i] * change[i]
    if not (observed > 0 and expected > 0):
        for i in range(3):
            for j in range(3):
                hessian[i, j] /= 2
        return
    if observed < 0.2 * expected:
        trust = 0.8 * expected / (expected - observed)
        observed = 0.2 * expected
        for i in range(3):
            change[i] = trust * change[i] + (1 - trust) * image[i]
    for i in range(3):
        for j in range(3):
            hessian[i, j] += change[i] * change[j] / observed - image[i] * image[j] / expected


@kernel()
def _newton_step(
    point: Floats,
    gradient: Floats,
    hessian: Floats,
    lower: Floats,
    persistence: Floats,
    movable: Mask,
    trial: Floats,
) -> float:
    """Write the Newton step, cut at the first bound, into `trial`; give the gain it promises.

    The persistent parameters and their slack add up to a constant. The largest of them, the pivot,
    absorbs the others' moves, which leaves those with nothing but lower bounds.
    """
    room, slope, curvature = np.zeros(4), np.zeros(4), np.zeros((4, 4))
    room[_SLACK] = MAX_PERSISTENCE
    for i in range(3):
        room[i], slope[i] = point[i] - lower[i], gradient[i]
        room[_SLACK] -= persistence[i] * point[i]
        for j in range(3):
            curvature[i, j] = hessian[i, j]
    pivot = 0
    for i in range(4):
        if persistence[i] * room[i] > persistence[pivot] * room[pivot]:
            pivot = i

    free, system, move = np.empty(4, np.bool_), np.empty((4, 5)), np.empty(4)
    for i in range(4):
        downhill = slope[i] < persistence[i] * slope[pivot]
        free[i] = movable[i] and i != pivot and (room[i] > _ON_BOUND or downhill)
    blocked = True
    while blocked:
        for i in range(4):
            system[i, 4] = (persistence[i] * slope[pivot] - slope[i]) * free[i]
            for j in range(4):
                across = curvature[i, j] - persistence[j] * curvature[i, pivot]
                along = curvature[pivot, j] - persistence[j] * curvature[pivot, pivot]
                system[i, j] = (across - persistence[i] * along) * (free[i] and free[j])
        _solve(system, move)
        blocked = False
        for i in range(4):
            if free[i] and room[i] <= _ON_BOUND and move[i] < 0:
                free[i], blocked = False, True

    absorbed, gain, share = 0.0, 0.0, 1.0
    for i in range(4):
        absorbed -= persistence[i] * move[i]
    move[pivot] = absorbed
    for i in range(4):
        gain -= slope[i] * move[i]
        if move[i] < 0:
            share = min(share, room[i] / -move[i])
    for i in range(3):
        left = room[i] + share * move[i]
        trial[i] = lower[i] + (left if left > _ON_BOUND else 0.0)
    return gain


@kernel()
def _solve(system: Floats, solution: Floats) -> None:
    """Gauss-Jordan on a positive semi-definite [A | b]. An unknown with no curvature stays 0."""
    size = len(solution)
    for i in range(size):
        system[i, i] = system[i, i] * (1 + 1e-10) + 1e-10
    for i in range(size):
        for row in range(size):
            factor = system[row, i] / system[i, i] if row != i else 0.0
            for column in range(size + 1):
                system[row, column] -= factor * system[i, column]
    for i in range(size):
        solution[i] = system[i, size] / system[i, i]
