"""Works out what shaped each weight: its inputs, its share of the risk, and its limit."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from estimators.arrays import Floats
from lamv.explain.sources import PublishedDay
from strategy.limits import weight_caps
from strategy.managed import goal_of, room_of
from strategy.settings import Group
from strategy.table import EQUAL_WEIGHT, MANAGED, MIN_VARIANCE, Covariance, Series, strategy_named
from strategy.warning import EVERY_STRATEGY, holds
from streamer.core.actions import present_names
from streamer.core.calendars import calendar_for
from streamer.wire.compose import book_of
from streamer.wire.messages import SCHEMA, Flag, MessageWarning

Limit = Literal[
    "cap",
    "long_only",
    "budget",
    "group",
    "target_volatility",
    "cost",
    "frozen",
    "left_out",
    "held",
    "removed",
]
Reason = tuple[Limit | None, str]

_NEAR = 2e-6  # a weight this near to a limit is at it; the solvers' noise is smaller


class SymbolExplanation(Struct, kw_only=True):
    symbol: str
    weight: float
    change: float | None  # the weight less the one that was published the day before
    mean: float | None  # the mean daily return that the strategy used
    volatility: float | None  # annualised
    risk_share: float | None  # its share of the portfolio's variance
    cap: float | None
    followed: float | None  # this field and the next two are set only for `managed`
    aim: float | None
    goal: float | None
    limit: Limit | None
    reason: str
    warnings: list[MessageWarning]
    flagged: list[Flag]


class GroupExplanation(Struct, kw_only=True):
    name: str
    symbols: tuple[str, ...]
    weight: float
    min: float
    max: float
    binds: Literal["min", "max"] | None

    @property
    def place(self) -> str:
        """Frozen holdings, or a strategy that holds, can leave a group above its maximum."""
        return "above" if self.weight > self.max + _NEAR else "at"


class Explanation(Struct, kw_only=True):
    schema: int
    source: str
    portfolio: str
    day: date
    previous_day: date | None
    strategy: str
    follow: str | None
    series: Series | None  # the series of returns that the means come from
    covariance: Covariance  # the kind of covariance that the risks come from
    risk_aversion: float | None
    cash: float
    turnover: float | None
    volatility: float | None
    target_volatility: float | None
    symbols: list[SymbolExplanation]
    warnings: list[MessageWarning]  # those that concern the whole portfolio
    groups: list[GroupExplanation]


def explain_day(day: PublishedDay) -> Explanation:
    message, reasons = day.message, _Reasons(day)
    symbols = sorted(
        {*message.weights, *(name for name, weight in reasons.before.items() if weight)}
    )
    series = strategy_named(reasons.follow or message.strategy).series
    return Explanation(
        schema=SCHEMA,
        source=day.source,
        portfolio=message.portfolio,
        day=message.day,
        previous_day=day.previous.day if day.previous else None,
        strategy=message.strategy,
        follow=reasons.follow,
        series=series,
        covariance=strategy_named(message.strategy).covariance,
        risk_aversion=message.risk_aversion if series else None,
        cash=message.cash,
        turnover=message.turnover,
        volatility=message.volatility,
        target_volatility=reasons.target,
        symbols=[reasons.of(symbol) for symbol in symbols],
        warnings=[warning for warning in message.warnings if warning.symbol not in symbols],
        groups=reasons.groups,
    )


def _groups(groups: Mapping[str, Group], weights: Mapping[str, float]) -> list[GroupExplanation]:
    explained = []
    for name, group in groups.items():
        weight = math.fsum(weights.get(symbol, 0.0) for symbol in group.symbols)
        at_max = group.max < 1 and weight > group.max - _NEAR
        at_min = group.min > 0 and abs(weight - group.min) < _NEAR
        binds: Literal["min", "max"] | None = "max" if at_max else "min" if at_min else None
        explained.append(GroupExplanation(name=name, weight=weight, binds=binds, **asdict(group)))
    return explained


def _bound(groups: Iterable[GroupExplanation], symbol: str, *limits: str) -> str | None:
    """Names the symbol's groups that are at one of these limits."""
    clauses = [
        f"the group {group.name} is {group.place} its {group.binds}imum of "
        f"{getattr(group, group.binds):.1%}"
        for group in groups
        if group.binds and group.binds in limits and symbol in group.symbols
    ]
    return " and ".join(clauses) or None


