"""multiarch's side of a comparison. It runs in multiarch's environment: JSON in, JSON out."""

import json
import sys

import numpy as np

from benchmarks.timing import median_cpu


def main() -> None:
    import multiarch

    request = json.load(sys.stdin)

    def fit(residuals, model):
        options = {"mean": "zero", "convention": "rmgarch", "estimator": request["estimator"]}
        return multiarch.DCC(residuals, model=model, **options).fit(se=None)

    def measure(residuals):
        runs = request["runs"]
        dcc_seconds, dcc = median_cpu(lambda: fit(residuals, "dcc"), runs)
        adcc_seconds, adcc = median_cpu(lambda: fit(residuals, "adcc"), runs)
        return {
            "seconds": dcc_seconds + adcc_seconds,
            # Each of those fits the margins anew. A constant correlation costs nothing more.
            "margins_seconds": median_cpu(lambda: fit(residuals, "ccc"), runs)[0],
            "garch": np.array(dcc.uparams).tolist(),
            "dcc": [*dcc.corr_params.tolist(), 0.0],
            "adcc": adcc.corr_params.tolist(),
        }

    samples = [np.array(sample) for sample in request["samples"]]
    fit(samples[0][:, :2].copy(), "adcc")  # warms it up
    fits = [measure(sample) for sample in samples]
    json.dump({"fits": fits}, sys.stdout)


if __name__ == "__main__":
    main()
