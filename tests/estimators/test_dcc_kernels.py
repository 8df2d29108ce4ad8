from itertools import combinations

import numpy as np
import pytest

from estimators.dcc_kernels import composite_likelihood, full_likelihood
from tests.estimators.plain_dcc import plain_correlations, targets
from tests.support.windows import simulate_dcc

DYNAMICS = np.array([0.05, 0.8, 0.07])


def plain_full(z, dynamics):
    """Each day's cost."""
    pairs = zip(z, plain_correlations(z, *dynamics)[:-1], strict=True)
    return np.array([np.linalg.slogdet(r)[1] + x @ np.linalg.solve(r, x) for x, r in pairs]) / 2


def plain_composite(z, dynamics):
    assets = z.shape[1]
    pairs = combinations(range(assets), 2)
    return sum(plain_full(z[:, pair], dynamics) for pair in pairs) / (assets - 1)


@pytest.mark.parametrize(("days", "assets"), [(30, 2), (64, 3), (150, 5)])
@pytest.mark.parametrize(
    ("kernel", "plain"), [(full_likelihood, plain_full), (composite_likelihood, plain_composite)]
)
def test_a_kernel_and_its_scores_equal_the_plain_twin(kernel, plain, days, assets):
    z = 50 * simulate_dcc(days, assets, seed=days)
    cost, scores = kernel(z.T.copy(), *targets(z), tuple(DYNAMICS))
    assert cost == pytest.approx(plain(z, DYNAMICS).sum(), rel=1e-12)
    steps = 1e-6 * np.eye(3)
    numeric = [(plain(z, DYNAMICS + step) - plain(z, DYNAMICS - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(scores, numeric, atol=1e-6)


@pytest.mark.parametrize("kernel", [full_likelihood, composite_likelihood])
def test_an_indefinite_matrix_has_no_likelihood(kernel):
    z = 50 * simulate_dcc(100, 3, seed=0)
    assert np.isnan(kernel(z.T.copy(), *targets(z), (0.6, 0.9, 0.0))[0])
