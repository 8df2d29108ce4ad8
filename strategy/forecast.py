"""Forecasts tomorrow's covariance Ω from one series of returns, with a VECM, GARCH and DCC.

Where a fit fails, a simpler step takes its place and a warning says so. The steps are, in order:
another optimiser, a constant correlation, and the plain covariance of the window.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arch_margins import fit_with_arch
from estimators.arrays import Floats
from estimators.dcc import CONSTANT, CorrelationModel, Dynamics
from estimators.garch import Margin, garch_margins, gaussian_loglik
from estimators.matrices import covariance
from estimators.search import FIT_FAILURES, minimise_with_slsqp
from estimators.vecm import fit_vecm
from strategy.warning import MessageWarning


@dataclass(frozen=True, slots=True)
class Candidate:
    """One model of the correlation, and the covariance that it forecasts."""

    dynamics: Dynamics
    loglik: float  # the joint Gaussian log-likelihood; NaN for the window's covariance
    conditional: Floats  # (K, K) tomorrow's covariance Ω


@dataclass(frozen=True, slots=True)
class Forecast:
    lags: int | None  # the VECM's, like the rank; None where no VECM could be fitted
    rank: int | None
    rows: int  # the number of residuals
    candidates: dict[str, Candidate]  # "dcc" and "adcc", or else "constant", or else "window"
    warnings: tuple[MessageWarning, ...]
    shocks: Floats | None = None  # (T, K) standardised residuals; None with the "window" candidate


@dataclass(frozen=True, slots=True)
class ResidualFit:
    """The variance and correlation models of T residuals of K assets."""

    residuals: Floats  # (T, K)
    margins: list[Margin]  # one for each asset
    variances: Floats  # (T + 1, K); the last row is tomorrow's
    shocks: Floats  # (T, K) the residuals over their conditional volatilities
    correlation: CorrelationModel
    estimates: dict[str, Dynamics]  # "dcc" and "adcc", or else "constant"

    def candidate(self, dynamics: Dynamics) -> Candidate:
        margins_loglik = float(gaussian_loglik(self.residuals, self.variances).sum())
        tomorrow = np.sqrt(self.variances[-1])
        return Candidate(
            dynamics,
            margins_loglik + self.correlation.loglik(dynamics),
            self.correlation.forecast(dynamics) * np.outer(tomorrow, tomorrow),
        )

    def candidates(self) -> dict[str, Candidate]:
        # ADCC often has the same estimates as DCC. The joint likelihood of a wide portfolio is
        # slow to evaluate, so equal estimates share one evaluation.
        distinct = {dynamics: self.candidate(dynamics) for dynamics in {*self.estimates.values()}}
        return {name: distinct[dynamics] for name, dynamics in self.estimates.items()}


@dataclass(frozen=True, slots=True)
class Forecaster:
    series: str  # "regular" or "adjusted", which the warnings mention; it may be empty
    symbols: tuple[str, ...]
    margins: str  # the model of each asset's variance, as in the setting `margins`
    composite: bool  # whether the correlation is fitted by the pairwise composite likelihood

    def forecast(self, returns: Floats) -> Forecast:
        """Fit all three stages to a window of returns (W, K). A failed fit raises nothing."""
        lags = rank = shocks = None
        warnings: list[MessageWarning] = []
        try:
            vecm = fit_vecm(returns)
            lags, rank = vecm.lags, vecm.rank
            fit = self.fit_residuals(coarsened(vecm.residuals), warnings)
            candidates, shocks = fit.candidates(), fit.shocks
        except FIT_FAILURES as error:
            step = "The window's covariance stands in for the forecast"
            warnings.append(self._notice("window_covariance", None, step, error))
            candidates = {"window": Candidate(CONSTANT, np.nan, covariance(returns))}
        rows = len(returns) - (lags or 0)
        return Forecast(lags, rank, rows, candidates, tuple(warnings), shocks)

    def fit_residuals(self, residuals: Floats, warnings: list[MessageWarning]) -> ResidualFit:
        """Fit the variances and the correlation, and add a warning for each step down.

        It raises one of FIT_FAILURES if not even a constant correlation can be fitted.
        """
        margins = [
            self._margin(symbol, series, garch, warnings)
            for symbol, series, garch in zip(
                self.symbols, residuals.T, garch_margins(residuals), strict=True
            )
        ]
        variances = np.column_stack([margin.variances for margin in margins])
        shocks = residuals / np.sqrt(variances[:-1])
        model = CorrelationModel(shocks)
        estimates = self._dynamics(model, warnings)
        return ResidualFit(residuals, margins, variances, shocks, model, estimates)

    def _margin(
        self, symbol: str, residuals: Floats, garch: Margin, warnings: list[MessageWarning]
    ) -> Margin:
        """Choose one asset's variance model. Our `garch` and arch stand in for each other."""
        converged = np.isfinite(garch.variances).all()
        if self.margins == "garch" and converged:
            return garch
        try:
            margin = fit_with_arch(residuals, self.margins)
        except FIT_FAILURES as error:
            if not converged:
                raise
            step = f"Gaussian GARCH stands in for the {self.margins} margin of {symbol}"
            warnings.append(self._notice("other_optimiser", symbol, step, error))
            return garch
        if self.margins == "garch":
            step, cause = f"arch fitted the margin of {symbol}", "the first search failed"
            warnings.append(self._notice("other_optimiser", symbol, step, cause))
        return margin

    def _dynamics(
        self, model: CorrelationModel, warnings: list[MessageWarning]
    ) -> dict[str, Dynamics]:
        try:
            return model.fit(self.composite)
        except FIT_FAILURES as error:
            notice = self._notice("other_optimiser", None, "SLSQP fitted the correlation", error)
        try:
            estimates = model.fit(self.composite, minimise_with_slsqp)
        except FIT_FAILURES as error:
            estimates = {"constant": CONSTANT}
            step = "The correlation is taken as constant"
            notice = self._notice("constant_correlation", None, step, error)
        warnings.append(notice)
        return estimates

    def _notice(
        self, code: str, symbol: str | None, step: str, cause: Exception | str
    ) -> MessageWarning:
        series = f" ({self.series} returns)" if self.series else ""
        return MessageWarning(code, symbol, f"{step}{series}: {cause}.")


def coarsened(residuals: Floats) -> Floats:
    """Round each column to 24 bits of its standard deviation, which is too little to move a fit.

    A search can turn a difference in the last bit into another local optimum. Bars that were
    repaired through REST differ by that much from bars built from ticks, and both must give the
    same weights.
    """
    grid = np.ldexp(1.0, np.frexp(residuals.std(axis=0))[1] - 24)
    return np.round(residuals / grid) * grid
