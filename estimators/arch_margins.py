"""Margins fitted by arch: GJR, EGARCH, GARCH with Student's t, and a second opinion on GARCH."""

import threading
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.search import FitError

_MODELS: dict[str, dict[str, Any]] = {
    "garch": {"vol": "GARCH"},
    "gjr": {"vol": "GARCH", "o": 1},
    "egarch": {"vol": "EGARCH", "o": 1},
    "garch-t": {"vol": "GARCH", "dist": "t"},
}
# arch saves and restores the process's warning filters around a fit, so two must not overlap.
_lock = threading.Lock()


def arch_variances(residuals: Floats, margins: str) -> Floats:
    """h_1 … h_(T+1) of one series (T,) with zero mean: the last is tomorrow's."""
    from arch import arch_model

    variance = np.mean(residuals**2)
    model = arch_model(
        residuals / np.sqrt(variance), mean="Zero", rescale=False, **_MODELS[margins]
    )
    with _lock:
        result = model.fit(
            disp="off", show_warning=False, backcast=1.0, tol=1e-10, options={"maxiter": 500}
        )
    if result.convergence_flag:
        raise FitError(f"arch's {margins} fit did not converge")
    tomorrow = result.forecast(horizon=1).variance.iloc[-1, 0]
    return variance * np.append(result.conditional_volatility**2, tomorrow)
