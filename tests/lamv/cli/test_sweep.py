import json

import pandas as pd

from tests.support.bar_files import write_parquet
from tests.support.browser import open_page
from tests.support.cli import call_lamv
from tests.support.histories import market_days


def test_a_sweep_writes_a_ranked_table_its_p_values_and_a_chart(tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.support.logs.configure_logging", lambda json_lines: None)
    bars = write_parquet(tmp_path / "bars", market_days(120))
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