class _Reasons:
    """Explains one day's weights. Its tables map the symbols that took part to their figures."""

    def __init__(self, day: PublishedDay) -> None:
        self._day, self._message, settings = day, day.message, day.settings
        message, symbols = day.message, day.message.symbols
        managed, year = message.strategy == MANAGED, calendar_for(day.market).days_per_year
        self.follow = settings.follow if managed else None
        self.target = settings.target_volatility if managed else None
        names = present_names(settings.aliases)
        self.before = book_of(day.previous).renamed(names).weights if day.previous else {}

        caps = weight_caps(settings, symbols, len(symbols) + len(message.frozen))
        self._caps = {} if message.strategy == EQUAL_WEIGHT else self._by_symbol(caps)
        self._means = self._by_symbol(np.array(message.expected_return))
        self._volatilities, self._shares, self._goals = {}, {}, {}
        self.groups = _groups(settings.groups, message.weights)
        if not message.covariance:
            return
        risk, weights = (
            np.array(message.covariance),
            np.array([message.weights[symbol] for symbol in symbols]),
        )
        self._volatilities = self._by_symbol(np.sqrt(year * risk.diagonal()))
        if (variance := weights @ risk @ weights) > 0:
            self._shares = self._by_symbol(weights * (risk @ weights) / variance + 0.0)
        if managed and message.aim:
            frozen = {symbol: message.weights[symbol] for symbol in message.frozen}
            room, _ = room_of(settings, symbols, risk, frozen, year)
            goal = goal_of(np.array([message.aim[symbol] for symbol in symbols]), room)
            self._goals = self._by_symbol(goal)
            self._goal_at_target = room.variance_of(goal) > room.variance * (1 - _NEAR)
            self._goal_groups = _groups(settings.groups, self._goals | frozen)

    def _by_symbol(self, values: Floats) -> dict[str, float]:
        return dict(zip(self._message.symbols, values.tolist(), strict=False))

    def of(self, symbol: str) -> SymbolExplanation:
        message = self._message
        weight = message.weights.get(symbol, 0.0)
        limit, reason = self._reason(symbol, weight)
        return SymbolExplanation(
            symbol=symbol,
            weight=weight,
            change=weight - self.before.get(symbol, 0.0) if self._day.previous else None,
            mean=self._means.get(symbol),
            volatility=self._volatilities.get(symbol),
            risk_share=self._shares.get(symbol),
            cap=self._caps.get(symbol),
            followed=message.strategies.get(self.follow or "", {}).get(symbol),
            aim=message.aim.get(symbol) if self.follow else None,
            goal=self._goals.get(symbol),
            limit=limit,
            reason=reason,
            warnings=[warning for warning in message.warnings if warning.symbol == symbol],
            flagged=[flag for flag in message.flagged if flag.symbol == symbol],
        )

    def _reason(self, symbol: str, weight: float) -> Reason:
        message = self._message
        if symbol not in message.weights:
            return "removed", "It is no longer in the portfolio: sell it."
        holding = {*holds(message.warnings), *message.undecided}
        if holding & {message.strategy, EVERY_STRATEGY}:
            return "held", "Nothing was decided today, so it stays as it was: see the warning."
        if symbol in message.frozen and self.follow:
            return "frozen", "It cannot be judged today, so what is held of it is kept."
        if symbol not in message.symbols:
            said = symbol in message.frozen or any(
                warning.symbol == symbol for warning in message.warnings
            )
            return "left_out", "It takes no part today." if said else "It is outside the universe."
        if message.strategy == EQUAL_WEIGHT:
            return None, f"It has an equal share of the {len(message.symbols)} that take part."
        if weight > self._caps[symbol] - _NEAR:
            return "cap", f"It is at its cap of {self._caps[symbol]:.1%}."
        return self._managed(symbol, weight) if self.follow else self._solved(symbol, weight)

    def _solved(self, symbol: str, weight: float) -> Reason:
        message = self._message
        if strategy_named(message.strategy).rule is None:
            return None, "The plug-in chose it."
        unwanted = weight < _NEAR and self._means.get(symbol, 1) <= 0
        if not unwanted and (
            bound := _bound(self.groups, symbol, "max", *["min"] * (weight >= _NEAR))
        ):
            return "group", f"It has this weight because {bound}."
        if message.strategy == MIN_VARIANCE:
            if weight < _NEAR:
                return "long_only", "Any of it would raise the portfolio's risk."
            return "budget", "All money is invested, and more or less of it would raise the risk."
        if weight >= _NEAR:
            if message.cash < _NEAR:
                return (
                    "budget",
                    "All money is invested, and more of it would push out others as good.",
                )
            return None, "Here its mean just pays for the risk that it adds."
        if self._means[symbol] <= 0:
            return "long_only", "Its mean is not positive, and there are no short sales."
        if message.cash < _NEAR:
            return "long_only", "All money went to others, whose means pay better for their risk."
        return "long_only", "Its mean does not pay for the risk that it would add."

    def _managed(self, symbol: str, weight: float) -> Reason:
        message, goal = self._message, self._goals[symbol]
        if weight < goal - _NEAR:
            short = f"It stays below its goal of {goal:.1%}"
            if self.target and (message.volatility or 0) > self.target * (1 - 1e-4):
                return "target_volatility", f"{short}: the portfolio is at its volatility target."
            if bound := _bound(self.groups, symbol, "max"):
                return "group", f"{short}: {bound}."
            if message.cash < _NEAR:
                return "budget", f"{short}: all money is invested."
            return "cost", f"{short}: to buy more would not pay for its cost."
        if weight > goal + _NEAR:
            above = f"It stays above its goal of {goal:.1%}"
            if bound := _bound(self.groups, symbol, "min", "max"):
                return "group", f"{above}, and {bound}."
            return "cost", f"{above}: to sell more would not pay."
        off_aim = abs(goal - min(message.aim[symbol], self._caps[symbol])) > _NEAR
        if off_aim and (bound := _bound(self._goal_groups, symbol, "min", "max")):
            return "group", f"It has its aim, moved until {bound}."
        if goal < min(message.aim[symbol], self._caps[symbol]) - _NEAR:
            if self._goal_at_target:
                return "target_volatility", "It has its aim, scaled down to the volatility target."
            return "budget", "It has its aim, scaled down to the money that is free."
        if weight < _NEAR:
            return None, "Its aim is nil, as the followed strategy has not held it lately."
        return None, "It has its aim."
