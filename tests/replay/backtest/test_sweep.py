from dataclasses import replace

import pytest

from replay.assignments import as_settings
from replay.backtest import sweep
from replay.backtest.grid import checked_grid, grid
from replay.backtest.sweep import Sweep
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
    history = history_of(without_bars(market_days(70)[:66], [62], slice(1, None)))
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
        ({"windows": [60, 61]}, "Did you mean 'window'"),
        ({"window.a": [60, 61]}, "Unknown setting 'window.a'"),
        ({"max_weight.A": [0.5, 2]}, "max_weight must be"),
        ({"plugins.momentum.days": [1, 2]}, "plug-in 'momentum', but there is none"),
        ({"plugins.momentum": ["a:b", "a:c"]}, "as in plugins.momentum.days"),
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


def test_a_dotted_key_is_an_entry_of_a_table_which_keeps_its_others():
    shared = {
        "max_weight": 0.4,
        "plugins": {"a.b": "signals:trend", "c": {"function": "f", "x": 1}},
    }
    change = {"max_weight.BRK.B": 0.1, "plugins.a.b.days": 5, "plugins.c.y": 2, "tau": 3}
    assert as_settings(shared, change) == {
        "tau": 3,
        "max_weight": {"default": 0.4, "BRK.B": 0.1},
        "plugins": {
            "a.b": {"function": "signals:trend", "days": 5},
            "c": {"function": "f", "x": 1, "y": 2},
        },
    }
    assert shared["plugins"]["c"] == {"function": "f", "x": 1}
    assert as_settings({}, {"max_weight.A": 1, "max_weight": {"B": 0}}) == {
        "max_weight": {"A": 1, "B": 0}
    }


def test_each_set_of_plugins_answers_for_its_own_trials(monkeypatch):
    class Runner(sweep.PluginRunner):
        def __init__(self, settings, functions, patience):
            share = int(settings.plugins["own"][-1]) / 10
            super().__init__(settings, {"own": lambda _: {"AAAUSDT": share}}, patience)

    monkeypatch.setattr(sweep, "PluginRunner", Runner)
    monkeypatch.setattr(sweep, "_PLUGIN_SETS_AT_ONCE", 2)
    changes = grid({"plugins": [{"own": f"signals:share_{tenths}"} for tenths in (1, 2, 3)]})
    request = request_for(strategy="own", paper_model=False, plugins=changes[0]["plugins"])
    trials = Sweep(history_of(market_days(70)[:61]), request, changes).run(Workers(1), silent)
    assert [trial.account.invested[0] for trial in trials] == pytest.approx([0.1, 0.2, 0.3])
