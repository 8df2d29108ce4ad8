import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lamv
from estimators import arch_margins, garch, search
from estimators.dcc import CorrelationModel, Dynamics
from strategy import forecast
from tests.estimators import rmgarch
from tests.estimators.plain_dcc import plain_correlations
from tests.support.windows import simulate_dcc

DAYS = pd.date_range("2020-01-01", periods=400, name="day")
RETURNS = pd.DataFrame(simulate_dcc(400, 3, seed=1, a=0.05, b=0.85, g=0.08), DAYS, ["C", "A", "B"])


@pytest.fixture(scope="module")
def fit():
    return lamv.DCC(RETURNS, asymmetric=True).fit()


@pytest.mark.parametrize("case", rmgarch.CASES)
@pytest.mark.parametrize("name", ["dcc", "adcc"])
def test_it_meets_the_tolerances_on_rmgarchs_cases(case, name, monkeypatch):
    returns, their_margins, reference = rmgarch.load(case)
    model = lamv.DCC(pd.DataFrame(returns), asymmetric=name == "adcc", mean="zero")
    ours, theirs = model.fit(), reference[name]
    best_known = np.array([margin["best_known_loglik"] for margin in reference["garch"].values()])
    assert (ours.margins["loglikelihood"] >= best_known - 0.01).all()
    if case in rmgarch.AT_THE_OPTIMUM:
        np.testing.assert_allclose(ours.forecast(), theirs["forecast_cov"], rtol=0.005)

    their_dynamics = {name: Dynamics(theirs["a"], theirs["b"], theirs["g"])}
    monkeypatch.setattr(garch, "fit_garch", lambda residuals: their_margins)
    monkeypatch.setattr(CorrelationModel, "fit", lambda self, composite: their_dynamics)
    assert model.fit().loglikelihood == pytest.approx(theirs["loglik"], abs=1e-6)


def test_the_paths_are_labelled_and_give_the_likelihood(fit):
    assert list(fit.params.index) == ["a", "b", "g"] and (fit.params > 0).all()
    assert list(fit.margins.index) == ["C", "A", "B"]
    residuals = RETURNS - RETURNS.mean()
    pd.testing.assert_frame_equal(fit.std_resid * fit.conditional_volatility, residuals)
    path = fit.conditional_correlation
    pd.testing.assert_index_equal(path.index, RETURNS.rolling(5).corr().index)
    matrices = path.to_numpy().reshape(400, 3, 3)
    plain = plain_correlations(fit.std_resid.to_numpy(), *fit.params)
    np.testing.assert_allclose(matrices, plain[:-1], rtol=1e-10)

    days = zip(residuals.to_numpy(), fit.conditional_volatility.to_numpy(), matrices, strict=True)
    loglik = sum(
        stats.multivariate_normal.logpdf(residual, cov=matrix * np.outer(volatility, volatility))
        for residual, volatility, matrix in days
    )
    count = 3 + 9 + 3 + 3  # means, margins, dynamics and correlations
    expected = loglik, 2 * count - 2 * loglik, np.log(400) * count - 2 * loglik
    assert (fit.loglikelihood, fit.aic, fit.bic) == pytest.approx(expected, abs=1e-6)
    assert lamv.DCC(RETURNS).fit().params["g"] == 0
    assert pickle.loads(pickle.dumps(fit)).forecast(2).equals(fit.forecast(2))


@pytest.mark.parametrize(
    "options", [{}, {"mean": "vecm"}, {"mean": "zero", "margins": "gjr"}, {"margins": "egarch"}]
)
def test_percent_and_fractions_give_the_same_correlations(options):
    fractions, percent = (lamv.DCC(RETURNS * unit, True, **options).fit() for unit in (1, 100))
    paths = percent.conditional_correlation, fractions.conditional_correlation
    np.testing.assert_allclose(*paths, atol=1e-4)
    np.testing.assert_allclose(percent.forecast(), 1e4 * fractions.forecast(), rtol=1e-3)


def test_the_order_of_the_rows_and_the_type_of_the_numbers_change_nothing(fit):
    as_read = RETURNS.set_axis(DAYS.strftime("%Y-%m-%d")).astype("Float64")
    for table in (RETURNS[::-1], as_read[::-1], RETURNS.to_numpy()):
        np.testing.assert_array_equal(lamv.DCC(table, True).fit().forecast(), fit.forecast())


def test_a_vecm_spends_its_first_rows_and_counts_its_parameters():
    fit = lamv.DCC(RETURNS, mean="vecm").fit()
    assert "VECM of lag 1 and rank 3" in fit.summary()
    assert list(fit.std_resid.index) == list(DAYS[1:])
    assert fit.aic / 2 + fit.loglikelihood == pytest.approx((3 + 9) + 9 + 2 + 3)


