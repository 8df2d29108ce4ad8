"""A doubtful price or a listed event must cause no trade and no gain. Each has a clean twin."""

import json
from functools import cache

import numpy as np
import pytest

from replay.analysis.summary import summarise
from replay.report.terminal import replay_text
from strategy.day import usual_split
from streamer.core.actions import Dividend, Split
from streamer.core.bars import CLOSE
from streamer.support.errors import InputError
from tests.support.histories import backtest_of, data_faults, history_of
from tests.support.markets import FAULT, A, Market

PLAIN = ("managed", "equal_weight", "min_variance")
FIRST = FAULT - 3
ROW = FAULT - FIRST  # of the weights that are decided on the fault's day


def replayed(market, splits=(), dividends=(), functions=None, **settings):
    history = history_of(market.days, market=market.market, splits=splits, dividends=dividends)
    usual = {"first_day": market.date(FIRST), "paper_model": False, "follow": "equal_weight"}
    return backtest_of(history, functions, **usual | settings)


@cache
def twin(name, **settings):
    return replayed(Market(name), **settings)


def worth(backtest, kind="net"):
    return [np.prod(1 + backtest.accounts[kind][name].returns) for name in PLAIN]


def codes(backtest, row=ROW):
    return {warning["code"] for warning in json.loads(backtest.messages[row])["warnings"]}


def plant(market, rng):
    """A break or a false start, which is undone by the next close."""
    minutes, up = market.days[FAULT].session.minutes, rng.choice((-1, 1))
    size = np.exp(up * rng.uniform(np.log(3.1), np.log(rng.choice((6, 1e4)))))
    start = int(rng.choice((0, minutes - 1, minutes - rng.integers(2, 60), rng.integers(minutes))))
    lasts = int(rng.choice((1, rng.integers(2, 90), rng.integers(2, minutes))))
    false_size = np.exp(up * rng.uniform(np.log(1.3), np.log(rng.choice((3, 100)))))
    kind = rng.choice(("fades", "snaps back", "false close", "false open"), p=(0.4, 0.3, 0.2, 0.1))
    if kind == "false close":
        return market.misprint(A, FAULT, false_size, share=1)
    if kind == "false open":
        return market.false_open(A, FAULT, false_size)
    return market.disturb(A, FAULT, start, size, lasts, fades=kind == "fades")


@pytest.mark.parametrize("name", ["crypto", "stocks"])
def test_a_break_or_a_false_start_that_is_undone_by_the_next_close_does_no_harm(name):
    clean = twin(name)
    for seed in range(24):
        ours = replayed(plant(Market(name), np.random.default_rng(seed)))
        excess = ours.weights["managed"][:, A] - clean.weights["managed"][:, A]
        assert excess.max() < 0.03, seed
        assert worth(ours) == pytest.approx(worth(clean), abs=0.03), seed
        assert "net_break" not in [fault.code for fault in data_faults(ours)], seed


@pytest.mark.parametrize(
    ("start", "size", "lasts"), [(720, 0.3, 60), (720, 3.5, 60), (1430, 0.2, 240), (0, 1000, 5)]
)
def test_a_flash_crash_or_a_spike_leaves_the_twins_weights_and_both_its_accounts(
    start, size, lasts
):
    ours, clean = replayed(Market().disturb(A, FAULT, start, size, lasts)), twin("crypto")
    before, frozen = ours.weights["managed"][ROW - 1 : ROW + 1, A]
    assert frozen == pytest.approx(before, abs=0.01)
    assert "turnover omits" in json.loads(ours.messages[ROW])["warnings"][0]["text"]
    for kind in ("net", "paper"):
        assert worth(ours, kind)[:2] == pytest.approx(worth(clean, kind)[:2], abs=0.01)
        assert not ours.itemised(kind, "equal_weight").trades[ROW, A]


def test_without_guards_an_unlisted_split_still_does_not_move_the_book():
    ours = replayed(Market().rescale(A, FAULT, 0.1, 0.5), guards=False, holding_days=10_000)
    assert json.loads(ours.messages[ROW])["turnover"] < 0.05


def test_a_halved_last_close_does_not_double_the_weight_on_its_way_back():
    ours = replayed(Market("stocks").misprint(A, FAULT, 0.5, share=1))
    assert ours.weights["managed"][:, A].max() < 0.27


