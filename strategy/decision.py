"""Defines the decision that a close returns, and the fitted models that it carries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from strategy.table import Covariance, Strategy
from strategy.warning import Flag, MessageWarning
from strategy.window import Window


@dataclass(frozen=True, slots=True)
class CorrelationFit:
    """Holds one correlation model of the K assets that take part, and what it forecasts."""

    a: float
    b: float
    g: float
    loglik: float  # the joint Gaussian log-likelihood; NaN where there is none
    conditional: Floats  # (K, K) tomorrow's Ω
    posterior: Floats  # (K, K)


@dataclass(frozen=True, slots=True)
class SeriesModel:
    """Holds everything that is estimated from one series of returns, regular or adjusted."""

    expected_return: Floats  # (K,)
    window_covariance: Floats  # (K, K)
    intraday_covariance: Floats  # (K, K)
    lags: int | None  # None where no VECM could be fitted
    rank: int | None
    correlation: str  # the key in `fits` that is used: dcc, adcc, constant or window
    fits: dict[str, CorrelationFit]  # both dcc and adcc wherever they could be fitted
    shocks: Floats | None = None  # (T, K) standardised residuals; None where no VECM was fitted

    @property
    def chosen(self) -> CorrelationFit:
        return self.fits[self.correlation]

    def covariance(self, kind: Covariance) -> Floats:
        matrices = {"window": self.window_covariance, "intraday": self.intraday_covariance}
        return matrices.get(kind, self.chosen.posterior)


@dataclass(frozen=True, slots=True)
class Liquidity:
    """Holds the portfolio's three liquidity measures. An undefined or infinite one is None."""

    jump: float | None
    diffusion: float | None
    composite: float | None


@dataclass(frozen=True, slots=True)
class Decision:
    """Holds the result of one close, before the book has seen it.

    A strategy that is missing from `weights` gave none today, so the book repeats its last ones.
    """

    symbols: tuple[str, ...]  # all N symbols of the portfolio
    taking_part: tuple[str, ...]  # the K symbols that can get a weight today
    frozen: tuple[str, ...]
    weights: dict[str, dict[str, float]]  # strategy → every symbol → weight
    caps: Floats  # (K,)
    risk: Floats  # (K, K) C, the forecast from realised covariances
    drift: Floats  # (N,) this field and the next two are copied from the Window
    dividend: Floats
    closes: Floats
    impact: Floats  # (N,) sqrt(C_ii / V_i): the square-root law, for a capital of 1
    risk_aversion: float | None  # None, like the models, where the paper's model is not fitted
    regular: SeriesModel | None
    adjusted: SeriesModel | None
    liquidity: Liquidity
    warnings: tuple[MessageWarning, ...]
    flagged: tuple[Flag, ...]
    window: Window | None = None  # kept only for plug-ins

    def model_of(self, strategy: Strategy) -> SeriesModel | None:
        models = {"regular": self.regular, "adjusted": self.adjusted, None: None}
        return models[strategy.series]

    def mean_of(self, strategy: Strategy) -> Floats:
        """Returns the strategy's mean returns (K,), or an empty array if it has none."""
        model = self.model_of(strategy)
        return model.expected_return if model else np.empty(0)

    def covariance_of(self, strategy: Strategy) -> Floats:
        """Returns the strategy's covariance (K, K), or an empty array if it has no fitted model."""
        if strategy.series is None:
            return self.risk
        model = self.model_of(strategy)
        return model.covariance(strategy.covariance) if model else np.empty((0, 0))

    def spread(self, weights: Sequence[float]) -> dict[str, float]:
        """Turns the weights of the assets that take part into a weight for every symbol."""
        return dict.fromkeys(self.symbols, 0.0) | dict(zip(self.taking_part, weights, strict=True))
