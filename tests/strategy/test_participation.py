from dataclasses import replace

import numpy as np
import pytest

from strategy.end_of_day import decide
from strategy.settings import STRATEGIES, ModelSettings
from strategy.window import Window
from tests.strategy.checks import assert_valid, codes
from tests.support.windows import day_statistics, minute_bars, simulated_window

ALL = ("S000", "S001", "S002", "S003")


def decide_validly(window):
    decision = decide(window, ModelSettings())
    assert_valid(decision)
    return decision


@pytest.mark.parametrize(("price", "cause"), [(100.0, "never moved"), (np.nan, "did not trade")])
def test_a_flat_price_or_a_day_without_trades_sits_out(price, cause):
    closes, amounts = minute_bars(4, seed=0)
    closes[:, 0] = price
    decision = decide_validly(simulated_window(bars=(closes, amounts)))
    assert (decision.taking_part, codes(decision)) == (ALL[1:], [("no_trades", "S000")])
    assert cause in decision.warnings[0].text
    assert list(decision.weights) == list(STRATEGIES)


def test_a_late_listing_has_no_influence_at_all():
    window = replace(simulated_window(), listed=np.array([True, True, True, False]))
    decision = decide_validly(window)
    assert (decision.taking_part, codes(decision)) == (ALL[:3], [("warming_up", "S003")])
    window.returns[:, 3] = window.adjusted_returns[:, 3] = 9.0
    assert decide_validly(window).weights == decision.weights


@pytest.mark.parametrize(("day_traded", "listed"), [(0, 0), (1, 1), (2, 1), (3, 1), (4, 0)])
def test_listed_means_a_bar_on_the_first_day_or_the_two_before(day_traded, listed):
    day = day_statistics(*minute_bars(1, seed=0))
    days = [replace(day, bars=np.array([int(i == day_traded)])) for i in range(8)]
    assert Window.ending(days, ("A",), 5).listed.tolist() == [listed]


@pytest.mark.parametrize("count", [0, 1])
def test_fewer_than_two_hold(count):
    decision = decide_validly(replace(simulated_window(), listed=np.arange(4) < count))
    assert (decision.weights, decision.risk_aversion, decision.regular) == ({}, None, None)
    assert decision.taking_part == ALL[:count]
    assert codes(decision)[-1] == ("held", None)


def test_a_minute_of_minus_99_percent_is_named():
    closes, amounts = minute_bars(4, seed=0)
    closes[60:, 1] /= 100
    decision = decide_validly(simulated_window(bars=(closes, amounts)))
    assert codes(decision) == [("extreme_minute", "S001"), ("dust_minute", "S001")]
    assert (decision.taking_part, len(decision.weights)) == (ALL, 6)


def test_a_dust_trade_is_named_with_its_remedy():
    closes, amounts = minute_bars(4, seed=0)
    amounts[60, 2] = 0.01
    decision = decide_validly(simulated_window(bars=(closes, amounts)))
    assert codes(decision) == [("dust_minute", "S002")]
    assert "amount_floor" in decision.warnings[0].text
