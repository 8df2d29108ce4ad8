"""Each step of the ladder. An optimiser is made to fail by allowing it too little work."""

import numpy as np
import pytest

from estimators import arch_margins, search
from estimators.dcc import CONSTANT
from strategy import forecast
from strategy.forecast import Forecaster
from tests.strategy.checks import codes
from tests.support.windows import simulate_dcc

RETURNS = simulate_dcc(365, 2, seed=1, a=0.08, b=0.85)
EACH_MARGIN = [("other_optimiser", "A"), ("other_optimiser", "B")]


def run(margins="garch", returns=RETURNS):
    return Forecaster("adjusted", ("A", "B"), margins, composite=False).forecast(returns)


@pytest.fixture
def cripple(monkeypatch):
    def failed_search(objective, starts, region):
        return np.full((len(starts), 3), np.nan)

    patches = {
        "search": (search, "_MAX_EVALUATIONS", 1),
        "slsqp": (forecast, "minimise_with_slsqp", failed_search),
        "arch": (arch_margins, "_WILDEST_FORECAST", 1),
    }
    return lambda *names: [monkeypatch.setattr(*patches[name]) for name in names]


@pytest.mark.parametrize("margins", ["garch", "gjr", "egarch", "garch-t"])
def test_sound_returns_give_both_fits_and_no_warning(margins):
    result = run(margins)
    assert (list(result.candidates), result.rank, result.warnings) == (["dcc", "adcc"], 2, ())
    conditional, plain = (r.candidates["dcc"].conditional for r in (result, run()))
    np.testing.assert_allclose(conditional, plain, rtol=0.3)
    assert (conditional == plain).all() == (margins == "garch")


def test_first_the_other_optimisers_take_over(cripple):
    undisturbed = run().candidates["adcc"]
    cripple("search")
    result = run()
    assert codes(result) == [*EACH_MARGIN, ("other_optimiser", None)]
    assert all("adjusted returns" in warning.text for warning in result.warnings)
    conditional = result.candidates["adcc"].conditional
    np.testing.assert_allclose(conditional, undisturbed.conditional, rtol=0.02)


def test_the_kernel_is_the_other_optimiser_for_archs_margins(cripple):
    cripple("arch")
    result = run("egarch")
    assert codes(result) == EACH_MARGIN
    assert result.candidates["dcc"].loglik == run("garch").candidates["dcc"].loglik


def test_then_the_correlation_is_constant(cripple):
    cripple("search", "slsqp")
    result = run()
    assert codes(result) == [*EACH_MARGIN, ("constant_correlation", None)]
    ((name, candidate),) = result.candidates.items()
    assert (name, candidate.dynamics) == ("constant", CONSTANT)
    assert np.isfinite(candidate.loglik)


@pytest.mark.parametrize("margins", ["garch", "gjr"])
def test_then_the_windows_covariance_stands_in(cripple, margins):
    cripple("search", "arch")
    result = run(margins)
    assert (codes(result), result.rank) == ([("window_covariance", None)], 2)
    np.testing.assert_allclose(result.candidates["window"].conditional, np.cov(RETURNS.T))


def test_without_a_vecm_it_stands_in_at_once():
    result = run(returns=RETURNS[:, [0, 0]])
    assert (list(result.candidates), result.lags, result.rank) == (["window"], None, None)
    assert "combination of the others" in result.warnings[0].text
