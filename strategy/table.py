"""The one table of strategies. Imports no numerical library, since the settings check names."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from estimators.arrays import Floats
    from strategy.limits import Limits

EQUAL_WEIGHT, MIN_VARIANCE, MANAGED = "equal_weight", "min_variance", "managed"

Series = Literal["regular", "adjusted"]
Covariance = Literal["window", "intraday", "posterior", "realised"]


class Inputs(NamedTuple):
    """What a strategy is given. The arrays cover the K assets that take part."""

    mean: "Floats"  # (K,) of its series; empty if it has none
    covariance: "Floats"  # (K, K) the one that its entry names
    risk_aversion: float
    limits: "Limits"


@dataclass(frozen=True)
class Strategy:
    label: str
    weights: Callable[[Inputs], list[float]] | None  # None: the book, or a plug-in, sets them
    series: Series | None = None  # it needs the paper's model of these returns
    covariance: Covariance = "realised"


def _mean_variance(inputs: Inputs) -> list[float]:
    from strategy.mean_variance import optimal_weights

    return optimal_weights(inputs.mean, inputs.covariance, inputs.risk_aversion, inputs.limits)


def _min_variance(inputs: Inputs) -> list[float]:
    from strategy.mean_variance import least_variance_weights

    return least_variance_weights(inputs.covariance, inputs.limits)


def _equal_weight(inputs: Inputs) -> list[float]:
    return [1 / len(inputs.covariance)] * len(inputs.covariance)


STRATEGIES = {
    "standard_tmv": Strategy("standard TMV", _mean_variance, "regular", "window"),
    "standard_lamv": Strategy("standard LAMV", _mean_variance, "adjusted", "window"),
    "intraday_tmv": Strategy("intraday TMV", _mean_variance, "regular", "intraday"),
    "intraday_lamv": Strategy("intraday LAMV", _mean_variance, "adjusted", "intraday"),
    "enhanced_tmv": Strategy("enhanced TMV", _mean_variance, "regular", "posterior"),
    "enhanced_lamv": Strategy("enhanced LAMV", _mean_variance, "adjusted", "posterior"),
    EQUAL_WEIGHT: Strategy("equal weight", _equal_weight),
    MIN_VARIANCE: Strategy("minimum variance", _min_variance),
    MANAGED: Strategy("managed", None),
}
PAPER_STRATEGIES = tuple(name for name, it in STRATEGIES.items() if it.series)
PAPER_DEFAULT = "enhanced_lamv"


def strategy_named(name: str) -> Strategy:
    """A name that is not in the table is a plug-in's."""
    return STRATEGIES.get(name) or Strategy(name, None)


def twin(name: str, series: Series) -> str:
    """Of one of the paper's strategies: that with the same covariance, on this series."""
    wanted = series, STRATEGIES[name].covariance
    return next(key for key, it in STRATEGIES.items() if (it.series, it.covariance) == wanted)
