import numpy as np
import pytest

from replay.analysis.alpha import alpha_beta

RANDOM = np.random.default_rng(0)
EQUAL = RANDOM.normal(0, 0.02, 500)
NOISE = np.convolve(RANDOM.normal(0, 0.002, 504), np.ones(5), "valid")  # autocorrelated


def test_the_errors_are_newey_and_wests():
    returns = 0.003 + 0.6 * EQUAL + NOISE
    line = alpha_beta(returns, EQUAL, 252)
    design = np.column_stack([np.ones(500), EQUAL])
    estimates = np.linalg.lstsq(design, returns)[0]
    scores = design * (returns - design @ estimates)[:, None]
    bartlett = np.maximum(1 - np.abs(np.subtract.outer(range(500), range(500))) / 6, 0)
    bread = np.linalg.inv(design.T @ design)
    errors = np.sqrt(np.diag(bread @ scores.T @ bartlett @ scores @ bread) * 500 / 498)
    assert (line.alpha / 252, line.beta, line.lags) == pytest.approx((*estimates, 5))
    assert (line.alpha_error / 252, line.beta_error) == pytest.approx(errors)
    assert line.r_squared == pytest.approx(np.corrcoef(returns, EQUAL)[0, 1] ** 2)
    assert line.alpha_p_value < 0.001 < alpha_beta(returns - 0.003, EQUAL, 252).alpha_p_value


def test_there_is_no_line_without_enough_days_or_movement():
    still = np.zeros(500)
    for returns, equal in [(NOISE[:29], EQUAL[:29]), (still, EQUAL), (EQUAL, still), (EQUAL,) * 2]:
        assert alpha_beta(returns, equal, 365) is None
