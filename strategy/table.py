"""Lists the built-in strategies.

The settings check names against this table, so it imports no numerical library.
"""

from dataclasses import dataclass
from typing import Literal

EQUAL_WEIGHT, MIN_VARIANCE, MANAGED = "equal_weight", "min_variance", "managed"

Rule = Literal["mean_variance", "least_variance", "equal_shares"]  # see strategy.allocation
Series = Literal["regular", "adjusted"]
Covariance = Literal["window", "intraday", "posterior", "realised"]


@dataclass(frozen=True)
class Strategy:
    label: str
    rule: Rule | None  # None where the book or a plug-in sets the weights
    series: Series | None = None  # the returns that it models; only the paper's six have this
    covariance: Covariance = "realised"


STRATEGIES = {
    "standard_tmv": Strategy("standard TMV", "mean_variance", "regular", "window"),
    "standard_lamv": Strategy("standard LAMV", "mean_variance", "adjusted", "window"),
    "intraday_tmv": Strategy("intraday TMV", "mean_variance", "regular", "intraday"),
    "intraday_lamv": Strategy("intraday LAMV", "mean_variance", "adjusted", "intraday"),
    "enhanced_tmv": Strategy("enhanced TMV", "mean_variance", "regular", "posterior"),
    "enhanced_lamv": Strategy("enhanced LAMV", "mean_variance", "adjusted", "posterior"),
    EQUAL_WEIGHT: Strategy("equal weight", "equal_shares"),
    MIN_VARIANCE: Strategy("minimum variance", "least_variance"),
    MANAGED: Strategy("managed", None),
}
PAPER_STRATEGIES = tuple(name for name, strategy in STRATEGIES.items() if strategy.series)
PAPER_DEFAULT = "enhanced_lamv"


def strategy_named(name: str) -> Strategy:
    """Looks a strategy up. A name that is not in the table is taken as a plug-in's."""
    return STRATEGIES.get(name) or Strategy(name, None)


def twin(name: str, series: Series) -> str:
    """Names the paper's strategy that has the same kind of covariance, but uses this series."""
    wanted = series, STRATEGIES[name].covariance
    return next(
        key for key, other in STRATEGIES.items() if (other.series, other.covariance) == wanted
    )
