import numpy as np
import pytest
from scipy import stats

from replay.analysis.mean_tests import paired_test, pooled_test


def test_the_pooled_test_is_students():
    first, second = np.random.default_rng(0).normal([[0], [0.3]], 1, (2, 80))
    ours, theirs = pooled_test(first, second), stats.ttest_ind(first, second)
    assert (ours.t, ours.degrees, ours.p_value) == pytest.approx(
        (theirs.statistic, theirs.df, theirs.pvalue)
    )


def test_on_overlapping_windows_only_the_paired_test_keeps_its_level():
    days, window = 1000, 200
    sums = np.random.default_rng(1).standard_normal((400, 2, days + window)).cumsum(axis=2)
    samples = sums[:, :, window:] - sums[:, :, :-window]
    assert np.mean([pooled_test(a, b).p_value < 0.05 for a, b in samples]) > 0.7
    rejected = np.mean([paired_test(a - b, window).p_value < 0.05 for a, b in samples])
    assert rejected == pytest.approx(0.05, abs=0.025)
    assert np.mean([paired_test(a - b + 50, window).p_value < 0.05 for a, b in samples]) > 0.9


def test_less_than_one_window_or_no_difference_gives_no_answer():
    assert np.isnan(paired_test(np.arange(99.0), overlap=100).p_value)
    assert np.isnan(paired_test(np.zeros(99)).p_value)
