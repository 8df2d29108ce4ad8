"""Turns the fitted models into posteriors, a risk aversion and weights.

This is the cheap half of a close. `strategy.fitting` is the expensive half.
"""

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
from estimators.realised import column_medians
from estimators.search import FIT_FAILURES
from strategy.decision import CorrelationFit, Decision, SeriesModel
from strategy.fitting import Fitted, SeriesFit
from strategy.forecast import Forecast
from strategy.limits import Limits, weight_caps
from strategy.mean_variance import least_variance_weights, optimal_weights
from strategy.settings import ModelSettings
from strategy.table import EQUAL_WEIGHT, STRATEGIES, Rule
from strategy.warning import EVERY_STRATEGY, MessageWarning, held
from strategy.window import Window

_LEAST_RISK_AVERSION = 0.1
_AMOUNT_DAYS = 20
_JUMP_LIMITS = (0.1, 10.0)


def allocate(
    window: Window,
    fitted: Fitted,
    settings: ModelSettings,
    strategies: Collection[str] = tuple(STRATEGIES),
) -> Decision:
    """Decides the day's weights from models that are already fitted.

    `fitted` must have been made under settings with the same `fit_key` as these. Only `strategies`
    are solved. The others are missing from the weights, with no warning.
    """
    among = window.taking_part
    symbols, warnings = window.symbols_of(among), list(window.warnings)
    with single_threaded_blas(), np.errstate(all="ignore"):
        regular, adjusted = _models(window, fitted, settings, warnings)
        decision = Decision(
            symbols=window.symbols,
            taking_part=symbols,
            frozen=window.symbols_of(window.frozen),
            weights={},
            caps=weight_caps(settings, symbols, len(symbols) + int(window.frozen.sum())),
            risk=window.risk[np.ix_(among, among)],
            drift=window.drift,
            dividend=window.dividend,
            closes=window.closes,
            impact=_impact(window),
            risk_aversion=_risk_aversion(window.returns[:, among], settings) if regular else None,
            regular=regular,
            adjusted=adjusted,
            liquidity=fitted.liquidity,
            warnings=(),
            flagged=window.flagged,
            window=window if settings.plugins else None,
        )
        if len(symbols) < 2:
            warnings.append(held(EVERY_STRATEGY, "fewer than two assets take part"))
            # A replay of a single symbol still needs a yardstick, which is to own that symbol.
            strategies = [EQUAL_WEIGHT] if symbols == window.symbols else []
        weights = _solve(decision, settings, strategies, warnings)
    return replace(decision, weights=weights, warnings=tuple(warnings))


def _models(
    window: Window, fitted: Fitted, settings: ModelSettings, warnings: list[MessageWarning]
) -> tuple[SeriesModel | None, SeriesModel | None]:
    regular, adjusted = fitted.regular, fitted.adjusted
    if regular is None:
        return None, None
    warnings += regular.forecast.warnings
    if adjusted is None:
        return _series_model(regular, settings), None
    if settings.adjusted_covariance == "scaled":
        jump = asset_betas(window.today)[0][window.taking_part]
        adjusted = replace(adjusted, forecast=_scaled(regular.forecast, jump))
    warnings += adjusted.forecast.warnings
    return _series_model(regular, settings), _series_model(adjusted, settings)


def _solve(
    decision: Decision,
    settings: ModelSettings,
    strategies: Collection[str],
    warnings: list[MessageWarning],
) -> dict[str, dict[str, float]]:
    weights, singular = {}, []
    limits = Limits.of(decision.caps, decision.taking_part, settings.groups)
    if len(decision.taking_part) > 1:
        limits, relaxed = limits.relaxed()
        warnings += relaxed
    for name, strategy in STRATEGIES.items():
        if name not in strategies or strategy.rule is None:
            continue
        if strategy.series and not settings.paper_model:
            weights[name] = dict.fromkeys(decision.symbols, 0.0)
            continue
        mean, covariance = decision.mean_of(strategy), decision.covariance_of(strategy)
        if not covariance.size:
            warnings.append(held(name, f"the {strategy.series} returns overflow"))
            continue
        try:
            weights[name] = decision.spread(
                _weights(strategy.rule, mean, covariance, decision.risk_aversion or 0.0, limits)
            )
        except FIT_FAILURES as error:
            warnings.append(held(name, error))
        if name != EQUAL_WEIGHT and is_singular(covariance):
            singular.append(name)
    if singular:
        text = (
            f"The covariance is singular for {', '.join(singular)}: some mix of the assets looks "
            "riskless. A tiny ridge on its diagonal chooses among equally good weights."
        )
        warnings.append(MessageWarning("singular_covariance", None, text))
    return weights


