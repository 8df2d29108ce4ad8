"""Keeps the book, which is all that one close remembers for the next.

`step` is the only part of a close that looks at yesterday. It repeats the last weights of a
strategy that gave none today, and it runs `managed`. The daemon, a replay and a sweep all call it.
"""

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from msgspec import Struct

from estimators.arrays import Floats
from estimators.blas import single_threaded_blas
from estimators.search import FIT_FAILURES
from strategy.decision import Decision
from strategy.managed import goal_of, rebalance, room_of
from strategy.mean_variance import within_budget
from strategy.settings import ModelSettings
from strategy.table import MANAGED, PAPER_STRATEGIES, STRATEGIES
from strategy.warning import MessageWarning, held

BASIS_POINT = 1e-4
_DUST = 1e-15  # a smaller aim becomes 0, or one that decays would trail on for years

Allocation = dict[str, float]  # each symbol's weight


class Book(Struct, frozen=True):
    """Holds what the next close needs of this one. The day's message has the same fields."""

    weights: Allocation = {}  # the published strategy's weights; empty until some are published
    strategies: dict[str, Allocation] = {}
    aim: Allocation = {}  # the smoothed weights that `managed` follows; empty until it has begun
    undecided: tuple[str, ...] = ()  # the strategies that have never given weights of their own
    prices: dict[str, float | None] = {}

    def last_weights(self, strategy: str) -> Allocation:
        """Returns the strategy's last weights, or an empty table if it has never given any.

        A choice of all cash is not empty: it has a 0 for every symbol.
        """
        return {} if strategy in self.undecided else self.strategies.get(strategy, {})

    def renamed(self, names: Mapping[str, str]) -> "Book":
        def rename(weights: Allocation) -> Allocation:
            joined: Allocation = {}
            for symbol, weight in weights.items():
                name = names.get(symbol, symbol)
                joined[name] = joined.get(name, 0.0) + weight
            return joined

        strategies = {name: rename(weights) for name, weights in self.strategies.items()}
        prices = {names.get(symbol, symbol): price for symbol, price in self.prices.items()}
        return Book(rename(self.weights), strategies, rename(self.aim), self.undecided, prices)


class Entry(Struct, frozen=True):
    """Holds the book after one close, with that day's figures and warnings."""

    book: Book
    turnover: float
    volatility: float | None  # the forecast for the published weights, annualised
    warnings: tuple[MessageWarning, ...]


def step(
    decision: Decision,
    previous: Book,
    settings: ModelSettings,
    days_per_year: int,
    names: Collection[str] | None = None,
) -> Entry:
    """Moves the book on by one day, for all the strategies or only for those in `names`."""
    switched_off = () if settings.paper_model else PAPER_STRATEGIES
    own = {
        name: {}
        if name in switched_off
        else decision.weights.get(name) or previous.last_weights(name)
        for name in (settings.strategies if names is None else names)
    }
    aim: Allocation = {}
    warnings = _removed(decision, previous)
    removed = {
        warning.symbol or "": previous.prices.get(warning.symbol or "") for warning in warnings
    }
    with single_threaded_blas(), np.errstate(all="ignore"):
        if MANAGED in own:
            aim = _aim(decision, own[settings.follow], previous.aim, settings.holding_days)
            if aim:
                own[MANAGED] = _manage(decision, previous, aim, settings, days_per_year, warnings)
                aim = aim if own[MANAGED] else {}
        strategies = {name: _over(weights, decision.symbols) for name, weights in own.items()}
        published = _over(own[settings.strategy] or previous.weights, decision.symbols)
        strategies[settings.strategy] = published
        active = _among(published, decision.taking_part)
        volatility = math.sqrt(max(days_per_year * float(active @ decision.risk @ active), 0.0))
    before = _drifted(previous.weights, decision)
    trades = (published.get(symbol, 0.0) - before.get(symbol, 0.0) for symbol in published | before)
    closes = [None if math.isnan(close) else close for close in decision.closes.tolist()]
    prices = dict(zip(decision.symbols, closes, strict=True)) | removed
    undecided = tuple(name for name, weights in own.items() if not weights)
    return Entry(
        Book(published, strategies, aim, undecided, prices),
        turnover=math.fsum(map(abs, trades)),
        volatility=volatility if decision.taking_part and math.isfinite(volatility) else None,
        warnings=tuple(warnings),
    )


