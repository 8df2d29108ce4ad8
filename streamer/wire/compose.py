"""Turns what the engine and the end of day give into messages."""

import math

from msgspec import Raw, json
from msgspec.structs import asdict, replace

from estimators.arrays import Floats
from estimators.blas import single_threaded_blas
from estimators.intraday import DayStatistics
from estimators.liquidity import asset_betas, portfolio_measures
from strategy.book import Book, step
from strategy.decision import Decision, SeriesModel
from strategy.settings import ModelSettings
from strategy.table import MANAGED, strategy_named
from strategy.warning import EVERY_STRATEGY, with_nothing_to_hold
from streamer.core.calendars import Calendar, Session, minute_time
from streamer.core.engine import ClosedDay
from streamer.wire.messages import (
    SCHEMA,
    Fit,
    Flag,
    IntradayMessage,
    LiquidityMeasures,
    MessageWarning,
    Models,
    ProvisionalMessage,
    WeightsMessage,
)

WIDE = 30  # with more assets than this, the work is done off the event loop


def weights_message(
    name: str,
    calendar: Calendar,
    settings: ModelSettings,
    day: ClosedDay,
    decision: Decision,
    previous: Book,
) -> WeightsMessage:
    """Enters the decision in the book, and gives the day's message."""
    entry = step(decision, previous, settings, calendar.days_per_year)
    book, liquidity = entry.book, decision.liquidity
    published = strategy_named(settings.strategy)
    followed = strategy_named(settings.follow) if settings.strategy == MANAGED else published
    warnings = day.warnings + decision.warnings + entry.warnings
    without_weights = {*book.undecided, *[EVERY_STRATEGY] * (settings.strategy in book.undecided)}
    warnings = tuple(with_nothing_to_hold(warning, without_weights) for warning in warnings)
    return WeightsMessage(
        schema=SCHEMA,
        portfolio=name,
        day=day.session.day,
        as_of=minute_time(day.session.end),
        valid_until=minute_time(calendar.shift(day.session, 1).end),
        strategy=settings.strategy,
        weights=book.weights,
        cash=max(0.0, round(1 - math.fsum(book.weights.values()), 12)),
        strategies=book.strategies,
        risk_aversion=decision.risk_aversion,
        symbols=list(decision.taking_part),
        expected_return=decision.mean_of(followed).tolist(),
        covariance=decision.covariance_of(published).tolist(),
        liquidity=LiquidityMeasures(liquidity.jump, liquidity.diffusion, liquidity.composite),
        model=Models(_fit(decision.regular), _fit(decision.adjusted)),
        warnings=[MessageWarning(**asdict(warning)) for warning in warnings],
        aim=book.aim,
        turnover=entry.turnover,
        volatility=entry.volatility,
        frozen=list(decision.frozen),
        flagged=[Flag(**asdict(flag)) for flag in decision.flagged],
        undecided=list(book.undecided),
        prices=book.prices,
    )


def encoded(message: WeightsMessage | IntradayMessage) -> bytes:
    """Encode a message as JSON.

    A wide one is encoded row by row, since one long call would keep the GIL from the event loop.
    """
    if len(message.symbols) <= WIDE:
        return json.encode(message)
    matrices = {
        name: Raw(b"[%b]" % b",".join([json.encode(row) for row in getattr(message, name)]))
        for name in ("covariance", "adjusted_covariance")
        if hasattr(message, name)
    }
    return json.encode(replace(message, **matrices))  # type: ignore[arg-type]


def book_of(message: WeightsMessage) -> Book:
    undecided = tuple(message.undecided)
    return Book(message.weights, message.strategies, message.aim, undecided, message.prices)


def provisional_message(message: WeightsMessage, minute: int) -> ProvisionalMessage:
    return ProvisionalMessage(**asdict(message), minute=minute_time(minute))


def intraday_message(
    name: str,
    session: Session,
    symbols: tuple[str, ...],
    so_far: DayStatistics,
    prices: Floats,
) -> IntradayMessage:
    jump, diffusion = asset_betas(so_far)
    with single_threaded_blas():
        liquidity = portfolio_measures(so_far, so_far.volatility > 0)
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
        liquidity=LiquidityMeasures(*liquidity),
        prices=[_finite(price) for price in prices.tolist()],
    )


def _fit(model: SeriesModel | None) -> Fit:
    if model is None:
        return Fit()
    fit = model.chosen
    return Fit(model.lags, model.rank, model.correlation, fit.a, fit.b, fit.g, _finite(fit.loglik))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
