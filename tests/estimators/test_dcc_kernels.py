from itertools import combinations

import numpy as np
import pytest

from estimators.dcc_kernels import CorrelationLikelihood
from tests.estimators.plain_dcc import plain_correlations, targets
from tests.support.windows import simulate_dcc

DYNAMICS = np.array([0.05, 0.8, 0.07])
UNITS = np.array([1, 1, 0.6])  # the likelihood takes (a, b, δg)


def plain_full(z, dynamics):
    """Each day's cost."""
    pairs = zip(z, plain_correlations(z, *dynamics)[:-1], strict=True)
    return np.array([np.linalg.slogdet(r)[1] + x @ np.linalg.solve(r, x) for x, r in pairs]) / 2


def plain_composite(z, dynamics):
    assets = z.shape[1]
    pairs = combinations(range(assets), 2)
    return sum(plain_full(z[:, pair], dynamics) for pair in pairs) / (assets - 1)


def evaluate(z, composite, dynamics=DYNAMICS):
    likelihood = CorrelationLikelihood(z, *targets(z), UNITS[2], composite)
    # The first point must leave nothing behind in the work space, not even a NaN.
    return [result[1] for result in likelihood(np.array([(0.6, 0.9, 0), dynamics]) * UNITS)]


# Lanes of one day, lanes that are all full, a last one that is short, and some with no day at all.
@pytest.mark.parametrize(("days", "assets"), [(7, 2), (64, 3), (150, 5), (17, 4)])
@pytest.mark.parametrize(("composite", "plain"), [(False, plain_full), (True, plain_composite)])
def test_a_likelihood_and_its_scores_equal_the_plain_twin(composite, plain, days, assets):
    z = 50 * simulate_dcc(days, assets, seed=days)
    cost, gradient, outer = evaluate(z, composite)
    assert cost == pytest.approx(plain(z, DYNAMICS).sum(), rel=1e-12)
    steps = 1e-6 * np.eye(3) / UNITS
    scores = np.array([plain(z, DYNAMICS + step) - plain(z, DYNAMICS - step) for step in steps])
    scores /= 2e-6
    np.testing.assert_allclose(gradient, scores.sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(outer, scores @ scores.T, rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize(("composite", "plain"), [(False, plain_full), (True, plain_composite)])
def test_nearly_equal_assets_whose_determinants_multiply_to_nothing(composite, plain):
    z = 50 * simulate_dcc(300, 4, seed=1)
    z = z[:, :1] + 1e-3 * z
    assert evaluate(z, composite)[0] == pytest.approx(plain(z, DYNAMICS).sum(), rel=1e-9)


@pytest.mark.parametrize("composite", [False, True])
def test_an_indefinite_matrix_has_no_likelihood(composite):
    z = 50 * simulate_dcc(100, 3, seed=0)
    assert np.isnan(evaluate(z, composite, (0.6, 0.9, 0.0))[0])
