"""Reads the critical values of Johansen's trace test from statsmodels."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path

from estimators.arrays import Floats

_TABLES = "statsmodels.tsa.coint_tables"
_WITH_A_CONSTANT = 0
_AT_FIVE_PERCENT = 1  # statsmodels lists the values for 10%, 5% and 1%


def critical_trace(series: int) -> float:
    """Return the 5% critical value for this many series and a constant. Past 12 it is NaN."""
    return float(_look_up()(series, _WITH_A_CONSTANT)[_AT_FIVE_PERCENT])


@cache
def _look_up() -> Callable[[int, int], Floats]:
    """Load statsmodels' module of tables without the packages that contain it.

    The module needs only numpy. Its packages import pandas and scipy.stats, which would cost the
    daemon and every replay worker as much time as a hundred fits. If statsmodels is not installed
    as plain files, the ordinary import is used.
    """
    package = find_spec("statsmodels")
    folders = package.submodule_search_locations if package else None
    spec = PathFinder.find_spec(_TABLES, [str(Path(folder, "tsa")) for folder in folders or ()])
    if spec is None or spec.loader is None:
        return import_module(_TABLES).c_sjt
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.c_sjt
