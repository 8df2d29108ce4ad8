import json
from dataclasses import replace

import numpy as np
import pytest

from streamer.core.bars import CLOSE
from streamer.storage.store import Origin
from tests.support.histories import backtest_of, day, history_of, market_days, without_bars


def messages(history, **request):
    return [json.loads(message) for message in backtest_of(history, **request).messages]


def without_book(payload):
    """What does not depend on the day on which the replay began."""
    message = json.loads(payload)
    del message["aim"], message["turnover"], message["strategies"]["managed"]
    del message["undecided"]
    return message


def codes(message):
    return {warning["code"] for warning in message["warnings"]}


def test_removing_the_future_changes_no_earlier_message():
    days = market_days(70)
    whole = backtest_of(history_of(days), amount_floor=0.01).messages
    for kept in (60, 64):
        assert (
            backtest_of(history_of(days[:kept]), amount_floor=0.01).messages == whole[: kept - 59]
        )


@pytest.mark.parametrize("strategy", ["enhanced_lamv", "intraday_tmv", "standard_lamv"])
def test_covariances_are_positive_semi_definite_and_weights_meet_their_constraints(strategy):
    days = market_days(64, tuple("ABCDE"))
    days = without_bars(without_bars(days, range(3), 4), [61], 0)
    published = messages(history_of(days), strategy=strategy)
    assert {len(message["symbols"]) for message in published} == {3, 4, 5}
    for message in published:
        covariance = np.array(message["covariance"])
        assert (covariance == covariance.T).all()
        assert np.linalg.eigvalsh(covariance).min() >= 0
        assert message["cash"] == pytest.approx(1 - sum(message["weights"].values()))
        for weights in message["strategies"].values():
            assert sum(weights.values()) <= 1
            cap = 3 / len(message["symbols"] + message["frozen"])
            for symbol, weight in weights.items():
                kept = weights is message["strategies"]["managed"] and symbol in message["frozen"]
                assert kept or 0 <= weight <= (symbol in message["symbols"]) * cap


def test_a_hold_on_the_first_day_of_a_range_looks_back_as_far_as_it_must():
    history = history_of(without_bars(market_days(70)[:67], range(61, 66), slice(1, None)))
    whole, part = backtest_of(history), backtest_of(history, first_day=day(65))
    assert list(map(without_book, part.messages)) == list(map(without_book, whole.messages[6:]))
    held = json.loads(part.messages[0])
    assert "held" in codes(held)
    assert (
        without_book(part.messages[0])["strategies"]
        == without_book(whole.messages[1])["strategies"]
    )
    assert any(held["weights"].values())
    assert part.weights["equal_weight"].tolist() == [[1 / 3] * 3] * 2


@pytest.mark.parametrize(("silent_from", "invested"), [(64, True), (63, False)])
def test_a_stores_first_day_looks_back_only_as_far_as_its_daemon_did(silent_from, invested):
    days = without_bars(market_days(70)[:66], range(silent_from, 66))
    (first,) = messages(history_of(days, origin=Origin(1, day(65), 60)))
    assert "held" in codes(first)
    assert (first["cash"] < 1) == invested


def test_weights_earn_the_day_after_their_decision():
    days = market_days(70)
    backtest = backtest_of(history_of(days), first_day=day(62), last_day=day(63))
    assert backtest.earning_days == [day(63), day(64)]
    closes = np.array([bars.values[CLOSE, -1] for bars in days[62:65]])
    weights = [list(json.loads(message)["weights"].values()) for message in backtest.messages]
    earned = (weights * (closes[1:] / closes[:-1] - 1)).sum(axis=1)
    assert earned.all()
    assert backtest.accounts["paper"]["enhanced_lamv"].returns == pytest.approx(earned)


def test_the_net_account_trades_at_the_first_bar_that_the_day_has():
    days = list(market_days(70)[:61])
    values = days[60].values.copy()
    values[:, :10, 0] = np.nan
    days[60] = replace(days[60], values=values)
    entry = [values[CLOSE, 10, 0], *values[CLOSE, 0, 1:]]
    account = backtest_of(history_of(days)).accounts["net"]["equal_weight"]
    assert account.returns == pytest.approx([0.999 * np.mean(values[CLOSE, -1] / entry) - 1])
