"""Keeps the few numbers of each day's fits that the paper's tables need."""

import numpy as np

from estimators.arrays import Floats
from estimators.dcc import TIE
from estimators.matrices import log_determinant
from strategy.decision import Decision, SeriesModel

MODELS = ("dcc", "adcc", "best")
QUANTITIES = ("conditional", "posterior", "a", "b", "g")  # the matrices as log-determinants

FitRecord = Floats  # (2, 3, 5): by series (regular, adjusted), by model and by quantity


def record_fits(decision: Decision) -> list[FitRecord]:
    """Return one record, or none if either series lacks its DCC or its ADCC fit."""
    records = [_record(model) for model in (decision.regular, decision.adjusted)]
    return [np.array(records)] if all(records) else []


def _record(model: SeriesModel | None) -> list[list[float]]:
    if model is None or not {"dcc", "adcc"} <= model.fits.keys():
        return []
    dcc, adcc = model.fits["dcc"], model.fits["adcc"]
    rows = [
        [log_determinant(fit.conditional), log_determinant(fit.posterior), fit.a, fit.b, fit.g]
        for fit in (dcc, adcc)
    ]
    return [*rows, rows[adcc.loglik > dcc.loglik + TIE]]
