import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace

import msgspec
import numpy as np
import pytest

from estimators.matrices import LEAST_VARIANCE
from strategy.end_of_day import allocate, decide, fit, fit_key
from strategy.fitting import uses_composite
from strategy.settings import ModelSettings
from tests.strategy.checks import assert_valid, codes, weight_table
from tests.support.data import ROOT
from tests.support.windows import minute_bars, simulated_window

pytestmark = pytest.mark.filterwarnings("error")

SETTINGS = ModelSettings(risk_aversion=10)
DECIDE_IN_A_NEW_PROCESS = """
import pickle, sys
from strategy.end_of_day import decide, prepare
window, settings = pickle.load(sys.stdin.buffer)
prepare(settings, window.symbols)
pickle.dump(decide(window, settings), sys.stdout.buffer)
assert not {"arch", "pandas", "statsmodels"} & set(sys.modules)
"""


def exactly(decision):
    return msgspec.json.encode(asdict(decision), enc_hook=np.ndarray.tolist)


def twins(seed=0):
    closes, amounts = minute_bars(4, seed)
    order = [0, 0, 2, 3]
    window = simulated_window(seed=seed, bars=(closes[:, order], amounts[:, order]))
    returns, adjusted = window.returns[:, order], window.adjusted_returns[:, order]
    return replace(window, returns=returns + 0.01, adjusted_returns=adjusted + 0.01)


def test_threads_and_the_order_of_calls_change_no_bit_and_nothing_is_printed(capfd):
    windows = [simulated_window(assets=3 + seed % 2, seed=seed) for seed in range(8)]
    in_order = [exactly(decide(window, SETTINGS)) for window in windows]
    with ThreadPoolExecutor(4) as pool:
        backwards = list(pool.map(lambda w: exactly(decide(w, SETTINGS)), windows[::-1]))
    assert backwards[::-1] == in_order
    assert capfd.readouterr() == ("", "")


def test_a_new_process_with_other_blas_threads_changes_no_bit_and_imports_little():
    window = simulated_window(assets=32, days=365)
    threads = "2" if os.environ.get("OPENBLAS_NUM_THREADS") == "1" else "1"
    reply = subprocess.run(
        [sys.executable, "-c", DECIDE_IN_A_NEW_PROCESS],
        input=pickle.dumps((window, SETTINGS)),
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": threads},
        cwd=ROOT,
        check=True,
    )
    assert exactly(pickle.loads(reply.stdout)) == exactly(decide(window, SETTINGS))


def test_settings_with_the_same_key_share_a_fit():
    window = simulated_window()
    fitted = pickle.loads(pickle.dumps(fit(window, SETTINGS)))
    other = ModelSettings(
        strategy="standard_tmv",
        risk_aversion="window",
        tau=3,
        correlation="bic",
        adjusted_covariance="scaled",
        max_weight=0.3,
    )
    assert fit_key(other) == fit_key(SETTINGS)
    assert exactly(allocate(window, fitted, other)) == exactly(decide(window, other))
    for change in ({"window": 100}, {"margins": "gjr"}, {"likelihood": "composite"}):
        assert fit_key(ModelSettings(**change)) != fit_key(SETTINGS)


def test_the_likelihood_is_composite_above_thirty_assets_or_on_request():
    kinds = [ModelSettings(likelihood=kind) for kind in ("auto", "full", "composite")]
    assert [uses_composite(settings, 30) for settings in kinds] == [False, False, True]
    assert [uses_composite(settings, 31) for settings in kinds] == [True, False, True]
    auto, full, composite = (decide(simulated_window(), s).regular.fits["dcc"] for s in kinds)
    assert auto.loglik == full.loglik > composite.loglik


@pytest.mark.parametrize(
    ("margins", "count"), [("garch", 12), ("gjr", 1), ("egarch", 1), ("garch-t", 1)]
)
def test_rounding_noise_in_the_returns_moves_no_weight(margins, count):
    rng, settings = np.random.default_rng(0), ModelSettings(risk_aversion=10, margins=margins)
    for window in (twins(), *(simulated_window(3, seed=seed) for seed in range(count))):
        noise = 1 + 1e-15 * rng.standard_normal((2, *window.returns.shape))
        returns, adjusted = noise * [window.returns, window.adjusted_returns]
        noisy = replace(window, returns=returns, adjusted_returns=adjusted)
        before, after = (weight_table(decide(w, settings)) for w in (window, noisy))
        np.testing.assert_allclose(after, before, atol=1e-6)


