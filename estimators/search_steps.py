"""One iteration of the active-set quasi-Newton search that `estimators.search` drives.

A vector is the first three lanes of one `Lanes`, and a matrix is a vector for each row. That reads
like array code, which numba would take several times as long to compile.
"""

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.lanes import Lanes, View, lane_kernel, lane_part, replaced, spread, view

MAX_PERSISTENCE = 0.999

_CONVERGED = 1e-11  # a search is done when its next step promises less log-likelihood than this
_STALLED = 1e-6  # a search that rounding stops within this of its goal has converged too
_FAR = 1.0  # after a gain this large, the curvature learnt so far is out of date
# Two searches head for the same optimum if they are this close both in each parameter and in
# standard errors.
_NEAR, _NEAR_IN_ERRORS = 0.05, 0.15
_ON_BOUND = 1e-14
_SLACK = 3  # the fourth coordinate: what the parameters leave of MAX_PERSISTENCE
RUNNING, RESTARTED, DONE, DROPPED = range(4)  # a search goes on while its status is below DONE

# The rows of a search's state. The Hessian has the first four, and its row for the slack stays 0.
POINT, TRIAL, _GRADIENT, STATE_ROWS = range(4, 8)
_LOWER, _PERSISTENCE, _MOVABLE = range(3)  # the rows of a region
_RIGHT_SIDE = 4  # the lane that holds b in the linear system [A | b]

Matrix = tuple[Lanes, Lanes, Lanes]


@lane_kernel
def advance(
    running: Ints,
    new_values: Floats,
    new_gradients: Floats,
    new_information: Floats,
    states: Floats,
    values: Floats,
    status: Ints,
    region: Floats,
    system_space: Floats,
    tries: int,
    hasty: bool,
) -> None:
    """Accept or shorten each running search's trial step, and write its next trial.

    A search is dropped when it fails, or comes near a better point of the same problem. `states`
    is (K, STATE_ROWS, WIDTH), `region` is (3, WIDTH), and `system_space` (4, WIDTH) is scratch.
    """
    state, limits, system = view(states), view(region), view(system_space)
    for row in range(len(running)):
        k = running[row]
        point = state[k, TRIAL]
        step = point - state[k, POINT]
        slope, rise = _dot(step, state[k, _GRADIENT]), new_values[row] - values[k]
        if not rise <= 1e-4 * slope + _CONVERGED:
            # A likelihood plunges just before the cap on persistence. The parabola of a step that
            # ends there is lowest near the step's start, so a search that is not hasty approaches
            # the cap by only a tenth of the way at a time.
            at_cap = _dot(limits[_PERSISTENCE], point) > MAX_PERSISTENCE - 100 * _ON_BOUND
            share = 0.5 if hasty and at_cap else _shortened(slope, rise)
            state[k, TRIAL] = state[k, POINT] + share * step
            if -slope * share > _CONVERGED:
                continue
            if status[k] == RUNNING:
                # Curvature learnt from a singular information stays singular, and leads along one
                # line only. Start once more from here, with the information that is here.
                status[k], values[k], state[k, TRIAL] = RESTARTED, np.inf, state[k, POINT]
            else:
                status[k] = DONE if abs(rise) < _STALLED else DROPPED
            continue
        gradient, rows = _vector(new_gradients[row]), new_information[row]
        information = (_vector(rows[0]), _vector(rows[1]), _vector(rows[2]))
        hessian = information if rise < -_FAR else (state[k, 0], state[k, 1], state[k, 2])
        if rise > -np.inf:
            hessian = _updated(hessian, step, gradient - state[k, _GRADIENT])
        values[k], state[k, POINT], state[k, _GRADIENT] = new_values[row], point, gradient
        for least_gain in (_CONVERGED, 100 * _CONVERGED):
            state[k, 0], state[k, 1], state[k, 2] = hessian
            gain = _newton_step(state, k, limits, system)
            if gain > least_gain:
                break
            # The learnt curvature can be far too high, which makes a step promise too little. So
            # the search ends only if the information matrix promises no gain either.
            hessian = information
        else:
            status[k] = DONE if gain > -_STALLED else DROPPED
        first = k - k % tries
        for other in range(first, first + tries):
            ahead = values[other] < values[k] and status[other] != DROPPED
            if ahead and _is_near(point - state[other, POINT], information):
                status[k] = DROPPED


@lane_part
def _vector(numbers: Floats) -> Lanes:
    vector = spread(0)
    for i in range(3):
        vector = replaced(vector, i, numbers[i])
    return vector