def opening_book(first: Decision, earlier: Iterable[Decision], names: Collection[str]) -> Book:
    """Builds the book that comes before the first day.

    A strategy that gives no weights on the first day takes those of an `earlier` day. `earlier` has
    the latest day first. It is read no further than needed, since each day costs a fit.
    """
    wanted = {name for name in names if name in STRATEGIES and STRATEGIES[name].rule}
    found = dict(first.weights)
    for decision in earlier if wanted - found.keys() else ():
        found = decision.weights | found
        if wanted <= found.keys():
            break
    return Book(strategies={name: found[name] for name in found if name not in first.weights})


def _aim(decision: Decision, followed: Allocation, before: Allocation, days: float) -> Allocation:
    """Moves the aim 1 / `days` of the way toward the weights of the followed strategy.

    The aim stays as it was while that strategy has no weights. An empty result means that `managed`
    cannot begin yet.
    """
    if not before:
        can_begin = followed and len(decision.taking_part) > 1
        return _over(followed, decision.symbols) if can_begin else {}
    aims = _over(before, decision.symbols)
    if followed:
        aims = {name: aim + (followed.get(name, 0.0) - aim) / days for name, aim in aims.items()}
    return {symbol: aim if aim > _DUST else 0.0 for symbol, aim in aims.items()}


def _manage(
    decision: Decision,
    previous: Book,
    aim: Allocation,
    settings: ModelSettings,
    days_per_year: int,
    warnings: list[MessageWarning],
) -> Allocation:
    drifted = _drifted(previous.last_weights(MANAGED), decision)
    kept = within_budget([drifted.get(symbol, 0.0) for symbol in decision.symbols])
    holdings = dict(zip(decision.symbols, kept, strict=True))
    symbols = decision.taking_part
    if len(symbols) < 2:
        return holdings  # the decision already warns that too few assets take part
    frozen = {symbol: holdings[symbol] for symbol in decision.frozen}
    room, relaxed = room_of(settings, symbols, decision.risk, frozen, days_per_year)
    warnings += [warning for warning in relaxed if warning not in decision.warnings]
    days = settings.holding_days
    impact = _among(dict(zip(decision.symbols, decision.impact, strict=True)), symbols)
    costs = settings.cost_bps * BASIS_POINT, impact * math.sqrt(settings.capital or 0)
    try:
        weights = goal_of(_among(aim, symbols), room)
        if previous.aim:
            weights = rebalance(
                _among(holdings, symbols), weights, room, costs[0] / days, costs[1] / days
            )
    except FIT_FAILURES as error:
        warnings.append(held(MANAGED, error))
        return holdings if previous.aim else {}
    return decision.spread(weights.tolist()) | frozen


def _drifted(weights: Allocation, decision: Decision) -> Allocation:
    """Returns the holdings h into which today's prices have turned yesterday's weights w.

    h = w (1 + m) / (1 + w′(m + d)), where m is the change of price and d the dividend's yield.
    """
    drift = dict(zip(decision.symbols, decision.drift.tolist(), strict=True))
    earned = dict(zip(decision.symbols, (decision.drift + decision.dividend).tolist(), strict=True))
    growth = 1 + math.fsum(weight * earned.get(name, 0.0) for name, weight in weights.items())
    if not 0 < growth < math.inf:
        return weights
    return {name: weight * (1 + drift.get(name, 0.0)) / growth for name, weight in weights.items()}


def _removed(decision: Decision, previous: Book) -> list[MessageWarning]:
    warnings = []
    managed = previous.strategies.get(MANAGED, {})
    for symbol in sorted({*previous.weights, *managed} - {*decision.symbols}):
        weight = previous.weights.get(symbol, 0.0)
        if weight or managed.get(symbol):
            share = f"{weight:.1%}" if weight else f"{managed[symbol]:.1%} of {MANAGED}"
            text = f"{symbol} was removed from the portfolio while it was {share}: sell it."
            warnings.append(MessageWarning("removed_symbol", symbol, text))
    return warnings


def _over(weights: Allocation, symbols: Iterable[str]) -> Allocation:
    return {symbol: weights.get(symbol, 0.0) for symbol in symbols}


def _among(weights: Mapping[str, float], symbols: Iterable[str]) -> Floats:
    return np.array([weights[symbol] for symbol in symbols], float)