def test_two_identical_assets_get_equal_weights_and_warnings():
    decision = decide(twins(), SETTINGS)
    assert_valid(decision)
    assert codes(decision) == [("window_covariance", None)] * 2 + [("singular_covariance", None)]
    weights = weight_table(decision)
    np.testing.assert_allclose(weights[:, 0], weights[:, 1], atol=1e-6)
    assert weights[:, 0].min() > 0.01


def test_more_assets_than_minutes_give_valid_weights_and_a_warning():
    decision = decide(simulated_window(12, bars=minute_bars(12, seed=0, minutes=6)), SETTINGS)
    assert_valid(decision)
    assert len(decision.weights) == 8 and decision.liquidity.diffusion is None
    (warning,) = (w for w in decision.warnings if w.code != "dust_minute")
    assert warning.code == "singular_covariance"
    assert "intraday_lamv" in warning.text and "standard" not in warning.text


def test_adjusted_returns_that_overflow_hold_only_the_adjusted_strategies():
    window = simulated_window()
    window.adjusted_returns[5, 0] = 1e200
    decision = decide(window, SETTINGS)
    assert_valid(decision)
    assert list(decision.weights)[:4] == [
        "standard_tmv",
        "intraday_tmv",
        "enhanced_tmv",
        "equal_weight",
    ]


ABUSES = {
    "outlier": lambda r, rng: r + 10.0 ** rng.integers(12) * (rng.random(r.shape) < 0.01),
    "heavy tails": lambda r, rng: r * rng.standard_cauchy(r.shape) ** 3,
    "long halt": lambda r, rng: r * (np.arange(len(r)) > rng.integers(30, 60))[:, None],
    "mostly flat": lambda r, rng: r * (rng.random(r.shape) < 0.05),
    "nearly collinear": lambda r, rng: r[:, :1] + r * 10.0 ** -rng.integers(1, 12),
    "any size": lambda r, rng: r * 10.0 ** rng.integers(-300, 300),
    "unlike sizes": lambda r, rng: r * 10.0 ** rng.integers(-12, 6, r.shape[1]),
    "random walk": lambda r, rng: r.cumsum(axis=0),
}


@pytest.mark.parametrize("abuse", ABUSES)
def test_any_finite_window_gives_a_valid_decision(abuse):
    for seed in range(10):
        rng, assets = np.random.default_rng(seed), 2 + seed % 4
        window = simulated_window(assets, 60, seed, minute_bars(assets, seed, (3, 60)[seed % 2]))
        returns, adjusted = (
            ABUSES[abuse](r, rng) for r in (window.returns, window.adjusted_returns)
        )
        settings = ModelSettings(
            risk_aversion=(1e-9, "daily", "window", 3.0, 1e9)[seed % 5],
            tau=(1e-9, 1.0, 1e9)[seed % 3],
            likelihood=("full", "composite")[seed // 5],
        )
        assert_valid(decide(replace(window, returns=returns, adjusted_returns=adjusted), settings))


@pytest.mark.parametrize("today_size", [1e-318, 1e-90, 1.0, 1e99, 1e300])
@pytest.mark.parametrize("size", [1e-320, 1e-165, 1e-160, 1e-45, 1e50, 1e155])
def test_sizes_near_underflow_and_overflow_give_a_valid_decision(size, today_size, capfd):
    window = simulated_window(3, 60)
    today = replace(window.today, covariance=window.today.covariance * today_size)
    moved = today.covariance.diagonal() > LEAST_VARIANCE
    window = replace(window, returns=window.returns * size, today=today, taking_part=moved)
    assert_valid(decide(window, ModelSettings(tau=1e-9)))
    assert capfd.readouterr() == ("", "")
