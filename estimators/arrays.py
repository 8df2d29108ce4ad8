"""Array aliases, and the one way in which kernels are compiled."""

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
    """Compile with numba: cached on disk, without the GIL, with numpy's division by zero."""

    def compile_function(function: _Function) -> _Function:
        compiled = numba.njit(function, **_OPTIONS, **options)
        # Where neither the package nor the user's cache is writable, compile at each start.
        with suppress(RuntimeError):
            compiled.enable_caching()
        return cast(_Function, compiled)

    return compile_function
