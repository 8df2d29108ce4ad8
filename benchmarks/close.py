"""One close against the number of assets: `python -m benchmarks.close`.

lamv's time is the whole close: two VECMs, their margins, DCC and ADCC, and six portfolios.
multiarch's is its DCC and ADCC fits alone, on the same two sets of residuals, with the same kind
of likelihood. The returns are simulated, over 365 days. The released commit makes its own close of
the same window.
"""

import subprocess
from functools import partial

from benchmarks.fits import run_multiarch
from benchmarks.peers import RELEASED, run_released
from benchmarks.timing import median_cpu
from estimators.vecm import fit_vecm
from strategy.end_of_day import allocate, fit, prepare
from strategy.fitting import uses_composite
from strategy.settings import ModelSettings
from strategy.table import PAPER_STRATEGIES
from tests.support.windows import simulated_window

RUNS = {8: 9, 15: 5, 30: 3, 100: 3}
PEER_PATIENCE_SECONDS = 300


def peer_seconds(window, estimator, runs):
    samples = [fit_vecm(returns).residuals for returns in (window.returns, window.adjusted_returns)]
    try:
        reply = run_multiarch(samples, runs, estimator, PEER_PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        return None
    return sum(result["seconds"] for result in reply["fits"])


def main():
    settings = ModelSettings()
    print("CPU time, median of several runs.")
    print(
        f"assets  likelihood       fit  allocate     close           {RELEASED}   multiarch's fits"
    )
    for assets, runs in RUNS.items():
        window = simulated_window(assets, settings.window)
        prepare(settings, window.symbols)
        fitting, fitted = median_cpu(partial(fit, window, settings), runs)
        allocating, decision = median_cpu(partial(allocate, window, fitted, settings), runs)
        if decision.warnings or not decision.weights.keys() >= set(PAPER_STRATEGIES):
            raise SystemExit(f"the close of {assets} assets stepped down: {decision.warnings}")
        likelihood = "composite" if uses_composite(settings, assets) else "full"
        close, peer = fitting + allocating, peer_seconds(window, likelihood, min(runs, 3))
        old = run_released({"assets": assets, "runs": runs})[0]["seconds"]
        print(
            f"{assets:6}  {likelihood:10}",
            *(f"{seconds:7.3f} s" for seconds in (fitting, allocating, close)),
            f"{old:8.3f} s ({old / close:.1f}×)",
            f"{peer:8.2f} s ({peer / close:.1f}×)" if peer else "  did not finish",
            flush=True,
        )


if __name__ == "__main__":
    main()