def test_the_diagnostics_find_what_the_model_leaves_out():
    returns = RETURNS.copy()
    returns["A"] += 0.6 * returns["A"].shift(fill_value=0)
    returns["B"] *= np.where(np.arange(400) % 5, 1, 6)  # GARCH knows no weekdays
    fit = lamv.DCC(returns).fit()
    p_values = fit.diagnostics()
    assert p_values.loc["A", "ljung_box"] < 1e-6 and p_values.loc["B", "arch_lm"] < 1e-3
    assert p_values.loc["C"].min() > 0.05

    shocks = fit.std_resid["C"].to_numpy()
    centred, lags = shocks - shocks.mean(), np.arange(1, 4)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    ljung_box = 400 * 402 * (correlations**2 / (400 - lags)).sum()
    engle = 399 * np.corrcoef(shocks[1:] ** 2, shocks[:-1] ** 2)[0, 1] ** 2
    assert fit.diagnostics(3).loc["C", "ljung_box"] == pytest.approx(stats.chi2.sf(ljung_box, 3))
    assert fit.diagnostics(1).loc["C", "arch_lm"] == pytest.approx(stats.chi2.sf(engle, 1))


def test_the_summary_has_the_estimates_and_shows_as_text(fit):
    summary = fit.summary()
    facts = "Asymmetric DCC of 3 assets", "from 2020-01-01 to 2021-02-03", "ljung_box"
    assert all(fact in summary for fact in (*facts, f"{fit.params['b']:.4g}", f"{fit.bic:.2f}"))
    assert repr(summary) == str(summary) and "Warning" not in summary


def test_a_fit_that_steps_down_says_so(monkeypatch):
    monkeypatch.setattr(search, "_MAX_EVALUATIONS", 1)
    monkeypatch.setattr(forecast, "minimise_with_slsqp", lambda *_: np.full((1, 3), np.nan))
    with pytest.warns(RuntimeWarning) as raised:
        fit = lamv.DCC(RETURNS).fit()
    assert [str(warning.message) for warning in raised] == list(fit.warnings)
    assert fit.warnings[1] == "arch fitted the margin of A: the first search failed."
    assert "taken as constant" in fit.warnings[-1] and not fit.params.any()
    assert all(text in fit.summary() for text in (*fit.warnings, "not everywhere"))
    assert np.isfinite(fit.forecast(3)).all(axis=None)

    monkeypatch.setattr(arch_margins, "_WILDEST_FORECAST", 1)
    with pytest.raises(lamv.LamvError, match="No DCC model could be fitted"):
        lamv.DCC(RETURNS).fit()


def with_cell(value):
    returns = RETURNS.astype(object)
    returns.loc["2020-02-03", "A"] = value
    return returns


@pytest.mark.parametrize(
    ("returns", "words"),
    [
        (with_cell(None), "'A' of returns has no value in row 2020-02-03. Drop"),
        (with_cell(np.inf), "'A' of returns is infinite in row 2020-02-03"),
        (with_cell("n/a"), "'A' of returns does not hold numbers"),
        (RETURNS.reset_index(), "'day' of returns does not hold numbers"),
        (RETURNS.assign(B=0.001), "'B' of returns is constant"),
        (RETURNS.assign(B=0), "'B' of returns is constant"),
        (RETURNS.assign(B=(1 + RETURNS["B"]).cumprod()), "'B' .* looks like prices"),
        (RETURNS.assign(B=1 + RETURNS["B"]), "'B' .* always positive"),
        (RETURNS.assign(B=RETURNS["B"].cumsum() - 9), "'B' .* a running sum"),
        (RETURNS.assign(B=RETURNS["B"] * 1e200), "'B' .* too large"),
        (RETURNS.assign(A=2 * RETURNS["C"]), "'A' of returns is a copy"),
        (RETURNS[:59], "'C' of returns has 59 rows.* at least 60"),
        (RETURNS[:0], "has 0 rows"),
        (RETURNS[["A", "A"]], "the column 'A' twice"),
        (pd.concat([RETURNS, RETURNS[-1:]]), "the row 2021-02-03 twice"),
        (RETURNS[["A"]], "at least two columns"),
        (RETURNS["A"], "must be a DataFrame"),
    ],
)
def test_wrong_returns_get_one_message_that_names_the_column(returns, words):
    with pytest.raises(lamv.InputError, match=words):
        lamv.DCC(returns)


def test_wrong_options_are_refused(fit):
    calls = {
        "mean must be one of": lambda: lamv.DCC(RETURNS, mean="var"),
        "margins must be one of": lambda: lamv.DCC(RETURNS, margins="figarch"),
        "asymmetric must be": lambda: lamv.DCC(RETURNS, "zero"),
        "horizon must be .* not 0": lambda: fit.forecast(0),
        "horizon must be .* not 1.5": lambda: fit.forecast(1.5),
        "lags must be": lambda: fit.diagnostics(400),
        "past 1 needs": lambda: lamv.DCC(RETURNS, margins="garch-t").fit().forecast(2),
    }
    for words, call in calls.items():
        with pytest.raises(lamv.InputError, match=words):
            call()