def test_the_holder_takes_a_gap_overnight_and_nobody_trades_the_asset_that_day():
    ours = replayed(Market("stocks").rescale(A, FAULT, 0.3))
    ours.weights["equal_weight"][ROW - 1] = 0, 0.3, 0.3, 0.3  # a seller
    ours.weights["min_variance"][: ROW - 1], ours.weights["min_variance"][ROW - 1, A] = 0, 0.3
    seller, buyer = (ours.itemised("net", name) for name in ("equal_weight", "min_variance"))
    assert seller.gains[ROW - 1, A] == pytest.approx(-0.7 * 0.25, abs=0.015)
    assert buyer.gains[ROW - 1, A] == 0
    assert seller.trades[ROW - 1, A] == buyer.trades[ROW - 1, A] == 0
    assert data_faults(ours)[0].code == "net_break"


@pytest.mark.parametrize("name", ["stocks", "crypto"])
def test_a_listed_dividend_is_cash_and_no_crash(name):
    market, seen = Market(name).rescale(A, FAULT, 0.75), []
    paid = Dividend("AAA", market.date(FAULT), 0.25 * market.days[FAULT - 1].values[CLOSE, -1, A])
    spy = {"spy": lambda window: seen.append(window.returns.iloc[-1, A]) or {}}
    ours = replayed(market, (), [paid], spy, target_volatility=0.25, holding_days=10_000)
    clean = twin(name, target_volatility=0.25, holding_days=10_000)
    message, twins = (json.loads(backtest.messages[ROW]) for backtest in (ours, clean))
    assert message["warnings"] == []
    np.testing.assert_allclose(message["covariance"], twins["covariance"], rtol=1e-3)
    closes = [Market(name).days[day].values[CLOSE, -1, A] for day in (FAULT - 1, FAULT)]
    assert seen[ROW] == pytest.approx(closes[1] / closes[0] - 1, abs=1e-3)
    assert worth(ours)[1] == pytest.approx(worth(clean)[1], abs=0.003)
    # The others keep the twin's weights, since the dividend is still part of the account.
    np.testing.assert_allclose(
        ours.weights["managed"][ROW, 1:], clean.weights["managed"][ROW, 1:], atol=0.003
    )


@pytest.mark.parametrize("shares", [(20, 23), (1, 4), (10, 1)])
def test_a_split_that_is_listed_upside_down_gives_the_twins_results_and_a_warning(shares):
    market = Market("stocks").rescale(A, FAULT, shares[0] / shares[1])
    ours = replayed(market, [Split("AAA", market.date(FAULT), *shares[::-1])])
    assert codes(ours) == {"corporate_action"}
    assert f"AAA,{market.date(FAULT)},{shares[0]},{shares[1]}." in ours.messages[ROW].decode()
    np.testing.assert_allclose(
        ours.weights["managed"], twin("stocks").weights["managed"], atol=1e-6
    )
    assert worth(ours) == pytest.approx(worth(twin("stocks")))
    assert codes(replayed(market, [Split("AAA", market.date(FAULT), *shares)])) == set()


@pytest.mark.parametrize(
    ("move", "shares"),
    [
        *((1 / 3.9, (1, 4)), (1 / 1.22, (4, 5)), (1.52, (3, 2)), (0.41, (2, 5)), (970, (1000, 1))),
        *((1.75, None), (1 / 3.5, None), (70, None), (1 / 5000, None)),
    ],
)
def test_only_a_usual_split_is_suggested(move, shares):
    assert usual_split(move) == shares


def test_a_large_move_that_fits_no_split_is_no_data_fault():
    ours = replayed(Market("stocks").rescale(A, FAULT, 1.75))
    assert (codes(ours), data_faults(ours)) == ({"large_move"}, [])
    assert "It fits no usual split" in ours.messages[ROW].decode()
    assert "taken as real: AAA +75% on" in summarise(ours).data_warnings[-1]


def test_a_plugin_that_always_fails_is_an_error_if_it_is_relied_on_and_else_is_named(caplog):
    broken = {"mine": lambda window: window.no_such_thing}
    for settings in ({"follow": "mine"}, {"strategy": "mine"}):
        with pytest.raises(InputError, match=r"mine failed on 7 of 7 days.*AttributeError"):
            replayed(Market(), functions=broken, **settings)
    assert caplog.text.count("window.no_such_thing") == 2
    beside = replayed(Market(), functions=broken)
    assert "mine failed on 7 of 7 days" in beside.notes[0]
    assert "mean return" not in replay_text(summarise(beside))


def test_all_cash_is_a_decision_that_a_failing_plugin_repeats():
    answers = iter([{"AAA": 0.5}, {}])
    ours = replayed(Market(), functions={"mine": lambda window: next(answers)}, follow="mine")
    aims = [json.loads(message)["aim"]["AAA"] for message in ours.messages]
    assert aims == pytest.approx(0.5 * 0.9 ** np.arange(7))
