"""Each rule at its edges. test_faulty_markets.py follows whole cases to the accounts."""

import numpy as np
import pytest

from streamer.core.actions import Split
from streamer.core.bars import CLOSE, OPEN
from streamer.core.moves import price_moves
from tests.strategy.checks import codes
from tests.support.markets import FAULT, SYMBOLS, WINDOW, A, B, D, Market, window_on

GUARD_CODES = {"price_break", "large_move", "new_listing", "runaway_adjustment"}


def warned(closed, day):
    return [code for code, _ in codes(window_on(closed, day)) if code in GUARD_CODES]


def flags(market, closed, day):
    dates = [bars.session.day for bars in market.days]
    return [(dates.index(flag.day) - FAULT, flag.code) for flag in window_on(closed, day).flagged]


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        (1.19, []),
        (1.21, ["large_move"]),
        (0.82, ["large_move"]),
        (2.9, ["large_move"]),
        (3.1, ["price_break"]),
        (0.32, ["price_break"]),
    ],
)
def test_the_limits_of_a_move_across_the_night(factor, expected):
    closed = Market("stocks").rescale(A, FAULT, factor).closed()
    assert (warned(closed, FAULT), warned(closed, FAULT + 1)) == (expected, [])
    window = window_on(closed, FAULT)
    assert window.taking_part[A] == (window.returns[-1, A] != 0) == (expected != ["price_break"])


def test_a_warning_has_both_prices_and_a_line_that_works():
    market = Market("stocks").rescale(A, FAULT, 0.25)
    (warning,) = window_on(market.closed(), FAULT).warnings
    before, after = (
        market.days[FAULT - 1].values[CLOSE, -1, A],
        market.days[FAULT].values[OPEN, 0, A],
    )
    assert f"from {before:g} to {after:g}" in warning.text
    assert f"AAA,{market.date(FAULT)},1,4 " in warning.text
    assert window_on(market.closed([Split("AAA", market.date(FAULT), 1, 4)]), FAULT).warnings == ()


@pytest.mark.parametrize("name", ["crypto", "stocks"])
@pytest.mark.parametrize("share", [0, 0.4, 1])
@pytest.mark.parametrize("ratio", [1000, 0.001, 1.25, 0.5])
def test_a_listed_split_gives_the_twins_window_wherever_it_falls(name, share, ratio):
    twin = window_on(Market(name).closed(), FAULT + 1)
    market = Market(name).rescale(A, FAULT, 1 / ratio, share)
    window = window_on(market.closed([Split("AAA", market.date(FAULT), 1, ratio)]), FAULT + 1)
    assert (window.warnings, window.flagged) == ((), ())
    for field in ("returns", "adjusted_returns", "changes", "risk"):
        np.testing.assert_allclose(getattr(window, field), getattr(twin, field), atol=1e-12)


def test_a_split_that_the_prices_do_not_show_is_not_applied_unless_it_is_too_small_to_see():
    market, twin = Market("stocks"), window_on(Market("stocks").closed(), FAULT)
    splits = [Split("AAA", market.date(FAULT), 1, 2), Split("BBB", market.date(FAULT), 10, 11)]
    window = window_on(market.closed(splits), FAULT)
    assert (window.returns == twin.returns).all()
    assert (1 + window.drift) / (1 + twin.drift) == pytest.approx([1, 1.1, 1, 1])


def test_a_ratio_of_one_confirms_a_crash():
    market = Market().rescale(A, FAULT, 0.1, 0.5)
    window = window_on(market.closed([Split("AAA", market.date(FAULT), 1, 1)]), FAULT)
    assert {code for code, _ in codes(window)} & GUARD_CODES <= {"runaway_adjustment"}
    assert window.taking_part[A]
    assert window.returns[-1, A] == pytest.approx(window.drift[A]) == pytest.approx(-0.9, abs=0.01)


@pytest.mark.parametrize("factor", [0.01, 0.5, 1.5, 100])
@pytest.mark.parametrize("name", ["crypto", "stocks"])
def test_a_false_close_sets_aside_each_day_that_used_it_once_that_is_known(name, factor):
    market = Market(name).misprint(A, FAULT, factor, share=1)
    closed = market.closed()
    assert warned(closed, FAULT + 1) == ["price_break"]
    both = name == "crypto" or factor in (0.01, 100)  # a stock's next day starts from its open
    assert flags(market, closed, FAULT + 2) == [(0, "price_break"), (1, "price_break")][: 1 + both]
    twin = window_on(Market(name).closed(), FAULT + 2)
    assert window_on(closed, FAULT + 2).risk[A, A] < twin.risk[A, A]


@pytest.mark.parametrize("factor", [0.01, 0.5, 100])
def test_a_false_open_after_a_pause_is_no_new_listing(factor):
    market = Market("stocks").pause(A, FAULT - 2, 2).false_open(A, FAULT, factor)
    closed = market.closed()
    assert (warned(closed, FAULT), flags(market, closed, FAULT + 1)) == (
        ["price_break"],
        [(0, "price_break")],
    )
    assert window_on(closed, FAULT + 1).taking_part[A]


