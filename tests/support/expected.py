"""Compares a replay's files with the independent computation in the market data's `expected`."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.support.data import market_data

DATA_SETS = {"binance-2": "crypto", "bitfinex-7": "crypto", "stocks-14": "stocks"}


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
    enhanced = expected.strategy.str.startswith("enhanced").to_numpy()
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
        allowed = 0.05 if strategy.startswith("enhanced") else 0.005
        what = f"Sharpe of {strategy}: {found:.3f} against {sharpe:.3f}"
        checks.append(Check(what, abs(found - sharpe), allowed))
    return checks