@lane_part
def _dot(x: Lanes, y: Lanes) -> float:
    products = x * y
    return products[0] + products[1] + products[2]


@lane_part
def _times(symmetric: Matrix, x: Lanes) -> Lanes:
    return symmetric[0] * x[0] + symmetric[1] * x[1] + symmetric[2] * x[2]


@lane_part
def _shortened(slope: float, rise: float) -> float:
    """Return the share of a refused step at which the parabola through both its ends is lowest."""
    share = -slope / (2 * (rise - slope))
    return 0.5 if share > 0.5 else share if share > 0.1 else 0.1


@lane_part
def _is_near(gap: Lanes, information: Matrix) -> bool:
    """Tell whether two points are close in standard errors, and in each parameter too.

    The first test alone would not do, since a standard error can be infinite.
    """
    for i in range(3):
        if abs(gap[i]) > _NEAR:
            return False
    return _dot(gap, _times(information, gap)) < _NEAR_IN_ERRORS * _NEAR_IN_ERRORS


@lane_part
def _updated(hessian: Matrix, step: Lanes, change: Lanes) -> Matrix:
    """Update the Hessian by BFGS with Powell's damping.

    Where the likelihood is not concave, the Hessian is halved, which doubles the next step.
    """
    image = _times(hessian, step)
    expected, observed = _dot(step, image), _dot(step, change)
    if not (observed > 0 and expected > 0):
        return hessian[0] / 2, hessian[1] / 2, hessian[2] / 2
    if observed < 0.2 * expected:
        trust = 0.8 * expected / (expected - observed)
        observed, change = 0.2 * expected, trust * change + (1 - trust) * image
    return (
        hessian[0] + (change[0] * change / observed - image[0] * image / expected),
        hessian[1] + (change[1] * change / observed - image[1] * image / expected),
        hessian[2] + (change[2] * change / observed - image[2] * image / expected),
    )


@lane_part
def _newton_step(state: View, k: int, limits: View, system: View) -> float:
    """Write search k's Newton step, cut at the first bound, as its next trial.

    Return the gain that the step promises.

    The persistent parameters and their slack add up to a constant. The largest of them, the pivot,
    absorbs the others' moves, which leaves those with nothing but lower bounds.
    """
    point, slope = state[k, POINT], state[k, _GRADIENT]
    lower, persistence, free = limits[_LOWER], limits[_PERSISTENCE], limits[_MOVABLE]
    used = persistence * point
    room = replaced(point - lower, _SLACK, MAX_PERSISTENCE - used[0] - used[1] - used[2])
    pivot, size = 0, persistence * room
    for i in range(4):
        if size[i] > size[pivot]:
            pivot = i
    downhill = persistence * slope[pivot] - slope
    along = state[k, pivot] - persistence * state[k, pivot][pivot]
    for i in range(4):
        if i == pivot or not (room[i] > _ON_BOUND or downhill[i] > 0):
            free = replaced(free, i, 0)

    blocked = True
    while blocked:
        for i in range(4):
            across = state[k, i] - persistence * state[k, i][pivot]
            curvature = (across - persistence[i] * along) * free
            system[i] = replaced(curvature, _RIGHT_SIDE, downhill[i]) * free[i]
        move, blocked = _solve(system), False
        for i in range(4):
            if free[i] and room[i] <= _ON_BOUND and move[i] < 0:
                free, blocked = replaced(free, i, 0), True

    move = replaced(move, pivot, -_dot(persistence, move) - move[_SLACK])
    share = 1.0
    for i in range(4):
        if move[i] < 0 and room[i] / -move[i] < share:
            share = room[i] / -move[i]
    left = room + share * move
    for i in range(4):
        if i == _SLACK or not left[i] > _ON_BOUND:
            left = replaced(left, i, 0)
    state[k, TRIAL] = lower + left
    return -_dot(slope, move)


@lane_part
def _solve(system: View) -> Lanes:
    """Solve a positive semi-definite [A | b] by Gauss-Jordan. An unknown without curvature is 0."""
    for i in range(4):
        system[i] = replaced(system[i], i, system[i][i] * (1 + 1e-10) + 1e-10)
    for i in range(4):
        for row in range(4):
            if row != i:
                system[row] -= system[row][i] / system[i][i] * system[i]
    solution = spread(0)
    for i in range(4):
        solution = replaced(solution, i, system[i][_RIGHT_SIDE] / system[i][i])
    return solution
