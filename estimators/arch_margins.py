"""Variance models that the arch package fits: GJR, EGARCH, and GARCH with Student's t.

arch also fits plain GARCH where our own search has failed.
"""

import threading
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.garch import Margin
from estimators.search import FitError

_MODELS: dict[str, dict[str, Any]] = {
    "garch": {"vol": "GARCH"},
    "gjr": {"vol": "GARCH", "o": 1},
    "egarch": {"vol": "EGARCH", "o": 1},
    "garch-t": {"vol": "GARCH", "dist": "t"},
}
# From arch's own starting values, one EGARCH fit in ten goes astray. These values of (ω, α, γ, β)
# are then tried in turn.
_LATER_STARTS = {"egarch": (np.array([0, 0.1, 0, 0.5]), np.zeros(4))}
# A forecast is refused if it is this many times above or below the sample's variance.
_WILDEST_FORECAST = 10_000

# arch saves and restores the process's warning filters around a fit, so two fits must not overlap.
_lock = threading.Lock()


def fit_with_arch(residuals: Floats, margins: str) -> Margin:
    """Fit the model that `margins` names to one series (T,) with zero mean, in any unit."""
    from arch import arch_model

    variance = float(np.mean(residuals**2))
    scaled = residuals / np.sqrt(variance)
    model = arch_model(scaled, mean="Zero", rescale=False, **_MODELS[margins])
    # Each model includes a constant variance as a special case, so its optimum is at least that
    # likely. Yet arch can report success far below it.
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
            variances = variance * np.append(result.conditional_volatility**2, tomorrow)
            return Margin(margins, _unscaled(result.params, margins, variance), variances)
    raise FitError(f"arch found no usable {margins} fit")


def _unscaled(estimates: Any, margins: str, variance: float) -> dict[str, float]:
    """Convert arch's estimates for a series of unit variance to the unit of the residuals."""
    parameters = {name.removesuffix("[1]"): float(value) for name, value in estimates.items()}
    if margins == "egarch":  # EGARCH models the logarithm of the variance
        parameters["omega"] += (1 - parameters["beta"]) * float(np.log(variance))
    else:
        parameters["omega"] *= variance
    return parameters
