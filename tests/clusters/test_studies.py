"""Meta-analysis, boundaries at which a variance is 0, and predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import symhoa

AGREEING = {"y": [0.42, 0.33, 0.47, 0.38], "se": [0.21, 0.14, 0.3, 0.26]}


def test_the_fit_and_the_studies_effects_agree_with_metafor(published):
    # metafor::rma(y, sei = se, method = "ML"), and its ranef() for the first study.
    fit = symhoa.fit("meta", published("bcg"))
    assert list(fit.estimates.values()) == pytest.approx([-0.71119925, 0.52917667], rel=1e-4)
    effects = fit.random_effects()
    assert (effects.term[0], effects.level[0]) == ("study", "1")
    assert effects.estimate[0] == pytest.approx(-0.08235676, rel=1e-4)


@pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
def test_studies_that_agree_get_answers():
    fit = symhoa.fit("meta", AGREEING)
    weights = np.array(AGREEING["se"]) ** -2.0
    mean, error = np.average(AGREEING["y"], weights=weights), weights.sum() ** -0.5
    assert fit.estimates == pytest.approx({"mu": mean, "tau": 0})
    assert not np.any(fit.random_effects().estimate)
    found, tau, new = *(fit.interval(name, replicates=399) for name in ("mu", "tau")), fit.predict()
    assert found.method == "bootstrap"
    # With τ = 0, r is a little less variable than a normal, so the limits are near the fixed ones.
    assert [found.lower, found.upper] == pytest.approx(
        mean + np.array([-2, 2]) * error, abs=error / 2
    )
    assert tau.lower == 0 < tau.upper < 2
    assert new.lower < found.lower < found.upper < new.upper


@pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
def test_clusters_that_agree_get_nearly_the_answer_of_independent_rows():
    g = np.arange(24) // 4
    noise = np.random.default_rng(0).normal(size=24)
    y = noise - 0.8 * pd.Series(noise).groupby(g).transform("mean")
    fit = symhoa.fit("normal", {"y": y, "g": g}, formulas="y ~ 1 + (1 | g)")
    assert (fit.status, fit.estimates["mu[sd(1|g)]"]) == ("boundary", 0)
    assert fit.loglik == pytest.approx(symhoa.fit("normal", y).loglik, abs=1e-9)
    found, t = fit.interval("mu[Intercept]", replicates=199), stats.ttest_1samp(y, 0)
    assert found.method == "bootstrap"
    assert 0.9 < (found.upper - found.lower) / np.ptp(t.confidence_interval()) < 1.35


def test_a_new_study_gets_students_limits_where_the_errors_are_negligible():
    y = np.array([1.3, 2.9, 0.4, 2.2, 3.6])
    found = symhoa.fit("meta", {"y": y, "se": np.full(5, 1e-5)}).predict()
    exact = stats.t.interval(0.95, 4, y.mean(), y.std(ddof=1) * np.sqrt(1.2))
    assert [found.lower, found.upper] == pytest.approx(exact, rel=1e-6)


def test_a_new_cluster_gets_students_limits_where_its_rows_are_alike():
    means, g = np.array([1.3, 2.9, 0.4, 2.2, 3.6, 1.8]), np.arange(18) // 3
    y = means[g] + 0.01 * np.tile([-1, 0, 1], 6)
    found = symhoa.fit("normal", {"y": y, "g": g}, formulas="y ~ (1 | g)").predict(replicates=3000)
    exact = stats.t.interval(0.95, 5, means.mean(), means.std(ddof=1) * np.sqrt(7 / 6))
    assert [found.lower, found.upper] == pytest.approx(exact, abs=0.12)  # 3 Monte Carlo errors


def test_a_new_cluster_of_large_counts_gets_the_limits_of_their_logarithms():
    y = np.array([45, 125, 65, 205, 90, 35, 150, 75])
    fit = symhoa.fit("poisson", {"y": y, "g": np.arange(8)}, formulas="y ~ (1 | g)")
    found, logs = fit.predict(replicates=300), np.log(y)
    exact = stats.t.interval(0.95, 7, logs.mean(), logs.std(ddof=1) * np.sqrt(9 / 8))
    # The logs are only nearly normal, and 300 replicates leave an error of their own.
    assert np.log([found.lower, found.upper]) == pytest.approx(exact, abs=0.15)


def test_a_joint_test_gives_the_likelihood_ratio_and_its_bootstrap():
    g = np.arange(27) // 3
    rng = np.random.default_rng(4)
    y = 2 * rng.normal(size=9)[g] + 1.5 * (g % 3) + 0.3 * rng.normal(size=27)
    fit = symhoa.fit("normal", {"y": y, "g": g, "arm": g % 3}, formulas="y ~ C(arm) + (1 | g)")
    found, means = fit.joint_test(null="y ~ 1", replicates=1999), y.reshape(9, 3).mean(axis=1)
    exact = stats.f_oneway(*means.reshape(3, 3).T).pvalue  # the layout is balanced
    assert np.isnan(found.p_directional)
    assert found.p_bootstrap == pytest.approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / 1999))


def test_the_expected_information_of_a_balanced_layout(published):
    fit = symhoa.fit("normal", published("dyestuff"), formulas="Yield ~ (1 | Batch)")
    (_, sigma, tau), groups, n = fit.estimates.values(), 6, 5
    # A group's mean has the variance total/n, and its n - 1 contrasts have σ².
    total, slopes = sigma**2 + n * tau**2, np.array([0, 2 * sigma, 2 * n * tau])
    exact = np.outer(slopes, slopes) / (2 * total**2)
    exact += np.diag([n / total, 2 * (n - 1) / sigma**2, 0])
    assert fit.expected_information() == pytest.approx(groups * exact)
