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
_WILDEST_FORECAST = 10_000  # as a multiple or a fraction of the sample's variance
# arch saves and restores the process's warning filters around a fit, so two must not overlap.
_lock = threading.Lock()


def arch_variances(residuals: Floats, margins: str) -> Floats:
    """h_1 … h_(T+1) of one series (T,) with zero mean: the last is tomorrow's."""
    from arch import arch_model

    variance = np.mean(residuals**2)
    # arch's numerical gradients turn rounding noise in the data into visibly different fits.
    # Far coarser rounding, still far below any effect on the fit, keeps that noise out.
    scaled = (residuals / np.sqrt(variance)).round(5)
    model = arch_model(scaled, mean="Zero", rescale=False, **_MODELS[margins])
    with _lock:
        result = model.fit(disp="off", show_warning=False, backcast=1.0, options={"maxiter": 500})
    # Each model nests a constant variance, and EGARCH can report success far below that.
    constant_loglik = -len(scaled) * (np.log(2 * np.pi) + 1) / 2
    if result.convergence_flag or not result.loglikelihood > constant_loglik - 1:
        raise FitError(f"arch's {margins} fit did not converge")
    tomorrow = result.forecast(horizon=1).variance.iloc[-1, 0]
    if not 1 / _WILDEST_FORECAST < tomorrow < _WILDEST_FORECAST:
        raise FitError(f"arch's {margins} forecast is out of all proportion to the window")
    return variance * np.append(result.conditional_volatility**2, tomorrow)
