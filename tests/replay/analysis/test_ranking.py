import numpy as np
import pytest

from replay.analysis.ranking import rank, spa_p_value, split_point
from replay.backtest.sweep import Trial
from streamer.settings.portfolio import portfolio_settings
from streamer.support.errors import InputError
from tests.support.accounts import account_with
from tests.support.histories import day

DAYS = [day(index) for index in range(300)]


def test_the_later_period_has_no_say_in_the_ranking():
    returns = np.random.default_rng(0).normal(0, 0.01, (4, 300))
    returns[1] += np.where(np.arange(300) < 200, 0.006, -0.01)
    returns[2, 200:] += 0.02
    returns[3] = 0
    equal, *accounts = map(account_with, returns)
    settings = portfolio_settings({"venue": "binance"})
    trials = [
        Trial({"tau": n}, settings, account, equal, []) for n, account in enumerate(accounts, 1)
    ]
    summary = rank(trials, DAYS, 200)
    places = [(entry.settings["tau"], entry.rank, entry.later_rank) for entry in summary.ranking]
    assert places == [(1, 1, 2), (2, 2, 1), (3, 3, 3)]
    assert summary.spa_p_value < 0.01
    assert summary.later_p_value > 0.9
    assert summary.findings[0].startswith("Not proven. An early lead")
    assert "It did not beat equal weight there" in summary.findings[-1]


def test_the_best_of_many_tries_with_no_edge_passes_about_as_rarely_as_the_level():
    def p_value(seed):
        rng = np.random.default_rng(seed)
        pairs = rng.normal(0, 0.01, (20, 2, 200))
        pairs[:, 1] = pairs[0, 1]
        return spa_p_value(pairs, resamples=100)

    assert np.mean([p_value(seed) < 0.05 for seed in range(150)]) == pytest.approx(0.05, abs=0.04)


def test_more_risk_at_the_same_sharpe_ratio_is_no_lead():
    returns = np.random.default_rng(0).normal(0.005, 0.01, 200)
    assert np.isnan(spa_p_value(np.array([[3 * returns, returns]])))


def test_the_split_leaves_enough_days_on_each_side():
    assert [split_point(DAYS[:count], None) for count in (300, 60)] == [200, 30]
    assert split_point(DAYS, day(100)) == 100
    with pytest.raises(InputError, match="from 2024-01-31 to 2024-09-27"):
        split_point(DAYS, day(290))
    with pytest.raises(InputError, match="there are 59"):
        split_point(DAYS[:59], None)
