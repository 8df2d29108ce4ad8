"""`lamv.DCC`: checks a table of returns, and fits the daemon's own models to it."""

import warnings

import numpy as np
import pandas as pd

from estimators.arrays import Floats
from estimators.blas import single_threaded_blas
from estimators.dcc import CONSTANT
from estimators.matrices import LARGEST_VARIANCE, LEAST_VARIANCE, covariance, is_singular
from estimators.search import FIT_FAILURES
from estimators.vecm import fit_vecm
from lamv.model.dcc_result import DCCResult, Specification
from lamv.model.tables import numeric_table, oldest_first, refuse_cells, shown
from strategy.fitting import uses_composite
from strategy.forecast import Forecaster, coarsened
from strategy.settings import SHORTEST_WINDOW, ModelSettings
from strategy.warning import MessageWarning
from streamer.settings.portfolio import DAYS_PER_SYMBOL
from streamer.settings.validation import build, check_choice
from streamer.support.errors import InputError, LamvError

_MEANS = ("constant", "zero", "vecm")
# A series that follows its last value more closely than this is a level, not a return.
_MOST_AUTOCORRELATION = 0.9


class DCC:
    """Engle's dynamic conditional correlation model of several assets' returns.

        r_t = mean_t + e_t      z_t = e_t / sqrt(h_t)      n_t = min(z_t, 0)
        Q_t = (1 − a − b) Q̄ − g N̄ + a z z′ + g n n′ + b Q_(t−1)      (z and n of the day before)

    The correlation of day t is Q_t scaled to a unit diagonal. Q̄ and N̄ are the sample covariances
    of z and of n.

    `returns` has a row for each day and a column for each asset, in percent or as fractions.
    `asymmetric` also estimates g, the further reaction to joint falls; otherwise g is 0.
    `mean` is "constant", "zero", or "vecm", which is the daemon's.
    `margins` is the model of each variance h: "garch", "gjr", "egarch" or "garch-t".

    Wrong input raises `lamv.InputError`.
    """

    def __init__(
        self,
        returns: pd.DataFrame,
        asymmetric: bool = False,
        mean: str = "constant",
        margins: str = "garch",
    ) -> None:
        if not isinstance(asymmetric, bool | np.bool_):
            raise InputError(f"asymmetric must be True or False, not {asymmetric!r}.")
        check_choice(mean, _MEANS, "mean")
        self._settings = build(ModelSettings, {"margins": margins}, "")
        self._asymmetric, self._mean = bool(asymmetric), mean
        self._returns = _checked(oldest_first(numeric_table(returns, "returns")))

    def fit(self) -> DCCResult:
        """Estimate the mean, then each variance, and then the correlation.

        Where a search does not converge, another optimiser or a simpler model takes its place.
        That raises a RuntimeWarning, and the result lists it under `warnings`. If no model can be
        fitted at all, it raises `lamv.LamvError`.
        """
        returns, margins = self._returns, self._settings.margins
        composite = uses_composite(self._settings, returns.shape[1])
        forecaster = Forecaster("", tuple(map(str, returns.columns)), margins, composite)
        steps_down: list[MessageWarning] = []
        try:
            with single_threaded_blas(), np.errstate(all="ignore"):
                residuals, mean, mean_parameters = self._fit_mean()
                fit = forecaster.fit_residuals(residuals, steps_down)
                dynamics = fit.estimates.get("adcc" if self._asymmetric else "dcc", CONSTANT)
                candidate = fit.candidate(dynamics)
        except FIT_FAILURES as error:
            raise LamvError(f"No DCC model could be fitted to these returns: {error}.") from None
        texts = tuple(step.text for step in steps_down)
        for text in texts:
            warnings.warn(text, RuntimeWarning, stacklevel=2)
        specification = Specification(self._asymmetric, mean, mean_parameters, margins, composite)
        days = returns.index[-len(residuals) :]  # a VECM spends the first rows on its lags
        return DCCResult(specification, fit, candidate, days, returns.columns, texts)

    def _fit_mean(self) -> tuple[Floats, str, int]:
        """Return the residuals, the model of the mean in words, and its number of parameters."""
        returns = np.ascontiguousarray(self._returns)
        if self._mean == "zero":
            return returns, "zero", 0
        if self._mean == "constant":
            return returns - returns.mean(axis=0), "constant", returns.shape[1]
        vecm = fit_vecm(returns)
        words = f"VECM of lag {vecm.lags} and rank {vecm.rank}"
        return coarsened(vecm.residuals), words, vecm.parameter_count


def _checked(returns: pd.DataFrame) -> pd.DataFrame:
    (rows, assets), values = returns.shape, returns.to_numpy()
    if assets < 2:
        raise InputError(f"A correlation needs at least two columns, and returns has {assets}.")
    advice = "Drop such rows with returns.dropna(), or drop the column."
    refuse_cells(returns, np.isnan(values), "returns", "has no value", advice)
    if rows < (needed := max(SHORTEST_WINDOW, DAYS_PER_SYMBOL * assets)):
        raise InputError(
            f"Column {shown(returns.columns[0])} of returns has {rows} rows, as do the others, but "
            f"a fit of {assets} assets needs at least {needed}."
        )
    for label, series in zip(returns.columns, values.T, strict=True):
        if fault := _fault_of(series):
            raise InputError(f"Column {shown(label)} of returns {fault}.")
    spread = covariance(values)
    if is_singular(spread):
        last = next(size for size in range(2, assets + 1) if is_singular(spread[:size, :size]))
        raise InputError(
            f"Column {shown(returns.columns[last - 1])} of returns is a copy or a mix of the "
            "columns before it, so their correlation cannot be fitted: drop it."
        )
    return returns


def _fault_of(series: Floats) -> str | None:
    """Say why this column cannot be a series of returns, if it cannot."""
    if np.ptp(series) <= 1e-12 * np.abs(series).max():
        return "is constant, so it has no variance to model: drop it"
    with np.errstate(all="ignore"):
        if not LEAST_VARIANCE < series.var() < LARGEST_VARIANCE:
            return "is too large or too small to compute with: give percent or fractions"
    advice = "Pass returns, such as prices.pct_change().dropna()"
    if series.min() > 0:
        return f"is always positive, so it looks like prices. {advice}"
    deviations = series - series.mean()
    if deviations[1:] @ deviations[:-1] > _MOST_AUTOCORRELATION * (deviations @ deviations):
        return f"stays close to its last value, so it looks like prices or a running sum. {advice}"
    return None
