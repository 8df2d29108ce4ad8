"""What holds for every decision."""

import math

import numpy as np

from strategy.settings import STRATEGIES


def codes(result):
    return [(warning.code, warning.symbol) for warning in result.warnings]


def weight_table(decision):
    return np.array([list(weights.values()) for weights in decision.weights.values()])


def assert_valid(decision, cap=None):
    """Weights within their constraints or a warning that they hold, and sound covariances."""
    assert (len(decision.weights) < len(STRATEGIES)) == (("held", None) in codes(decision))
    for weights in decision.weights.values():
        limit = cap or min(1, 3 / len(decision.taking_part))
        for symbol, weight in weights.items():
            assert 0 <= weight <= limit * (symbol in decision.taking_part)
            assert math.copysign(1, weight) == 1
        assert max(sum(weights.values()), math.fsum(weights.values())) <= 1
    for model in filter(None, (decision.regular, decision.adjusted)):
        assert np.isfinite(model.expected_return).all()
        for matrix in (model.chosen.conditional, *map(model.covariance, STRATEGIES)):
            assert np.isfinite(matrix).all() and (matrix == matrix.T).all()
            assert np.linalg.eigvalsh(matrix)[0] >= -1e-13 * matrix.max()
