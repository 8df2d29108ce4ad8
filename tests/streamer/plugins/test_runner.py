import threading
from contextlib import closing

import numpy as np
import pandas as pd
import psutil
import pytest

import lamv
from strategy.end_of_day import decide
from streamer.core.bars import CLOSE
from streamer.plugins.runner import PluginRunner
from streamer.settings.portfolio import portfolio_settings
from streamer.support.errors import InputError
from tests.support.bar_files import write_parquet
from tests.support.markets import FAULT, SYMBOLS, D, Market, window_on

SIGNALS = """
import os, pathlib

def moody(window):
    mood = pathlib.Path(__file__).with_name("mood").read_text()
    if mood == "hang":
        while True:
            pass
    if mood == "die":
        os._exit(3)
    return {"AAA": 0.5 * (not window.returns.to_numpy().flags.writeable)}
"""


def settings_with(plugins, **more):
    return portfolio_settings({"venue": "binance", "window": 60, "plugins": plugins, **more})


@pytest.fixture(scope="module")
def market():
    return Market("stocks").pause(D, FAULT, 1)


@pytest.fixture(scope="module")
def decision(market):
    return decide(window_on(market.closed(), FAULT), settings_with({"p": "a:b"}))


def answered(decision, function, **settings):
    runner = PluginRunner(settings_with({"p": "a:b"}, **settings), {"p": function})
    result, _ = runner.answer(decision)
    return result.weights.get("p"), [
        warning.text for warning in result.warnings if warning.code == "held"
    ]


def test_the_window_ends_today_covers_those_taking_part_and_cannot_be_changed(market, decision):
    seen = []
    answered(decision, lambda window: seen.append(window) or {})
    (window,) = seen
    assert isinstance(window, lamv.Window)
    assert window.returns.index[-1].date() == market.date(FAULT)
    closes = np.array([day.values[CLOSE, -1, :3] for day in market.days[FAULT - 60 : FAULT + 1]])
    np.testing.assert_allclose(window.returns, closes[1:] / closes[:-1] - 1, atol=1e-15)
    assert (window.covariance.to_numpy() == decision.risk).all()
    assert (window.adjusted_posterior.to_numpy() == decision.adjusted.chosen.posterior).all()
    for table in vars(window).values():
        assert tuple(table.columns) == SYMBOLS[:3]
        with pytest.raises(ValueError, match="read-only"):
            table.iloc[0, 0] = 1


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        ({"AAA": 0.9, "BBB": np.float32(0.0625)}, [0.75, 0.0625, 0, 0]),
        (pd.Series({"CCC": 0.25, "DDD": 0.25}), [0, 0, 0.25, 0]),  # DDD sits out today
        ({}, [0, 0, 0, 0]),
        ({"AAA": 0.5, "BBB": 0.5 + 1e-12}, [0.5, 0.5, 0, 0]),
    ],
)
def test_weights_are_cut_to_their_caps(decision, returned, expected):
    weights, held = answered(decision, lambda window: returned)
    assert (list(weights.values()), held) == (pytest.approx(expected, abs=1e-15), [])


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda window: 1 / 0, "it raised ZeroDivisionError: division by zero"),
        (lambda window: exit(1), "it raised SystemExit"),
        (lambda window: None, "it returned NoneType, not a mapping"),
        (lambda window: {"ZZZ": 0.1}, "the unknown symbol 'ZZZ'"),
        (lambda window: {"AAA": np.nan}, "AAA is NaN"),
        (lambda window: {"AAA": "0.1"}, "AAA is str, not a number"),
        (lambda window: {"AAA": -0.1}, "AAA is negative"),
        (lambda window: {"AAA": 0.6, "BBB": 0.5}, "is 1.1, which is above 1"),
        (lambda window: {"AAA": np.inf}, "above 1"),
    ],
)
def test_a_wrong_answer_holds_and_names_its_cause(decision, function, cause):
    weights, (warning,) = answered(decision, function)
    assert weights is None
    assert "the plug-in p" in warning and cause in warning


def test_a_function_that_hangs_is_asked_again_until_patience_runs_out(decision):
    release, hangs = threading.Event(), [True, False, True, True, False]
    functions = {"p": lambda window: release.wait() if hangs.pop(0) else {}, "q": lambda window: {}}
    settings = settings_with(dict.fromkeys(functions, "a:b"), plugin_seconds=0.7)
    runner = PluginRunner(settings, functions, patience=2)
    answered = [runner.answer(decision)[0].weights.keys() & {"p", "q"} for _ in range(5)]
    release.set()
    assert (answered, hangs) == ([{"q"}, {"p", "q"}, {"q"}, {"q"}, {"q"}], [False])


def test_a_process_that_hangs_or_dies_is_replaced_and_none_is_left_behind(tmp_path, decision):
    (tmp_path / "signals.py").write_text(SIGNALS)
    settings = settings_with({"p": f"{tmp_path}/signals:moody"}, plugin_seconds=2)
    others, outcomes = psutil.Process().children(), []
    with closing(PluginRunner(settings)) as runner:
        for mood in ("hang", "die", "fine"):
            (tmp_path / "mood").write_text(mood)
            result, unanswered = runner.answer(decision)
            outcomes.append(unanswered.get("p") or result.weights["p"]["AAA"])
        assert runner.answer(decision, {"p": "it was so"})[1] == {"p": "it was so"}
    assert outcomes == ["it did not answer within 2 s", "its process died", 0.5]
    assert set(psutil.Process().children()) <= set(others)


def test_one_that_cannot_be_imported_is_refused_before_any_work():
    runner = PluginRunner(settings_with({"p": "no_such_module:f"}))
    with closing(runner), pytest.raises(InputError, match="No module named 'no_such_module'"):
        runner.check()


def test_a_replay_gives_a_function_accounts_and_managed_whatever_the_jobs(tmp_path):
    files, lock = write_parquet(tmp_path, Market(days=64).days), threading.Lock()

    def mine(window):
        with lock:  # which no pickle could carry
            assert window.returns.index[-1].day != 3
            return {"AAA": window.returns.index[-1].day / 100}

    options = {"plugins": {"mine": mine}, "strategy": "managed", "follow": "mine", "window": 60}
    result = lamv.replay(files, jobs=2, paper_model=False, **options)
    assert result.strategies.xs("mine", level="strategy").AAA.tolist() == [
        0.01,
        0.02,
        0.02,
        0.04,
        0.05,
    ]
    assert result.weights.AAA.iloc[0] == 0.01
    assert result.summary["net"]["mine"]["invested"] == pytest.approx(0.0225)
    assert (result.returns.strategy == "mine").sum() == 4


def test_its_process_has_one_blas_thread_whoever_starts_it(decision, tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    (tmp_path / "counting.py").write_text(
        "from threadpoolctl import threadpool_info\n"
        "def threads(window): return {'AAA': threadpool_info()[0]['num_threads'] / 1000}\n"
    )
    monkeypatch.chdir(tmp_path)
    with closing(PluginRunner(settings_with({"p": "counting:threads"}))) as runner:
        runner.check()
        assert runner.answer(decision)[0].weights["p"]["AAA"] == 0.001
