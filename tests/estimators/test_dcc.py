from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

from estimators.dcc import CONSTANT, CorrelationModel, Dynamics
from estimators.garch import fit_garch, garch_variances, gaussian_loglik
from estimators.search import FitError, minimise, minimise_with_slsqp
from tests.estimators import rmgarch
from tests.estimators.plain_dcc import plain_correlations, targets
from tests.support.windows import dcc_targets, simulate_dcc


def second_stage(returns, garch):
    variances = garch_variances(returns, garch)
    return CorrelationModel(returns / np.sqrt(variances[:-1])), variances


def shocks(days, assets, seed, **dynamics):
    return simulate_dcc(days, assets, seed, alpha=0, beta=0, **dynamics) / 0.02


@pytest.mark.parametrize("case", rmgarch.CASES)
def test_the_likelihood_is_rmgarchs_at_its_parameters_and_no_lower_at_ours(case):
    returns, garch, reference = rmgarch.load(case)
    model, variances = second_stage(returns, garch)
    margins = gaussian_loglik(returns, variances).sum()
    for name, ours in model.fit(composite=False).items():
        theirs = reference[name]
        loglik = margins + model.loglik(Dynamics(theirs["a"], theirs["b"], theirs["g"]))
        assert loglik == pytest.approx(theirs["loglik"], abs=1e-6)
        assert margins + model.loglik(ours) >= loglik - 1e-6


@pytest.mark.parametrize("case", rmgarch.AT_THE_OPTIMUM)
def test_the_forecast_is_rmgarchs(case):
    returns, _, reference = rmgarch.load(case)
    model, variances = second_stage(returns, fit_garch(returns))
    for name, dynamics in model.fit(composite=False).items():
        forecast = model.forecast(dynamics) * np.sqrt(np.outer(variances[-1], variances[-1]))
        np.testing.assert_allclose(forecast, reference[name]["forecast_cov"], rtol=0.005)


@pytest.mark.parametrize("dynamics", [(0.05, 0.9, 0.04), (0.2, 0.0, 0.1), (0.002, 0.995, 0.001)])
def test_the_forecast_equals_the_plain_recursion(dynamics):
    z = shocks(80, 4, seed=0)
    forecast = CorrelationModel(z).forecast(Dynamics(*dynamics))
    np.testing.assert_allclose(forecast, plain_correlations(z, *dynamics)[-1], rtol=1e-11)


def test_delta_is_the_largest_generalised_eigenvalue():
    z = shocks(200, 4, seed=1)
    q_bar, n_bar = targets(z)
    assert CorrelationModel(z).delta == pytest.approx(eigh(n_bar, q_bar)[0][-1])


def mean_estimates(models, name):
    """By the full and by the composite likelihood."""
    return np.mean([[m.fit(composite)[name] for composite in (False, True)] for m in models], 0)


def assert_recovered(estimates, truth):
    # About three standard errors of a mean over six samples.
    assert (np.abs(estimates - truth) < [0.005, 0.02, 0.01]).all(), estimates


def test_simulated_dcc_parameters_are_recovered():
    models = [CorrelationModel(shocks(4000, 6, seed, a=0.03, b=0.9)) for seed in range(6)]
    assert_recovered(mean_estimates(models, "dcc"), (0.03, 0.9, 0))


def test_simulated_adcc_parameters_are_recovered_given_the_targets():
    models = [CorrelationModel(shocks(2000, 6, seed, a=0.03, b=0.9, g=0.05)) for seed in range(6)]
    # The demeaned N̄ lifts the mean of Q above Q̄, so targets from the sample understate g.
    g = mean_estimates(models, "adcc")[:, 2]
    assert ((g > 0.01) & (g < 0.05)).all()
    for model in models:
        model._q_bar, model._n_bar = dcc_targets(6)
        del model._joint  # made for the sample's targets
    assert_recovered(mean_estimates(models, "adcc"), (0.03, 0.9, 0.05))


def test_the_composite_likelihood_is_less_biased_in_a_wide_portfolio():
    models = [CorrelationModel(shocks(150, 32, seed, a=0.05, b=0.85)) for seed in range(4)]
    full, composite = np.abs(mean_estimates(models, "dcc") - (0.05, 0.85, 0))[:, :2]
    assert (composite < full).all()


def test_adcc_nests_dcc_and_ties_go_to_the_simpler_model():
    outcomes = set()
    for seed in range(30):
        model = CorrelationModel(shocks(100, 3, seed, a=0.0))
        dcc, adcc = model.fit(composite=False).values()
        assert dcc.g == 0 and min(*dcc, *adcc) >= 0
        assert adcc.a + adcc.b + model.delta * adcc.g <= 0.999 + 1e-12
        assert adcc == dcc or model.loglik(adcc) > model.loglik(dcc) + 1e-6
        assert dcc == CONSTANT or model.loglik(dcc) > model.loglik(CONSTANT) + 1e-6
        outcomes.add((dcc == CONSTANT, adcc == dcc))
    assert len(outcomes) == 4


def test_the_other_optimiser_finds_the_same_estimates():
    model = CorrelationModel(shocks(400, 4, seed=4, g=0.05))
    ours, theirs = model.fit(False), model.fit(False, minimise_with_slsqp)
    np.testing.assert_allclose(list(ours.values()), list(theirs.values()), atol=1e-4)


def test_the_composite_search_reaches_the_careful_ones_optimum_in_fewer_evaluations():
    model = CorrelationModel(shocks(364, 32, seed=0, a=0.03, b=0.87))

    def fit(**changes):
        evaluated = []

        def optimiser(objective, starts, region):
            def counted(points, problems):
                evaluated.extend(points)
                return objective(points, problems)

            return minimise(counted, starts, replace(region, **changes))

        return list(model.fit(True, optimiser).values()), len(evaluated)

    (hasty, few), (careful, many) = fit(), fit(hasty=False)
    np.testing.assert_allclose(hasty, careful, atol=1e-6)
    assert few < 0.8 * many


def test_collinear_shocks_are_refused():
    with pytest.raises(FitError, match="collinear"):
        CorrelationModel(shocks(100, 2, seed=5)[:, [0, 1, 0]])
