"""A quick part of the expected results. `python -m benchmarks.agreement` checks them all."""

import pytest

import lamv
from tests.support.data import market_data
from tests.support.expected import DATA_SETS, daily_checks, expected_table, weight_checks


@pytest.mark.parametrize("name", DATA_SETS)
def test_real_bars_give_the_expected_days_and_weights(name, tmp_path):
    first, last = expected_table(name, "weights.csv").day.unique()[[6, 7]]
    options = {"market": DATA_SETS[name], "from_day": first, "to_day": last, "jobs": 1}
    result = lamv.replay(market_data(name), out=tmp_path, **options)
    assert len(result.weights) == 21
    checks = daily_checks(name, tmp_path) + weight_checks(name, tmp_path)
    assert [check for check in checks if not check.passed] == []
