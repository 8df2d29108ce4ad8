import numpy as np
import pytest

from replay.exchange.ticks import combine, completed, split, stamps
from streamer.core.bars import AMOUNT, CLOSE, HIGH, LOW, OPEN, VOLUME


def awkward_bars(rng, count=2000):
    """As files have them: flat, without an open or a range, or with a mean price at the edge."""
    close, volume = rng.lognormal(3, 2, count), rng.lognormal(5, 1, count).round(8)
    opening = close * rng.choice([1, 1.01, 0.99, np.nan], count)
    high = np.fmax(opening, close) * rng.choice([1, 1.01, np.nan], count)
    low = np.fmin(opening, close) * rng.choice([1, 0.99, np.nan], count)
    vwap = close * rng.choice([1, 1.001, 0.95], count)
    return np.stack([opening, high, low, close, volume, vwap * volume])


@pytest.mark.parametrize("seed", range(3))
def test_trades_rebuild_any_bar_as_the_model_reads_it(seed):
    given = awkward_bars(np.random.default_rng(seed))
    bars = completed(given)
    prices, sizes = split(bars)
    every = np.ones(prices.shape, bool)
    assert (sizes > 0).all()
    np.testing.assert_allclose(combine(prices, sizes, every, every), bars, rtol=1e-9)
    np.testing.assert_array_equal(bars[[CLOSE, VOLUME, AMOUNT]], given[[CLOSE, VOLUME, AMOUNT]])
    stated = ~np.isnan(given[OPEN])
    np.testing.assert_array_equal(bars[OPEN], np.where(stated, given[OPEN], given[CLOSE]))
    assert not ((bars[HIGH] < given[HIGH]) | (bars[LOW] > given[LOW])).any()


def test_stamps_rise_and_reach_both_edges_of_their_minute():
    times = stamps(1000, (4, 30, 2))
    assert (np.diff(times, axis=0) > 0).all()
    assert (times // 60_000 == np.arange(1000, 1030)[:, None]).all()
    assert {0, 59_999} <= set((times % 60_000).ravel())
