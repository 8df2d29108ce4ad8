from dataclasses import replace

import pytest

from replay.backtest import sweep
from replay.backtest.sweep import Sweep, checked_grid, grid
from replay.parallel.executors import Workers
from replay.progress import silent
from streamer.support.errors import InputError
from tests.support.histories import (
    backtest_of,
    day,
    history_of,
    market_days,
    request_for,
    without_bars,
)


def trials_of(history, **varied):
    return Sweep(history, request_for(), grid(varied)).run(Workers(jobs=1), silent)


def test_each_trial_is_the_net_account_of_its_own_replay_on_the_common_days():
    # The first common day holds, which the shorter window fills from an earlier decision.
    history = history_of(without_bars(market_days(70)[:66], [62]))
    trials = trials_of(history, window=[60, 63], amount_floor=[0, 0.9], cost_bps=[25])
    assert [trial.account.invested[0] > 0 for trial in trials] == [True, True, False, False]
    for trial in trials:
        replayed = backtest_of(history, first_day=day(62), **trial.changes).accounts["net"]
        assert trial.account.returns.tolist() == replayed["enhanced_lamv"].returns.tolist()
        assert trial.equal_weight.returns.tolist() == replayed["equal_weight"].returns.tolist()
        assert "held" in [kind.code for kind in trial.warnings]


def test_bars_are_read_once_and_fits_are_shared(monkeypatch):
    reads, fits, fit = [], [], sweep.fit
    monkeypatch.setattr(sweep, "fit", lambda *arguments: fits.append(1) or fit(*arguments))
    days = market_days(70)[:62]
    history = replace(history_of(days), days=lambda: reads.append(1) or iter(days))
    varied = {"tau": [1, 2], "correlation": ["dcc", "adcc"], "risk_aversion": [5, 50]}
    trials = trials_of(history, amount_floor=[0, 0.5], cost_bps=[0, 10], **varied)
    assert (len(trials), len(reads), len(fits)) == (32, 1, 2 * 2)  # two floors, two days


@pytest.mark.parametrize(
    ("varied", "words"),
    [
        ({}, "Nothing to compare"),
        ({"tau": [1, 1.0]}, "Nothing to compare"),
        ({"tau": range(1, 99), "window": range(60, 99)}, "the limit is 1000"),
        ({"window": [90, 10]}, "window must be"),
        ({"grace_seconds": [1, 2]}, "cannot vary grace_seconds"),
    ],
)
def test_a_wrong_grid_is_refused(varied, words):
    with pytest.raises(InputError, match=words):
        checked_grid(request_for(), grid(varied))


def test_a_window_longer_than_the_history_is_refused():
    with pytest.raises(InputError, match="90 whole trading days are needed"):
        trials_of(history_of(market_days(70)), window=[60, 90])


def test_the_settings_of_managed_share_one_fit_a_day_and_give_their_own_replays(monkeypatch):
    fits, fit = [], sweep.fit
    monkeypatch.setattr(sweep, "fit", lambda *arguments: fits.append(1) or fit(*arguments))
    history = history_of(market_days(70)[:63])
    follow = ["enhanced_lamv", "min_variance"]
    changes = grid(
        {
            "follow": follow,
            "holding_days": [1, 3],
            "target_volatility": [None, 0.01],
            "capital": [None, 1e9],
        }
    )
    trials = Sweep(history, checked_grid(request_for(), changes), changes).run(Workers(1), silent)
    assert (len(trials), len(fits)) == (16, 3)
    assert len({trials[n].account.returns.tobytes() for n in (0, 8, 4, 2, 1)}) == 5
    for trial in trials[::5]:
        replayed = backtest_of(history, **trial.changes).accounts["net"]["managed"]
        assert trial.account.returns.tolist() == replayed.returns.tolist()
