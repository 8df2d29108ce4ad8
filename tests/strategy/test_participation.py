import numpy as np
import pytest

from strategy.end_of_day import decide
from strategy.settings import ModelSettings
from streamer.core.bars import AMOUNT, CLOSE
from tests.strategy.checks import assert_valid, codes
from tests.support.markets import FAULT, SYMBOLS, WINDOW, A, B, C, D, Market, window_on


def standing(closed, day, **settings):
    """A letter for each asset: it takes part, is frozen, or is out."""
    window = window_on(closed, day, **settings)
    return "".join(np.select([window.taking_part, window.frozen], ["T", "F"], "-")), codes(window)


def test_a_flat_price_or_a_day_without_trades_sits_out():
    market = Market().pause(A, FAULT, 1)
    market.days[FAULT].values[CLOSE, :, B] = market.days[FAULT - 1].values[CLOSE, -1, B]
    closed = market.closed()
    assert standing(closed, FAULT) == ("FFTT", [("no_trades", "AAA"), ("no_trades", "BBB")])
    assert [warning.text for warning in window_on(closed, FAULT).warnings] == [
        "AAA is left out today: it did not trade.",
        "BBB is left out today: its price never moved.",
    ]
    assert standing(closed, FAULT, guards=False)[0] == "--TT"
    assert standing(closed, FAULT + 1) == ("TTTT", [])


def test_a_late_listing_has_no_influence_at_all():
    settings = ModelSettings(window=WINDOW)
    late, wild = Market().pause(D, 0, 20), Market().pause(D, 0, 20).rescale(D, 40, 2, 0.5)
    first, second = (
        decide(window_on(history.closed(), FAULT), settings) for history in (late, wild)
    )
    assert_valid(first)
    assert (first.taking_part, first.frozen) == (SYMBOLS[:3], ())
    assert codes(first) == [("warming_up", "DDD")]
    assert first.weights == second.weights


@pytest.mark.parametrize(
    ("before_first", "listed"), [(3, False), (2, True), (0, True), (-1, False)]
)
def test_listed_means_a_bar_on_the_first_day_or_the_two_before(before_first, listed):
    first = FAULT - WINDOW + 1
    traded = first - before_first
    market = Market().pause(A, 0, traded).pause(A, traded + 1, first - traded)
    assert window_on(market.closed(), FAULT).taking_part[A] == listed


@pytest.mark.parametrize("halted", [(A, B, C), (A, B, C, D)])
def test_fewer_than_two_hold(halted):
    market = Market()
    for column in halted:
        market.pause(column, FAULT, 1)
    decision = decide(window_on(market.closed(), FAULT), ModelSettings(window=WINDOW))
    assert (decision.weights, decision.risk_aversion, decision.regular) == ({}, None, None)
    assert codes(decision)[-1] == ("held", None)


def test_an_asset_is_frozen_for_ten_sessions_whatever_its_coverage():
    closed = Market(days=FAULT + 11).stop(A, FAULT, 0.12).closed()
    assert standing(closed, FAULT) == ("FTTT", [("stopped_trading", "AAA")])
    assert standing(closed, FAULT + 9) == ("FTTT", [("no_trades", "AAA")])
    assert standing(closed, FAULT + 10) == ("-TTT", [("no_trades", "AAA"), ("too_few_days", "AAA")])
    assert standing(closed, FAULT, guards=False) == ("TTTT", [])


@pytest.mark.parametrize(("last_bar", "expected"), [(1079, "FTTT"), (1080, "TTTT")])
def test_stopped_means_no_bar_in_the_last_quarter(last_bar, expected):
    market = Market()
    market.days[FAULT].values[:, last_bar + 1 :, A] = np.nan
    assert standing(market.closed(), FAULT)[0] == expected


@pytest.mark.parametrize(("missing", "expected"), [(6, "TTTT"), (7, "-TTT")])
def test_nine_tenths_of_the_days_must_be_usable(missing, expected):
    closed = (
        Market().pause(A, 30, missing - 1).misprint(A, 50, 0.01).pause(A, FAULT + 1, 1).closed()
    )
    assert standing(closed, FAULT) == (expected, [("too_few_days", "AAA")] * (missing == 7))
    # One that did not take part is not frozen when it then stops.
    assert standing(closed, FAULT + 1)[0] == expected.replace("T", "F", missing == 6)


def test_outside_the_universe_an_asset_is_neither_frozen_nor_warned_of():
    closed = Market().pause(A, FAULT, 1).closed()
    assert standing(closed, FAULT, outside=("AAA", "CCC")) == ("-T-T", [])


def test_without_guards_a_minute_of_minus_99_percent_is_named():
    closed = Market().rescale(B, FAULT, 0.01, 0.5).closed(guards=False)
    named = [("extreme_minute", "BBB"), ("dust_minute", "BBB")]
    assert standing(closed, FAULT, guards=False) == ("TTTT", named)


def test_a_dust_trade_is_named_with_its_remedy():
    market = Market()
    market.days[FAULT].values[AMOUNT, 60, C] = 0.01
    (warning,) = window_on(market.closed(), FAULT).warnings
    assert (warning.code, warning.symbol) == ("dust_minute", "CCC")
    assert "amount_floor" in warning.text
