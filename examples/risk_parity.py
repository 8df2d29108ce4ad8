"""A plug-in with an optimiser of its own, written in cvxpy. Nothing is claimed for its returns.

In a portfolio's settings, with this file beside them:
    plugins = { risk_parity = "risk_parity:risk_parity" }
    strategy = "managed"
    follow = "risk_parity"
"""

import cvxpy as cp
import numpy as np

import lamv


def risk_parity(window: lamv.Window) -> dict[str, float]:
    """Weights with which every asset adds the same amount to the portfolio's variance.

    At the minimum of ½ y′Cy − Σ ln y, each y_i (Cy)_i is 1. The weights are y, scaled to sum to 1.
    """
    risk = window.covariance.to_numpy()
    risk = risk / risk.diagonal().mean()  # daily variances are tiny, and solvers work best near 1
    y = cp.Variable(len(risk))
    problem = cp.Problem(cp.Minimize(cp.quad_form(y, cp.psd_wrap(risk)) / 2 - cp.sum(cp.log(y))))
    # A new problem each day and a named solver keep the plug-in a pure function of its window.
    problem.solve(solver=cp.CLARABEL)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"the solver ended as {problem.status}")  # lamv then holds, and says so
    return dict(zip(window.covariance.columns, y.value / np.sum(y.value), strict=True))
