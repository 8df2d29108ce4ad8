import numpy as np
import pytest
from arch import arch_model

from estimators import arch_margins
from estimators.arch_margins import fit_with_arch
from estimators.garch import fit_garch, garch_variances
from estimators.search import FitError
from tests.support.windows import simulate_dcc

# Long enough for the likelihood to have one optimum.
SERIES = simulate_dcc(2000, 1, seed=0)


def arch_variances(residuals, margins):
    return fit_with_arch(residuals, margins).variances


@pytest.mark.parametrize(
    ("margins", "options"),
    [("gjr", {"o": 1}), ("egarch", {"vol": "EGARCH", "o": 1}), ("garch-t", {"dist": "t"})],
)
def test_each_margin_is_archs_model_in_the_units_of_the_returns(margins, options):
    # Gaussian shocks would leave Student's degrees of freedom without an optimum.
    tails = np.sqrt(6 / np.random.default_rng(0).chisquare(6, len(SERIES)))
    percent = 100 * SERIES[:, 0] * (tails if margins == "garch-t" else 1)
    model = arch_model(percent, mean="Zero", **options)
    result = model.fit(disp="off", backcast=np.mean(percent**2))
    expected = [*result.conditional_volatility**2, result.forecast().variance.iloc[-1, 0]]
    np.testing.assert_allclose(1e4 * arch_variances(percent / 100, margins), expected, rtol=0.005)
    parameters = fit_with_arch(percent, margins).parameters
    assert list(parameters) == [name.removesuffix("[1]") for name in result.params.index]
    np.testing.assert_allclose(list(parameters.values()), result.params, rtol=0.02, atol=1e-4)


def test_the_second_opinion_on_garch_agrees_with_the_kernel():
    ours = garch_variances(SERIES, fit_garch(SERIES))[:, 0]
    np.testing.assert_allclose(arch_variances(SERIES[:, 0], "garch"), ours, rtol=0.02)


def test_a_forecast_out_of_all_proportion_is_refused(monkeypatch):
    ending_in_a_crash = np.append(SERIES[:500, 0], -0.2)
    tomorrow = arch_variances(ending_in_a_crash, "gjr")[-1] / np.mean(ending_in_a_crash**2)
    monkeypatch.setattr(arch_margins, "_WILDEST_FORECAST", 0.99 * max(tomorrow, 1 / tomorrow))
    with pytest.raises(FitError, match="no usable gjr fit"):
        arch_variances(ending_in_a_crash, "gjr")
