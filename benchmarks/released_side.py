"""The released commit's side of a comparison: JSON in, JSON out. Every import is that commit's."""

import json
import sys
from functools import partial

import numpy as np

from benchmarks.fits import fit_both
from benchmarks.timing import median_cpu
from estimators.blas import single_threaded_blas
from estimators.garch import gaussian_loglik
from strategy.end_of_day import decide, prepare
from strategy.settings import ModelSettings
from tests.support.windows import simulated_window


def fits(samples, runs):
    with single_threaded_blas():
        for sample in map(np.array, samples):
            fit_both(sample)
            seconds, (variances, _, logliks) = median_cpu(partial(fit_both, sample), runs)
            margins = gaussian_loglik(sample, variances).sum()
            yield {"seconds": seconds, "logliks": [margins + x for x in logliks.values()]}


def closes(assets, runs):
    settings = ModelSettings()
    window = simulated_window(assets, settings.window)
    prepare(settings, window.symbols)
    yield {"seconds": median_cpu(partial(decide, window, settings), runs)[0]}


if __name__ == "__main__":
    request = json.load(sys.stdin)
    json.dump(list((fits if "samples" in request else closes)(**request)), sys.stdout)
