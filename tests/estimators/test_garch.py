import numpy as np
import pytest
from arch import arch_model

from estimators.garch import _GarchLikelihood, fit_garch, garch_variances, gaussian_loglik
from tests.estimators import rmgarch
from tests.support.windows import simulate_dcc


def plain_variances(series, omega, alpha, beta):
    variances = [np.mean(series**2)]
    for residual in series:
        variances.append(omega + alpha * residual**2 + beta * variances[-1])
    return np.array(variances)


def fitted_loglik(returns):
    return gaussian_loglik(returns, garch_variances(returns, fit_garch(returns)))


def test_the_recursion_equals_its_plain_twin():
    returns = simulate_dcc(200, 2, seed=0)
    parameters = np.array([(2e-5, 0.1, 0.85), (3e-4, 0.4, 0.0)])
    plain = [plain_variances(*pair) for pair in zip(returns.T, *parameters.T, strict=True)]
    np.testing.assert_allclose(garch_variances(returns, parameters).T, plain, rtol=1e-13)


@pytest.mark.parametrize("point", [(0.05, 0.1, 0.85), (0.001, 0.01, 0.1), (40.0, 0.3, 0.6)])
def test_the_objective_and_its_derivatives_equal_the_plain_twin(point):
    series = simulate_dcc(400, 1, seed=1)[:, 0]
    series /= np.sqrt(np.mean(series**2))

    def plain(parameters):
        variances = plain_variances(series, *parameters)[:-1]
        return np.sum(np.log(variances) + series**2 / variances) / 2

    likelihood = _GarchLikelihood(series[None] ** 2)
    values, gradients, information = likelihood(np.array([point]), np.array([0]))
    assert values[0] == pytest.approx(plain(point), rel=1e-12)
    complex_step = [plain(point + step).imag / 1e-20 for step in 1e-20j * np.eye(3)]
    np.testing.assert_allclose(gradients[0], complex_step, rtol=1e-10)
    paths = [plain_variances(series, *(point + step))[:-1] for step in 1e-20j * np.eye(3)]
    slopes = np.log(paths).imag / 1e-20
    np.testing.assert_allclose(information[0], slopes @ slopes.T / 2, rtol=1e-10)


def test_a_margin_has_the_same_bits_whatever_is_fitted_beside_it():
    returns = np.random.default_rng(6).standard_t(1.5, (300, 11))
    alone = [fit_garch(series[:, None])[0] for series in returns.T]
    np.testing.assert_array_equal(fit_garch(returns), alone)


@pytest.mark.parametrize("case", rmgarch.CASES)
def test_each_margin_reaches_the_best_known_likelihood(case):
    returns, parameters, reference = rmgarch.load(case)
    margins = reference["garch"].values()
    at_theirs = gaussian_loglik(returns, garch_variances(returns, parameters))
    np.testing.assert_allclose(at_theirs, [m["loglik"] for m in margins], rtol=0, atol=1e-6)
    assert (fitted_loglik(returns) >= [m["best_known_loglik"] - 0.01 for m in margins]).all()


def test_the_estimates_agree_with_arch():
    returns = 100 * simulate_dcc(2000, 3, seed=2)
    for series, ours in zip(returns.T, fit_garch(returns), strict=True):
        model = arch_model(series, mean="Zero")
        theirs = model.fit(disp="off", backcast=np.mean(series**2)).params
        np.testing.assert_allclose(ours, theirs, atol=2e-3)


def test_simulated_parameters_are_recovered():
    omega, alpha, beta = fit_garch(simulate_dcc(8000, 2, seed=3, alpha=0.1, beta=0.85)).T
    np.testing.assert_allclose(alpha, 0.1, atol=0.02)
    np.testing.assert_allclose(beta, 0.85, atol=0.03)
    np.testing.assert_allclose(omega / (1 - alpha - beta), 0.02**2, rtol=0.15)


def test_the_unit_of_the_returns_does_not_matter():
    returns = simulate_dcc(300, 3, seed=4)
    rescaled = fit_garch(returns * 1e4) / [1e8, 1, 1]
    np.testing.assert_allclose(rescaled, fit_garch(returns), rtol=1e-4)


def test_wild_series_stay_within_the_constraints():
    rng = np.random.default_rng(5)
    returns = rng.standard_t(1.5, (200, 40)) * np.linspace(0.1, 10, 200)[:, None]
    omega, alpha, beta = fit_garch(returns).T
    assert (omega > 0).all() and (alpha >= 0).all() and (beta >= 0).all()
    assert (alpha + beta).max() == pytest.approx(0.999, abs=1e-12)
