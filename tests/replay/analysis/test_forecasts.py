import json

import numpy as np
import pytest

from replay.analysis.forecasts import score_forecasts
from replay.backtest.forecast_losses import qlike
from tests.support.histories import backtest_of, history_of, market_days


def test_qlike_is_least_for_the_truth_and_undefined_for_a_singular_forecast():
    truth = np.array([[4.0, 1.0], [1.0, 1.0]])
    assert qlike(truth, truth) == pytest.approx(np.log(3) + 2)
    assert qlike(truth, truth) < min(qlike(0.9 * truth, truth), qlike(1.1 * truth, truth))
    assert np.isnan(qlike(np.ones((2, 2)), truth))


def test_a_forecast_is_scored_on_the_next_day_and_sees_none_of_it():
    backtest = backtest_of(history_of(market_days(70)[:61]))
    scores = {(it.covariance, it.series): it for it in score_forecasts(backtest.forecasts)}
    *past, realised = (day.statistics.covariance for day in backtest.market_days.days)
    forecasts = {
        ("posterior", "adjusted"): np.array(json.loads(backtest.messages[0])["covariance"]),
        ("intraday", "regular"): past[-1],
        ("baseline", "regular"): np.average(past, axis=0, weights=0.94 ** np.arange(59, -1, -1)),
    }
    assert len(scores) == 10
    for key, forecast in forecasts.items():
        assert (scores[key].days, scores[key].qlike) == (
            1,
            pytest.approx(qlike(forecast, realised)),
        )
        assert scores[key].variance_ratio == pytest.approx(forecast.sum() / realised.sum())
