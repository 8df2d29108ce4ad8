from dataclasses import replace

import numpy as np
import pytest

from strategy import mean_variance
from strategy.end_of_day import allocate, fit
from strategy.limits import Limits
from strategy.mean_variance import optimal_weights
from strategy.settings import ModelSettings
from strategy.table import PAPER_STRATEGIES
from tests.strategy.checks import assert_valid, codes, weight_table
from tests.support.windows import simulated_window

WINDOW = simulated_window(assets=5, seed=3)


@pytest.fixture(scope="module")
def fitted():
    return fit(WINDOW, ModelSettings())


def test_each_strategy_has_its_own_mean_and_covariance(fitted):
    decision = allocate(WINDOW, fitted, ModelSettings(risk_aversion=20, tau=0.5))
    today = WINDOW.today
    for suffix, returns, intraday, model in (
        ("tmv", WINDOW.returns, today.covariance, decision.regular),
        ("lamv", WINDOW.adjusted_returns, today.adjusted_covariance, decision.adjusted),
    ):
        forecast = model.chosen.conditional
        posterior = intraday + intraday @ np.linalg.solve(intraday / 2 + forecast, forecast) / 2
        matrices = {"standard": np.cov(returns.T), "intraday": intraday, "enhanced": posterior}
        for prefix, matrix in matrices.items():
            expected = optimal_weights(returns.mean(axis=0), matrix, 20, Limits((0.6,) * 5))
            weights = list(decision.weights[f"{prefix}_{suffix}"].values())
            assert weights == pytest.approx(expected, abs=1e-7)
    assert len(np.unique(weight_table(decision), axis=0)) == 6


@pytest.mark.parametrize(("today", "form"), [(0.03, "daily"), (-0.03, "daily"), (-0.03, "window")])
def test_risk_aversion_is_the_markets_return_over_its_variance_with_a_floor(fitted, today, form):
    window = replace(WINDOW, returns=np.vstack([WINDOW.returns[:-1] + 0.01, [today] * 5]))
    market = window.returns.mean(axis=1)
    expected = max((today if form == "daily" else market.mean()) / market.var(ddof=1), 0.1)
    decision = allocate(window, fitted, ModelSettings(risk_aversion=form))
    assert decision.risk_aversion == pytest.approx(expected)
    assert (expected == 0.1) == (today < 0 and form == "daily")


@pytest.mark.parametrize(("max_weight", "largest"), [(None, 0.6), (0.1, 0.1), (1, 1.0)])
def test_the_cap_is_three_over_n_unless_it_is_set(fitted, max_weight, largest):
    decision = allocate(WINDOW, fitted, ModelSettings(risk_aversion=1e-3, max_weight=max_weight))
    assert_valid(decision, largest)
    assert weight_table(decision).max() == largest


@pytest.mark.parametrize(
    ("correlation", "lead", "chosen"),
    [
        *(("best", 1e-7, "dcc"), ("best", 1e-5, "adcc")),
        *(("bic", 2.3, "dcc"), ("bic", 2.5, "adcc")),  # ln(119) / 2 is 2.39
        *(("dcc", 100, "dcc"), ("adcc", 0, "adcc")),
    ],
)
def test_the_correlation_setting_chooses_and_both_fits_are_kept(fitted, correlation, lead, chosen):
    forecast = fitted.regular.forecast
    dcc = forecast.candidates["dcc"]
    candidates = {"dcc": dcc, "adcc": replace(dcc, loglik=dcc.loglik + lead)}
    regular = replace(fitted.regular, forecast=replace(forecast, candidates=candidates))
    settings = ModelSettings(correlation=correlation)
    model = allocate(WINDOW, replace(fitted, regular=regular), settings).regular
    assert (model.correlation, list(model.fits)) == (chosen, ["dcc", "adcc"])


def test_the_scaled_covariance_is_the_regular_one_over_the_clipped_jumps(fitted):
    returns = np.array([0.04, 0.0, 0.01, 0.5, 0.0])
    today = replace(WINDOW.today, returns=returns, adjusted_returns=np.array([0.01, 0, 0, 0.01, 1]))
    settings = ModelSettings(adjusted_covariance="scaled")
    decision = allocate(replace(WINDOW, today=today), fitted, settings)
    scale = np.diag(np.array([4, 1, 10, 10, 0.1]) ** -0.5)
    expected = scale @ decision.regular.chosen.conditional @ scale
    np.testing.assert_allclose(decision.adjusted.chosen.conditional, expected)
    np.testing.assert_allclose(decision.adjusted.expected_return, WINDOW.adjusted_returns.mean(0))
    assert_valid(decision)


def test_one_strategy_alone_gets_the_same_weights(fitted):
    everything = allocate(WINDOW, fitted, ModelSettings())
    for strategy in PAPER_STRATEGIES:
        alone = allocate(WINDOW, fitted, ModelSettings(), strategies=[strategy])
        assert (alone.weights, alone.warnings) == ({strategy: everything.weights[strategy]}, ())


def test_when_the_optimisation_fails_the_strategy_holds(fitted, monkeypatch):
    monkeypatch.setattr(mean_variance, "ATTEMPTS", ({"max_iter": 1},))
    decision = allocate(WINDOW, fitted, ModelSettings())
    assert (list(decision.weights), codes(decision)) == (["equal_weight"], [("held", None)] * 7)
    assert all(
        s in notice.text
        for s, notice in zip((*PAPER_STRATEGIES, "min_variance"), decision.warnings, strict=True)
    )


def test_caps_by_symbol_bind_every_strategy_but_equal_weight(fitted):
    settings = ModelSettings(
        risk_aversion=1e-3, max_weight={"S000": 0.05, "S001": 0, "default": 0.15}
    )
    weights = allocate(WINDOW, fitted, settings).weights
    assert list(weights.pop("equal_weight").values()) == [0.2] * 5
    assert list(weights["min_variance"].values()) == [0.05, 0, 0.15, 0.15, 0.15]
    assert (
        np.array([list(allocation.values()) for allocation in weights.values()]).max(axis=0)
        == [0.05, 0, 0.15, 0.15, 0.15]
    ).all()


def test_a_frozen_asset_still_counts_in_the_cap():
    frozen = np.arange(5) == 0
    window = replace(WINDOW, taking_part=~frozen, frozen=frozen)
    settings = ModelSettings(paper_model=False, max_weight={"S001": 0.1})
    assert allocate(window, fit(window, settings), settings).caps.tolist() == [0.1, 0.6, 0.6, 0.6]


def test_without_the_papers_model_the_six_hold_cash_and_nothing_is_fitted():
    settings = ModelSettings(paper_model=False)
    decision = allocate(WINDOW, fit(WINDOW, settings), settings)
    assert (decision.regular, decision.risk_aversion, decision.warnings) == (None, None, ())
    assert not weight_table(decision).any()
    assert sum(decision.weights["min_variance"].values()) == pytest.approx(1)
