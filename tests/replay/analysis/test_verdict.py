from functools import partial

import numpy as np
import pytest

from replay.analysis import performance
from replay.analysis.sharpe import LEVEL, sharpe_tests
from replay.analysis.verdict import judge
from strategy.settings import ModelSettings
from tests.support.accounts import PORTFOLIOS, account_with
from tests.support.histories import day

DAYS = 300


@pytest.fixture(autouse=True)
def quicker(monkeypatch):
    monkeypatch.setattr(performance, "first_zero", lambda gain: np.nan)  # no verdict uses it
    monkeypatch.setattr(performance, "sharpe_tests", partial(sharpe_tests, resamples=99))


def verdict_on(returns, published="enhanced_lamv"):
    accounts = {
        name: account_with(daily) for name, daily in zip(PORTFOLIOS, returns.T, strict=True)
    }
    net, comparisons = performance.measure(accounts, [*map(day, range(len(returns)))], 365)
    return judge(ModelSettings(strategy=published), net, comparisons, len(returns), None)


def no_edge(seed):
    """Six random timings of three assets that earn nothing, with fat tails and clusters."""
    rng = np.random.default_rng(seed)
    volatility = 0.02 * np.exp(np.convolve(rng.normal(0, 0.1, DAYS + 19), np.ones(20), "valid"))
    shocks = rng.standard_t(4, (DAYS, 1)) + 0.7 * rng.standard_t(4, (DAYS, 3))
    weights = rng.dirichlet(np.ones(4), (DAYS, 3))[:, :, :3].repeat(2, axis=1)
    weights *= rng.uniform(0.5, 1, weights.shape)
    weights = np.concatenate([weights, np.full((DAYS, 1, 3), 1 / 3)], axis=1)
    return np.einsum("dsa,da->ds", weights, volatility[:, None] * shocks / 2)


def test_with_no_edge_one_is_claimed_about_as_rarely_as_the_stated_level():
    rate = np.mean([verdict_on(no_edge(seed)).edge for seed in range(300)])
    # Two and a half standard errors. Six tests at 5% each would claim one in five.
    assert rate == pytest.approx(LEVEL, abs=0.03)


@pytest.mark.parametrize(
    ("means", "answer", "words"),
    [
        ((0, 4, 0), "yes", "beat its unadjusted twin and equal weight by more than chance"),
        (
            (0, 4, 5),
            "partly",
            "beat its unadjusted twin by more than chance explains, but not equal",
        ),
        ((0, 0.3, 0), "unproven", "chance could explain it"),
        ((0, 0.3, 1), "no", "did not beat equal weight"),
        ((0, -1, 1), "no", "beat neither its unadjusted twin nor equal weight"),
    ],
)
def test_each_answer_is_given_where_it_is_due(means, answer, words):
    returns = np.random.default_rng(0).normal(0, 0.01, (DAYS, 7))
    returns += np.array([0, 0, 0, 0, *means]) / 1000 - returns.mean(axis=0)
    verdict = verdict_on(returns)
    assert (verdict.answer, verdict.edge) == (answer, answer in ("yes", "partly"))
    assert words in verdict.headline
    assert any("It lost" in detail for detail in verdict.details) == (means[1] < 0)


def test_a_published_tmv_is_judged_by_its_twin_and_another_winner_is_named():
    returns = no_edge(0)
    returns[:, PORTFOLIOS.index("standard_lamv")] += 0.01
    verdict = verdict_on(returns, "intraday_tmv")
    assert (verdict.strategy, verdict.edge) == ("intraday_lamv", True)
    assert "standard LAMV beat standard TMV" in verdict.details[-1]


def test_a_loss_is_told_from_chance_too():
    returns = no_edge(0)
    returns[:, PORTFOLIOS.index("enhanced_tmv")] += 0.01
    assert "for enhanced TMV: behind, by more than chance" in verdict_on(returns).details[0]


def test_a_few_days_give_no_verdict():
    verdict = verdict_on(no_edge(0)[:29] + np.eye(7)[5] / 10)
    assert (verdict.answer, verdict.edge) == ("unknown", False)
