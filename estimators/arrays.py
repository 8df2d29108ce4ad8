"""Names for the array types, and the decorator that compiles every numba kernel."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """Compile a function with numba, and cache the result on disk.

    The kernel releases the GIL, and a division by zero gives infinity or NaN as in numpy.
    """

    def compile_function(function: _Function) -> _Function:
        compiled = numba.njit(function, **_OPTIONS, **options)
        # Where neither the package nor the user's cache is writable, compile at each start.
        with suppress(RuntimeError):
            compiled.enable_caching()
        return cast(_Function, compiled)

    return compile_function
