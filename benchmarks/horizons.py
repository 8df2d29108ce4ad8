"""`lamv.DCC`'s forecasts past tomorrow against a simulation: `python -m benchmarks.horizons`.

Each figure is the largest error of a covariance, over the product of its two volatilities.
"""

import pandas as pd

import lamv
from tests.estimators import rmgarch
from tests.support.data import DATA
from tests.support.dcc_paths import forecast_errors

HORIZONS, PATHS = (2, 5, 10, 20), 20_000


def main():
    print(f"{'':24}largest α", *(f"{f'day {horizon}':>7}" for horizon in HORIZONS))
    for case in rmgarch.CASES if DATA.exists() else [rmgarch.SIMULATED]:
        returns = pd.DataFrame(rmgarch.load(case)[0])
        for name in ("dcc", "adcc"):
            fit = lamv.DCC(returns, asymmetric=name == "adcc", mean="zero").fit()
            errors = (f"{error:7.3f}" for error in forecast_errors(fit, HORIZONS, PATHS).values())
            print(f"{case:18}{name:6}{fit.margins['alpha'].max():9.2f}", *errors, flush=True)


if __name__ == "__main__":
    main()
