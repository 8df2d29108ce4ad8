import numpy as np
import pytest

from estimators.posterior import posterior_covariance


def random_covariance(seed, rank=20):
    rows = np.random.default_rng(seed).standard_normal((rank, 5)) * np.geomspace(0.002, 0.2, 5)
    return rows.T @ rows / rank


@pytest.mark.parametrize("tau", [0.01, 1.0, 50.0])
@pytest.mark.parametrize("rank", [2, 20])
def test_it_is_the_stated_formula(tau, rank):
    intraday, forecast = random_covariance(0, rank), random_covariance(1)
    expected = intraday + tau * intraday @ np.linalg.solve(tau * intraday + forecast, forecast)
    np.testing.assert_allclose(posterior_covariance(intraday, forecast, tau), expected, rtol=1e-8)


@pytest.mark.parametrize("rank", [2, 20])
def test_a_forecast_equal_to_today_gives_one_and_a_half_times_today(rank):
    today = random_covariance(2, rank)
    np.testing.assert_allclose(posterior_covariance(today, today, 1.0), 1.5 * today, rtol=1e-9)


@pytest.mark.parametrize("tau", [1e-9, 1.0, 1e9])
def test_it_is_symmetric_and_no_less_than_today_whatever_the_ranks(tau):
    for seed, ranks in enumerate(np.ndindex(6, 6)):
        intraday = random_covariance(seed, ranks[0] + 1)
        posterior = posterior_covariance(intraday, random_covariance(99 + seed, ranks[1] + 1), tau)
        assert (posterior == posterior.T).all()
        assert np.linalg.eigvalsh(posterior - intraday)[0] >= -1e-14 * posterior.max()
