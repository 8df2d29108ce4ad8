import numpy as np
import pytest

from estimators.realised import RealisedCovariance, risk_forecast, variances

RNG = np.random.default_rng(0)
RETURNS = RNG.normal(0, 1e-3, (100, 3))


def plain(returns, span):
    sums = np.array([np.convolve(column, np.ones(span)) for column in returns.T])
    return sums @ sums.T / span


@pytest.mark.parametrize("span", [1, 3, 15])
def test_it_is_the_covariance_of_all_overlapping_returns_after_any_minute(span):
    whole, stepwise = RealisedCovariance(3, span), RealisedCovariance(3, span)
    for minutes in (1, 2, 14, 50, 100):
        stepwise.update(RETURNS[:minutes])
        expected = plain(RETURNS[:minutes], span)
        triangle = stepwise.triangle(RETURNS[:minutes])
        np.testing.assert_allclose(triangle, expected[np.triu_indices(3)], rtol=1e-10)
        np.testing.assert_allclose(variances(triangle, 3), expected.diagonal(), rtol=1e-10)
    whole.update(RETURNS)
    assert whole.triangle(RETURNS).tolist() == triangle.tolist()


def test_the_forecast_is_four_means_of_which_the_slow_ones_tame_a_wild_day():
    days = np.array([plain(RNG.normal(0, 1e-3, (50, 3)), 15) for _ in range(70)])
    nights, usable = RNG.normal(0, 5e-3, (70, 3)), np.ones((70, 3), bool)
    days[40] *= np.outer([1, 50, 1], [1, 50, 1])
    nights[20, 0], usable[65, 2] = 0.5, False
    kept = usable[:, :, None] & usable[:, None, :]
    x = (days + nights[:, :, None] * nights[:, None, :]) * kept
    volatility = np.sqrt(np.diagonal(x, axis1=1, axis2=2))
    limit = 10 * np.array([np.median(it[it > 0]) for it in volatility.T])
    scale = limit / np.maximum(volatility, limit)
    tamed = x * scale[:, :, None] * scale[:, None, :]
    assert (scale < 1).sum() == 2
    means = [
        np.average(series, axis=0, weights=2.0 ** (-np.arange(70)[::-1] / half_life))
        for series, half_life in ((x, 1), (x, 5), (tamed, 25), (tamed, 125))
    ]
    triangles = [day[np.triu_indices(3)] for day in days]
    risk = risk_forecast(triangles, np.diagonal(days, axis1=1, axis2=2), nights, usable)
    np.testing.assert_allclose(risk, np.mean(means, axis=0), rtol=1e-12)
    assert (risk == risk.T).all()
