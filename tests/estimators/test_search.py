import numpy as np
import pytest

from estimators.search import Region, minimise, minimise_with_slsqp

SIMPLEX = Region(np.zeros(3), np.ones(3), np.ones(3, bool))
START = np.full((1, 1, 3), 0.1)
both = pytest.mark.parametrize("optimiser", [minimise, minimise_with_slsqp])


def bowls(centres, hessians):
    def objective(points, problems):
        offsets = points - centres[problems]
        gradients = np.einsum("kij,kj->ki", hessians[problems], offsets)
        # A poor approximation of the Hessian, which the search has to improve on.
        return (offsets * gradients).sum(axis=1) / 2, gradients, np.eye(3) * hessians[problems]

    return objective


@both
@pytest.mark.parametrize(
    ("centre", "expected"),
    [
        ((0.2, 0.3, 0.1), (0.2, 0.3, 0.1)),
        ((-1.0, 0.3, -0.1), (0, 0.3, 0)),
        ((1.0, 1.0, 1.0), (0.333, 0.333, 0.333)),
        ((0.0, 5.0, 0.0), (0, 0.999, 0)),
    ],
)
def test_it_finds_the_nearest_point_inside_on_an_edge_a_face_or_a_corner(
    optimiser, centre, expected
):
    objective = bowls(np.array([centre]), np.eye(3)[None])
    np.testing.assert_allclose(optimiser(objective, START, SIMPLEX)[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    "region",
    [
        SIMPLEX,
        Region(np.zeros(3), np.ones(3), np.array([True, True, False])),
        Region(np.array([0.01, 0, 0]), np.array([0.0, 1, 1]), np.ones(3, bool)),
    ],
)
def test_both_optimisers_agree_on_random_convex_problems(region):
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((40, 5, 3))
    objective = bowls(rng.normal(0.3, 0.6, (40, 3)), factors.transpose(0, 2, 1) @ factors)
    starts = np.tile(START, (40, 1, 1))
    theirs = minimise_with_slsqp(objective, starts, region)
    np.testing.assert_allclose(minimise(objective, starts, region), theirs, atol=1e-4)


@both
def test_the_best_of_several_local_optima_wins(optimiser):
    def two_wells(points, _):
        x = points[:, 0]
        values = 10 * ((x - 0.2) * (x - 0.8)) ** 2 + 0.01 * (x - 0.8) ** 2
        slope = 20 * (x - 0.2) * (x - 0.8) * (2 * x - 1) + 0.02 * (x - 0.8)
        return values, np.outer(slope, [1, 0, 0]), np.tile(10 * np.eye(3), (len(x), 1, 1))

    starts = np.array([[(0.18, 0, 0), (0.75, 0, 0), (0.25, 0, 0)]])
    assert optimiser(two_wells, starts, SIMPLEX)[0, 0] == pytest.approx(0.8, abs=1e-4)


@both
def test_a_problem_without_a_likelihood_gives_nan_and_spoils_no_other(optimiser):
    objective = bowls(np.array([[np.nan] * 3, [0.2] * 3]), np.tile(np.eye(3), (2, 1, 1)))
    found = optimiser(objective, np.tile(START, (2, 1, 1)), SIMPLEX)
    np.testing.assert_allclose(found, [[np.nan] * 3, [0.2] * 3], atol=1e-6)


@pytest.mark.parametrize("curvature", [1e-5, 1e-7])  # the last refused step is short, or long
def test_a_search_that_stalls_starts_again_from_the_information(curvature):
    centre = np.array([[0.3, 0.1 + np.sqrt(curvature * 5e-11), 0.1]])
    bowl = bowls(centre, np.eye(3)[None])
    # As BFGS can leave it: no step at all in the one parameter that is far from its optimum.
    misleading = [np.diag([1e14, curvature, 1])[None]]

    def objective(points, problems):
        values, gradients, information = bowl(points, problems)
        return values, gradients, misleading.pop() if misleading else information

    np.testing.assert_allclose(minimise(objective, START, SIMPLEX), centre, atol=1e-6)
