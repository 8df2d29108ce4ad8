"""Builds the window that a user's own strategy is shown, and checks the weights it returns."""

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

Answer = dict[str, float] | str  # a plug-in's weights, or the reason why it gave none


@dataclass(frozen=True, eq=False)
class PluginWindow:
    """Holds the read-only data that a plug-in is given, with a column for each asset taking part.

    `returns`, `adjusted_returns`, `amounts` and `prices` have a row for each day, oldest first and
    today last. On a day without usable bars the first three are 0, and the price is the one before.
    """

    returns: "pd.DataFrame"  # close to close, after splits and with dividends added back
    adjusted_returns: "pd.DataFrame"
    amounts: "pd.DataFrame"  # the money traded, in the quote currency
    covariance: "pd.DataFrame"  # C, tomorrow's covariance as forecast from realised ones
    posterior: "pd.DataFrame | None"  # the paper's forecasts; None without its model
    adjusted_posterior: "pd.DataFrame | None"
    # Each day's close, on today's basis of splits. Only a window that you build yourself lacks it.
    prices: "pd.DataFrame" = None  # type: ignore[assignment, unused-ignore]


def plugin_window(decision: "Decision") -> PluginWindow:
    """Builds a plug-in's window from copies, so that nothing it does reaches another strategy."""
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
    """Turns what a plug-in returned into plain weights, or says why it is not valid."""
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
    """Adds the plug-ins' weights to the decision, and a warning for each that gave none.

    Weights are cut to their caps, and a symbol that sits out today gets 0.
    """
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
