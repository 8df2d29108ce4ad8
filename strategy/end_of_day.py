"""Decides a close, as a pure function of a window and the settings that any thread may call.

`decide` runs `fit` and then `allocate`. A caller that tries many settings on the same days calls
`fit` once for each `fit_key`, and `allocate` once for each setting.
"""

import numpy as np

from estimators.blas import single_threaded_blas
from strategy.allocation import allocate
from strategy.decision import Decision
from strategy.fitting import Fitted, fit, fit_key, uses_composite
from strategy.forecast import Forecaster
from strategy.limits import Limits, weight_caps
from strategy.mean_variance import least_variance_weights
from strategy.settings import ModelSettings
from strategy.window import Window

__all__ = ["Fitted", "allocate", "decide", "fit", "fit_key", "prepare"]


def decide(window: Window, settings: ModelSettings) -> Decision:
    """Decides today's weights. Whatever goes wrong becomes a warning, never an exception."""
    return allocate(window, fit(window, settings), settings)


def prepare(settings: ModelSettings, symbols: tuple[str, ...]) -> None:
    """Imports and compiles what a close of these symbols needs, so that the first is on time."""
    assets = len(symbols)
    noise = np.random.default_rng(0).standard_normal((100, 2))
    forecaster = Forecaster("", ("", ""), settings.margins, uses_composite(settings, assets))
    with single_threaded_blas(), np.errstate(all="ignore"):
        if settings.paper_model:
            forecaster.forecast(noise)
        if assets > 1:
            limits = Limits.of(weight_caps(settings, symbols, assets), symbols, {})
            least_variance_weights(np.eye(assets), limits)
