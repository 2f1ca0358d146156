"""Distributions with mass at infinity, or at the lower end of the domain."""

import numpy as np
import pytest
from by_hand import argmax
from pytest import approx
from scipy import stats

import symhoa
from symhoa.compiler.derive.support import point_masses
from symhoa.compiler.spec.symbolic import interpret

TIMES = np.array([0.4, 0.9, 1.1, 1.8, 2.6, 3.3, 5.0, 2.0, 7.0, 12.0, 12.0, 12.0, 12.0])
RUNNING = np.arange(13) >= 7
GROUP = np.arange(13) % 2


def cure(**more):
    parameters = {"p": "unit", "s": "positive"}
    return symhoa.Model(
        "cure", response={"y": "positive"}, parameters=parameters, density="p*exp(-y/s)/s", **more
    )


@pytest.mark.parametrize(
    ("more", "formula"), [({}, None), ({}, "log(s) ~ g"), ({"cdf": "p*(1 - exp(-y/s))"}, None)]
)
def test_the_survivor_function_includes_the_cured(more, formula):
    data = {"y": TIMES, "on": RUNNING, "g": GROUP}
    fit = symhoa.fit(cure(**more), data, censored="on", formulas=formula)

    def loglik(theta):
        p, *b = theta
        law = stats.expon(scale=np.exp(b[0] + b[1] * GROUP) if formula else b[0])
        return np.log(np.where(RUNNING, 1 - p * law.cdf(TIMES), p * law.pdf(TIMES))).sum()

    estimates = list(fit.estimates.values())
    assert fit.loglik == approx(loglik(estimates), rel=1e-9)
    assert estimates == approx(argmax(loglik, estimates), rel=1e-6)


def test_cured_counts():
    model = symhoa.Model(
        "cured",
        response={"y": "count"},
        parameters={"p": "unit", "q": "unit"},
        density="p*(1-q)*q^y",
    )
    y = np.floor(TIMES)
    fit = symhoa.fit(model, {"y": y, "on": RUNNING}, censored="on")
    p, q = fit.estimates.values()
    exact = np.log(np.where(RUNNING, 1 - p + p * q**y, p * (1 - q) * q**y)).sum()
    assert fit.loglik == approx(exact, rel=1e-10) and fit.status == "converged"


def test_the_cured_are_drawn():
    uniforms = np.random.default_rng(1).random((200, 5))
    y = symhoa.simulate(cure(), {"p": 0.6, "s": 2}, 5, 200, seed=1)["y"]
    assert np.array_equal(np.isinf(y), uniforms >= 0.6)
    # The table's own accuracy.
    assert 0.6 * stats.expon.cdf(y / 2) == approx(np.minimum(uniforms, 0.6), abs=5e-6)

    fit = symhoa.fit(cure(), {"y": TIMES, "on": RUNNING}, censored="on")
    drawn = fit.simulate(200, seed=1)
    cured = np.random.default_rng(1).random((200, 13)) >= fit.estimates["p"]
    assert drawn["censored"][cured].all() and drawn["y"].max() == 12


def test_a_missing_constant_is_not_mass_at_infinity():
    model = symhoa.Model(
        "half", response={"y": "positive"}, parameters={"s": "positive"}, density="exp(-y/s)/s/2"
    )
    y = symhoa.simulate(model, {"s": 1}, 5, 20, seed=1)["y"]
    assert stats.expon.cdf(y) == approx(np.random.default_rng(1).random((20, 5)), abs=5e-6)


def test_a_point_mass_at_zero():
    model = symhoa.Model(
        "rain",
        response={"y": [0, np.inf]},
        parameters={"p": "unit", "s": "positive"},
        density="Piecewise((1 - p, y = 0), (p*exp(-y/s)/s, True))",
    )
    y = symhoa.simulate(model, {"p": 0.7, "s": 2}, 5, 100, seed=1)["y"]
    uniforms = np.random.default_rng(1).random((100, 5))
    assert 1 - 0.7 * np.exp(-y / 2) == approx(np.maximum(uniforms, 0.3), abs=5e-6)

    y, running = np.r_[0, 0, 0, TIMES], np.r_[[False] * 3, RUNNING]
    fit = symhoa.fit(model, {"y": y, "on": running}, censored="on")
    assert list(fit.estimates.values()) == approx([13 / 16, TIMES.sum() / 7], rel=1e-7)


