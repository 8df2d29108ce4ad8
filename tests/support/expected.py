"""Compares a replay's files with the independent computation in the market data's `expected`."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from replay.assignments import parse_assignments, single_values
from tests.support.data import market_data

DATA_SETS = {"binance-2": "crypto", "bitfinex-7": "crypto", "stocks-14": "stocks"}
SEARCHED = ("enhanced_tmv", "enhanced_lamv")  # they rest on a likelihood search
# managed, following enhanced LAMV, after costs: its turnover and its Sharpe ratio; then a target,
# and the volatility that it gives.
MANAGED = {
    "binance-2": (0.026, 0.90, 0.3, 0.30),
    "bitfinex-7": (0.022, -0.42, 0.3, 0.28),
    "stocks-14": (0.030, 0.97, 0.15, 0.12),
}


class Check(NamedTuple):
    what: str
    found: float
    allowed: float

    @property
    def passed(self):
        return bool(self.found <= self.allowed)


def expected_table(name, file):
    return pd.read_csv(market_data("expected", name, file))


def daily_checks(name, out):
    expected = expected_table(name, "daily.csv").set_index(["day", "symbol"])
    ours = pd.read_csv(out / "daily.csv").set_index(["day", "symbol"])
    error = np.abs((ours.loc[expected.index, expected.columns] - expected).to_numpy()).max()
    return [Check(f"daily.csv, largest error in {len(expected)} rows", error, 1e-9)]


def weight_checks(name, out):
    """Over the expected days that the replay decided. The enhanced pair rests on a search."""
    lines = (out / "weights.jsonl").read_text().splitlines()
    messages = {message["day"]: message for message in map(json.loads, lines)}
    expected = expected_table(name, "weights.csv")
    expected = expected[expected.day.isin(messages)]
    symbols = expected.columns[3:]
    ours = pd.DataFrame(
        [messages[row.day]["strategies"][row.strategy] for row in expected.itertuples()],
        index=expected.index,
    )
    errors = np.abs((ours[symbols] - expected[symbols]).to_numpy()).max(axis=1)
    aversion = [messages[day]["risk_aversion"] for day in expected.day] / expected.risk_aversion
    enhanced = expected.strategy.isin(SEARCHED).to_numpy()
    return [
        Check("risk aversion, largest relative error", np.abs(aversion - 1).max(), 1e-4),
        Check(
            f"portfolios 1-4, largest error in {sum(~enhanced)} rows", errors[~enhanced].max(), 1e-4
        ),
        Check(
            f"portfolios 5-6, share of {sum(enhanced)} rows off by over 0.02",
            np.mean(errors[enhanced] > 0.02),
            0.1,
        ),
    ]


def summary_checks(name, out):
    """Of a replay of the whole data set."""
    expected = json.loads(market_data("expected", name, "summary.json").read_text())
    ours = json.loads((out / "summary.json").read_text())
    checks = [
        Check(f"{key}: {ours[key]} against {expected[key]}", abs(ours[key] - expected[key]), 0)
        for key in ("days", "decisions")
    ]
    for strategy, sharpe in expected["sharpe"].items():
        found = ours["paper"][strategy]["sharpe"]
        allowed = 0.05 if strategy in SEARCHED else 0.005
        what = f"Sharpe of {strategy}: {found:.3f} against {sharpe:.3f}"
        checks.append(Check(what, abs(found - sharpe), allowed))
    return checks


def managed_cases(name):
    """Each case's label, and the settings that give it."""
    cases = {}
    for label in json.loads(market_data("expected", name, "managed.json").read_text()):
        strategy, *assignments = label.split(", ")
        cases[label] = {"strategy": strategy, **single_values(parse_assignments(assignments))}
    return cases


def managed_checks(name, label, out):
    """Of a replay of the whole data set under that case's settings."""
    lines = (out / "weights.jsonl").read_text().splitlines()
    messages = {message["day"]: message for message in map(json.loads, lines)}
    errors = []
    for day, rows in expected_table(name, "risk.csv").groupby("day"):
        risk = np.array(messages[day]["covariance"])
        assert messages[day]["symbols"] == rows.symbol.tolist()
        errors += [*(risk.diagonal() / rows.variance - 1), *(risk.mean(axis=1) / rows.row_mean - 1)]
    checks = [Check(f"{label}: C, largest relative error", np.abs(errors).max(), 1e-8)]

    weights = expected_table(name, "managed.csv").query("strategy == @label").set_index("day")
    if len(weights):
        ours = pd.DataFrame({day: messages[day]["weights"] for day in weights.index}).T
        error = (ours - weights[ours.columns]).abs().to_numpy().max()
        checks.append(Check(f"{label}: largest error in {len(ours)} rows of weights", error, 1e-3))
    expected = json.loads(market_data("expected", name, "managed.json").read_text())[label]
    net = json.loads((out / "summary.json").read_text())["net"][label.partition(",")[0]]
    checks.append(Check(f"{label}: net Sharpe", abs(net["sharpe"] - expected["sharpe"]), 0.01))
    return checks + [
        Check(f"{label}: {key}, relative", abs(net[key] / expected[key] - 1), 0.02)
        for key in ("volatility", "turnover")
    ]


def default_managed_checks(name, out):
    net = json.loads((out / "summary.json").read_text())["net"]["managed"]
    turnover, sharpe, *_ = MANAGED[name]
    return [
        Check(
            f"managed: turnover {net['turnover']:.2%}, relative",
            abs(net["turnover"] / turnover - 1),
            0.2,
        ),
        Check(f"managed: net Sharpe {net['sharpe']:.3f}", abs(net["sharpe"] - sharpe), 0.05),
    ]
