from dataclasses import replace

import numpy as np
import pytest

from estimators.liquidity import asset_betas, conditional_svd, portfolio_measures
from tests.support.windows import day_statistics, minute_bars

DAY = day_statistics(*minute_bars(3, seed=0))
ALL = np.ones(3, bool)
WORKED = replace(
    DAY,
    returns=np.array([0.02, -0.04, 0.0]),
    adjusted_returns=np.array([0.01, 0.005, 0.0]),
    covariance=np.diag([4.0, 9.0, 0.0]),
    adjusted_covariance=np.diag([1.0, 4.0, 0.0]),
)


def test_a_day_worked_by_hand():
    np.testing.assert_allclose(asset_betas(WORKED), [[2, 8, 1], [2, 1.5, np.nan]])
    assert portfolio_measures(WORKED, np.array([True, True, False])) == pytest.approx((16, 3, 0.75))


def test_what_is_undefined_or_infinite_is_none():
    assert portfolio_measures(DAY, ~ALL) == (None, None, None)
    assert portfolio_measures(WORKED, ALL) == (pytest.approx(16), None, None)
    jump, _, composite = portfolio_measures(replace(DAY, returns=DAY.returns * [0, 1, 1]), ALL)
    assert (jump, composite) == (0, None)
    unbounded = replace(DAY, adjusted_returns=DAY.adjusted_returns * [0, 1, 1])
    assert asset_betas(unbounded)[0][0] == np.inf
    assert portfolio_measures(unbounded, ALL)[0] is None


def test_diffusion_is_undefined_until_there_are_more_minutes_than_assets():
    closes, amounts = minute_bars(5, seed=1)
    days = [day_statistics(closes[:minutes], amounts[:minutes]) for minutes in range(1, 9)]
    defined = [portfolio_measures(day, np.ones(5, bool))[1] is not None for day in days]
    assert defined == [False] * 5 + [True] * 3


def test_a_wide_portfolio_does_not_underflow():
    day = day_statistics(*minute_bars(100, seed=2, minutes=390))
    halved = replace(day, adjusted_covariance=day.covariance / 4)
    assert portfolio_measures(halved, np.ones(100, bool))[1] == pytest.approx(2.0**100)


def test_the_conditional_svd_maps_one_covariance_to_the_other():
    matrix = conditional_svd(DAY.covariance, DAY.adjusted_covariance)
    np.testing.assert_allclose(matrix @ DAY.adjusted_covariance @ matrix.T, DAY.covariance)
    assert abs(np.linalg.det(matrix)) == pytest.approx(portfolio_measures(DAY, ALL)[1])


def test_the_conditional_svd_of_nearly_equal_matrices_is_nearly_the_identity():
    for seed in range(20):
        day = day_statistics(*minute_bars(4, seed))
        nearby = day.covariance + 1e-6 * day.adjusted_covariance
        np.testing.assert_allclose(conditional_svd(day.covariance, nearby), np.eye(4), atol=1e-3)


def test_there_is_no_conditional_svd_of_a_singular_matrix():
    assert np.isnan(conditional_svd(DAY.covariance, WORKED.adjusted_covariance)).all()
