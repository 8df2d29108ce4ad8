"""States every portfolio problem once, in cvxpy. docs/method.md has the same equations.

Each function takes its variable, then the matrix of its quadratic term, and then its other figures
by name. `strategy.solver` compiles them. `members` (G, K) marks the assets of each group.
"""

from typing import Any

import cvxpy as cp

from strategy.settings import TRACKING

Figure = Any  # an array or a number, or the cvxpy parameter that stands in for it


def mean_variance(w: cp.Variable, risk: Figure, *, mean: Figure, **limits: Figure) -> cp.Problem:
    """Maximise μ′w − ½ w′Cw within the limits. C includes the risk aversion."""
    return cp.Problem(cp.Maximize(mean @ w - cp.quad_form(w, risk) / 2), _within(w, **limits))


def least_variance(w: cp.Variable, risk: Figure, *, budget: Figure, **limits: Figure) -> cp.Problem:
    """Minimise ½ w′Cw within the limits, with the whole budget invested."""
    invested = cp.sum(w) == budget
    return cp.Problem(cp.Minimize(cp.quad_form(w, risk) / 2), [invested, *_within(w, **limits)])


def most_invested(w: cp.Variable, _: None, **limits: Figure) -> cp.Problem:
    """Invest as much as the limits allow."""
    return cp.Problem(cp.Maximize(cp.sum(w)), _within(w, **limits))


def managed_trades(
    gap: cp.Variable,
    risk: Figure,
    *,
    trades_to_goal: Figure,
    lowest: Figure,
    highest: Figure,
    cost: Figure,
    spare: Figure,
    impact: Figure = None,
    root: Figure = None,
    goal_root: Figure = None,
    volatility: Figure = None,
    **groups: Figure,
) -> cp.Problem:
    """Minimise (5/2) (w − g)′ C (w − g) + c Σ|w − h| + Σ k |w − h|^1.5, where `gap` is w − g.

    The limits are given as the room that they leave around the goal g. With F′F = C, the
    volatility of w is the length of F (w − g) + F g, of which `root` is F and `goal_root` is F g.
    """
    sizes = cp.Variable(gap.size)
    objective = TRACKING / 2 * cp.quad_form(gap, risk) + cost * cp.sum(sizes)
    if impact is not None:
        objective += impact @ cp.power(sizes, 1.5)
    constraints = [
        sizes >= cp.abs(gap + trades_to_goal),
        gap >= lowest,
        gap <= highest,
        cp.sum(gap) <= spare,
        *_in_groups(gap, **groups),
    ]
    if root is not None:
        constraints.append(cp.norm(root @ gap + goal_root) <= volatility)
    return cp.Problem(cp.Minimize(objective), constraints)


def _within(w: cp.Variable, caps: Figure, budget: Figure = None, **groups: Figure) -> list[Any]:
    affordable = [] if budget is None else [cp.sum(w) <= budget]
    return [w >= 0, w <= caps, *affordable, *_in_groups(w, **groups)]


def _in_groups(
    w: cp.Variable, members: Figure = None, least: Figure = None, most: Figure = None
) -> list[Any]:
    if members is None:
        return []
    return [members @ w <= most, *([] if least is None else [members @ w >= least])]
