import numpy as np
import pytest
from scipy import stats

from replay.analysis.paper_tables import coefficient_tests, determinant_tests, distribution
from replay.backtest.fit_records import record_fits
from strategy.end_of_day import decide
from strategy.settings import ModelSettings
from tests.support.windows import simulated_window


@pytest.fixture(scope="module")
def decisions():
    return [decide(simulated_window(assets=3, seed=seed), ModelSettings()) for seed in range(6)]


def records(decisions):
    return [record for decision in decisions for record in record_fits(decision)]


def test_table_1_caps_at_ten_and_counts_what_is_undefined():
    found = distribution(np.array([0.1, 0.9, 1.0, 250.0, np.nan]))
    assert (found.days, found.undefined, found.mean, found.median, found.max) == (
        4,
        1,
        3.0,
        0.95,
        10,
    )
    assert (found.at_cap, found.at_least_one, found.at_most_a_tenth) == (1, 2, 1)
    assert np.flatnonzero(found.histogram).tolist() == [0, 3, 4, 39]


def test_table_2_is_students_one_sided_test_of_the_determinants(decisions):
    rows = {(row.covariance, row.model): row for row in determinant_tests(records(decisions), 2)}
    regular, adjusted = np.linalg.det(
        [
            [decision.regular.chosen.posterior, decision.adjusted.chosen.posterior]
            for decision in decisions
        ]
    ).T
    expected, row = (
        stats.ttest_ind(regular, adjusted, alternative="less"),
        rows["posterior", "best"],
    )
    assert len(rows) == 6
    assert (row.pooled.t, row.pooled_p_less) == pytest.approx((expected.statistic, expected.pvalue))
    assert row.median_ratio == pytest.approx(np.exp(np.median(np.log(adjusted / regular))))


def test_determinants_too_small_for_a_float_give_the_same_test(decisions):
    tiny = [record - [1000, 1000, 0, 0, 0] for record in records(decisions)]
    usual = determinant_tests(records(decisions), 2)[0]
    assert determinant_tests(tiny, 2)[0].pooled.t == pytest.approx(usual.pooled.t)


def test_table_3_has_the_papers_rows(decisions):
    rows = coefficient_tests(records(decisions), 2)
    assert [row.coefficient for row in rows] == ["a", "b", "a+b", "a", "b", "g", "a+b+g"]
    fits = [decision.adjusted.fits["adcc"] for decision in decisions]
    assert rows[-1].adjusted == pytest.approx(np.mean([fit.a + fit.b + fit.g for fit in fits]))
