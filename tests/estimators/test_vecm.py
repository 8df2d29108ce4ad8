import numpy as np
import pytest
from statsmodels.tsa.api import VAR, VECM
from statsmodels.tsa.coint_tables import c_sjt
from statsmodels.tsa.vector_ar.vecm import select_coint_rank

from estimators.critical_values import critical_trace
from estimators.search import FitError
from estimators.vecm import fit_vecm, most_lags


def simulate(rank, lags, seed, assets=3, days=400):
    """`assets - rank` random walks and `rank` stationary series, mixed."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((days, assets))
    order = np.where(np.arange(assets) < rank, lags, lags - 1)
    for t in range(lags, days):
        x[t] += 0.6 * (order > 0) * x[t - order, np.arange(assets)]
    x[:, rank:] = x[:, rank:].cumsum(axis=0)
    return 0.01 + 0.02 * x @ (np.eye(assets) + 0.3 * rng.standard_normal((assets, assets)))


def statsmodels_fit(y):
    criteria = VAR(y).select_order(most_lags(*y.shape)).ics["aic"]
    lags = 1 + int(np.argmin(criteria[1:]))
    test = select_coint_rank(y, 0, lags - 1)
    if test.rank == y.shape[1]:
        residuals = VAR(y).fit(lags).resid
    elif test.rank == 0:
        residuals = VAR(np.diff(y, axis=0)).fit(lags - 1).resid
    else:
        model = VECM(y, k_ar_diff=lags - 1, coint_rank=test.rank, deterministic="co")
        residuals = model.fit().resid
    return lags, test, residuals


@pytest.mark.parametrize("lags", [1, 2, 4])
@pytest.mark.parametrize("rank", [0, 1, 2, 3])
def test_each_rank_and_lag_gives_the_results_of_statsmodels(rank, lags):
    for seed in range(3):
        y = simulate(rank, lags, seed)
        ours, (their_lags, test, residuals) = fit_vecm(y), statsmodels_fit(y)
        assert (ours.lags, ours.rank) == (their_lags, test.rank)
        np.testing.assert_allclose(ours.trace[: test.rank + 1], test.test_stats, rtol=1e-7)
        np.testing.assert_allclose(ours.residuals, residuals, atol=1e-10)


@pytest.mark.parametrize("lags", [1, 2, 4])
@pytest.mark.parametrize("rank", [0, 1, 2, 3])
def test_the_simulated_rank_and_lag_are_usually_found(rank, lags):
    fits = [fit_vecm(simulate(rank, lags, seed)) for seed in range(10)]
    assert sum((fit.rank, fit.lags) == (rank, lags) for fit in fits) >= 5


def test_white_noise_gets_the_best_lag_from_one_up_and_not_zero_clamped():
    # In this sample AIC prefers no lag at all, and then two.
    samples = (np.random.default_rng(seed).standard_normal((100, 2)) for seed in range(100))
    y = next(
        y for y in samples if list(np.argsort(VAR(y).select_order(5).ics["aic"])[:2]) == [0, 2]
    )
    assert fit_vecm(y).lags == 2


def test_the_critical_values_are_those_of_statsmodels():
    ours = [critical_trace(series) for series in range(1, 20)]
    np.testing.assert_array_equal(ours, [c_sjt(series, 0)[1] for series in range(1, 20)])


def test_steps_past_twelve_series_count_as_rejected():
    walks = np.random.default_rng(0).standard_normal((300, 15)).cumsum(axis=0)
    assert fit_vecm(walks).rank == 3


@pytest.mark.parametrize(
    ("days", "assets", "expected"),
    [(365, 8, 5), (242, 15, 5), (242, 16, 4), (365, 30, 3), (365, 100, 1), (60, 20, 1)],
)
def test_a_wide_portfolio_keeps_three_rows_a_coefficient(days, assets, expected):
    assert most_lags(days, assets) == expected


def test_what_cannot_be_fitted_is_refused_with_the_cause():
    y = simulate(3, 1, seed=0)
    for degenerate in (y[:, [0, 1, 0]], y * [1, 1, 0], y * [1, 1, 0] + 0.01):
        with pytest.raises(FitError, match="constant or a combination"):
            fit_vecm(degenerate)
    with pytest.raises(FitError, match="too short"):
        fit_vecm(np.random.default_rng(0).standard_normal((60, 40)))
