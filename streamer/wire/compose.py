"""Turns what the engine and the end of day give into messages."""

import math
from collections.abc import Mapping

from estimators.intraday import DayStatistics
from estimators.liquidity import asset_betas, portfolio_measures
from strategy.decision import Decision, SeriesModel
from strategy.settings import STRATEGIES, ModelSettings
from streamer.core.calendars import Calendar, Session, minute_time
from streamer.core.engine import ClosedDay
from streamer.wire.messages import (
    SCHEMA,
    Fit,
    IntradayMessage,
    LiquidityMeasures,
    MessageWarning,
    Models,
    WeightsMessage,
)

Holdings = Mapping[str, Mapping[str, float]]  # strategy → symbol → weight


def weights_message(
    name: str,
    calendar: Calendar,
    symbols: tuple[str, ...],
    settings: ModelSettings,
    day: ClosedDay,
    decision: Decision,
    previous: Holdings,
) -> WeightsMessage:
    """The day's message. A strategy that holds repeats `previous`, or is all cash without it."""
    strategies = {}
    for strategy in STRATEGIES:
        weights = decision.weights.get(strategy) or previous.get(strategy, {})
        strategies[str(strategy)] = {symbol: weights.get(symbol, 0.0) for symbol in symbols}
    published = strategies[settings.strategy]
    model = decision.adjusted if settings.strategy.endswith("lamv") else decision.regular
    liquidity = decision.liquidity
    return WeightsMessage(
        schema=SCHEMA,
        portfolio=name,
        day=day.session.day,
        as_of=minute_time(day.session.end),
        valid_until=minute_time(calendar.shift(day.session, 1).end),
        strategy=settings.strategy,
        weights=published,
        cash=max(0.0, round(1 - math.fsum(published.values()), 12)),
        strategies=strategies,
        risk_aversion=decision.risk_aversion,
        symbols=list(decision.taking_part),
        expected_return=model.expected_return.tolist() if model else [],
        covariance=model.covariance(settings.strategy).tolist() if model else [],
        liquidity=LiquidityMeasures(liquidity.jump, liquidity.diffusion, liquidity.composite),
        model=Models(_fit(decision.regular), _fit(decision.adjusted)),
        warnings=[
            MessageWarning(w.code, w.symbol, w.text) for w in day.warnings + decision.warnings
        ],
    )


def intraday_message(
    name: str, session: Session, symbols: tuple[str, ...], so_far: DayStatistics
) -> IntradayMessage:
    jump, diffusion = asset_betas(so_far)
    return IntradayMessage(
        schema=SCHEMA,
        portfolio=name,
        day=session.day,
        minute=minute_time(session.start + so_far.minutes - 1),
        minutes=so_far.minutes,
        symbols=list(symbols),
        covariance=so_far.covariance.tolist(),
        adjusted_covariance=so_far.adjusted_covariance.tolist(),
        returns=so_far.returns.tolist(),
        adjusted_returns=so_far.adjusted_returns.tolist(),
        jump=[_finite(beta) for beta in jump.tolist()],
        diffusion=[_finite(beta) for beta in diffusion.tolist()],
        liquidity=LiquidityMeasures(*portfolio_measures(so_far, so_far.volatility > 0)),
    )


def _fit(model: SeriesModel | None) -> Fit:
    if model is None:
        return Fit()
    fit = model.chosen
    return Fit(model.lags, model.rank, model.correlation, fit.a, fit.b, fit.g, _finite(fit.loglik))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
