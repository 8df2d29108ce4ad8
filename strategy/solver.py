"""Compiles the problems of `strategy.problems` with cvxpy, and solves them with Clarabel.

A study solves about 15,000 small problems, and `Problem.solve` would take several times as long
as the solver itself. So each problem is compiled once for each size, with parameters in place of
its figures. cvxpy cannot make a parameter of a quadratic form's matrix, so the identity stands in
for that, and the day's matrix replaces it in the compiled data.

Clarabel always starts from cold, so that no day depends on what was solved before it.
"""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import csc_array, eye_array

from estimators.arrays import Floats, Ints
from estimators.search import FitError

Attempts = Iterable[Mapping[str, Any]]  # Clarabel's settings, tried in turn until one succeeds

_SOLVED = ("Solved", "AlmostSolved")
_MOST_PARAMETERS = 2000  # cvxpy compiles a figure with more entries than this faster as a constant
# cvxpy numbers its objects without a lock, and the portfolios' threads share the templates.
_compiling = threading.Lock()


def tolerances(tolerance: float, prefix: str = "") -> dict[str, float]:
    return {f"{prefix}tol_{name}": tolerance for name in ("gap_abs", "gap_rel", "feas")}


@dataclass(frozen=True)
class Compiled:
    """Holds a problem in Clarabel's form: minimise ½ x′Px + q′x with b − Ax in the cones.

    x begins with the problem's own variable, and cvxpy's helper variables follow it.
    """

    size: int  # the length of the problem's own variable
    curvature: float  # P is this multiple of the problem's matrix; 0 where it has none
    linear: Floats  # q
    rows: csc_array  # A
    limits: Floats  # b
    cones: list[Any]

    def solve(self, attempts: Attempts, matrix: Floats | None = None) -> Floats:
        """Returns the optimal value of the variable, or raises FitError if no attempt finds it."""
        shape = (len(self.linear),) * 2
        quadratic = (
            csc_array(shape) if matrix is None else _triangle(self.curvature * matrix, shape)
        )
        data = quadratic, self.linear, self.rows, self.limits, self.cones
        for attempt in attempts:
            settings = clarabel.DefaultSettings()
            settings.verbose = False
            settings.direct_solve_method = "qdldl"  # the alternative has threads of its own
            for name, value in attempt.items():
                setattr(settings, name, value)
            result = clarabel.DefaultSolver(*data, settings).solve()
            if (status := str(result.status)) in _SOLVED:
                return np.array(result.x[: self.size])
        raise FitError(f"the solver ended with the status {status}")


def compiled(name: str, size: int, **figures: Floats | float) -> Compiled:
    """Compiles the problem of that name in `strategy.problems` for these figures."""
    with _compiling:
        if any(np.size(figure) > _MOST_PARAMETERS for figure in figures.values()):
            return _data(_stated(name, size, figures), size)
        shapes = tuple((key, np.shape(figure)) for key, figure in figures.items())
        problem, parameters = _template(name, size, shapes)
        for key, figure in figures.items():
            parameters[key].value = figure
        return _data(problem, size)


@lru_cache(maxsize=256)
def _template(
    name: str, size: int, shapes: tuple[tuple[str, tuple[int, ...]], ...]
) -> tuple[Any, dict[str, Any]]:
    import cvxpy as cp

    # Impact multiplies a convex term, so cvxpy has to know its sign.
    parameters = {key: cp.Parameter(shape, nonneg=key == "impact") for key, shape in shapes}
    return _stated(name, size, parameters), parameters


def _stated(name: str, size: int, figures: Mapping[str, Any]) -> Any:
    import cvxpy as cp  # slow to import, and only a close needs it

    from strategy import problems

    identity = cp.psd_wrap(eye_array(size, format="csc"))
    return getattr(problems, name)(cp.Variable(size), identity, **figures)


def _data(problem: Any, size: int) -> Compiled:
    data = problem.get_problem_data("CLARABEL", enforce_dpp=True)[0]
    dims = data["dims"]
    cones = [clarabel.ZeroConeT(dims.zero)] if dims.zero else []
    cones += [clarabel.NonnegativeConeT(dims.nonneg), *map(clarabel.SecondOrderConeT, dims.soc)]
    diagonal = data["P"].diagonal() if "P" in data else np.zeros(size)
    # The quadratic term marks the problem's own variable, which cvxpy puts before its helpers.
    curvature = float(diagonal[0])
    assert (diagonal[:size] == curvature).all() and not diagonal[size:].any()
    return Compiled(size, curvature, data["c"], data["A"], data["b"], cones)


def _triangle(matrix: Floats, shape: tuple[int, ...]) -> csc_array:
    """Puts the matrix's upper triangle into the top left of a sparse matrix of this shape."""
    rows, columns, starts = _triangle_cells(len(matrix), shape[0])
    return csc_array((matrix[rows, columns], rows, starts), shape=shape)


@lru_cache(maxsize=64)
def _triangle_cells(size: int, variables: int) -> tuple[Ints, Ints, Ints]:
    """Returns the indices of an upper triangle in compressed sparse column form.

    These are each cell's row, each cell's column, and where each variable's column starts.
    """
    columns, rows = np.tril_indices(size)
    return rows, columns, columns.searchsorted(np.arange(variables + 1))
