import numpy as np
import pandas as pd
import pytest

import lamv

RANDOM = np.random.default_rng(0)
TIMES = pd.date_range("2024-01-01", periods=97, freq="15min", tz="UTC")
CLOSES = pd.DataFrame(50 * np.exp(RANDOM.normal(0, 0.002, (97, 3)).cumsum(0)), TIMES, [*"CAB"])
AMOUNTS = pd.DataFrame(RANDOM.lognormal(10, 1, (97, 3)), TIMES, [*"CAB"])


def changed(table, row, value):
    table = table.copy()
    table.loc[TIMES[row], "A"] = value
    return table


def test_a_day_follows_the_papers_formulas():
    day = lamv.liquidity_adjust(CLOSES, AMOUNTS)
    returns = CLOSES.pct_change()[1:]
    illiquidity = returns.abs() / AMOUNTS[1:]
    adjusted = (illiquidity / illiquidity.mean()) ** 0.5 * returns
    expected = {
        "returns": CLOSES.iloc[-1] / CLOSES.iloc[0] - 1,
        "adjusted_returns": (1 + adjusted).prod() - 1,
        "jump": (day.returns / day.adjusted_returns).abs(),
        "diffusion": returns.std() / adjusted.std(),
    }
    for name, values in expected.items():
        pd.testing.assert_series_equal(getattr(day, name), values.rename(name), rtol=1e-10)
    close = {"rtol": 1e-10, "atol": 0}
    pd.testing.assert_frame_equal(day.covariance, 95 * returns.cov(), **close)
    pd.testing.assert_frame_equal(day.adjusted_covariance, 95 * adjusted.cov(), **close)
    stretch = day.diffusion_matrix
    rebuilt = stretch @ day.adjusted_covariance @ stretch.T
    pd.testing.assert_frame_equal(rebuilt, day.covariance, **close)


def test_amounts_are_matched_by_label_and_their_first_row_is_not_used():
    expected = lamv.liquidity_adjust(CLOSES, AMOUNTS).adjusted_covariance
    shuffled = AMOUNTS[1:].assign(other=1.0).tz_convert("Asia/Tokyo").iloc[::-1, ::-1]
    for amounts in (shuffled, changed(AMOUNTS, 0, np.nan), changed(AMOUNTS, 0, -1)):
        assert lamv.liquidity_adjust(CLOSES[::-1], amounts).adjusted_covariance.equals(expected)


def test_a_bar_without_a_trade_may_be_empty_or_carried_forward():
    empty, unknown = changed(CLOSES, 5, np.nan), changed(AMOUNTS, 5, np.nan)
    forms = (empty, unknown), (empty.ffill(), unknown), (empty.ffill(), unknown.fillna(0))
    first, *others = (lamv.liquidity_adjust(*form) for form in forms)
    assert first.returns["A"] == pytest.approx(CLOSES["A"].iloc[-1] / CLOSES["A"].iloc[0] - 1)
    assert all(day.adjusted_covariance.equals(first.adjusted_covariance) for day in others)


def test_an_asset_that_never_moves_is_named():
    with pytest.warns(RuntimeWarning, match="'A' of closes never moves"):
        day = lamv.liquidity_adjust(CLOSES.assign(A=7.0), AMOUNTS)
    assert not day.covariance["A"].any() and day.diffusion_matrix.isna().all(axis=None)


@pytest.mark.parametrize(
    ("closes", "amounts", "words"),
    [
        (changed(CLOSES, 0, np.nan), AMOUNTS, "'A' of closes has no value in row 2024-01-01"),
        (changed(CLOSES, 4, -0.01), AMOUNTS, "'A' of closes is not above 0 in row .* 01:00"),
        (CLOSES, changed(AMOUNTS, 4, -1), "'A' of amounts is negative"),
        (CLOSES, changed(AMOUNTS, 4, np.nan), "'A' of amounts has no value"),
        (CLOSES, AMOUNTS[:-2], "'C' of amounts has no value .* and in 1 more"),
        (CLOSES, AMOUNTS[["C", "B"]], "amounts has no column 'A'"),
        (CLOSES, AMOUNTS.tz_localize(None), "none of the rows"),
        (CLOSES, AMOUNTS.to_numpy(), "amounts has no column 'C'"),
        (CLOSES[:2], AMOUNTS, "closes has 2 rows"),
    ],
)
def test_a_wrong_day_gets_one_message(closes, amounts, words):
    with pytest.raises(lamv.InputError, match=words):
        lamv.liquidity_adjust(closes, amounts)
