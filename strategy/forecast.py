"""Tomorrow's covariance Ω from one series of returns, stepping down aloud where a fit fails.

The ladder: the other optimiser, then constant correlation, then the window's covariance.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arch_margins import arch_variances
from estimators.arrays import Floats
from estimators.dcc import CONSTANT, CorrelationModel, Dynamics
from estimators.garch import fit_garch, garch_variances, gaussian_loglik
from estimators.matrices import covariance
from estimators.search import FIT_FAILURES, minimise_with_slsqp
from estimators.vecm import fit_vecm
from strategy.warning import MessageWarning


@dataclass(frozen=True, slots=True)
class Candidate:
    dynamics: Dynamics
    loglik: float  # joint and Gaussian; NaN for the window's covariance
    conditional: Floats  # (K, K) Ω


@dataclass(frozen=True, slots=True)
class Forecast:
    lags: int | None
    rank: int | None
    rows: int  # of residuals
    candidates: dict[str, Candidate]  # dcc and adcc, or else constant, or else window
    warnings: tuple[MessageWarning, ...]
    shocks: Floats | None = None  # (T, K) standardised residuals; None where no VECM was fitted


@dataclass(frozen=True, slots=True)
class Forecaster:
    series: str  # "regular" or "adjusted", for the warnings
    symbols: tuple[str, ...]
    margins: str
    composite: bool

    def forecast(self, returns: Floats) -> Forecast:
        """`returns` is (W, K)."""
        lags = rank = shocks = None
        warnings: list[MessageWarning] = []
        try:
            vecm = fit_vecm(returns)
            lags, rank = vecm.lags, vecm.rank
            candidates, shocks = self._candidates(_coarsened(vecm.residuals), warnings)
        except FIT_FAILURES as error:
            step = "The window's covariance stands in for the forecast"
            warnings.append(self._notice("window_covariance", None, step, error))
            candidates = {"window": Candidate(CONSTANT, np.nan, covariance(returns))}
        rows = len(returns) - (lags or 0)
        return Forecast(lags, rank, rows, candidates, tuple(warnings), shocks)

    def _candidates(
        self, residuals: Floats, warnings: list[MessageWarning]
    ) -> tuple[dict[str, Candidate], Floats]:
        variances = self._variances(residuals, warnings)
        margins_loglik = float(gaussian_loglik(residuals, variances).sum())
        shocks = residuals / np.sqrt(variances[:-1])
        model = CorrelationModel(shocks)
        tomorrow = np.sqrt(variances[-1])
        estimates = self._dynamics(model, warnings)
        # ADCC often has DCC's estimates, and a wide portfolio's joint likelihood is dear.
        candidates = {
            dynamics: Candidate(
                dynamics,
                margins_loglik + model.loglik(dynamics),
                model.forecast(dynamics) * np.outer(tomorrow, tomorrow),
            )
            for dynamics in set(estimates.values())
        }
        return {name: candidates[dynamics] for name, dynamics in estimates.items()}, shocks

    def _variances(self, residuals: Floats, warnings: list[MessageWarning]) -> Floats:
        """(T + 1, K). The kernel and arch are each other's second optimiser, for plain GARCH."""
        variances = garch_variances(residuals, fit_garch(residuals))
        for symbol, series, garch in zip(self.symbols, residuals.T, variances.T, strict=True):
            converged = np.isfinite(garch).all()
            if self.margins != "garch":
                try:
                    garch[:] = arch_variances(series, self.margins)
                except FIT_FAILURES as error:
                    if not converged:
                        raise
                    step = f"Gaussian GARCH stands in for the {self.margins} margin of {symbol}"
                    warnings.append(self._notice("other_optimiser", symbol, step, error))
            elif not converged:
                garch[:] = arch_variances(series, "garch")
                step, cause = f"arch fitted the margin of {symbol}", "the first search failed"
                warnings.append(self._notice("other_optimiser", symbol, step, cause))
        return variances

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
        return MessageWarning(code, symbol, f"{step} ({self.series} returns): {cause}.")


def _coarsened(residuals: Floats) -> Floats:
    """Rounded to 24 bits of each column's size, which is far below any effect on a fit.

    A search can turn a difference in the last bit into another local optimum. Bars repaired through
    REST differ from tick-built ones by that much, and must give the same weights.
    """
    grid = np.ldexp(1.0, np.frexp(residuals.std(axis=0))[1] - 24)
    return np.round(residuals / grid) * grid
