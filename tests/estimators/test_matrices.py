import numpy as np
import pytest

from estimators.matrices import covariance, is_singular, log_determinant, square_root

ROWS = np.random.default_rng(0).standard_normal((200, 100))


def test_covariance_is_numpys():
    np.testing.assert_allclose(covariance(ROWS), np.cov(ROWS.T), atol=1e-14)


def test_the_log_determinant_survives_a_determinant_that_underflows():
    matrix = covariance(1e-3 * ROWS)
    assert np.linalg.det(matrix) == 0
    assert log_determinant(matrix) == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_singularity_is_a_matter_of_rank_and_not_of_scale():
    assert not is_singular(covariance(ROWS[:, :3] * [1e-9, 1, 1e9]))
    assert is_singular(covariance(ROWS[:, :3] * [0, 1, 1]))
    assert all(is_singular(covariance(ROWS[:n, :n])) for n in range(2, 60))


@pytest.mark.parametrize(("least", "singular"), [(0.9e-12, True), (1.1e-12, False)])
def test_the_least_eigenvalue_of_the_correlations_decides(least, singular):
    matrix = np.array([[1, 1 - least], [1 - least, 1]]) * np.outer([1e-3, 7], [1e-3, 7])
    assert is_singular(matrix) == singular == (log_determinant(matrix) == -np.inf)


@pytest.mark.parametrize("cell", [(0, 0), (2, 2), (2, 0)])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_matrix_that_is_not_finite_has_no_determinant(cell, value):
    matrix = np.eye(3)
    matrix[cell] = matrix[cell[::-1]] = value
    assert is_singular(matrix) and np.isnan(log_determinant(matrix))


def test_the_square_root_has_a_row_for_each_dimension_that_is_there():
    matrix = covariance(ROWS[:4, :6] * np.geomspace(1e-6, 1e6, 6))
    root = square_root(matrix)
    assert root.shape == (3, 6)
    np.testing.assert_allclose(root.T @ root, matrix, rtol=1e-10)
