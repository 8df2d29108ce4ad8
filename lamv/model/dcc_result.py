"""What `lamv.DCC(...).fit()` returns: the estimates, their paths, forecasts and tests."""

import math
from functools import cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.arrays import Floats
from estimators.dcc import CONSTANT
from estimators.garch import GARCH_PARAMETERS, gaussian_loglik
from estimators.horizon import covariance_ahead
from estimators.residual_tests import LAGS, TESTS, residual_p_values
from estimators.search_steps import MAX_PERSISTENCE
from strategy.forecast import Candidate, ResidualFit
from streamer.support.errors import InputError

_LONGEST_HORIZON = 10_000
_MARGIN_PARAMETERS = (*GARCH_PARAMETERS, "gamma", "nu")


class Specification(NamedTuple):
    """The model that was asked for."""

    asymmetric: bool
    mean: str  # in words
    mean_parameters: int
    margins: str
    composite: bool  # whether the correlation was fitted by the pairwise composite likelihood


class Text(str):
    """Text that a notebook shows as it would be printed, without quotes and escapes."""

    def __repr__(self) -> str:
        return str(self)


class DCCResult:
    """A fitted DCC model. Volatilities and covariances are in the unit of the returns."""

    def __init__(
        self,
        specification: Specification,
        fit: ResidualFit,
        candidate: Candidate,
        days: pd.Index,
        assets: pd.Index,
        warnings: tuple[str, ...],
    ) -> None:
        self._specification, self._days, self._assets = specification, days, assets
        self._fit, self._candidate, self._warnings = fit, candidate, warnings

    @property
    def params(self) -> pd.Series:
        """a is the reaction of correlations to a shock, b their memory, and g that to a fall."""
        return pd.Series(self._candidate.dynamics._asdict(), name="params")

    @property
    def margins(self) -> pd.DataFrame:
        """A row for each asset: its variance model's parameters, and its own log-likelihood."""
        table = pd.DataFrame([margin.parameters for margin in self._fit.margins], self._assets)
        table = table[[name for name in _MARGIN_PARAMETERS if name in table]]
        return table.assign(loglikelihood=gaussian_loglik(self._fit.residuals, self._fit.variances))

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence for each search that did not converge, with what took its place."""
        return self._warnings

    @property
    def loglikelihood(self) -> float:
        """The joint Gaussian log-likelihood of the residuals, whatever the margins."""
        return self._candidate.loglik

    @property
    def aic(self) -> float:
        return 2 * self._parameter_count() - 2 * self.loglikelihood

    @property
    def bic(self) -> float:
        return math.log(len(self._days)) * self._parameter_count() - 2 * self.loglikelihood

    @property
    def std_resid(self) -> pd.DataFrame:
        """Each residual over its conditional volatility. They are still correlated."""
        return self._by_day(self._fit.shocks)

    @property
    def conditional_volatility(self) -> pd.DataFrame:
        """The standard deviation of each day's return, given the days before it."""
        return self._by_day(np.sqrt(self._fit.variances[:-1]))

    @cached_property
    def conditional_correlation(self) -> pd.DataFrame:
        """Each day's correlation matrix, indexed by day and asset like `rolling().corr()`."""
        path = self._fit.correlation.correlations(self._candidate.dynamics)
        days, assets = self._days.to_flat_index(), self._assets.to_flat_index()
        index = pd.MultiIndex.from_product([days, assets], names=[days.name, assets.name])
        return pd.DataFrame(path.reshape(len(index), -1), index, self._assets)

    def forecast(self, horizon: int = 1) -> pd.DataFrame:
        """Return the covariance of the one day that lies `horizon` days after the last row.

        Tomorrow's is exact. Later ones need "garch" margins: their variances are exact, and their
        covariances are approximate, by the method in `estimators.horizon`.
        """
        _check_count(horizon, "horizon", _LONGEST_HORIZON)
        if horizon > 1 and self._specification.margins != "garch":
            raise InputError(
                f'A horizon past 1 needs margins="garch", not "{self._specification.margins}".'
            )
        matrix = self._candidate.conditional
        if horizon > 1:
            fit, garch = self._fit, self.margins[list(GARCH_PARAMETERS)].to_numpy()
            dynamics, tomorrow = self._candidate.dynamics, fit.variances[-1]
            matrix = covariance_ahead(fit.correlation, dynamics, garch, tomorrow, int(horizon))
        return pd.DataFrame(matrix, self._assets, self._assets, copy=True)

    def diagnostics(self, lags: int = LAGS) -> pd.DataFrame:
        """Return the p-values of two tests of each asset's standardised residuals.

        A small `ljung_box` says that the model of the mean has left autocorrelation in them. A
        small `arch_lm` says that the model of the variance has left clusters of volatility.
        """
        _check_count(lags, "lags", len(self._days) // 3)
        return pd.DataFrame(residual_p_values(self._fit.shocks, int(lags)), self._assets, TESTS)

    def summary(self) -> Text:
        """Describe the model, its estimates, the tests of its residuals and any warning."""
        specification, written = self._specification, "{:.4g}".format
        first, last = self._days[[0, -1]].to_flat_index().astype(str)
        facts = {
            "Rows": f"{len(self._days)}, from {first} to {last}",
            "Mean": specification.mean,
            "Margins": specification.margins,
            "Fitted by": f"the {'composite' if specification.composite else 'full'} likelihood",
            "Converged": "not everywhere: see the warnings" if self.warnings else "yes",
            "Log-likelihood": f"{self.loglikelihood:.2f}",
            "AIC, BIC": f"{self.aic:.2f}, {self.bic:.2f}",
        }
        margins = self.margins.to_string(
            float_format=written, formatters={"loglikelihood": "{:.2f}".format}
        )
        tests = self.diagnostics().to_string(float_format="{:.3f}".format)
        parts = [
            "\n".join([self._title(), *(f"{name:16}{fact}" for name, fact in facts.items())]),
            f"Correlation\n{self.params.to_string(float_format=written)}",
            f"Variances\n{margins}",
            f"Tests of the standardised residuals: p-values, with {LAGS} lags\n{tests}",
            *self._remarks(),
            *(f"Warning: {text}" for text in self.warnings),
        ]
        return Text("\n\n".join(parts))

    def __repr__(self) -> str:
        a, b, g = self._candidate.dynamics
        warned = ", with warnings" * bool(self.warnings)
        return f"<{self._title()}: a={a:.4g}, b={b:.4g}, g={g:.4g}{warned}>"

    def _title(self) -> str:
        model = "Asymmetric DCC" if self._specification.asymmetric else "DCC"
        return f"{model} of {len(self._assets)} assets"

    def _remarks(self) -> list[str]:
        """Point out estimates that lie on a bound, which are easily misread."""
        a, b, g = dynamics = self._candidate.dynamics
        if dynamics == CONSTANT and "constant" not in self._fit.estimates:
            return ["A constant correlation fits as well as any moving one, so a, b and g are 0."]
        if a + b + self._fit.correlation.delta * g > MAX_PERSISTENCE - 1e-9:
            return [f"The correlation's persistence is at its limit of {MAX_PERSISTENCE}."]
        return []

    def _parameter_count(self) -> int:
        """Count those of the mean, the margins and the dynamics, and the correlations in Q̄."""
        dynamics = 0 if "constant" in self._fit.estimates else 2 + self._specification.asymmetric
        margins = sum(len(margin.parameters) for margin in self._fit.margins)
        pairs = math.comb(len(self._assets), 2)
        return self._specification.mean_parameters + margins + dynamics + pairs

    def _by_day(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._days, self._assets, copy=True)


def _check_count(value: object, name: str, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r}.")