def inflated():
    return symhoa.Model(
        "inflated",
        response={"y": [0, 1]},
        parameters={"w": "unit", "v": "unit", "a": "positive"},
        density="Piecewise((w*v, y = 1), (w*(1 - v), y = 0), ((1 - w)*a*y^(a - 1), True))",
    )


def test_point_masses_at_both_ends():
    y = symhoa.simulate(inflated(), {"w": 0.4, "v": 0.25, "a": 2}, 5, 100, seed=1)["y"]
    uniforms = np.random.default_rng(1).random((100, 5))
    assert 0.3 + 0.6 * y**2 == approx(np.clip(uniforms, 0.3, 0.9), abs=5e-6)
    assert np.array_equal(y == 1, uniforms >= 0.9)

    y, running = np.r_[0, 0, 1, 1, 1, TIMES / 13], np.r_[[False] * 5, RUNNING]
    fit = symhoa.fit(inflated(), {"y": y, "on": running}, censored="on")
    (w, v, a), inner = fit.estimates.values(), TIMES / 13
    rows = np.where(RUNNING, w * v + (1 - w) * (1 - inner**a), (1 - w) * a * inner ** (a - 1))
    assert fit.loglik == approx(np.log(np.r_[rows, [w * (1 - v)] * 2, [w * v] * 3]).sum(), rel=1e-9)


def test_a_point_mass_inside_the_domain():
    model = symhoa.Model(
        "spiked",
        response={"y": "real"},
        parameters={"w": "unit", "m": "real"},
        density="Piecewise((w, y = 0), ((1 - w)*exp(-(y - m)^2/2)/sqrt(2*pi), True))",
    )
    y = symhoa.simulate(model, {"w": 0.3, "m": 1}, 5, 100, seed=1)["y"]
    uniforms, below = np.random.default_rng(1).random((100, 5)), 0.7 * stats.norm.cdf(-1)
    assert np.array_equal(y == 0, (below <= uniforms) & (uniforms < below + 0.3))
    assert (0.7 * stats.norm.cdf(y - 1) + 0.3 * (y > 0))[y != 0] == approx(
        uniforms[y != 0], abs=5e-6
    )

    # The number of zeros is binomial, and says all there is about w.
    fit = symhoa.fit(model, np.r_[np.zeros(6), TIMES / 5])
    found = fit.test("w", 0.15, "greater", "bootstrap", replicates=499)
    assert found.pvalue == approx(stats.binom.sf(5, 19, 0.15), abs=4 * found.bootstrap.error)


@pytest.mark.parametrize(
    ("domain", "branches", "places"),
    [
        ("real", "(w, y = 0), (w*(sin(y)/y)^2, True)", set()),
        ("real", "(w, y = 0), (w*exp(-y^2), True)", set()),
        ([0, 1], "(w*y^(w - 1), y > 0), (0, True)", set()),
        ([0, 1], "(w*y^(w - 1), y < 1), (0, True)", set()),
        ([0, 1], "(1 + w*(y - 1/2), y >= 0), (0, True)", set()),
        ([0, 1], "(w/3, y <= 0), (2*w/3, y >= 1), (1 - w, True)", {0, 1}),
        ([0, 1], "(1 - w, y > 0), (w, True)", {0}),
    ],
)
def test_which_branches_are_point_masses(domain, branches, places):
    model = symhoa.Model(
        "m", response={"y": domain}, parameters={"w": "unit"}, density=f"Piecewise({branches})"
    )
    assert point_masses(interpret(model.spec)) == places


def test_two_point_masses_may_share_their_probability():
    model = symhoa.Model(
        "both_ends",
        response={"y": "unit"},
        parameters={"w": "unit"},
        density="Piecewise((w/2, y = 0), (w/2, y = 1), (1 - w, True))",
    )
    assert symhoa.fit(model, [0, 0, 1, 0.3, 0.6]).estimates["w"] == pytest.approx(0.6, rel=1e-8)
    assert model.check().passed
