"""The settings that are tables, from the settings file and --set to messages and pages."""

import json
from datetime import date

import numpy as np
import pytest

from lamv.explain.reasons import explain_day
from lamv.explain.sources import find_day
from lamv.explain.text import explanation_text
from replay.assignments import parse_assignments, single_values
from replay.backtest.grid import checked_grid, grid
from replay.backtest.sweep import Sweep
from replay.parallel.executors import Workers
from replay.progress import silent
from replay.readers import ReadOptions
from replay.request import ReplayRequest
from strategy.settings import Group
from streamer.core.actions import Split
from streamer.core.bars import CLOSE
from streamer.settings.portfolio import portfolio_settings
from streamer.support.errors import InputError
from tests.support.data import ROOT
from tests.support.decided import FIRST, QUICK, Start
from tests.support.histories import backtest_of, history_of
from tests.support.markets import FAULT, SYMBOLS, A, B, Market

CONFIG = """
[portfolios.p]
venue = "binance"
symbols = ["BTCUSDT", "ETHUSDT", "XRPUSDT"]
plugins.trend = { function = "signals:trend", days = 30, kinds = ["a"] }
groups.old = { symbols = ["eth/usdt", "btcusdt"], max = 0.5 }
groups.thin = { symbols = ["XRPUSDT"], min = 0.1 }
"""


def requested(folder, *assignments, symbols=()):
    (folder / "lamv.toml").write_text(CONFIG)
    overrides = single_values(parse_assignments(assignments))
    options = ReadOptions(symbols=symbols)
    return ReplayRequest.checked([folder], options, overrides, folder / "lamv.toml").check({})


def test_set_changes_one_entry_and_keeps_the_others(tmp_path):
    old = Group(symbols=("BTCUSDT", "ETHUSDT"), max=0.5)
    assert requested(tmp_path, "groups.thin=none").groups == {"old": old}
    assert requested(tmp_path, symbols=("BTCUSDT", "ETHUSDT")).groups == {"old": old}
    assert requested(tmp_path, "groups.old.max=none").groups["old"].max == 1
    with pytest.raises(InputError, match=r"groups\.thni cannot be taken away.*'thin'"):
        requested(tmp_path, "groups.thni=none")
    assert requested(tmp_path, "groups=none").groups == {}
    changed = requested(
        tmp_path,
        *("groups.old.min=0.2", "groups.a.b.max=0.4", "groups.a.b.symbols=XRPUSDT,ETHUSDT"),
        *("plugins.new.sizes=[1, 2]", "plugins.new=other:weights", "plugins.trend.days=5"),
    )
    assert (changed.groups["old"].min, changed.groups["old"].max) == (0.2, 0.5)
    assert changed.groups["a.b"] == Group(symbols=("XRPUSDT", "ETHUSDT"), max=0.4)
    assert changed.plugins == {
        "trend": {"function": "signals:trend", "days": 5, "kinds": ["a"]},
        "new": {"function": "other:weights", "sizes": [1, 2]},
    }
    with pytest.raises(
        InputError, match=r"plug-in 'tremd', but there is none. Did you mean 'trend'"
    ):
        requested(tmp_path, "plugins.tremd.days=5")


def of(symbols, **limits):
    return {"symbols": [letter * 3 for letter in symbols], **limits}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": {"g": of("AX")}}, "groups.g names 'XXX', which is no symbol here"),
        ({"groups": {"g": of("A", min=0.5, max=0.2)}}, "min of 0.5, above its max of 0.2"),
        ({"groups": {"g": of("A", max=30)}}, "groups.g.max must be a number from 0 to 1"),
        ({"groups": {"g": of("A", maximum=0.3)}}, "Did you mean 'max'"),
        ({"groups": {"g": of("")}}, "groups.g has no symbols"),
        ({"groups": {"g": of("A", min=0.8), "h": of("B", max=0.1)}}, "meet groups g within"),
        (
            {"groups": {"g": of("A", min=0.4), "h": of("AB", max=0.3), "i": of("C", min=0.1)}},
            "meet groups g and h within",
        ),
        ({"groups": {"g": of("A")}, "strategy": "equal_weight"}, 'follow = "equal_weight"'),
        ({"plugins": {"p": {"days": 3}}}, "or a table such as"),
        ({"plugins": {"p": {"function": "a:b", "since": date.min}}}, "plugins.p.since must be"),
    ],
)
def test_a_wrong_table_gets_one_clear_message(settings, message):
    with pytest.raises(InputError, match=message):
        portfolio_settings({"venue": "binance", "symbols": SYMBOLS, **settings})


