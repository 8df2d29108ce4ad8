"""Fits made by R's rmgarch. The simulated case lies beside this file; the others are real data."""

import json
from pathlib import Path

import numpy as np

from tests.support.data import market_data

SIMULATED = "simulated_500x5"
AT_THE_OPTIMUM = (SIMULATED, "crisis2008_365x8", "crisis2008_242x15")
STOPPED_SHORT = (
    *("asym2008_365x8", "calm2005_365x8", "calm2006_242x15"),
    *("crash1987_365x8", "dotcom2001_365x8"),
)
CASES = AT_THE_OPTIMUM + STOPPED_SHORT


def load(case):
    """The returns, rmgarch's (ω, α, β) for each, and all that it reported."""
    folder = Path(__file__).parent / case if case == SIMULATED else market_data("dcc", case)
    returns = np.genfromtxt(folder / "returns.csv", delimiter=",", skip_header=1)[:, 1:]
    reference = json.loads((folder / "reference.json").read_text())
    garch = [(fit["omega"], fit["alpha"], fit["beta"]) for fit in reference["garch"].values()]
    return returns, np.array(garch), reference
