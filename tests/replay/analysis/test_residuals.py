from dataclasses import replace

import numpy as np

from replay.analysis.residuals import ResidualTests, residual_tests
from replay.backtest.forecast_losses import ForecastLosses
from tests.support.histories import backtest_of, history_of, market_days


def test_the_shares_count_each_asset_once_in_each_window():
    noise = np.random.default_rng(2).standard_normal((400, 4))
    faulty = noise.copy()
    faulty[1:, 0] += 0.3 * noise[:-1, 0]
    faulty[:, 1:3] *= np.tile(np.repeat([1, 3], 50), 4)[:, None]
    results = residual_tests({"regular": [noise], "adjusted": [noise, faulty], "other": []})
    assert results == [
        ResidualTests("regular", 1, 4, 10, 0, 0),
        ResidualTests("adjusted", 2, 8, 10, 1 / 8, 2 / 8),
    ]


def test_only_windows_that_share_no_day_are_kept(monkeypatch):
    decisions = []
    with monkeypatch.context() as patch:
        patch.setattr(ForecastLosses, "score", lambda _, row, decision: decisions.append(decision))
        kept = backtest_of(history_of(market_days(70)[:60])).forecasts
    (decision,) = decisions
    unfitted = replace(decision, adjusted=replace(decision.adjusted, shocks=None))
    counts = []
    for row, given in [(59, decision), (118, decision), (119, unfitted), (120, decision)]:
        kept.score(row, given)
        counts.append(len(kept.shocks["adjusted"]))
    kept.score(179, decision)
    kept.score(180, decision)
    assert [*counts, len(kept.shocks["regular"])] == [1, 1, 1, 2, 3]
    assert kept.shocks["adjusted"][0] is decision.adjusted.shocks
    assert abs(decision.regular.shocks.std() - 1) < 0.1
