from dataclasses import astuple

import numpy as np
import pytest

from estimators.intraday import IntradayEstimator


def random_minutes(seed, minutes=90, assets=4):
    """Opens, closes and amounts, with a fifth of the bars absent."""
    rng = np.random.default_rng(seed)
    closes = 50 * np.exp(np.cumsum(rng.normal(0, 0.003, (minutes, assets)), axis=0))
    opens = closes * (1 + rng.normal(0, 0.001, closes.shape))
    amounts = rng.lognormal(8, 2, closes.shape)
    absent = rng.random(closes.shape) < 0.2
    return [np.where(absent, np.nan, values) for values in (opens, closes, amounts)]


def estimator(minutes, assets, previous=np.nan, floor=0.0):
    return IntradayEstimator(minutes, np.full(assets, previous), np.full(assets, floor))


def whole_day(opens, closes, amounts, **options):
    day = estimator(*closes.shape, **options)
    day.update(opens, closes, amounts)
    return day.statistics()


def two_pass(closes, amounts, previous):
    """The method's formulas as written: regular and adjusted minute returns."""
    carried = np.vstack([np.full(closes.shape[1], previous), closes])
    for row in range(1, len(carried)):
        carried[row] = np.where(np.isnan(carried[row]), carried[row - 1], carried[row])
    returns = carried[1:] / carried[:-1] - 1
    illiquidity = np.nan_to_num(np.abs(returns) / amounts)
    mean = illiquidity.mean(axis=0)
    weights = np.divide(illiquidity, mean, out=np.ones_like(returns), where=mean > 0)
    return returns, np.sqrt(weights) * returns


@pytest.mark.parametrize("seed", range(5))
def test_it_equals_the_two_pass_formula_after_every_minute(seed):
    opens, closes, amounts = random_minutes(seed)
    day = estimator(*closes.shape, previous=50.0)
    for end in range(1, len(closes) + 1):
        day.update(opens[end - 1 : end], closes[end - 1 : end], amounts[end - 1 : end])
        so_far = day.statistics()
        regular, adjusted = two_pass(closes[:end], amounts[:end], 50.0)
        for minutes, daily, covariance in (
            (regular, so_far.returns, so_far.covariance),
            (adjusted, so_far.adjusted_returns, so_far.adjusted_covariance),
        ):
            deviations = minutes - minutes.mean(axis=0)
            np.testing.assert_allclose(covariance, deviations.T @ deviations, 1e-10, 1e-18)
            np.testing.assert_allclose(daily, np.prod(1 + minutes, axis=0) - 1, 1e-10, 1e-15)
            assert np.array_equal(covariance, covariance.T)


@pytest.mark.parametrize("seed", range(5))
def test_block_size_changes_no_bit(seed):
    bars = random_minutes(seed)
    cuts = np.unique(np.random.default_rng(seed).integers(1, 90, 12))
    day = estimator(90, 4)
    for block in zip(*(np.split(values, cuts) for values in bars), strict=True):
        day.update(*block)
    for blocks, whole in zip(astuple(day.statistics()), astuple(whole_day(*bars)), strict=True):
        assert np.array_equal(blocks, whole)


@pytest.mark.parametrize("seed", range(5))
def test_rescaling_volume_changes_adjusted_returns_only_by_rounding(seed):
    opens, closes, amounts = random_minutes(seed)
    scales = 10.0 ** np.random.default_rng(seed).uniform(-9, 9, 4)
    plain, scaled = whole_day(opens, closes, amounts), whole_day(opens, closes, amounts * scales)
    np.testing.assert_allclose(scaled.adjusted_returns, plain.adjusted_returns, atol=1e-13)
    np.testing.assert_allclose(scaled.adjusted_covariance, plain.adjusted_covariance, 1e-10)


@pytest.mark.parametrize(
    ("previous", "first_open", "expected"),
    [(80.0, 100.0, 0.5), (np.nan, 100.0, 0.2), (np.nan, np.nan, 120 / 110 - 1)],
)
def test_the_first_return_starts_from_the_last_close_or_open_or_own_close(
    previous, first_open, expected
):
    opens, closes = np.array([[np.nan], [first_open], [1.0]]), np.array([[np.nan], [110], [120]])
    day = whole_day(opens, closes, np.ones((3, 1)), previous=previous)
    assert day.returns[0] == pytest.approx(expected)
    assert day.bars[0] == 2


def test_an_adjusted_minute_that_loses_everything_is_compounded_in_logs():
    closes = np.array([[100.0], [101], [1.01], [1.02]])
    amounts = np.array([[1.0], [1000], [1], [1000]])
    regular, adjusted = two_pass(closes, amounts, 100.0)
    assert adjusted.min() < -1
    root_weights = np.divide(adjusted, regular, out=np.zeros_like(regular), where=regular != 0)
    day = whole_day(closes, closes, amounts, previous=100.0)
    assert day.compounded_in_logs[0]
    assert day.adjusted_returns[0] == pytest.approx(
        np.expm1((root_weights * np.log1p(regular)).sum())
    )


def test_the_amount_floor_takes_the_weight_off_a_dust_trade():
    closes, amounts = 100 * 1.01 ** np.arange(1.0, 5)[:, None], np.array([[10], [1e-6], [10], [10]])
    dusty = whole_day(closes, closes, amounts, previous=100.0)
    floored = whole_day(closes, closes, amounts, previous=100.0, floor=5.0)
    assert dusty.heaviest_minute[0] > 0.99
    assert floored.heaviest_minute[0] == pytest.approx(0.4)
