import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from replay.analysis.forecasts import daily_score, score_daily_forecasts, score_forecasts
from replay.backtest.forecast_losses import Forecasts
from streamer.core.bars import CLOSE, OPEN
from tests.support.histories import backtest_of, history_of, market_days


def qlike(forecast, realised):
    return Forecasts([forecast]).qlike(realised)[0]


def test_qlike_is_least_for_the_truth_and_undefined_for_a_singular_forecast():
    truth = np.array([[4.0, 1.0], [1.0, 1.0]])
    assert qlike(truth, truth) == pytest.approx(np.log(3) + 2)
    assert qlike(truth, truth) < min(qlike(0.9 * truth, truth), qlike(1.1 * truth, truth))
    assert np.isnan(qlike(np.ones((2, 2)), truth))


def test_a_forecast_is_scored_on_the_next_day_and_sees_none_of_it():
    backtest = backtest_of(history_of(market_days(70)[:61]))
    scores = {
        (score.covariance, score.series): score for score in score_forecasts(backtest.forecasts)
    }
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


@pytest.mark.parametrize("rows", [3, 40])
def test_the_calmest_weights_meet_the_conditions_of_an_optimum(rows):
    for seed in range(10):
        random = np.random.default_rng(seed)
        returns = random.normal(0, 0.01, (rows, 6)) + random.normal(0, 0.02, (rows, 1))
        forecast = np.cov((returns * random.uniform(0.5, 2, 6)).T)  # singular with 3 rows
        weights = Forecasts([forecast]).calmest_weights()[0]
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        # No move toward any one asset lowers the variance.
        assert (forecast @ weights).min() >= weights @ forecast @ weights - 1e-15


def test_the_daily_score_holds_each_portfolio_from_close_to_close():
    """Stocks have a night, which the returns of their bars leave out."""
    days, random = [], np.random.default_rng(0)
    for day in market_days(63, ("AAA", "BBB", "CCC"), "stocks"):
        days.append(replace(day, values=day.values.copy()))
        days[-1].values[OPEN : CLOSE + 1] *= random.uniform(0.99, 1.01, 3)
    backtest = backtest_of(history_of(days, market="stocks"), strategy="min_variance")
    closes = np.array([pd.DataFrame(day.values[CLOSE]).ffill().iloc[-1] for day in days])
    messages = [json.loads(message) for message in backtest.messages[:-1]]
    weights = np.array([list(message["weights"].values()) for message in messages])
    earned = (weights * (closes[60:] / closes[59:-1] - 1)).sum(axis=1)
    forecast = np.mean([message["volatility"] ** 2 for message in messages])

    first, *_, last = score_daily_forecasts(backtest.forecasts, 252)
    baseline, score = first.long_only, last.long_only
    assert (last.covariance, score.days, last.singular_days) == ("realised", 3, 0)
    assert score.volatility == pytest.approx(np.sqrt(252 * np.mean(earned**2)), rel=1e-5)
    assert score.forecast_volatility == pytest.approx(forecast**0.5, rel=1e-5)
    assert score.realised_over_forecast == pytest.approx(score.volatility**2 / forecast, rel=1e-5)
    assert score.over_baseline == pytest.approx(score.volatility / baseline.volatility - 1)


def test_a_singular_forecast_still_has_a_portfolio_but_no_qlike():
    returns, hedged = np.array([0.01, 0.03]), np.array([[1.0, -1.0], [-1.0, 1.0]])
    forecasts = hedged, np.zeros((2, 2)), np.eye(2), np.full((2, 2), np.inf)
    scores = Forecasts(forecasts).on_returns(returns).T
    assert scores[:, 0] == pytest.approx([np.nan, 0, 0.02**2, np.nan, np.nan], nan_ok=True)
    score = daily_score("posterior", "regular", scores, scores, 365)
    assert (score.long_only.days, score.with_short_sales.days) == (3, 1)
    assert (score.singular_days, score.qlike) == (3, pytest.approx(0.001))


def test_only_the_second_portfolio_sells_short():
    forecast = np.array([[1.0, 1.5], [1.5, 4.0]])  # its calmest weights are 1.25 and −0.25
    scores = Forecasts([forecast]).on_returns(np.array([1.0, 3.0]))[0]
    assert scores[1:] == pytest.approx([1, 1, 0.875, 0.25])
    score = daily_score("window", "regular", scores[:, None], 4 * scores[:, None], 4)
    free = score.with_short_sales
    assert (free.volatility, free.over_baseline) == pytest.approx((1, -0.5))
    assert (score.long_only.volatility, free.realised_over_forecast) == pytest.approx((2, 2 / 7))
