"""A row at log 0 is left out only where its probability is 1 in the limit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import symhoa

ASSAY = pd.DataFrame({"dose": [0, 1, 2, 4, 8], "y": [0, 2, 3, 7, 9], "m": 10})


@pytest.mark.parametrize("data", [ASSAY, ASSAY.assign(y=10 - ASSAY.y)])
def test_the_fit_is_that_of_the_limiting_curve(data):
    fit = symhoa.fit("binomial", data, formulas="y ~ log(dose)")
    assert not fit.warnings
    a, b = fit.estimates.values()
    with np.errstate(divide="ignore"):
        chance = stats.logistic.cdf(a + b * np.log(data.dose))
    assert fit.loglik == pytest.approx(stats.binom.logpmf(data.y, 10, chance).sum())


def test_a_control_against_the_trend():
    with pytest.warns(symhoa.SymhoaWarning, match="1 row with dose = 0.*p rises.*no such trend"):
        symhoa.fit("binomial", ASSAY.assign(y=[0, 9, 7, 3, 2]), formulas="y ~ log(dose)")


def test_no_exposure_and_no_events():
    fit = symhoa.fit("poisson", ASSAY, formulas="y ~ offset(log(dose))")
    assert np.exp(fit.estimates["mu[Intercept]"]) == pytest.approx(21 / 15)


@pytest.mark.parametrize(
    ("model", "y", "formula"),
    [
        ("binomial", [1, 2, 3, 7, 9], "y ~ log(dose)"),
        ("binomial", [10, 8, 7, 3, 1], "log(p) ~ log(dose)"),
        ("poisson", ASSAY.y, "identity(mu) ~ log(dose)"),
        ("negative_binomial", ASSAY.y, "log(size) ~ log(dose)"),
        ("normal", ASSAY.y, "y ~ log(dose)"),
    ],
)
def test_a_control_that_carries_information_is_refused(model, y, formula):
    with pytest.raises(symhoa.DataError, match="If that row is a control, write a curve"):
        symhoa.fit(model, ASSAY.assign(y=y), formulas=formula)
