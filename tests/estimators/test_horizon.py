import re

import numpy as np
import pandas as pd
import pytest

import lamv
from tests.estimators import rmgarch
from tests.support.data import ROOT
from tests.support.dcc_paths import forecast_errors, simulated_covariances


def fitted(case):
    return lamv.DCC(pd.DataFrame(rmgarch.load(case)[0]), asymmetric=True, mean="zero").fit()


def stated_errors(row):
    """The errors that the manual's table states in this row, by horizon."""
    page = (ROOT / "docs" / "library.md").read_text()
    horizons, errors = (
        re.search(rf"(?m)^\| {title} \|(.*)\|$", page)[1].split("|") for title in ("Horizon", row)
    )
    return dict(zip(map(int, horizons), map(float, errors), strict=True))


@pytest.mark.parametrize(
    ("case", "row"),
    [
        (rmgarch.SIMULATED, "Every α below 0.4"),
        ("crisis2008_365x8", "Every α below 0.4"),
        ("crash1987_365x8", "Any α"),
    ],
)
def test_forecasts_agree_with_a_simulation_within_the_error_that_the_manual_states(case, row):
    stated = stated_errors(row)
    errors = forecast_errors(fitted(case), (1, *stated), paths=6000)
    assert errors.pop(1) < 1e-10
    assert all(errors[horizon] <= error for horizon, error in stated.items()), errors


def test_the_variances_are_exact_and_far_forecasts_stay_positive_definite():
    fit = fitted(rmgarch.SIMULATED)
    *_, simulated = simulated_covariances(fit, 5, paths=20_000)
    np.testing.assert_allclose(np.diag(fit.forecast(5)), simulated.diagonal(), rtol=0.01)
    omega, alpha, beta = fit.margins[["omega", "alpha", "beta"]].to_numpy().T
    far = fit.forecast(3000)
    np.testing.assert_allclose(np.diag(far), omega / (1 - alpha - beta), rtol=1e-6)
    assert np.linalg.eigvalsh(far)[0] > 0
