"""A user's own strategy: what it is shown, and which of its answers count."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from strategy.warning import plugin_held

if TYPE_CHECKING:
    import pandas as pd

    # A plug-in's own process imports this file, and starts sooner without the model.
    from estimators.arrays import Floats
    from strategy.decision import Decision, SeriesModel

_ROUNDING = 1e-9  # by which a sum may exceed 1

Answer = dict[str, float] | str  # weights, or why there are none


@dataclass(frozen=True, eq=False)
class PluginWindow:
    """What a plug-in is given: read-only, ending today, with a column for each asset taking part.

    `returns`, `adjusted_returns`, `amounts` and `prices` have a row for each day, oldest first. On
    a day without usable bars the first three are 0, and the price is the one before.
    """

    returns: "pd.DataFrame"  # close to close, after splits and with dividends added back
    adjusted_returns: "pd.DataFrame"
    amounts: "pd.DataFrame"  # traded, in the quote currency
    covariance: "pd.DataFrame"  # C: tomorrow's, from realised covariances
    posterior: "pd.DataFrame | None"  # the paper's forecasts; None without its model
    adjusted_posterior: "pd.DataFrame | None"
    # Each day's close, on today's basis of splits. Only a window that you build yourself lacks it.
    prices: "pd.DataFrame" = None  # type: ignore[assignment, unused-ignore]


def plugin_window(decision: "Decision") -> PluginWindow:
    """Its arrays are copies, so that nothing that a plug-in does reaches another strategy."""
    import pandas as pd

    window, symbols = decision.window, list(decision.taking_part)
    assert window is not None
    days = pd.DatetimeIndex(np.array(window.dates, "datetime64[ns]"), name="day")

    def table(values: "Floats", index: Any) -> pd.DataFrame:
        values = np.array(values, order="C")
        values.flags.writeable = False
        return pd.DataFrame(values, index, symbols, copy=False)

    def posterior(model: "SeriesModel | None") -> pd.DataFrame | None:
        return table(model.chosen.posterior, symbols) if model else None

    return PluginWindow(
        returns=table(window.changes[:, window.taking_part], days),
        adjusted_returns=table(window.adjusted_returns[:, window.taking_part], days),
        amounts=table(window.amounts[:, window.taking_part], days),
        covariance=table(decision.risk, symbols),
        posterior=posterior(decision.regular),
        adjusted_posterior=posterior(decision.adjusted),
        prices=table(window.prices[:, window.taking_part], days),
    )


def checked(returned: Any, symbols: tuple[str, ...]) -> Answer:
    """What a plug-in returned, as plain weights of the portfolio's symbols."""
    if not hasattr(returned, "items"):
        return f"it returned {type(returned).__name__}, not a mapping from symbols to weights"
    weights: dict[str, float] = {}
    for symbol, weight in returned.items():
        if symbol not in symbols:
            return f"it returned the unknown symbol {str(symbol)[:40]!r}"
        if not isinstance(weight, Real | np.bool_):
            return f"its weight of {symbol} is {type(weight).__name__}, not a number"
        if math.isnan(weight):
            return f"its weight of {symbol} is NaN"
        if weight < 0:
            return f"its weight of {symbol} is negative ({float(weight):g})"
        weights[str(symbol)] = abs(float(weight))
    if (total := sum(weights.values())) > 1 + _ROUNDING:
        return f"the sum of its weights is {total:.9g}, which is above 1"
    return weights


def with_answers(decision: "Decision", answers: Mapping[str, Answer]) -> "Decision":
    """Weights are cut to their caps, and a symbol that sits out today gets none."""
    from strategy.mean_variance import within_budget

    weights, warnings = dict(decision.weights), list(decision.warnings)
    for name, answer in sorted(answers.items()):
        if isinstance(answer, str):
            warnings.append(plugin_held(name, answer))
        else:
            wanted = [answer.get(symbol, 0.0) for symbol in decision.taking_part]
            capped = np.minimum(wanted, decision.caps).tolist()
            weights[name] = decision.spread(within_budget(capped))
    return replace(decision, weights=weights, warnings=tuple(warnings), window=None)