def _weights(
    rule: Rule, mean: Floats, covariance: Floats, aversion: float, limits: Limits
) -> list[float]:
    """Returns the weights of the K assets that take part, or raises FitError if it finds none."""
    match rule:
        case "mean_variance":
            return optimal_weights(mean, covariance, aversion, limits)
        case "least_variance":
            return least_variance_weights(covariance, limits)
        case "equal_shares":
            return [1 / len(covariance)] * len(covariance)


def _impact(window: Window) -> Floats:
    """Returns each asset's market impact for a capital of 1, sqrt(C_ii / V_i), as (N,).

    V_i is the median amount traded in the last 20 days. After a long halt that median is 0, so V_i
    is then the median of the days on which the asset did trade.
    """
    amounts = window.amounts[-_AMOUNT_DAYS:]
    usual = np.median(amounts, axis=0)
    usual = np.where(usual > 0, usual, column_medians(amounts, amounts > 0))
    return np.where(usual > 0, np.sqrt(window.risk.diagonal() / usual), 0.0)


def _risk_aversion(returns: Floats, settings: ModelSettings) -> float:
    """Returns λ, which is the equal-weight market's return over its variance, unless it is fixed.

    The setting `risk_aversion` chooses between today's return and the window's mean return.
    """
    if not isinstance(settings.risk_aversion, str):
        return float(settings.risk_aversion)
    market = np.ascontiguousarray(returns).mean(axis=1)
    earned = market[-1] if settings.risk_aversion == "daily" else market.mean()
    ratio = float(earned / market.var(ddof=1))
    return max(ratio, _LEAST_RISK_AVERSION) if math.isfinite(ratio) else _LEAST_RISK_AVERSION


def _scaled(regular: Forecast, jump: Floats) -> Forecast:
    """Rescales the regular forecast into the adjusted one, by Ω^ℓ = B_r^−½ Ω B_r^−½."""
    root = np.sqrt(jump.clip(*_JUMP_LIMITS))
    candidates = {
        name: replace(candidate, conditional=candidate.conditional / np.outer(root, root))
        for name, candidate in regular.candidates.items()
    }
    return replace(regular, candidates=candidates, warnings=())


def _series_model(series: SeriesFit, settings: ModelSettings) -> SeriesModel:
    forecast, intraday = series.forecast, series.intraday_covariance
    # ADCC often has the same estimates as DCC, and the two then share one posterior.
    distinct = {candidate.dynamics: candidate for candidate in forecast.candidates.values()}
    fits = {
        dynamics: CorrelationFit(
            *dynamics,
            loglik=candidate.loglik,
            conditional=candidate.conditional,
            posterior=posterior_covariance(intraday, candidate.conditional, settings.tau),
        )
        for dynamics, candidate in distinct.items()
    }
    return SeriesModel(
        expected_return=series.expected_return,
        window_covariance=series.window_covariance,
        intraday_covariance=intraday,
        lags=forecast.lags,
        rank=forecast.rank,
        correlation=_choose(forecast, settings),
        fits={name: fits[candidate.dynamics] for name, candidate in forecast.candidates.items()},
        shocks=forecast.shocks,
    )


def _choose(forecast: Forecast, settings: ModelSettings) -> str:
    candidates = forecast.candidates
    if len(candidates) == 1:
        return next(iter(candidates))
    if settings.correlation in candidates:
        return settings.correlation
    # BIC charges half the log of the sample's size for ADCC's extra parameter g.
    hurdle = TIE if settings.correlation == "best" else math.log(forecast.rows) / 2
    return "adcc" if candidates["adcc"].loglik - candidates["dcc"].loglik > hurdle else "dcc"
