"""The code of docs/library.md runs, from its first block to its last."""

import re

import numpy as np

from tests.support.data import ROOT


def test_the_page_leads_from_bars_to_a_forecast_a_plot_and_a_sweep(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "library.md").read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)

    covariance, correlation = names["covariance"], names["correlation"]
    assert list(covariance.index) == list(covariance.columns) == ["BTC", "ETH", "SOL"]
    assert np.linalg.eigvalsh(covariance)[0] > 0
    truth = names["pd"].Series(names["shared"], names["times"])[correlation.index]
    assert correlation.corr(truth) > 0.5
    np.testing.assert_array_equal(names["figure"].data[0].y, correlation)
    assert "The correlation of BTC and ETH" in (tmp_path / "correlation.html").read_text()
    assert names["table"]["earlier_sharpe"].nunique() == 4
    assert "Asymmetric DCC of 3 assets" in capsys.readouterr().out
