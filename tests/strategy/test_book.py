import numpy as np
import pytest

from strategy import managed
from strategy.book import Book, opening_book, step
from strategy.decision import Decision, Liquidity
from strategy.settings import ModelSettings
from tests.strategy.checks import codes

SYMBOLS = ("A", "B", "C")


def of(*weights):
    return dict(zip(SYMBOLS, map(float, weights), strict=True))


def decision(followed=None, taking_part="ABC", frozen="", drift=(0, 0, 0), cap=1.0):
    assets = len(taking_part)
    return Decision(
        symbols=SYMBOLS,
        taking_part=tuple(taking_part),
        frozen=tuple(frozen),
        weights={"min_variance": of(*followed)} if followed else {},
        caps=np.full(assets, cap),
        risk=4e-4 * np.eye(assets),
        drift=np.array(drift, float),
        dividend=np.zeros(3),
        closes=np.full(3, 100.0),
        impact=np.full(3, 1e-6),
        risk_aversion=None,
        regular=None,
        adjusted=None,
        liquidity=Liquidity(None, None, None),
        warnings=(),
        flagged=(),
    )


def entered(today, previous=None, **settings):
    settings = ModelSettings(**{"strategy": "managed", "follow": "min_variance", **settings})
    return step(today, previous or Book(), settings, 365)


def holding(*weights):
    return Book(of(*weights), {"managed": of(*weights), "min_variance": of(*weights)}, of(*weights))


def test_the_first_day_takes_the_goal_at_once():
    entry = entered(decision((0.5, 0.3, 0.2)))
    assert entry.book.weights == entry.book.aim == of(0.5, 0.3, 0.2)
    assert (entry.turnover, entry.volatility) == (1, pytest.approx((365 * 4e-4 * 0.38) ** 0.5))
    assert entered(decision((0.5, 0.3, 0.2)), target_volatility=0.1).volatility == pytest.approx(
        0.1
    )


def test_a_message_of_the_first_release_starts_the_book_and_counts_for_the_turnover():
    entry = entered(
        decision((0.5, 0.5, 0)), Book(of(0, 0.5, 0.5), {"enhanced_lamv": of(0, 0.5, 0.5)})
    )
    assert (entry.book.weights, entry.turnover) == (of(0.5, 0.5, 0), 1)
    assert entry.book.strategies["enhanced_lamv"] == of(0, 0.5, 0.5)  # it holds


def test_the_aim_closes_a_part_of_its_gap_and_the_weights_follow_as_far_as_that_pays():
    entry = entered(decision((1, 0, 0)), holding(0, 0.5, 0), holding_days=4, cost_bps=4)
    assert entry.book.aim == of(0.25, 0.375, 0)
    # The band is c / H / (5 × variance) = 0.05.
    assert entry.book.weights == pytest.approx(of(0.2, 0.425, 0))
    assert entry.turnover == pytest.approx(0.275)


def test_capital_slows_the_trades_by_the_square_root_law():
    entry = entered(decision((1, 0, 0)), holding(0, 0, 0), holding_days=2, cost_bps=0, capital=4e6)
    bought = entry.book.weights["A"]
    assert 5 * 4e-4 * (0.5 - bought) == pytest.approx(1.5 * 2e-3 * bought**0.5 / 2, rel=1e-4)


def test_holdings_drift_with_prices_and_that_is_no_trade():
    entry = entered(decision((0.4, 0.4, 0), drift=(0.1, -0.05, 0.3)), holding(0.4, 0.4, 0))
    assert entry.book.weights == pytest.approx(of(0.44 / 1.02, 0.38 / 1.02, 0))
    assert entry.turnover == 0


def test_a_frozen_asset_is_kept_outside_the_cap_and_the_volatility_and_any_other_is_sold():
    settings = {"holding_days": 1, "cost_bps": 0}
    today = decision((0, 0.5, 0.5), "BC", frozen="A", cap=0.5)
    entry = entered(today, holding(0.6, 0.1, 0.1), **settings)
    assert entry.book.weights == pytest.approx(of(0.6, 0.2, 0.2))
    assert sum(entry.book.weights.values()) <= 1
    assert entry.volatility == pytest.approx((365 * 4e-4 * 0.08) ** 0.5)
    sold = entered(decision((0, 0.5, 0.5), "BC"), holding(0.6, 0.1, 0.1), **settings)
    assert sold.book.weights == of(0, 0.5, 0.5)


def test_with_fewer_than_two_managed_keeps_what_it_has_and_the_others_repeat_themselves():
    entry = entered(decision(None, "A", drift=(1, 0, 0), cap=0.1), holding(0.5, 0.5, 0))
    assert entry.book.weights == pytest.approx(of(2 / 3, 1 / 3, 0))
    assert entry.book.strategies["min_variance"] == of(0.5, 0.5, 0)


def test_a_failed_solve_holds_with_a_warning(monkeypatch):
    monkeypatch.setattr(managed, "_ATTEMPTS", ({"max_iter": 1},))
    entry = entered(decision((1, 0, 0)), holding(0, 0.5, 0), holding_days=1)
    assert (entry.book.weights, codes(entry)) == (of(0, 0.5, 0), [("held", None)])


def test_a_symbol_that_was_removed_while_held_is_named_and_sold():
    weights = {"A": 0.5, "GONE": 0.25, "UNHELD": 0.0}
    entry = entered(decision((0.5, 0, 0)), Book(weights, {"managed": weights}, weights))
    assert (entry.book.weights, entry.turnover) == (of(0.5, 0, 0), 0.25)
    assert codes(entry) == [("removed_symbol", "GONE")]


def test_a_renamed_symbol_is_still_held():
    weights = {"OLD": 0.5, "B": 0.25}
    previous = Book(weights, {"managed": weights}, weights).renamed({"OLD": "A"})
    entry = entered(decision((0.5, 0.25, 0)), previous)
    assert (entry.book.weights, entry.turnover, entry.warnings) == (of(0.5, 0.25, 0), 0, ())


def test_a_first_day_that_holds_looks_back_no_further_than_it_must():
    earlier = iter([decision(None), decision((1, 0, 0)), decision((0, 1, 0))])
    assert opening_book(decision(None), earlier, ["min_variance", "managed"]).strategies == {
        "min_variance": of(1, 0, 0)
    }
    assert opening_book(decision((0, 0, 1)), earlier, ["min_variance"]) == Book()
    assert len(list(earlier)) == 1
