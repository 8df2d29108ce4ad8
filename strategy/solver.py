"""Convex programmes, handed straight to Clarabel and solved from cold.

    minimise ½ x′ P x + q′x    subject to    b − A x in the cones

A warm start would make a day depend on what was solved before it.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy.sparse import csc_array

from estimators.arrays import Floats, Ints
from estimators.search import FitError

_SOLVED = ("Solved", "AlmostSolved")


class Constraints(NamedTuple):
    """The rows are the equations, then the inequalities, then the second-order cones."""

    rows: csc_array  # A
    limits: Floats  # b
    equations: int = 0
    cones: Sequence[int] = ()  # the rows of each: its first is at least the length of the others


def tolerances(tolerance: float, prefix: str = "") -> dict[str, float]:
    return {f"{prefix}tol_{name}": tolerance for name in ("gap_abs", "gap_rel", "feas")}


def solve(
    quadratic: Floats,
    linear: Floats,
    constraints: Constraints,
    attempts: Iterable[Mapping[str, Any]],
) -> Floats:
    """x, under the first of these settings that finds it. P may cover only x's first variables."""
    rows, limits, equations, sizes = constraints
    cones = [clarabel.ZeroConeT(equations)] if equations else []
    cones.append(clarabel.NonnegativeConeT(len(limits) - equations - sum(sizes)))
    cones += map(clarabel.SecondOrderConeT, sizes)
    below, across, starts = _upper_triangle(len(quadratic), len(linear))
    triangle = csc_array((quadratic[below, across], below, starts), shape=(len(linear),) * 2)
    for attempt in attempts:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.direct_solve_method = "qdldl"  # the alternative has threads of its own
        for name, value in attempt.items():
            setattr(settings, name, value)
        result = clarabel.DefaultSolver(triangle, linear, rows, limits, cones, settings).solve()
        if (status := str(result.status)) in _SOLVED:
            return np.array(result.x)
    raise FitError(f"the solver ended with the status {status}")


@lru_cache(maxsize=64)
def _upper_triangle(size: int, variables: int) -> tuple[Ints, Ints, Ints]:
    """Its cells' rows and columns, column by column, and where each variable's column starts."""
    columns, rows = np.tril_indices(size)
    return rows, columns, columns.searchsorted(np.arange(variables + 1))
