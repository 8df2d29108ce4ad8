"""Margins, DCC and ADCC beside multiarch and the released commit: `python -m benchmarks.fits`.

All fit the same returns on one BLAS thread, without standard errors. lamv and multiarch start
their recursions differently, so multiarch's estimates are scored with lamv's likelihood, stage by
stage, after scaling them back where they pass lamv's cap on persistence.
"""

import json
import os
import subprocess
import sys
from functools import partial

import numpy as np

from benchmarks.peers import RELEASED, peer_python, run_released
from benchmarks.timing import median_cpu
from estimators.blas import single_threaded_blas
from estimators.dcc import CorrelationModel, Dynamics
from estimators.garch import fit_garch, garch_variances, gaussian_loglik
from estimators.search_steps import MAX_PERSISTENCE
from tests.support.data import DATA, ROOT
from tests.support.windows import simulate_dcc

RUNS, TURNS = 5, 7
TOLERANCE = 1e-4


def run_multiarch(samples, runs, estimator="full", timeout=None):
    """Run `benchmarks.multiarch_side` on these residuals, and return what it measured."""
    request = {"samples": [s.tolist() for s in samples], "runs": runs, "estimator": estimator}
    reply = subprocess.run(
        [peer_python("multiarch==0.2.0"), "-m", "benchmarks.multiarch_side"],
        input=json.dumps(request),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        cwd=ROOT,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        timeout=timeout,
    )
    return json.loads(reply.stdout)


def fit_both(residuals):
    variances = garch_variances(residuals, fit_garch(residuals))
    model = CorrelationModel(residuals / np.sqrt(variances[:-1]))
    fits = model.fit(composite=False)
    return variances, model, {name: model.loglik(dynamics) for name, dynamics in fits.items()}


def leads(residuals, ours, peer):
    """Return lamv's log-likelihood less multiarch's, for the worst margin, DCC and ADCC."""
    variances, model, logliks = ours
    garch = np.array(peer["garch"])
    garch[:, 1:] /= np.maximum(garch[:, 1:].sum(axis=1, keepdims=True) / MAX_PERSISTENCE, 1)
    theirs = gaussian_loglik(residuals, garch_variances(residuals, garch))
    gaps = [(gaussian_loglik(residuals, variances) - theirs).min()]
    for name, loglik in logliks.items():
        dynamics = np.array(peer[name])
        dynamics /= max(dynamics @ [1, 1, model.delta] / MAX_PERSISTENCE, 1)
        gaps.append(loglik - model.loglik(Dynamics(*dynamics)))
    return gaps


def one_turn(samples):
    """Time lamv, multiarch and the released commit back to back, as a machine's speed drifts."""
    with single_threaded_blas():
        fit_both(samples[0])
        own = [{"seconds": median_cpu(partial(fit_both, sample), RUNS)[0]} for sample in samples]
    released = run_released({"samples": [sample.tolist() for sample in samples], "runs": RUNS})
    return own, run_multiarch(samples, RUNS)["fits"], released


def with_median_times(results):
    times = (key for key in results[0] if key.endswith("seconds"))
    return results[0] | {key: np.median([result[key] for result in results]) for key in times}


def main():
    samples = {
        path.parent.name: np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:]
        for path in sorted(DATA.glob("dcc/*/returns.csv"))
    } or {"simulated_365x8": simulate_dcc(365, 8, seed=0)}
    turns = [one_turn(list(samples.values())) for _ in range(TURNS)]
    print(f"CPU time, the median of {TURNS} turns of {RUNS} runs.", end=" ")
    print("'once' spares multiarch its second fit of the margins.")
    print(f"{'':18}    lamv  multiarch  ratio   once   lead in margin, DCC, ADCC", end="")
    print(f"   {RELEASED}  ratio  least lead")
    behind = []
    with single_threaded_blas():
        for at, (name, sample) in enumerate(samples.items()):
            own, theirs, old = (
                with_median_times([side[at] for side in sides])
                for sides in zip(*turns, strict=True)
            )
            seconds, ours = own["seconds"], fit_both(sample)
            gaps = leads(sample, ours, theirs)
            margins = gaussian_loglik(sample, ours[0]).sum()
            gain = min(margins + np.array([*ours[2].values()]) - old["logliks"])
            once = theirs["seconds"] - theirs["margins_seconds"]
            print(
                f"{name:18}{seconds * 1e3:5.1f} ms {theirs['seconds'] * 1e3:7.0f} ms "
                f"{theirs['seconds'] / seconds:5.1f}× {once / seconds:5.1f}×  ",
                *(f"{gap:+z8.4f}" for gap in gaps),
                f"{old['seconds'] * 1e3:5.1f} ms {old['seconds'] / seconds:5.1f}× {gain:+z11.6f}",
            )
            behind += [name] * bool(min(*gaps, gain) < -TOLERANCE)
    if behind:
        sys.exit(f"multiarch or {RELEASED} reached a higher likelihood on {', '.join(behind)}")


if __name__ == "__main__":
    main()
