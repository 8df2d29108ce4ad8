from datetime import date

import numpy as np
import pytest

from replay.exchange.synthetic import synthetic_days
from streamer.core.bars import AMOUNT, CLOSE, HIGH, LOW, OPEN, VOLUME, present

FIRST = date(2024, 11, 28)  # Thanksgiving, before a half day


def market(days, seed=1, symbols="ABC", kind="crypto"):
    return np.concatenate([d.values for d in synthetic_days(kind, symbols, FIRST, days, seed)], 1)


def test_the_seed_alone_decides_the_market():
    np.testing.assert_array_equal(market(2), market(5, symbols="CAB")[:, :2880])
    assert not np.array_equal(market(1), market(1, seed=2))


def test_stock_days_follow_the_calendar():
    days = synthetic_days("stocks", "AB", FIRST, 2, seed=1)
    assert [(day.session.day.day, day.values.shape[1]) for day in days] == [(29, 210), (2, 390)]


@pytest.mark.parametrize("kind", ["crypto", "stocks"])
def test_every_minute_has_a_consistent_bar(kind):
    bars = market(5, kind=kind)
    assert present(bars).all()
    for price in (bars[OPEN], bars[CLOSE], bars[AMOUNT] / bars[VOLUME]):
        assert ((bars[LOW] <= price + 1e-9) & (price - 1e-9 <= bars[HIGH])).all()


def test_volatility_clusters_correlation_changes_and_volume_is_uneven():
    bars = market(200).reshape(6, 200, 1440, 3)
    returns = bars[CLOSE] / bars[OPEN] - 1
    volatility = returns[:, :, 0].std(axis=1)
    correlation = [np.corrcoef(day.T)[0, 1] for day in returns]
    low, high = np.percentile(bars[AMOUNT, :, :, 0], [5, 95])
    assert np.corrcoef(volatility[1:], volatility[:-1])[0, 1] > 0.6
    assert np.ptp(correlation) > 0.3
    assert high > 5 * low
