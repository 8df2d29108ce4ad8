import numpy as np
import pytest
from arch.bootstrap import StationaryBootstrap
from scipy.stats import norm

from replay.analysis.sharpe import SEED, block_days, resampled, sharpe, sharpe_tests


def test_the_ratio_is_the_mean_over_the_sample_deviation_annualised():
    assert sharpe(np.array([0.01, 0.03, -0.01]), 252) == pytest.approx(0.5 * 252**0.5)
    assert np.isnan([sharpe(np.zeros(9), 252), sharpe(np.ones(1), 252)]).all()


@pytest.mark.parametrize("days", [30, 365])
def test_the_resamples_are_archs(days):
    theirs = StationaryBootstrap(block_days(days), np.arange(days), seed=SEED).bootstrap(50)
    np.testing.assert_array_equal(list(resampled(days, 50)), [drawn for (drawn,), _ in theirs])


def test_the_interval_has_the_textbook_width_for_independent_returns():
    returns = np.random.default_rng(0).normal(0.0005, 0.01, (2000, 2))
    low, high = sharpe_tests(returns, [(0, 1)], 365).intervals[0]
    assert (low + high) / 2 == pytest.approx(sharpe(returns[:, 0], 365), abs=0.06)
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(365 / 2000), rel=0.15)


def test_p_values_are_one_sided_seeded_and_raised_by_the_number_of_pairs():
    pairs, p_values = [(0, 1), (2, 3), (1, 0)], []
    for seed in range(30):
        # Sharpe ratios that differ by two standard errors. One sample's p-value is too noisy.
        noise = np.random.default_rng(seed).normal(0, 1, (400, 4))
        returns = 0.01 * (noise - noise.mean(axis=0)) / noise.std(axis=0)
        returns[:, 0] += 2 * (returns[:, 0] - returns[:, 1]).std() / 400**0.5
        tests = sharpe_tests(returns, pairs, 365, 299)
        p_values.append(tests.p_values)
    assert np.mean(p_values, axis=0) == pytest.approx(norm.sf([2, 0, -2]), abs=0.008)
    again = sharpe_tests(returns, pairs, 365, 299)
    assert tests.adjusted_p_values[0] > tests.p_values[0]
    assert (tests.adjusted_p_values == again.adjusted_p_values).all()


def test_twins_that_never_differ_and_cash_have_no_p_value():
    returns = np.random.default_rng(2).normal(0, 0.01, (100, 1)) * [1, 1 + 1e-9, 0]
    tests = sharpe_tests(returns, [(0, 1), (0, 2)], 365, 99)
    assert np.isnan([*tests.adjusted_p_values, *tests.intervals[2]]).all()


def test_one_lucky_day_is_no_evidence():
    returns = np.random.default_rng(3).normal(0, 0.01, (300, 1)) * [1, 1]
    returns[100, 0] += 0.03
    assert np.isnan(sharpe_tests(returns, [(0, 1)], 365, 499).p_values[0])


@pytest.mark.parametrize(
    ("scale", "odd_days", "by"),
    [(1, 0, 0), (0.5, 0, 0), (0, 0, 0), (1, 1, -0.02), (1, 2, 1e-7), (1, 3, -1e-4), (0, 1, 0.01)],
)
def test_a_degenerate_pair_gets_no_p_value_and_changes_no_other(scale, odd_days, by):
    returns = np.random.default_rng(4).normal(0, 0.01, (300, 4)) + np.array([0.004, 0, 0, 0])
    returns[:, 2] = scale * returns[:, 3]
    returns[np.arange(odd_days) * 90, 2] += by
    alone, both = (sharpe_tests(returns, pairs, 365, 499) for pairs in ([(0, 1)], [(0, 1), (2, 3)]))
    assert alone.adjusted_p_values[0] == both.adjusted_p_values[0] < 0.01
    assert alone.adjusted_p_behind[0] == both.adjusted_p_behind[0]
    assert np.isnan([both.p_values[1], both.adjusted_p_values[1]]).all()
