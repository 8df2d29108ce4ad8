"""Groups that overlap, beside frozen assets and a target, against a plain cvxpy statement."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from strategy import mean_variance, solver
from strategy.book import Book, step
from strategy.end_of_day import decide
from strategy.limits import Limits
from strategy.managed import goal_of, rebalance, room_of
from strategy.mean_variance import least_variance_weights, optimal_weights
from strategy.settings import Group, ModelSettings
from strategy.table import PAPER_STRATEGIES
from tests.support.windows import simulated_window

EXACT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


class Case:
    """Three or four groups around weights that meet them. The first asset may be frozen."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        count = int(rng.choice([4, 7, 12]))
        symbols = [f"S{number:02}" for number in range(count)]
        inside = np.minimum(rng.dirichlet(np.ones(count)), 2.9 / count)
        groups = {}
        for name in "abcd"[: rng.integers(3, 5)]:
            chosen = rng.choice(count, rng.integers(1, count), replace=False)
            share = inside[chosen].sum()
            least, most = share * rng.choice([0, 0.7, 1]), share * rng.choice([1, 1.2, 100])
            own = tuple(symbols[column] for column in chosen)
            groups[name] = Group(symbols=own, min=round(least * 0.999, 4), max=min(most, 1))
        target = rng.choice([None, 0.1, 0.3])
        self.settings = ModelSettings(groups=groups, target_volatility=target)
        self.frozen = {symbols[0]: rng.uniform(0, 0.5)} if rng.random() < 0.5 else {}
        self.symbols = symbols[len(self.frozen) :]
        rows = rng.normal(0, 1, (40, len(self.symbols))) + rng.normal(0, 1, (40, 1))
        self.risk = np.cov((rows * rng.uniform(0.005, 0.04, len(self.symbols))).T)
        self.caps = np.full(len(self.symbols), min(1, 3 / count))

    def bounds(self, relaxed, frozen):
        """Each group's members, frozen share and limits, taken from the settings."""
        dropped = " ".join(warning.text for warning in relaxed)
        for name, group in self.settings.groups.items():
            members = np.isin(self.symbols, group.symbols).astype(float)
            taken = sum(frozen.get(symbol, 0) for symbol in group.symbols)
            least = 0 if f"group {name} " in dropped else group.min
            yield members, taken, least, max(group.max, taken)


def optimum(size, objective, constraints):
    w = cp.Variable(size)
    cp.Problem(cp.Minimize(objective(w)), constraints(w)).solve(**EXACT)
    return w.value


def assert_within(weights, constraints):
    w = cp.Variable(len(weights), value=weights)
    assert max(np.max(constraint.violation()) for constraint in constraints(w)) <= 1e-8