@pytest.mark.parametrize(
    ("pause", "factor", "new"),
    [(10, 2.9, False), (11, 1, True), (1, 3.2, True), (1, 0.3, True), (0, 3.2, False)],
)
def test_a_new_listing_waits_a_window_to_the_day(pause, factor, new):
    market = (
        Market(days=FAULT + WINDOW + 1).pause(D, FAULT - pause, pause).rescale(D, FAULT, factor)
    )
    closed = market.closed()
    assert ("new_listing" in warned(closed, FAULT)) == new
    # A pause over the window's first day and its lead days also has it wait.
    before, at = (window_on(closed, FAULT + WINDOW - back) for back in (2, 1))
    assert (before.taking_part[D], at.taking_part[D]) == (not new and pause < 3, True)
    assert not (new and window_on(closed, FAULT).returns[:-1, D].any())


def test_a_day_that_was_set_aside_is_no_pause():
    market = Market().misprint(A, FAULT - 1, 0.01).rescale(A, FAULT, 5)
    assert warned(market.closed(), FAULT) == ["price_break"]


def test_a_flag_stays_for_as_long_as_its_day_is_in_the_window():
    market = (
        Market(days=FAULT + WINDOW + 1).misprint(A, FAULT, 0.01).misprint(B, FAULT, 0.9, volume=50)
    )
    closed = market.closed()
    assert flags(market, closed, FAULT + WINDOW - 1) == [
        (0, "price_break"),
        (0, "runaway_adjustment"),
    ]
    assert flags(market, closed, FAULT + WINDOW) == []


def plant(market, rng, column, day):
    factor, share = (
        rng.choice([1e-3, 0.1, 0.5, 0.8, 1.3, 2, 10, 1e3]),
        rng.choice([0, rng.random(), 1]),
    )
    match rng.integers(5):
        case 0:
            market.misprint(column, day, factor, share, volume=rng.choice([1, 50]))
        case 1:
            market.misprint(column, day, rng.uniform(0.85, 1.15), share, volume=50)
        case 2:
            market.false_open(column, day, factor)
        case 3:
            market.rescale(column, day, rng.choice([1e-3, 0.2, 5, 1e3]), share)
        case 4:
            pause = rng.integers(1, min(day, 14))
            market.pause(column, day - pause, pause).rescale(
                column, day, rng.choice([1, 1e-3, 1e3])
            )


@pytest.mark.parametrize("seed", range(40))
def test_random_faults_move_no_mean_further_than_the_rules_allow_and_earn_nothing(seed):
    rng, name = np.random.default_rng(seed), ("crypto", "stocks")[seed % 2]
    market, clean, today = Market(name), Market(name).closed(), FAULT + 3
    first = today - WINDOW + 1
    for column in rng.choice(4, 2, replace=False):
        plant(market, rng, column, rng.choice([first - 1, first, first + 1, 40, FAULT]))
    closed = market.closed()
    window, twin = window_on(closed, today), window_on(clean, today)
    for column in np.flatnonzero(window.taking_part):
        used = window.returns[:, column] != 0
        assert used.mean() >= 0.9
        # Only a false first or last price that is no large move can stay in a regular return.
        error = np.log1p(window.returns) - np.log1p(twin.returns)
        assert np.abs(error[used, column]).max() < np.log(1.2)
        usual = np.median(
            [
                day.statistics.volatility[column]
                for day in closed[first:][-WINDOW:]
                if day.statistics.bars[column]
            ]
        )
        runaway = np.log1p(window.adjusted_returns[:, column]) - np.log1p(window.returns[:, column])
        assert np.abs(runaway).max() <= 15.1 * usual
        changed = ~np.isclose(window.adjusted_returns, twin.adjusted_returns, atol=1e-9)[:, column]
        assert (changed & used).sum() <= 2
        lost = np.abs(twin.adjusted_returns[changed, column]).sum()
        allowed = (lost + 2 * np.expm1(15.1 * usual + 0.1)) / WINDOW
        assert abs((window.adjusted_returns - twin.adjusted_returns)[:, column].mean()) <= allowed
    held, truly = (price_moves(days, len(SYMBOLS)).last.prod(axis=0) for days in (closed, clean))
    # A break across a pause hides the market's own move in that time, which is at most a few %.
    assert (held <= 1.1 * truly).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_close_does_not_depend_on_what_lies_before_its_lead_days(seed):
    rng, name = np.random.default_rng(seed), ("crypto", "stocks")[seed % 2]
    market = Market(name, days=80)
    oldest = 80 - WINDOW - 2
    for column in range(4):
        plant(market, rng, column, oldest + rng.integers(-1, 4))
    whole = window_on(market.closed(), 79)
    market.days = market.days[oldest:]
    short = window_on(market.closed(), WINDOW + 1)
    assert (short.flagged, short.warnings) == (whole.flagged, whole.warnings)
    for field in ("returns", "adjusted_returns", "changes", "risk", "taking_part", "frozen"):
        assert (getattr(short, field) == getattr(whole, field)).all()


@pytest.mark.parametrize("name", ["crypto", "stocks"])
def test_a_false_open_stays_set_aside_when_the_price_before_it_has_left_the_window(name):
    closed = Market(name).pause(D, 8, 2).false_open(D, 10, 0.01).closed()
    window = window_on(closed, 10 + WINDOW - 1)
    assert (window.returns[0, D], [flag.code for flag in window.flagged]) == (0, ["price_break"])
