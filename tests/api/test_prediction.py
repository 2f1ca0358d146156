"""Limits for a new observation, against the exact ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import symhoa

LIFE = np.array([31.0, 58, 77, 96, 120, 133, 171, 240])


def within_error(found, exact):
    """Within four of its own Monte Carlo errors, which must be small beside the width."""
    error = np.asarray(found.bootstrap.error)
    gaps = np.abs(np.stack([found.lower, found.upper], -1) - exact)
    return np.all(gaps <= 4 * error) and np.all(error < 0.02 * np.diff(exact))


@pytest.mark.parametrize("n", [4, 8])
def test_a_normal_sample_gives_students_limits(n):
    y = LIFE[:n]
    exact = stats.t.interval(0.95, n - 1, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / n))
    assert within_error(symhoa.fit("normal", y).predict(), exact)


def test_an_exponential_sample_gives_the_f_limits():
    fit = symhoa.fit("exponential", LIFE)
    assert within_error(fit.predict(level=0.9), LIFE.mean() * stats.f.ppf([0.05, 0.95], 2, 16))
    bound = fit.predict(alternative="less")
    assert (bound.lower, bound.upper) == (0, pytest.approx(fit.predict(level=0.9).upper, rel=1e-9))


def test_a_regression_at_several_covariates(published):
    rows, hp = published("mtcars"), np.array([100.0, 500])
    exact = (
        smf.ols("wt ~ hp", rows).fit().get_prediction(pd.DataFrame({"hp": hp})).conf_int(obs=True)
    )
    assert within_error(symhoa.fit("normal", rows, formulas="wt ~ hp").predict({"hp": hp}), exact)


@pytest.mark.parametrize("counts", [[12, 9, 15, 11, 13], [1, 0, 0, 2, 0]])
def test_a_count_is_near_its_conditional_limits(counts):
    # Given its total with the 5 others, a new Poisson count is binomial with chance 1/6.
    found, y = symhoa.fit("poisson", counts).predict(), np.arange(60)
    total = sum(counts) + y
    tail = np.minimum(stats.binom.cdf(y, total, 1 / 6), stats.binom.sf(y - 1, total, 1 / 6))
    # The two methods round to whole counts, so they may land on neighbouring ones.
    assert [found.lower, found.upper] == pytest.approx(y[tail > 0.025][[0, -1]], abs=1)
    assert found.lower % 1 == found.upper % 1 == 0


def test_a_series_continues_from_its_last_value():
    y = np.array([0.3, 0.9, 1.4, 1.2, 0.8, 0.1, -0.7, -0.9, -0.2, 0.6, 1.1, 2.4])
    fit = symhoa.fit("ar1", y)
    found, estimates = fit.predict(replicates=500), fit.estimates
    assert found.median == pytest.approx(estimates["alpha"] + estimates["rho"] * 2.4, rel=1e-8)


def test_a_covariate_that_varies_must_be_given():
    fit = symhoa.fit("binomial", {"y": [3, 5, 4], "m": [10, 12, 9]})
    with pytest.raises(symhoa.SpecError, match="depends on m"):
        fit.predict()
    assert 0 < fit.predict({"m": 100}).lower < 12 / 31 * 100