@pytest.mark.parametrize("seed", range(15))
def test_the_plain_problems_keep_every_limit_and_find_the_optimum(seed):
    case = Case(seed)
    size, risk = len(case.symbols), case.risk
    limits, relaxed = Limits.of(case.caps, case.symbols, case.settings.groups).relaxed()
    assert case.frozen or not relaxed

    def within(w):
        constraints = [w >= 0, w <= case.caps, cp.sum(w) <= 1]
        for members, _, least, most in case.bounds(relaxed, {}):
            constraints += [members @ w >= least, members @ w <= most]
        return constraints

    mean = case.rng.normal(case.rng.choice([-3e-3, 2e-3]), 1e-3, size)
    weights = np.array(optimal_weights(mean, risk, 5, limits))
    assert_within(weights, within)
    plain = optimum(size, lambda w: 1e3 * (2.5 * cp.quad_form(w, risk) - mean @ w), within)
    np.testing.assert_allclose(weights, plain, atol=1e-5)

    weights = np.array(least_variance_weights(risk, limits))
    assert_within(weights, within)
    most = optimum(size, lambda w: -cp.sum(w), within).sum()
    plain = optimum(
        size,
        lambda w: 1e4 * cp.quad_form(w, risk),
        lambda w: [*within(w), cp.sum(w) >= most - 1e-10],
    )
    np.testing.assert_allclose(weights, plain, atol=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_managed_keeps_every_limit_and_finds_the_optimum(seed):
    case = Case(seed)
    size, risk, budget = len(case.symbols), case.risk, 1 - sum(case.frozen.values())
    room, relaxed = room_of(case.settings, case.symbols, risk, case.frozen, 365)
    holdings, aim = case.rng.dirichlet(np.ones(size), 2) * (case.rng.random((2, size)) < 0.8)
    holdings, impact = holdings * budget * 0.999, case.rng.uniform(0, 2e-3, size) * (seed % 2)
    volatility = (case.settings.target_volatility or 1e3) / math.sqrt(365)

    def within(w, goal=None):
        constraints = [w >= 0, w <= case.caps, cp.sum(w) <= budget]
        for members, taken, least, most in case.bounds(relaxed, case.frozen):
            least = least if goal is None else min(least, taken + members @ goal)
            constraints += [taken + members @ w >= least, taken + members @ w <= most]
        return constraints

    wanted = np.minimum(aim, case.caps)
    wanted *= min(1, budget / max(wanted.sum(), 1e-9))
    nearest = optimum(size, lambda w: cp.sum_squares(w - wanted), within)
    goal = goal_of(aim, room)
    scale = min(1, volatility / math.sqrt(max(nearest @ risk @ nearest, 1e-30)))
    np.testing.assert_allclose(goal, nearest * scale, atol=2e-5)

    def trading(w):
        between = [w >= np.minimum(holdings, goal), w <= np.maximum(holdings, goal)]
        calm = cp.norm(np.linalg.cholesky(risk).T @ w) <= volatility
        return [*within(w, goal), *between, calm]

    def loss(w):
        trades = cp.abs(w - holdings)
        tracking = 2.5 * cp.quad_form(w - goal, risk)
        return 1e4 * (tracking + 1e-4 * cp.sum(trades) + impact @ cp.power(trades, 1.5))

    weights = rebalance(holdings, goal, room, 1e-4, impact)
    assert_within(weights, trading)
    np.testing.assert_allclose(weights, optimum(size, loss, trading), atol=1e-4)


def test_a_day_does_not_depend_on_what_was_solved_before_it():
    def solved(seed):
        case = Case(seed)
        room, _ = room_of(case.settings, case.symbols, case.risk, {}, 365)
        holdings, aim = case.rng.dirichlet(np.ones(len(case.symbols)), 2) * 0.9
        traded = rebalance(holdings, goal_of(aim, room), room, 1e-5, aim * 1e-3)
        return traded.tolist(), least_variance_weights(case.risk, room.limits)

    in_turn = [solved(seed) for seed in range(8)]
    for seed in (7, 5):
        for cached in (
            solver._template,
            mean_variance._mean_variance,
            mean_variance._least_variance,
        ):
            cached.cache_clear()
        assert solved(seed) == in_turn[seed]


def test_frozen_holdings_count_for_managed_alone_and_a_minimum_that_sits_out_is_dropped():
    groups = {
        "first": Group(symbols=("S000", "S001"), max=0.2),
        "lone": Group(symbols=("S000",), min=0.1),
    }
    settings = ModelSettings(window=120, groups=groups, strategy="managed", follow="equal_weight")
    window = simulated_window()
    first = step(decision := decide(window, settings), Book(), settings, 365).book
    assert decision.warnings == ()
    for name in (*PAPER_STRATEGIES, "min_variance", "managed"):
        weights = first.strategies[name]
        assert weights["S000"] >= 0.1 - 1e-8
        assert weights["S000"] + weights["S001"] <= 0.2 + 1e-8
    assert list(first.weights.values()) == pytest.approx([0.1, 0.1, 0.25, 0.25], abs=1e-6)

    halted = np.array([True, False, False, False])
    later = replace(window, frozen=halted, taking_part=~halted, drift=2.0 * halted)
    entry = step(decision := decide(later, settings), first, settings, 365)
    ((code, text),) = [(note.code, note.text) for note in decision.warnings + entry.warnings]
    assert (code, "group lone" in text) == ("groups_relaxed", True)
    tripled = 3 * first.weights["S000"] / (1 + 2 * first.weights["S000"])
    assert (entry.book.weights["S000"], entry.book.weights["S001"]) == (pytest.approx(tripled), 0)
    assert entry.book.strategies["min_variance"]["S001"] == pytest.approx(0.2)


def test_minimum_variance_invests_as_much_as_the_groups_allow():
    groups = {"low": Group(symbols=("A", "B"), max=0.3), "mid": Group(symbols=("B", "C"), max=0.4)}
    weights = least_variance_weights(np.eye(3), Limits.of(np.ones(3), "ABC", groups))
    assert weights == pytest.approx([0.3, 0, 0.4], abs=1e-8)
