"""What the end of day gives back."""

from dataclasses import dataclass

from estimators.arrays import Floats
from strategy.warning import MessageWarning


@dataclass(frozen=True, slots=True)
class CorrelationFit:
    """One correlation model of the K assets that take part, and what it forecasts."""

    a: float
    b: float
    g: float
    loglik: float  # the joint Gaussian log-likelihood; NaN where there is none
    conditional: Floats  # (K, K) tomorrow's Ω
    posterior: Floats  # (K, K)


@dataclass(frozen=True, slots=True)
class SeriesModel:
    """Everything estimated from one series of returns, regular or adjusted."""

    expected_return: Floats  # (K,)
    window_covariance: Floats  # (K, K)
    intraday_covariance: Floats  # (K, K)
    lags: int | None  # None where no VECM could be fitted
    rank: int | None
    correlation: str  # the key in `fits` that is used: dcc, adcc, constant or window
    fits: dict[str, CorrelationFit]  # both dcc and adcc wherever they could be fitted

    @property
    def chosen(self) -> CorrelationFit:
        return self.fits[self.correlation]

    def covariance(self, strategy: str) -> Floats:
        """The matrix that this strategy's optimisation uses."""
        if strategy.startswith("standard"):
            return self.window_covariance
        if strategy.startswith("intraday"):
            return self.intraday_covariance
        return self.chosen.posterior


@dataclass(frozen=True, slots=True)
class Liquidity:
    """The portfolio's three liquidity measures; None where undefined or infinite."""

    jump: float | None
    diffusion: float | None
    composite: float | None


@dataclass(frozen=True, slots=True)
class Decision:
    """One close. A strategy missing from `weights` holds the previous day's weights."""

    taking_part: tuple[str, ...]
    weights: dict[str, dict[str, float]]  # strategy → every symbol of the window → weight
    risk_aversion: float | None  # None, like the models, when fewer than two take part
    regular: SeriesModel | None
    adjusted: SeriesModel | None
    liquidity: Liquidity
    warnings: tuple[MessageWarning, ...]