def test_minimums_that_take_all_the_money_can_be_met():
    groups = {"g": of("AB", min=0.6, max=0.6), "h": of("CD", min=0.4)}
    backtest = backtest_of(history_of(Market(days=62).days), groups=groups)
    assert backtest.warnings.summary() == []
    for name, weights in backtest.weights.items():
        halves = weights.reshape(-1, 2, 2).sum(axis=2)
        assert name == "equal_weight" or np.abs(halves - [0.6, 0.4]).max() < 1e-8


def test_a_daemon_keeps_and_records_groups_and_parameters_and_the_pages_show_them(tmp_path):
    market, target = Market(), f"{ROOT}/examples/momentum:momentum"
    with Start(tmp_path, market) as start:
        start.decide()
    changes = {"plugins": {"m": {"function": target, "days": 2}}}
    changes["groups"] = {"<b>tech": of("AB", max=0.3), "safe": of("D", min=0.1)}
    with Start(tmp_path, market, FIRST + 1, **changes) as start:
        messages = start.decide(3).messages()
        replayed, _ = start.replay(tmp_path / "out", "--as-published", f"--set=plugins.m={target}")
    assert replayed == start.payloads()
    sums = [message.weights["AAA"] + message.weights["BBB"] for message in messages]
    assert sums[0] == 0.5
    assert 0.29 < min(sums[1:]) <= max(sums[1:]) <= 0.3 + 1e-8
    assert len({tuple(message.strategies["m"].values()) for message in messages[1:]}) > 1

    explained = explain_day(find_day(messages[1].day, tmp_path / "out", None))
    assert [group.binds for group in explained.groups] == ["max", None]
    assert explained.symbols[A].limit == "group"
    assert "group <b>tech is at its maximum of 30.0%" in " ".join(
        explanation_text(explained).split()
    )
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<b>tech" not in page
    charts = json.loads(page[page.index('{"charts":') :].partition("</script>")[0])["charts"]
    names = [[trace["name"] for trace in view["data"]] for view in charts["groups"].values()]
    assert names == [["&lt;b&gt;tech", "maximum"], ["safe", "minimum"]]


def test_a_plugin_gets_prices_on_todays_basis_and_a_sweep_varies_its_parameter():
    market, seen = Market("stocks").rescale(A, FAULT, 0.25).pause(B, FAULT - 2, 1), {}

    def share(window, size):
        seen[window.prices.index[-1].date()] = window.prices
        return {"CCC": size}

    history = history_of(
        market.days, market="stocks", splits=[Split("AAA", market.date(FAULT), 1, 4)]
    )
    given = QUICK | {"plugins": {"share": {"function": share, "size": 0.1}}}
    del given["follow"]
    request = ReplayRequest.checked([ROOT], ReadOptions(), given, first_day=market.date(FAULT - 1))
    changes = grid({"plugins.share.size": [0.2, 0.4]})
    trials = Sweep(history, checked_grid(request, changes), changes).run(Workers(jobs=1), silent)
    assert [trial.account.invested[0] for trial in trials] == [0.2, 0.4]
    closes = np.array([day.values[CLOSE, -1] for day in Market("stocks").days[: FAULT + 1]])
    np.testing.assert_allclose(seen[market.date(FAULT - 1)]["AAA"], closes[-61:-1, A])
    np.testing.assert_allclose(seen[market.date(FAULT)]["AAA"], closes[-60:, A] / 4)
    assert seen[market.date(FAULT)]["BBB"].iloc[-3] == closes[FAULT - 3, B]

    with pytest.raises(InputError, match=r"cannot be loaded.*'size'"):
        backtest_of(history, {"share": share})


def test_the_risk_parity_example_gives_each_asset_the_same_share_of_the_risk():
    from examples.risk_parity import risk_parity

    market = Market(days=61).disturb(A, 59, 100, 1.15, 50)
    backtest = backtest_of(
        history_of(market.days), {"parity": risk_parity}, strategy="parity", paper_model=False
    )
    message = json.loads(backtest.messages[-1])
    weights = np.array(list(message["weights"].values()))
    parts = weights * (message["covariance"] @ weights)
    assert weights[A] < 0.2
    np.testing.assert_allclose(parts / parts.sum(), 0.25, atol=1e-4)
