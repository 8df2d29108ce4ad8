from dataclasses import replace
from datetime import date, timedelta

import empyrical
import numpy as np
import pandas as pd
import pytest

from replay.analysis.performance import conditional_value_at_risk, performance, sortino
from replay.analysis.tear_sheet import (
    Drawdown,
    WorstDay,
    contributions,
    deepest_drawdowns,
    half_sharpe_capital,
    monthly_returns,
    sharpe_at,
    worst_days,
)
from replay.report.published_charts import rolling_volatility
from streamer.core.accounts import net_account
from streamer.core.moves import Moves
from tests.support.accounts import account_with

DAYS = [date(2024, 1, 1) + timedelta(n) for n in range(400)]


def moves_of(first, last, dividend=0.0, traded=True):
    last = np.array(last, float)
    ones = np.ones_like(last)
    sure = ones < 0
    return Moves(first * ones, last, dividend * ones, ones, traded & ~sure, 0 * ones, sure, sure)


@pytest.mark.parametrize("days", [40, 41, 263, 400])
def test_the_ratios_the_tail_and_the_months_are_empyricals(days):
    returns = np.random.default_rng(days).standard_t(4, days) * 0.01 + 0.001
    series = pd.Series(returns, pd.to_datetime(DAYS[:days]))
    ours = performance(account_with(returns), np.zeros(2), DAYS[:days], 252)
    assert ours.sortino == pytest.approx(empyrical.sortino_ratio(series))
    assert ours.calmar == pytest.approx(empyrical.calmar_ratio(series))
    assert ours.cvar_95 == pytest.approx(empyrical.conditional_value_at_risk(returns))
    assert ours.total_return == pytest.approx(empyrical.cum_returns_final(series))
    months = empyrical.aggregate_returns(series, "monthly")
    expected = {f"{year}-{month:02}": earned for (year, month), earned in months.items()}
    assert monthly_returns(returns, DAYS[:days]) == pytest.approx(expected)


def test_without_a_loss_there_is_no_sortino_or_calmar_ratio():
    ours = performance(account_with([0.01, 0.0, 0.02]), np.zeros(2), DAYS[:3], 365)
    assert np.isnan([ours.sortino, ours.calmar, sortino(np.empty(0), 365)]).all()
    assert np.isnan(conditional_value_at_risk(np.empty(0)))


def test_drawdowns_and_worst_days_by_hand():
    values = np.array([1, 0.9, 1.0, 2.0, 1.5, 1.0, 1.9, 2.5, 2.0])
    returns = values[1:] / values[:-1] - 1
    assert deepest_drawdowns(returns, DAYS[:9]) == [
        Drawdown(pytest.approx(-0.5), DAYS[3], DAYS[5], DAYS[7], 4),
        Drawdown(pytest.approx(-0.2), DAYS[7], DAYS[8], None, 1),
        Drawdown(pytest.approx(-0.1), DAYS[0], DAYS[1], DAYS[2], 2),
    ]
    worst = worst_days(returns, np.arange(8.0), DAYS[1:9])
    assert worst[0] == WorstDay(DAYS[5], pytest.approx(-1 / 3), 4)
    assert [entry.day.day for entry in worst] == [6, 5, 9, 2]


def test_contributions_by_hand():
    """Half goes into A, which gains 20%. Then all goes into B, which loses 10%."""
    weights, moves = np.array([[0.5, 0], [0, 1.0]]), moves_of(1, [[1.2, 1], [1, 0.9]])
    a, b = contributions(net_account(weights, moves, cost_bps=100))
    value = 1.1 * 0.995
    assert (a.weight, a.profit, b.profit) == pytest.approx((0.25, 0.1, -0.1 * value))
    sale = 0.9 * 0.01 * 0.6 / 1.1
    assert (a.cost, b.cost) == pytest.approx((1.1 * 0.005 + value * sale, value * 0.9 * 0.01))
    assert a.risk == pytest.approx((value - 1 + sale) / (value - 1 + sale + 0.1 + 0.009))


@pytest.mark.parametrize("capital", [None, 1e6, 1e15])
def test_contributions_add_up_with_halts_dividends_impact_and_ruin(capital):
    rng = np.random.default_rng(1)
    traded = rng.random((50, 4)) > 0.1
    first, last = np.where(traded, rng.lognormal(0, 0.03, (2, 50, 4)), 1)
    moves = moves_of(first, last, 0.01 * (rng.random((50, 4)) > 0.9), traded)
    account = net_account(rng.dirichlet(np.ones(5), 50)[:, :4], moves, 10, 1e-5, capital)
    parts = contributions(account)
    assert sum(part.profit - part.cost for part in parts) == pytest.approx(
        np.prod(1 + account.returns) - 1
    )
    assert sum(part.risk for part in parts) == pytest.approx(
        np.nan if capital == 1e15 else 1, nan_ok=True
    )


def test_capacity_by_hand():
    """An impact of 1e-6 a day takes half of a mean of 0.2% at a capital of 1000²."""
    account = replace(account_with([0.012, -0.008] * 20), impact=np.full(40, 1e-6))
    assert sharpe_at(account, 4e6, 365) == pytest.approx(0, abs=0.01)
    assert half_sharpe_capital(account) == pytest.approx(1e6, rel=0.01)
    assert np.isnan(sharpe_at(account, 1e12, 365))
    assert np.isnan(half_sharpe_capital(account_with([0.01, -0.02])))
    assert np.isnan(half_sharpe_capital(account_with([0.02, -0.01])))


def test_rolling_volatility_and_its_forecast_cover_the_same_days():
    returns, forecasts = np.array([0.5] + [0.01, -0.01] * 15), np.array([9] + [0.3, 0.4] * 15)
    realised, expected = rolling_volatility(returns, forecasts, 365)
    assert realised[-1] == pytest.approx(0.01 * (30 / 29 * 365) ** 0.5)
    assert expected[-1] == pytest.approx(0.125**0.5)
    assert np.isnan(expected).tolist() == np.isnan(realised).tolist() == [True] * 30 + [False] * 2
