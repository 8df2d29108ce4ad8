"""Describes the published weights as their owner would see them, after costs.

It shows when they gained and lost, which assets that came from, and how much money they could take.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby

import numpy as np
from msgspec import Struct

from estimators.arrays import Floats
from replay.analysis.alpha import AlphaBeta, alpha_beta
from replay.analysis.performance import (
    Performance,
    drawdown,
    first_zero,
    growth,
    mean,
    performance,
)
from replay.analysis.sharpe import NEGLIGIBLE, sharpe
from replay.backtest.run import Backtest
from strategy.table import EQUAL_WEIGHT
from streamer.core.accounts import Account, ItemisedAccount
from streamer.core.bars import runs
from streamer.core.calendars import calendar_for

LISTED = 5  # how many of the worst days, and of the deepest drawdowns, are listed
CAPITALS = np.array([step * 10.0**power for power in range(3, 12) for step in (1, 2, 5)])


class WorstDay(Struct, rename={"earned": "return"}):
    day: date
    earned: float
    equal_weight: float  # what equal weight earned on that day


class Drawdown(Struct):
    depth: float
    peak: date  # the close that it fell from
    trough: date
    recovery: date | None  # the first close back at the peak
    days: int  # trading days from the peak to the recovery, or to the end


class Contribution(Struct):
    """Holds one asset's part. Over all assets, the profits less the costs are the total return."""

    weight: float  # on average
    profit: float  # for a start of 1, before costs
    cost: float
    risk: float  # its share of the variance of the daily returns


class CapacityPoint(Struct):
    """The net Sharpe ratios at one capital; NaN where a day's impact would take all of it."""

    capital: float
    sharpe: float
    equal_weight_sharpe: float


class TearSheet(Struct, kw_only=True):
    strategy: str | None  # None if a daemon published several in turn
    performance: Performance
    against_equal_weight: AlphaBeta | None
    annual_cost: float  # as a share of the account's value
    forecast_volatility: float  # the root mean square of the messages' `volatility`
    by_month: dict[str, float]  # by YYYY-MM
    worst_days: list[WorstDay]
    drawdowns: list[Drawdown]
    contributions: dict[str, Contribution]
    capacity: list[CapacityPoint]
    half_sharpe_capital: float  # the capital at which impact takes half of a positive Sharpe ratio


def tear_sheet(backtest: Backtest, net: Mapping[str, Performance]) -> TearSheet:
    account, equal = backtest.itemised(), backtest.accounts["net"][EQUAL_WEIGHT]
    days, year = backtest.earning_days, calendar_for(backtest.history.market).days_per_year
    returns, chosen = account.returns, backtest.settings.strategy
    single = np.array_equal(backtest.published, backtest.weights[chosen])
    forecasts = backtest.volatility[: len(days)]
    return TearSheet(
        strategy=chosen if single else None,
        performance=net[chosen] if single else performance(account, np.full(2, np.nan), days, year),
        against_equal_weight=alpha_beta(returns, equal.returns, year),
        annual_cost=mean(account.costs.sum(axis=1)) * year,
        forecast_volatility=mean(forecasts[~np.isnan(forecasts)] ** 2) ** 0.5,
        by_month=monthly_returns(returns, days),
        worst_days=worst_days(returns, equal.returns, days),
        drawdowns=deepest_drawdowns(returns, [backtest.decided_days[0], *days]),
        contributions=dict(zip(backtest.market_days.symbols, contributions(account), strict=True)),
        capacity=[
            CapacityPoint(capital, *(sharpe_at(side, capital, year) for side in (account, equal)))
            for capital in CAPITALS.tolist()
        ],
        half_sharpe_capital=half_sharpe_capital(account),
    )


def monthly_returns(returns: Floats, days: Sequence[date]) -> dict[str, float]:
    months = groupby(range(len(days)), lambda row: days[row].isoformat()[:7])
    return {month: float(growth(returns[list(rows)])[-1] - 1) for month, rows in months}


def worst_days(returns: Floats, equal: Floats, days: Sequence[date]) -> list[WorstDay]:
    rows = np.argsort(returns, kind="stable")[:LISTED].tolist()
    losses = (row for row in rows if returns[row] < -NEGLIGIBLE)
    return [WorstDay(days[row], float(returns[row]), float(equal[row])) for row in losses]


def deepest_drawdowns(returns: Floats, closes: Sequence[date]) -> list[Drawdown]:
    """`closes` are the dates of the closes, from the one before the first return on."""
    depth, found = drawdown(returns), []
    for start, end in runs(depth < -NEGLIGIBLE):
        trough = start + int(depth[start:end].argmin())
        recovery = closes[end] if end < len(closes) else None
        length = end - start + (recovery is not None)
        found.append(
            Drawdown(float(depth[trough]), closes[start - 1], closes[trough], recovery, length)
        )
    return sorted(found, key=lambda fall: fall.depth)[:LISTED]


def contributions(account: ItemisedAccount) -> list[Contribution]:
    returns, costs = account.returns, account.costs
    value, centred = growth(returns)[:-1], returns - returns.mean()
    variance = centred @ centred if centred.std() >= NEGLIGIBLE else np.nan
    risks = centred @ (account.gains - costs) / variance
    columns = account.after.mean(axis=0), value @ account.gains, value @ costs, risks
    return [Contribution(*row) for row in np.column_stack(columns).tolist()]


def sharpe_at(account: Account, capital: float, days_per_year: int) -> float:
    returns = replace(account, capital=capital).returns
    return sharpe(returns, days_per_year) if returns.min() > -1 else np.nan


def half_sharpe_capital(account: Account) -> float:
    half = sharpe_at(account, 0, 1) / 2

    def margin(capital: float) -> float:
        return float(np.nan_to_num(sharpe_at(account, capital, 1))) - half

    return first_zero(margin, CAPITALS) if half > 0 else np.nan
