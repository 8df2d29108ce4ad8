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
# From arch's own start, one EGARCH fit in ten goes astray. These are (ω, α, γ, β).
_LATER_STARTS = {"egarch": (np.array([0, 0.1, 0, 0.5]), np.zeros(4))}
_WILDEST_FORECAST = 10_000  # as a multiple or a fraction of the sample's variance

# arch saves and restores the process's warning filters around a fit, so two must not overlap.
_lock = threading.Lock()


def arch_variances(residuals: Floats, margins: str) -> Floats:
    """h_1 … h_(T+1) of one series (T,) with zero mean: the last is tomorrow's."""
    from arch import arch_model

    variance = np.mean(residuals**2)
    scaled = residuals / np.sqrt(variance)
    model = arch_model(scaled, mean="Zero", rescale=False, **_MODELS[margins])
    # Each model nests a constant variance, yet a search can report success far below that.
    least_loglik = -len(scaled) * (np.log(2 * np.pi) + 1) / 2 - 1
    for start in (None, *_LATER_STARTS.get(margins, ())):
        with _lock:
            result = model.fit(
                disp="off",
                starting_values=start,
                show_warning=False,
                options={"maxiter": 500},
                backcast=1.0,
            )
            if result.convergence_flag or not result.loglikelihood > least_loglik:
                continue
            tomorrow = result.forecast(horizon=1).variance.iloc[-1, 0]
        if 1 / _WILDEST_FORECAST < tomorrow < _WILDEST_FORECAST:
            return variance * np.append(result.conditional_volatility**2, tomorrow)
    raise FitError(f"arch found no usable {margins} fit")
