"""What holds for every decision."""

import math

import numpy as np

from strategy.table import PAPER_STRATEGIES

SOLVED = {*PAPER_STRATEGIES, "equal_weight", "min_variance"}


def codes(result):
    return [(warning.code, warning.symbol) for warning in result.warnings]


def weight_table(decision):
    """Of the paper's six."""
    return np.array([list(decision.weights[name].values()) for name in PAPER_STRATEGIES])


def assert_valid(decision, cap=None):
    """Weights within their constraints or a warning that they hold, and sound covariances."""
    assert (decision.weights.keys() != SOLVED) == (("held", None) in codes(decision))
    for name, weights in decision.weights.items():
        limit = 1 if name == "equal_weight" else cap or min(1, 3 / len(decision.taking_part))
        for symbol, weight in weights.items():
            assert 0 <= weight <= limit * (symbol in decision.taking_part)
            assert math.copysign(1, weight) == 1
        assert math.fsum(weights.values()) <= 1
        assert name == "equal_weight" or sum(weights.values()) <= 1
    for model in filter(None, (decision.regular, decision.adjusted)):
        assert np.isfinite(model.expected_return).all()
        for matrix in (
            model.chosen.conditional,
            *map(model.covariance, ("window", "intraday", "posterior")),
        ):
            assert np.isfinite(matrix).all() and (matrix == matrix.T).all()
            assert np.linalg.eigvalsh(matrix)[0] >= -1e-13 * matrix.max()
