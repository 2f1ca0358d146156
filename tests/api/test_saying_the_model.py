"""Responses in formulas, links, fixed values and equations, against statsmodels and algebra."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import symhoa
from symhoa import SpecError

LIFE = np.array([31.0, 58, 77, 96, 120, 133, 171, 240])
KINETICS = {
    "conc": np.array([0.1, 0.2, 0.5, 1, 2, 5, 10, 20]),
    "rate": np.array([0.9, 1.8, 3.2, 5.1, 6.5, 8.4, 9.0, 9.6]),
}
LINKS = sm.families.links


def limits(result):
    return pytest.approx([result.lower, result.upper], rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("left", "link"),
    [("killed", LINKS.Logit), ("probit(p)", LINKS.Probit), ("cloglog(p)", LINKS.CLogLog)],
)
def test_links_agree_with_statsmodels(published, left, link):
    rows = published("beetles")
    fit = symhoa.fit("binomial", rows, {"y": "killed", "m": "exposed"}, f"{left} ~ dose")
    counts = np.c_[rows.killed, rows.exposed - rows.killed]
    theirs = sm.GLM(counts, sm.add_constant(rows.dose), sm.families.Binomial(link())).fit(tol=1e-13)
    assert list(fit.estimates.values()) == pytest.approx(theirs.params.tolist(), rel=1e-7, abs=0)
    assert fit.aic == pytest.approx(theirs.aic, rel=1e-9, abs=0)


def test_a_response_on_the_left_takes_the_usual_link(published):
    rows = published("cloth").rename(columns={"y": "flaws"})
    short = symhoa.fit("poisson", rows, formulas="flaws ~ x")
    assert short.estimates == symhoa.fit("poisson", rows, {"y": "flaws"}, "log(mu) ~ x").estimates
    assert short.summary().links == {"mu": "log"} and "log" in repr(short)
    assert short.joint_test("flaws ~ 1").w == short.joint_test("mu ~ 1").w


def test_a_null_keeps_the_link_that_was_named(published):
    columns = {"y": "killed", "m": "exposed"}
    fit = symhoa.fit("binomial", published("beetles"), columns, "probit(p) ~ dose + log(dose)")
    null = symhoa.fit("binomial", published("beetles"), columns, "probit(p) ~ dose")
    w = fit.joint_test("killed ~ dose").w
    assert w == pytest.approx(2 * (fit.loglik - null.loglik), rel=1e-7, abs=0)


def test_a_fixed_shape_leaves_an_exponential_sample():
    fit = symhoa.fit("weibull", LIFE, fixed={"k": 2})
    squared = symhoa.fit("exponential", LIFE**2).interval("sqrt(mu)")
    assert list(fit.estimates) == ["scale"] and fit.summary().fixed == {"k": 2}
    assert [squared.lower, squared.upper] == limits(fit.interval("scale"))
    assert [2 * squared.lower, 2 * squared.upper] == limits(fit.interval("k * scale"))
    with pytest.raises(SpecError, match="no parameter that is estimated"):
        fit.interval("k")


def test_a_fixed_coefficient_is_an_offset(published):
    rows = published("cloth")
    held = symhoa.fit("poisson", rows, formulas="y ~ log(x)", fixed={"mu[ log(x) ]": 1})
    offset = symhoa.fit("poisson", rows, formulas="y ~ 1 + offset(log(x))").interval(
        "mu", at={"x": 3}
    )
    assert [offset.lower, offset.upper] == limits(held.interval("mu", at={"x": 3}))


@pytest.mark.parametrize("left", ["mu", "rate"])
def test_an_equation_is_least_squares(left):
    new, columns = {"Vm": "real", "K": "positive"}, {"y": "rate"} if left == "mu" else None
    fit = symhoa.fit("normal", KINETICS, columns, f"{left} = Vm*conc/(K + conc)", parameters=new)
    theirs, _ = optimize.curve_fit(lambda x, a, b: a * x / (b + x), *KINETICS.values(), xtol=1e-14)
    assert list(fit.estimates.values())[:2] == pytest.approx(theirs, rel=1e-6, abs=0)


def test_two_settings_in_one_interest(published):
    fit = symhoa.fit("lognormal", published("plants"), formulas="weight ~ group")
    ratio = fit.interval("at(median, group='trt2') / at(median, group = ctrl)")
    assert [ratio.lower, ratio.upper] == limits(fit.interval("exp(mu[group[T.trt2]])"))
    same = fit.joint_test(constraints="at(mu, group=trt1) = at(mu, group=trt2)")
    # The directional test of one contrast is the t test.
    logs = np.log(published("plants").weight).to_numpy().reshape(3, 10)
    pooled = np.sqrt(logs.var(axis=1, ddof=1).mean() / 5)
    assert same.p_directional == pytest.approx(
        2 * stats.t.sf(abs(logs[1].mean() - logs[2].mean()) / pooled, 27), rel=1e-5, abs=0
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "rate ~ conc"}, "formulas="),
        ({"columns": "rate ~ conc"}, "Write formulas='rate ~ conc'"),
        ({"family": "gamma"}, "model comes first"),
        ({"formulas": "log(rate) ~ conc"}, r"log\(mu\) ~ conc.*lognormal"),
        ({"formulas": "rates ~ conc"}, "Did you mean 'rate'"),
        ({"formulas": "rate ~ 1", "columns": {"y": "conc"}}, "Name one response"),
        ({"formulas": "rate = a*conc"}, "neither a column nor a parameter"),
        ({"formulas": "rate ~ conc", "parameters": {"a": "real"}}, "use fixed="),
        ({"formulas": "rate ~ conc", "fixed": {"mu": 1}}, r"coefficients: mu\[Intercept\]"),
        ({"formulas": "rate ~ conc", "fixed": {"sigma": -1}}, "must be positive"),
        ({"formulas": "rate ~ conc", "fixed": {"sd": 1}}, "not a parameter"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(SpecError, match=message):
        symhoa.fit("normal", KINETICS, **arguments)


def test_a_formula_in_place_of_the_model():
    with pytest.raises(SpecError, match="formulas='rate ~ conc'"):
        symhoa.fit("rate ~ conc", KINETICS)
    with pytest.raises(SpecError, match="Here that is 'binomial'"):
        symhoa.fit("logit", KINETICS)
    with pytest.raises(TypeError, match="Did you mean weights="):
        symhoa.fit("normal", LIFE, weight="w")
