import json

import numpy as np
import pandas as pd
import pytest

import lamv
from tests.support.bar_files import write_parquet
from tests.support.browser import open_page
from tests.support.cli import call_lamv
from tests.support.histories import market_days


@pytest.fixture(scope="module")
def bars(tmp_path_factory):
    return write_parquet(tmp_path_factory.mktemp("bars"), market_days(120))


@pytest.fixture(autouse=True)
def logging_as_it_is(monkeypatch):
    monkeypatch.setattr("streamer.support.logs.configure_logging", lambda json_lines: None)


def test_a_sweep_writes_a_ranked_table_its_p_values_and_a_chart(bars, tmp_path):
    grid = ("--set", "window=60", "--set", "risk_aversion=daily,50", "--set", "cost_bps=0,30")
    result = call_lamv("sweep", bars, *grid, "--jobs", 1, "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    assert "risk_aversion=daily cost_bps=30" in result.stdout

    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table["rank"].tolist() == [1, 2, 3, 4]
    assert table.earlier_sharpe.is_monotonic_decreasing
    by_cost = table.pivot(index="risk_aversion", columns="cost_bps", values="later_annual_return")
    assert (by_cost[0] > by_cost[30]).all()
    summary = json.loads((tmp_path / "sweep.json").read_text())
    assert summary["earlier"]["last_day"] < summary["later"]["first_day"]
    assert 0 <= summary["spa_p_value"] <= 1

    url = (tmp_path / "sweep.html").as_uri()
    with open_page(url, width=375) as (page, errors, requests):
        page.wait_for_selector(".point")
        assert page.locator(".point").count() == 8
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert (errors, requests) == ([], [url])


def test_the_function_returns_what_the_command_writes(bars, tmp_path):
    shared = {"paper_model": False, "strategy": "min_variance", "max_weight": 0.4}
    vary = {"window": [60], "max_weight.AAAUSDT": np.array([0.0, 0.1])}
    table = lamv.sweep(bars, vary, jobs=1, **shared)
    # With 0.4 for each of the others, the first asset's cap decides how much is invested.
    assert table["earlier_annual_return"].nunique() == 2

    sets = ["window=60", "max_weight.AAAUSDT=0.0,0.1"]
    sets += [f"{key}={value}" for key, value in shared.items()]
    result = call_lamv("sweep", bars, *(f"--set={s}" for s in sets), "--jobs", 1, "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "sweep.csv"), rtol=1e-12)
    summary = json.loads((tmp_path / "sweep.json").read_text())
    assert table.attrs == {
        key: summary[key] for key in ("spa_p_value", "later_p_value", "findings")
    }
    assert "max_weight" not in summary["settings"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"vary": ["window"]}, "vary must map"),
        ({"vary": {"margins": "gjr"}}, "list of values for margins"),
        ({"vary": {"tau": []}}, "list of values for tau"),
        ({"vary": {"tau": [1, 2]}, "tau": 3}, "tau is both in vary and a keyword"),
        ({"vary": {"tau": [1, 2]}, "split": "soon"}, "split"),
    ],
)
def test_the_function_refuses_wrong_arguments_before_it_reads(arguments, words):
    with pytest.raises(lamv.InputError, match=words):
        lamv.sweep("no-such-folder", **arguments)
