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

RUNS = 7
TOLERANCE = 1e-4


def run_multiarch(samples, runs, estimator="full", timeout=None):
    """What `benchmarks.multiarch_side` measures on these residuals."""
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
    """lamv's log-likelihood less multiarch's: of the worst margin, of DCC and of ADCC."""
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


def main():
    samples = {
        path.parent.name: np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:]
        for path in sorted(DATA.glob("dcc/*/returns.csv"))
    } or {"simulated_365x8": simulate_dcc(365, 8, seed=0)}
    peer = run_multiarch(samples.values(), RUNS)
    released = run_released({"samples": [s.tolist() for s in samples.values()], "runs": RUNS})
    print(f"CPU time, median of {RUNS}. 'once' spares multiarch its second fit of the margins.")
    print(f"{'':18}    lamv  multiarch  ratio   once   lead in margin, DCC, ADCC", end="")
    print(f"   {RELEASED}  ratio  least lead")
    behind = []
    with single_threaded_blas():
        for (name, sample), theirs, old in zip(
            samples.items(), peer["fits"], released, strict=True
        ):
            fit_both(sample)
            seconds, ours = median_cpu(partial(fit_both, sample), RUNS)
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
    print(f"multiarch: import {peer['import']:.1f} s, first fit {peer['first_fit']:.1f} s")
    if behind:
        sys.exit(f"multiarch or {RELEASED} reached a higher likelihood on {', '.join(behind)}")


if __name__ == "__main__":
    main()
