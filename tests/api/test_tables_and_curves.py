"""Tables, terms, contrasts, curves, solutions and comparisons, against exact normal theory."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import anova_lm

import symhoa
from symhoa import SpecError, SymhoaWarning

LIFE = np.array([31.0, 58, 77, 96, 120, 133, 171, 240])
#: In a normal model with 25 or more degrees of freedom, r* is this close to Student's t.
NEAR_T = 5e-3


def same(one, other, rel=1e-6):
    return np.asarray(one, float) == pytest.approx(np.asarray(other, float), rel=rel, abs=0)


@pytest.fixture(scope="module")
def plants(published):
    return symhoa.fit("normal", published("plants"), formulas="weight ~ group")


def test_a_table_has_each_interval_and_test(published):
    fit = symhoa.fit("gamma", published("mtcars"), formulas="hp ~ wt + am")
    frame = fit.table(0.9).to_frame()
    assert list(frame.index) == list(fit.estimates) and np.isnan(frame.pvalue["beta"])
    for name, row in frame.iterrows():
        alone = fit.interval(name, 0.9)
        assert same([row.lower, row.upper], [alone.lower, alone.upper])
        assert name == "beta" or same(row.pvalue, fit.test(name).pvalue, 1e-5)


def test_a_table_under_separation_keeps_its_regular_rows():
    rows = {"y": [4, 6, 0, 0, 9, 7], "g": list("aabbcc")}
    with pytest.warns(SymhoaWarning):
        found = symhoa.fit("poisson", rows, formulas="y ~ g").table(replicates=199)
    assert found.lower[1] == -np.inf and found.upper[1] < 0 and found.methods[1, 1] == "bootstrap"
    # The log ratio of the other two groups is a log odds, given their total of 26.
    exact = stats.binomtest(16, 26).proportion_ci()
    assert np.log(exact.low / (1 - exact.low)) - 0.1 < found.lower[2] < 0 < found.upper[2]


def test_drop1_gives_the_f_tests(published):
    rows = published("mtcars")
    terms = symhoa.fit("normal", rows, formulas="wt ~ hp*am + I(hp^2)").drop1()
    table = anova_lm(smf.ols("wt ~ hp*am + I(hp**2)", rows).fit(), typ=3)["PR(>F)"]
    found = dict(zip(terms.term, terms.p_directional))
    assert len(found) == 2 and same(found["hp:am"], table["hp:am"], 1e-5)
    assert same(min(found.values()), table[["hp:am", "I(hp ** 2)"]].min(), 1e-5)


def test_contrasts_agree_with_tukey(published, plants):
    found = plants.contrasts("group")
    tukey = stats.tukey_hsd(*published("plants").weight.to_numpy().reshape(3, 10))
    pairs = [1, 2, 2], [0, 0, 1]
    assert found.names == ("trt1 - ctrl", "trt2 - ctrl", "trt2 - trt1")
    assert same(found.estimate, tukey.statistic[pairs]) and same(
        found.adjusted, tukey.pvalue[pairs], 0.02
    )


def test_contrasts_ask_only_for_covariates_that_interact(published):
    rows = published("mtcars")
    added = symhoa.fit("normal", rows, formulas="wt ~ C(am) + hp")
    assert same(added.contrasts("am").lower[0], added.interval("mu[C(am)[T.1]]").lower)
    crossed = symhoa.fit("normal", rows, formulas="wt ~ C(am) * hp")
    with pytest.raises(SpecError, match="interacts with hp"):
        crossed.contrasts("am")
    there = crossed.interval("at(mu, am=1) - at(mu, am=0)", at={"hp": 150})
    assert same(crossed.contrasts("am", at={"hp": 150}).upper[0], there.upper)
    with pytest.raises(SpecError, match=r"C\(hp\)"):
        crossed.contrasts("hp")


def test_a_band_is_students(published):
    rows, hp = published("mtcars"), np.array([50.0, 150, 400])
    band = symhoa.fit("normal", rows, formulas="wt ~ hp").curve("mean", at={"hp": hp})
    exact = smf.ols("wt ~ hp", rows).fit().get_prediction(pd.DataFrame({"hp": hp})).conf_int()
    assert same(band.upper - band.lower, np.diff(exact)[:, 0], NEAR_T) and band.along == "hp"


def test_a_curve_broadcasts_levels_and_free_names(plants):
    at = {"p": [0.1, 0.5, 0.9], "group": [["ctrl"], ["trt2"]]}
    band = plants.curve("quantile(p)", at, alternative="greater")
    alone = plants.interval("quantile(0.9)", at={"group": "trt2"}, alternative="greater")
    assert band.lower.shape == (2, 3) and same(band.lower[1, 2], alone.lower)
    assert np.isinf(band.upper).all() and len(band.to_frame()) == 6


def test_a_weighted_fit_bootstraps_as_its_repeated_rows():
    weighted = symhoa.fit(
        "poisson",
        {"y": [0, 1, 3, 5], "x": [0, 0, 1, 1], "w": [2, 1, 1, 2]},
        formulas="y ~ x",
        weights="w",
    )
    repeated = symhoa.fit(
        "poisson", {"y": [0, 0, 1, 3, 5, 5], "x": [0, 0, 0, 1, 1, 1]}, formulas="y ~ x"
    )
    found = [
        fit.test("mu[x]", 1, method="bootstrap", replicates=199) for fit in (weighted, repeated)
    ]
    assert found[0].pvalue == found[1].pvalue and found[0].method == "bootstrap"


def test_a_feature_with_random_effects_says_whose_it_is(published):
    fit = symhoa.fit("normal", published("dyestuff"), formulas="Yield ~ 1 + (1 | Batch)")
    assert "typical cluster" in repr(fit.interval("quantile(0.9)"))
    assert "typical cluster" not in repr(fit.interval("sigma"))


def test_solving_for_a_time_gives_the_quantile():
    fit = symhoa.fit("weibull", LIFE)
    solved, direct = fit.solve("survival(t) = 0.9", "t"), fit.interval("b10")
    assert same(
        [solved.estimate, solved.lower, solved.upper], [direct.estimate, direct.lower, direct.upper]
    )


def test_solving_for_a_return_period():
    fit = symhoa.fit("gumbel", LIFE)
    solved, direct = fit.solve("quantile(1 - 1/T) = 300", "T"), fit.interval("1/survival(300)")
    assert same([solved.lower, solved.upper], [direct.lower, direct.upper])


@pytest.mark.slow
def test_a_test_that_swaps_labels_says_so():
    # With the sign of b reversed, low and high change places and the fit is the same.
    dose = np.array([0.1, 0.3, 1, 3, 10, 30]).repeat(2)
    rows = {"dose": dose, "y": 10 + 90 / (1 + (dose / 2) ** 1.3) + 3 * np.cos(np.arange(12) ** 2)}
    curve, new = "y = low + (high - low)/(1 + (dose/c)^b)", dict.fromkeys(("low", "high"), "real")
    signed, positive = (
        symhoa.fit(
            "normal",
            rows,
            formulas=curve,
            parameters=new | {"c": "positive", "b": b},
            start={"b": 1},
        )
        for b in ("real", "positive")
    )
    with pytest.warns(SymhoaWarning, match="mirror image"):
        swapped = signed.test("high", 0)
    assert swapped.status == "mirror image" and same(
        swapped.pvalue, positive.test("low", 0).pvalue, 1e-4
    )
    assert same(signed.interval("high").pieces, positive.interval("high").pieces)


def test_solving_is_fiellers_problem(published):
    rows = published("mtcars")
    found = symhoa.fit("normal", rows, formulas="wt ~ hp").solve("mean = 4", "hp")
    band = (
        smf.ols("wt ~ hp", rows)
        .fit()
        .get_prediction(pd.DataFrame({"hp": [found.lower, found.upper]}))
    )
    assert same(
        np.abs(band.predicted_mean - 4) / band.se_mean, [stats.t.isf(0.025, 30)] * 2, NEAR_T
    )


def test_a_flat_line_may_reach_a_value_on_either_side():
    rows = {"x": np.arange(8.0), "y": [1.0, 1.4, 0.7, 1.3, 0.9, 1.5, 1.0, 1.3]}
    with pytest.warns(SymhoaWarning):
        found = symhoa.fit("normal", rows, formulas="y ~ x").solve("mu = 3", "x")
    (a, b), (c, d) = found.pieces
    assert (a, d) == (-np.inf, np.inf) and b < 0 and c > 7


def test_a_value_that_is_rejected_everywhere_gives_no_set():
    rows = {"x": np.arange(7.0), "y": [0.1, 4.9, 8.2, 8.9, 8.1, 5.0, -0.1]}
    with pytest.raises(symhoa.FitError, match="the set is empty"):
        symhoa.fit("normal", rows, formulas="y ~ x + I(x^2)").solve("mu = 20", "x")


def test_solving_by_the_bootstrap_inverts_its_test():
    fit = symhoa.fit("exponential", LIFE)
    found = fit.solve("survival(t) = 0.5", "t", method="bootstrap")
    exact = np.log(2) * LIFE.sum() / stats.gamma.ppf([0.975, 0.025], len(LIFE))
    assert np.all(np.abs([found.lower, found.upper] - exact) < 4 * np.array(found.bootstrap.error))
    assert np.all(found.bootstrap.error < 0.05 * exact)


def test_compare_ranks_by_scipys_likelihoods():
    laws = {"weibull": stats.weibull_min, "lognormal": stats.lognorm, "exponential": stats.expon}
    found = symhoa.compare(list(laws), LIFE)
    loglik = np.array([law.logpdf(LIFE, *law.fit(LIFE, floc=0)).sum() for law in laws.values()])
    k = np.array([2, 2, 1])
    aicc = 2 * k * 8 / (8 - k - 1) - 2 * loglik
    assert same(found.aicc, aicc) and same(
        found.weight, np.exp(-aicc / 2) / np.exp(-aicc / 2).sum(), 1e-5
    )
    assert same(symhoa.compare([symhoa.fit(name, LIFE) for name in laws]).aic, found.aic)


def test_compare_shows_a_failure_and_refuses_unlike_things():
    with pytest.warns(SymhoaWarning, match="beta: "):
        found = symhoa.compare(["normal", "beta"], LIFE)
    assert found.status.tolist() == ["converged", "failed"] and found.weight[0] == 1
    with pytest.raises(SpecError, match="counts"):
        symhoa.compare(["normal", "poisson"], LIFE)
    with pytest.raises(SpecError, match="different rows"):
        symhoa.compare(["normal", "ar1"], LIFE)
    bare = symhoa.Model(
        "bare", response={"y": "real"}, parameters={"m": "real"}, log_density="-(y - m)^2/9000"
    )
    with pytest.warns(SymhoaWarning, match="does not integrate to 1"):
        assert np.isnan(symhoa.compare(["normal", bare], LIFE).aic[1])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.curve("mean", at={"group": "ctrl"}), "several values"),
        (
            lambda fit: fit.curve("cdf(t)", at={"t": [1, 2, 3], "group": ["ctrl", "trt1"]}),
            "broadcast",
        ),
        (lambda fit: fit.interval("mean", at={"group": ["ctrl", "trt1"]}), r"use curve\(\)"),
        (lambda fit: fit.interval("mean", at={"grup": "ctrl"}), "Did you mean 'group'"),
        (lambda fit: fit.interval("mean", at={"sigma": 1}), "fixed="),
        (lambda fit: fit.interval("at(mean, 'ctrl')"), "covariates with their values"),
        (lambda fit: fit.solve("mu = 5", "group"), "is a factor"),
        (lambda fit: fit.solve("cdf(t) = 2", "t", at={"group": "ctrl"}), "never equals 2"),
        (lambda fit: fit.solve("mu", "t"), "not one equation"),
        (lambda fit: fit.contrasts("grp"), "Did you mean 'group'"),
    ],
)
def test_a_faulty_question_is_named(plants, ask, message):
    with pytest.raises(SpecError, match=message):
        ask(plants)
