import math

import cvxpy as cp
import numpy as np
import pytest

from estimators.search import FitError
from strategy import mean_variance
from strategy.limits import Limits
from strategy.mean_variance import least_variance_weights

RISK = 4e-4 * np.eye(3)


def optimal_weights(mean, covariance, aversion, cap):
    return mean_variance.optimal_weights(mean, covariance, aversion, Limits((cap,) * len(mean)))


@pytest.mark.parametrize(
    ("mean", "aversion", "cap", "expected"),
    [
        ((1e-3, 2e-3, -1e-3), 10, 1.0, [0.25, 0.5, 0]),
        ((1e-3, 2e-3, -1e-3), 10, 0.3, [0.25, 0.3, 0]),
        ((1e-3, 2e-3, 3e-3), 0.1, 0.375, [0.25, 0.375, 0.375]),
        ((1e-3, 2e-3, 3e-3), 1e9, 1.0, [0, 0, 1e-8]),
        ((-1e-3, 0.0, -1e-3), 10, 1.0, [0, 0, 0]),
    ],
)
def test_cases_worked_by_hand_come_out_without_noise(mean, aversion, cap, expected):
    weights = optimal_weights(np.array(mean), RISK, aversion, cap)
    assert weights == (expected if aversion < 1e9 else pytest.approx(expected, abs=1e-6))


@pytest.mark.parametrize("assets", [2, 7, 15])
def test_the_solved_problem_is_the_stated_one(assets):
    rng = np.random.default_rng(assets)
    cap = min(1, 3 / assets)
    for aversion in (0.1, 3, 30, 300):
        returns = rng.normal(0.002, 0.02, (60, assets)) + rng.normal(0, 0.02, (60, 1))
        mean, covariance = returns.mean(axis=0), np.cov(returns.T)
        w = cp.Variable(assets)
        utility = mean @ w - aversion / 2 * cp.quad_form(w, covariance)
        cp.Problem(cp.Maximize(1e4 * utility), [w >= 0, w <= cap, cp.sum(w) <= 1]).solve("CLARABEL")
        weights = optimal_weights(mean, covariance, aversion, cap)
        np.testing.assert_allclose(weights, w.value, atol=1e-5)


def test_rounding_never_takes_a_weight_or_the_sum_past_its_limit():
    for assets in range(4, 40):
        weights = optimal_weights(np.full(assets, 1e-3), 4e-4 * np.eye(assets), 0.1, 3 / assets)
        assert 1 - 1e-6 < math.fsum(weights) <= 1 and sum(weights) <= 1
        ranked = optimal_weights(np.linspace(1e-3, 2e-3, assets), np.eye(assets), 1e-9, 3 / assets)
        assert max(ranked) <= 3 / assets and sum(ranked) <= 1


def test_identical_assets_share_their_weight():
    weights = optimal_weights(np.full(2, 1e-3), np.full((2, 2), 4e-4), 5, 1.0)
    assert weights == pytest.approx([0.25, 0.25], abs=1e-6)


def test_a_solver_that_gives_up_is_tried_again_and_then_reported(monkeypatch):
    arguments = (np.full(3, 1e-3), RISK, 10, 1.0)
    monkeypatch.setattr(mean_variance, "ATTEMPTS", ({"max_iter": 1}, {}))
    assert optimal_weights(*arguments) == [0.25] * 3
    monkeypatch.setattr(mean_variance, "ATTEMPTS", ({"max_iter": 1},))
    with pytest.raises(FitError, match="MaxIterations"):
        optimal_weights(*arguments)


@pytest.mark.parametrize(
    ("caps", "expected"),
    [
        ((1, 1, 1), [4 / 7, 2 / 7, 1 / 7]),
        ((0.4, 1, 1), [0.4, 0.4, 0.2]),
        ((0.1, 0.2, 0.3), [0.1, 0.2, 0.3]),
    ],
)
def test_minimum_variance_is_fully_invested_as_far_as_the_caps_allow(caps, expected):
    weights = least_variance_weights(np.diag([1e-4, 2e-4, 4e-4]), Limits(caps))
    assert weights == pytest.approx(expected, abs=2e-8)


def test_a_covariance_of_rank_two_is_solved_too():
    for rng in map(np.random.default_rng, range(30)):
        rows = (rng.normal(0, 0.01, (3, 6)) + rng.normal(0, 0.02, (3, 1))) * rng.uniform(0.5, 2, 6)
        assert sum(least_variance_weights(np.cov(rows.T), Limits((1.0,) * 6))) == pytest.approx(1)
