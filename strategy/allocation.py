"""The cheap half of a close: from fits to posteriors, risk aversion and weights."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from estimators.arrays import Floats
from estimators.blas import single_threaded_blas
from estimators.dcc import TIE
from estimators.liquidity import asset_betas
from estimators.matrices import is_singular
from estimators.posterior import posterior_covariance
from estimators.search import FIT_FAILURES
from strategy.decision import CorrelationFit, Decision, SeriesModel
from strategy.fitting import Fitted, SeriesFit
from strategy.forecast import Forecast
from strategy.mean_variance import optimal_weights
from strategy.settings import STRATEGIES, ModelSettings
from strategy.warning import MessageWarning
from strategy.window import Window

_LEAST_RISK_AVERSION = 0.1
_JUMP_LIMITS = (0.1, 10.0)


def allocate(
    window: Window,
    fitted: Fitted,
    settings: ModelSettings,
    strategies: Collection[str] = STRATEGIES,
) -> Decision:
    """The decision under settings that have the `fit_key` of those that `fitted` was made with.

    Only `strategies` are solved. The others are missing from the weights, with no warning.
    """
    symbols = window.symbols_of(fitted.taking_part)
    if fitted.regular is None:
        cause = "fewer than two assets take part" if len(symbols) < 2 else "the returns overflow"
        notices = (*fitted.warnings, _held("every strategy", cause))
        return Decision(symbols, {}, None, None, None, fitted.liquidity, notices)

    warnings = [*fitted.warnings, *fitted.regular.forecast.warnings]
    with single_threaded_blas(), np.errstate(all="ignore"):
        regular, adjusted = _series_model(fitted.regular, settings), None
        if fitted.adjusted is not None:
            series = fitted.adjusted
            if settings.adjusted_covariance == "scaled":
                jump = asset_betas(window.today)[0][fitted.taking_part]
                series = replace(series, forecast=_scaled(fitted.regular.forecast, jump))
            adjusted = _series_model(series, settings)
            warnings += series.forecast.warnings
        aversion = _risk_aversion(window.returns[:, fitted.taking_part], settings)
        cap = weight_cap(settings, len(symbols))
        models = {s: adjusted if s.endswith("lamv") else regular for s in strategies}
        solved = _solve(models, aversion, cap, warnings)
    nothing = dict.fromkeys(window.symbols, 0.0)
    weights = {s: nothing | dict(zip(symbols, w, strict=True)) for s, w in solved.items()}
    return Decision(
        symbols, weights, aversion, regular, adjusted, fitted.liquidity, tuple(warnings)
    )


def weight_cap(settings: ModelSettings, assets: int) -> float:
    return float(settings.max_weight or min(1, 3 / assets))


def _solve(
    models: dict[str, SeriesModel | None],
    aversion: float,
    cap: float,
    warnings: list[MessageWarning],
) -> dict[str, list[float]]:
    weights, singular = {}, []
    for strategy, model in models.items():
        if model is None:
            warnings.append(_held(strategy, "the adjusted returns overflow"))
            continue
        covariance = model.covariance(strategy)
        try:
            weights[strategy] = optimal_weights(model.expected_return, covariance, aversion, cap)
        except FIT_FAILURES as error:
            warnings.append(_held(strategy, error))
        if is_singular(covariance):
            singular.append(strategy)
    if singular:
        text = (
            f"The covariance is singular for {', '.join(singular)}: some mix of the assets looks "
            "riskless. A tiny ridge on its diagonal chooses among equally good weights."
        )
        warnings.append(MessageWarning("singular_covariance", None, text))
    return weights


def _held(what: str, cause: Exception | str) -> MessageWarning:
    return MessageWarning("held", None, f"The previous weights are held for {what}: {cause}.")


def _risk_aversion(returns: Floats, settings: ModelSettings) -> float:
    """λ: the equal-weight market's return, today's or the window's mean, over its variance."""
    if not isinstance(settings.risk_aversion, str):
        return float(settings.risk_aversion)
    market = np.ascontiguousarray(returns).mean(axis=1)
    earned = market[-1] if settings.risk_aversion == "daily" else market.mean()
    ratio = float(earned / market.var(ddof=1))
    return max(ratio, _LEAST_RISK_AVERSION) if math.isfinite(ratio) else _LEAST_RISK_AVERSION


def _scaled(regular: Forecast, jump: Floats) -> Forecast:
    """Ω^ℓ = B_r^−½ Ω B_r^−½."""
    root = np.sqrt(jump.clip(*_JUMP_LIMITS))
    candidates = {
        name: replace(candidate, conditional=candidate.conditional / np.outer(root, root))
        for name, candidate in regular.candidates.items()
    }
    return replace(regular, candidates=candidates, warnings=())


def _series_model(series: SeriesFit, settings: ModelSettings) -> SeriesModel:
    forecast, intraday = series.forecast, series.intraday_covariance
    fits = {
        name: CorrelationFit(
            *candidate.dynamics,
            loglik=candidate.loglik,
            conditional=candidate.conditional,
            posterior=posterior_covariance(intraday, candidate.conditional, settings.tau),
        )
        for name, candidate in forecast.candidates.items()
    }
    return SeriesModel(
        expected_return=series.expected_return,
        window_covariance=series.window_covariance,
        intraday_covariance=intraday,
        lags=forecast.lags,
        rank=forecast.rank,
        correlation=_choose(forecast, settings),
        fits=fits,
    )


def _choose(forecast: Forecast, settings: ModelSettings) -> str:
    candidates = forecast.candidates
    if len(candidates) == 1:
        return next(iter(candidates))
    if settings.correlation in candidates:
        return settings.correlation
    # BIC charges half the log of the sample's size for g.
    hurdle = TIE if settings.correlation == "best" else math.log(forecast.rows) / 2
    return "adcc" if candidates["adcc"].loglik - candidates["dcc"].loglik > hurdle else "dcc"
