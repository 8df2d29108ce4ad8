"""Markets with one fault, from bars to weights, accounts and the verdict, beside a clean twin."""

import json
from functools import cache

import numpy as np
import pytest

from replay.analysis.summary import summarise
from replay.report.terminal import replay_text
from streamer.core.actions import Split
from tests.support.histories import backtest_of, data_faults, history_of
from tests.support.markets import FAULT, A, D, Market


def replayed(market, first=FAULT - 1, splits=(), **settings):
    history = history_of(market.days, market=market.market, splits=splits)
    backtest = backtest_of(history, first_day=market.date(first), **settings)
    backtest.by_day = dict(enumerate(map(json.loads, backtest.messages), first))
    return backtest


@cache
def twin(name="crypto"):
    return replayed(Market(name))


def codes(backtest, day, symbol):
    return {
        warning["code"]
        for warning in backtest.by_day[day]["warnings"]
        if warning["symbol"] == symbol
    }


def mean(backtest, column):
    message = backtest.by_day[FAULT + 2]
    return message["expected_return"][message["symbols"].index("ABCD"[column] * 3)]


def returns(backtest):
    return np.array(
        [account.returns for kind in backtest.accounts.values() for account in kind.values()]
    )


def never_held(backtest, column):
    return not any(rows[1:, column].any() for rows in backtest.weights.values())


def test_a_listed_redenomination_gives_the_twins_weights_and_returns():
    market = Market().rescale(D, FAULT, 1000).pause(D, FAULT - 4, 4)
    ours = replayed(market, FAULT - 5, (Split("DDD", market.date(FAULT), 1000, 1),))
    clean = replayed(Market().pause(D, FAULT - 4, 4), FAULT - 5)
    np.testing.assert_allclose(list(ours.weights.values()), list(clean.weights.values()), atol=1e-7)
    np.testing.assert_allclose(returns(ours), returns(clean), atol=1e-9)
    assert data_faults(ours) == []


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_an_unlisted_redenomination_earns_nothing_and_withholds_the_verdict_until_it_is_listed(
    factor,
):
    market = Market(days=FAULT + 32).rescale(A, FAULT, factor, 0.4)
    quick = {"paper_model": factor > 1}
    ours = replayed(market, **quick)
    assert codes(ours, FAULT, "AAA") == {"price_break"}
    assert returns(ours).max() < 0.1
    summary = summarise(ours)
    verdict = summary.chosen_verdict or summary.verdict
    assert (verdict.answer, verdict.edge) == ("unknown", False)
    fault = summary.data_faults[0]
    assert (fault.code, fault.symbol, fault.day) == ("net_break", "AAA", market.date(FAULT))
    assert fault.after / fault.before == pytest.approx(factor, rel=0.01)
    text = replay_text(summary)
    assert text.startswith("Data faults:") and text.index("confirms a real") < text.index(
        "No verdict"
    )
    for shares in (factor, 1):
        split = Split("AAA", market.date(FAULT), shares, 1)
        mended = summarise(replayed(market, splits=(split,), paper_model=False))
        assert mended.chosen_verdict.answer != "unknown"


@pytest.mark.parametrize(("name", "pause", "factor"), [("crypto", 5, 5000), ("stocks", 15, 2)])
def test_a_reused_ticker_is_a_new_listing(name, pause, factor):
    ours = replayed(Market(name).rescale(D, FAULT, factor).pause(D, FAULT - pause, pause))
    assert codes(ours, FAULT, "DDD") == {"new_listing", "warming_up"}
    assert never_held(ours, D)
    assert [flag["code"] for flag in ours.by_day[FAULT + 3]["flagged"]] == ["new_listing"]


def test_a_sale_in_a_long_halt_is_reported_and_a_break_after_it_withholds_the_verdict():
    market = Market("stocks", days=FAULT + 14).pause(A, FAULT, 12).rescale(A, FAULT + 12, 0.1)
    faults = {
        fault.code: fault for fault in data_faults(replayed(market, FAULT - 2, paper_model=False))
    }
    assert list(faults) == ["net_break", "sold_after_halt", "new_listing"]
    assert faults["sold_after_halt"].day == market.date(FAULT + 10)
    assert faults["sold_after_halt"].weight >= 0.24


@pytest.mark.parametrize(
    ("factor", "volume", "expected"),
    [
        (0.01, 1, {"price_break"}),
        (0.5, 1, {"large_move", "runaway_adjustment"}),
        (0.9, 50, {"runaway_adjustment"}),
    ],
)
def test_one_bad_print_leaves_the_mean_near_the_twins(factor, volume, expected):
    ours = replayed(Market().misprint(D, FAULT, factor, volume=volume))
    assert codes(ours, FAULT, "DDD") - {"dust_minute", "extreme_minute"} == expected
    day = twin().market_days.days[FAULT].statistics
    instead = 0 if "price_break" in expected else day.returns[D]
    change = (instead - day.adjusted_returns[D]) / 60
    assert mean(ours, D) == pytest.approx(mean(twin(), D) + change, abs=1e-9)
    assert not ours.weights["enhanced_lamv"][:, D].any()
    assert {fault.code for fault in data_faults(ours)} == expected


def test_without_guards_the_same_print_stays_in_the_mean():
    ours = replayed(Market().misprint(D, FAULT, 0.5), guards=False)
    assert abs(mean(ours, D) - mean(twin(), D)) > 0.01
    assert ours.by_day[FAULT + 2]["flagged"] == []


def test_after_an_outage_the_move_across_it_stays_out_of_the_mean():
    ours = replayed(Market().rescale(D, FAULT, 1.05).pause(D, FAULT - 1, 1))
    assert mean(ours, D) == pytest.approx(mean(twin(), D), abs=1e-3)


def test_an_asset_with_holes_takes_no_part():
    market = Market()
    for first in range(21, 65, 5):
        market.pause(A, first, 4)
    ours = replayed(market)
    assert codes(ours, FAULT, "AAA") == {"too_few_days"}
    assert never_held(ours, A)


def test_an_asset_that_stops_at_midday_gets_nothing_and_raises_no_cap():
    ours = replayed(Market().stop(A, FAULT, 0.12), risk_aversion=0.01)
    assert "stopped_trading" in codes(ours, FAULT, "AAA")
    weights = ours.weights["enhanced_lamv"][1:]
    assert (weights[:, A].max(), weights.max(axis=1).tolist()) == (0, [0.75] * 4)


def test_whoever_held_a_halted_stock_takes_its_loss():
    ours = replayed(Market("stocks").rescale(A, FAULT, 0.4).pause(A, FAULT - 3, 3), FAULT - 5)
    for kind in ("paper", "net"):
        for name in ("equal_weight", "managed"):
            held = ours.weights[name][1, A]
            assert held > 0.05
            assert ours.accounts[kind][name].returns[4] == pytest.approx(-0.6 * held, abs=0.02)


def test_a_small_unlisted_split_is_warned_of():
    ours = replayed(Market("stocks").rescale(A, FAULT, 0.8))
    assert codes(ours, FAULT, "AAA") == {"large_move"}
    (fault,) = data_faults(ours)
    assert f"AAA,{fault.day},4,5 " in fault.text
