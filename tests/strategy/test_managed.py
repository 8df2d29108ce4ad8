import math

import cvxpy as cp
import numpy as np
import pytest

from strategy.limits import Limits
from strategy.managed import Room, goal_of, rebalance


def room_with(caps, budget, risk, variance):
    return Room(Limits(tuple(caps), budget), risk, variance)


def problem(seed, assets=None):
    """Holdings, a goal and limits, of which some bind."""
    rng = np.random.default_rng(seed)
    assets = assets or int(rng.choice([2, 5]))
    rows = rng.normal(0, 1, (40, assets)) + rng.normal(0, 1, (40, 1)) * rng.choice(
        [-1, 1, 1], assets
    )
    risk = np.cov((rows * rng.uniform(0.005, 0.04, assets)).T)
    budget, target = rng.choice([1, 1, 0.7]), rng.choice([np.inf, 0.1, 0.3])
    room = room_with(rng.uniform(1, 3, assets) / assets, budget, risk, target**2 / 365)
    held, aim = rng.dirichlet(np.ones(assets), 2) * (rng.random((2, assets)) < 0.8)
    return held * budget * (1 - 1e-12), goal_of(aim, room), room, rng.uniform(0, 2e-3, assets)


def as_stated(held, goal, room, cost, impact):
    w = cp.Variable(len(held))
    trades = cp.abs(w - held)
    loss = 2.5 * cp.quad_form(w - goal, room.risk) + cost * cp.sum(trades)
    bounds = [w >= np.minimum(held, goal), w <= np.maximum(held, goal), w <= room.limits.caps]
    bounds.append(cp.sum(w) <= room.limits.budget)
    if math.isfinite(room.variance):
        bounds.append(cp.quad_form(w, room.risk / room.variance) <= 1)
    cp.Problem(cp.Minimize(1e5 * (loss + impact @ cp.power(trades, 1.5))), bounds).solve("CLARABEL")
    return w.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("seed", "assets"), [*((seed, None) for seed in range(20)), (1, 33), (2, 33)]
)
def test_it_solves_the_stated_problem(seed, assets):
    held, goal, room, impact = problem(seed, assets)
    costs = 1e-4, impact * (seed % 2)
    expected = as_stated(held, goal, room, *costs)
    np.testing.assert_allclose(rebalance(held, goal, room, *costs), expected, atol=2e-4)


@pytest.mark.parametrize("seed", range(60))
def test_the_limits_hold_exactly_and_a_higher_cost_never_trades_more(seed):
    held, goal, room, impact = problem(seed)
    turnover = []
    for cost, size in ((1e-4, 1), (0, 0), (1e-5, 0), (1e-4, 0), (1e-3, 0), (1, 0)):
        weights = rebalance(held, goal, room, cost, impact * size)
        assert (np.minimum(held, goal) <= weights).all()
        assert (weights <= np.minimum(np.maximum(held, goal), room.limits.caps)).all()
        assert max(math.fsum(weights), sum(weights.tolist())) <= room.limits.budget
        assert weights @ room.risk @ weights <= room.variance
        turnover += [np.abs(weights - held).sum()] * (not size)
    assert turnover[0] == pytest.approx(np.abs(goal - held).sum(), abs=1e-4)
    assert (np.diff(turnover) <= 1e-6).all()


def test_one_asset_stops_where_the_pull_equals_the_cost_and_the_other_is_not_touched():
    room = room_with(np.ones(2), 1, 4e-4 * np.eye(2), math.inf)
    held, goal = np.array([0.1, 1 / 3]), np.array([0.5, 0.35])
    # 5 × 4e-4 × 0.05 is the cost.
    assert rebalance(held, goal, room, 1e-4, np.zeros(2)).tolist() == [0.45, 1 / 3]


def test_the_goal_is_cut_to_the_caps_then_to_the_budget_then_to_the_target():
    aim, risk = np.array([0.8, 0.2]), 4e-4 * np.eye(2)
    assert goal_of(aim, room_with(np.ones(2), 1, risk, math.inf)).tolist() == [0.8, 0.2]
    assert goal_of(aim, room_with(np.full(2, 0.6), 0.4, risk, math.inf)) == pytest.approx(
        [0.3, 0.1]
    )
    assert goal_of(aim, room_with(np.full(2, 0.6), 0.4, risk, 1e-5)) == pytest.approx([0.15, 0.05])


@pytest.mark.parametrize("seed", [2, 4, 20, 22])  # these stall under the solver's own scaling
def test_a_tight_target_and_a_heavy_impact_on_wild_assets_are_solved_too(seed):
    _, aim, room, impact = problem(seed, 40)
    noise = np.random.default_rng(seed).standard_normal(40)
    spread = np.exp(2.5 * noise)
    wild = room_with(
        room.limits.caps, room.limits.budget, room.risk * np.outer(spread, spread), 0.02**2 / 365
    )
    goal = goal_of(aim, wild)
    assert wild.allows(rebalance(goal * np.exp(0.03 * noise), goal, wild, 1e-4, 500 * impact))
