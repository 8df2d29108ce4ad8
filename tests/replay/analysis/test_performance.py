from datetime import date, timedelta

import numpy as np
import pytest

from replay.analysis.performance import measure
from replay.analysis.sharpe import sharpe
from tests.support.accounts import PORTFOLIOS, account_with

DAYS = [date(2023, 12, 30) + timedelta(days) for days in range(4)]


def account(returns, turnover):
    return account_with(returns, turnover, [1, 1, 0.5, 0.5])


def test_figures_of_four_days_worked_by_hand():
    accounts = dict.fromkeys(PORTFOLIOS, account([-0.2, 0.5, -0.1, 0.25], 0.5))
    figures = measure(accounts, DAYS, days_per_year=8)[0]["enhanced_lamv"]
    assert figures.annual_return == pytest.approx(1.35**2 - 1)
    assert figures.worst_drawdown == pytest.approx(-0.2)  # from the starting value
    assert figures.volatility == pytest.approx(np.sqrt(0.311875 / 3 * 8))
    assert (figures.turnover, figures.invested) == (0.5, 0.75)
    assert 1.35 * (1 - 0.5 * figures.break_even_bps / 1e4) ** 4 == pytest.approx(1)
    years = {year: (part.days, part.total_return) for year, part in figures.by_year.items()}
    assert years == {2023: (2, pytest.approx(0.2)), 2024: (2, pytest.approx(0.125))}


def test_a_lead_ends_at_the_cost_that_levels_the_sharpe_ratios():
    busy, calm = account([0.03, -0.01, 0.02, 0.01], 1.0), account([0.02, -0.02, 0.01, -0.02], 0.1)
    accounts = {**dict.fromkeys(PORTFOLIOS, calm), "enhanced_lamv": busy}
    performances, comparisons = measure(accounts, DAYS, 365)
    cost = comparisons[-1].break_even_bps
    assert cost > 0
    assert sharpe(busy.returns_at(cost), 365) == pytest.approx(sharpe(calm.returns_at(cost), 365))
    assert comparisons[0].break_even_bps == performances["equal_weight"].break_even_bps == 0
