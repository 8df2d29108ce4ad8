import json

import numpy as np
import pandas as pd
import pytest

import lamv
from streamer.core.bars import AMOUNT, CLOSE, OPEN
from tests.support.histories import SYMBOLS, WINDOW, backtest_of, history_of, market_days

SIGMA, OMEGA = (
    pd.DataFrame(np.random.default_rng(seed).normal(0, 0.02, (9, 3)), columns=[*"CAB"]).cov()
    for seed in (0, 1)
)


def test_the_matrices_are_matched_by_label():
    expected = SIGMA + 2 * SIGMA.to_numpy() @ np.linalg.solve(2 * SIGMA + OMEGA, OMEGA)
    result = lamv.posterior(SIGMA.iloc[::-1], OMEGA.loc[[*"ABC"], [*"BCA"]], tau=np.float32(2))
    pd.testing.assert_frame_equal(result, expected, rtol=1e-10, atol=0)


def test_an_asset_without_any_variance_keeps_none():
    wide = (table.reindex(index=[*"CABD"], columns=[*"CABD"]).fillna(0) for table in (SIGMA, OMEGA))
    result = lamv.posterior(*wide)
    assert not result["D"].any()
    assert result.iloc[:3, :3].equals(lamv.posterior(SIGMA, OMEGA))


def test_percent_beside_fractions_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="in percent"):
        lamv.posterior(SIGMA, 1e4 * OMEGA)


@pytest.mark.parametrize(
    ("forecast", "tau", "words"),
    [
        (OMEGA.iloc[:2, :2], 1, "forecast has no column 'B'"),
        (OMEGA.iloc[:2], 1, "same assets as rows and columns"),
        (OMEGA.assign(A=np.nan), 1, "'A' of forecast has no value"),
        (OMEGA.assign(B=2 * OMEGA["B"]), 1, "not symmetric"),
        (-OMEGA, 1, "'C' of forecast is negative"),
        (OMEGA + 1 - np.eye(3), 1, "not positive semi-definite"),
        (OMEGA, 0, "tau must be a number above 0"),
        (OMEGA, np.nan, "tau must be"),
    ],
)
def test_a_wrong_argument_gets_one_message(forecast, tau, words):
    with pytest.raises(lamv.InputError, match=words):
        lamv.posterior(SIGMA, forecast, tau)


@pytest.mark.parametrize(("strategy", "prefix"), [("tmv", ""), ("lamv", "adjusted_")])
def test_the_three_calls_rebuild_a_published_day(strategy, prefix):
    """A replay runs the daemon's engine, and tests/system holds their messages equal."""
    bars = market_days(70)[: WINDOW + 1]
    backtest = backtest_of(history_of(bars), strategy=f"enhanced_{strategy}", tau=0.5)
    message = json.loads(backtest.messages[-1])

    days, start = [], bars[0].values[OPEN, :1]
    for day in bars:
        closes = pd.DataFrame(np.vstack([start, day.values[CLOSE]]), columns=SYMBOLS)
        amounts = pd.DataFrame(day.values[AMOUNT], closes.index[1:], SYMBOLS)
        days.append(lamv.liquidity_adjust(closes, amounts))
        start = closes.ffill().to_numpy()[-1:]
    window = [getattr(day, f"{prefix}returns") for day in days[-WINDOW:]]
    fit = lamv.DCC(pd.DataFrame(window, range(WINDOW)), asymmetric=True, mean="vecm").fit()
    rebuilt = lamv.posterior(getattr(days[-1], f"{prefix}covariance"), fit.forecast(), tau=0.5)
    np.testing.assert_allclose(rebuilt, message["covariance"], rtol=1e-12)
