"""Designs with two large factors, and parameters and coefficients that are held fixed."""

import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import symhoa

Y = np.array([31.0, 88, 102, 121, 133, 170, 186, 240])


def two_way(rows, first, second):
    rng = np.random.default_rng(0)
    g, h = np.arange(rows) % first, rng.integers(0, second, rows)
    return {"y": rng.normal(size=rows), "x": rng.normal(size=rows), "g": g, "h": h}


def test_a_crossed_factor_gives_least_squares_and_the_f_test():
    data = two_way(2000, 60, 40)
    fit = symhoa.fit("normal", data, formulas="mu ~ C(g) + C(h) + x")
    assert fit._problem.regression.coordinates.predictors[0].crossing is not None
    design = np.c_[np.eye(60)[data["g"]], np.eye(40)[data["h"]][:, 1:], data["x"]]
    (slopes, (full,)), (_, (null,)) = (
        np.linalg.lstsq(columns, data["y"])[:2] for columns in (design, design[:, :-1])
    )
    assert list(fit.estimates.values())[60:100] == approx(slopes[60:])
    exact = stats.f.sf((null - full) / (full / 1900), 1, 1900)
    assert fit.joint_test("mu ~ C(g) + C(h)").p_directional == approx(exact, rel=1e-5)


def test_a_collinear_crossed_column_is_named():
    data = two_way(2000, 60, 40)
    with pytest.raises(
        symhoa.DataError, match=r"T\.7\]\] is collinear with mu\[z\], mu\[C\(h\)\[T\.5"
    ):
        z = 1.0 * np.isin(data["h"], [5, 7])
        symhoa.fit("normal", data | {"z": z}, formulas="mu ~ C(g) + z + C(h)")


def test_two_large_factors_take_little_memory():
    data = two_way(8000, 800, 100)
    tracemalloc.start()
    try:
        symhoa.fit("normal", data, formulas="mu ~ C(g) + C(h)")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8000 * 900 * 8, "that is the size of the dense design alone"


def test_a_refusal_counts_the_smaller_factor(monkeypatch):
    monkeypatch.setattr("symhoa.limits.DENSE_COEFFICIENTS", 30)
    with pytest.raises(symhoa.DataError, match="has 40 columns"):
        symhoa.fit("normal", two_way(2000, 120, 40), formulas="mu ~ C(g) + C(h)")


def test_all_but_one_parameter_may_be_fixed_or_all():
    assert symhoa.fit("weibull", Y, fixed={"k": 2}).estimates == approx(
        {"scale": np.sqrt(np.mean(Y**2))}
    )
    fit = symhoa.fit("weibull", Y, fixed={"k": 2, "scale": 150})
    assert fit.loglik == approx(stats.weibull_min.logpdf(Y, 2, scale=150).sum())


def test_a_fixed_coefficient_is_an_offset():
    x = np.arange(8.0)
    fit = symhoa.fit("normal", {"y": Y, "x": x}, formulas="mu ~ x", fixed={"mu[x]": 25})
    rest = Y - 25 * x
    assert fit.estimates == approx({"mu[Intercept]": rest.mean(), "sigma": rest.std()})
    assert fit.interval("mu", at={"x": 2}).estimate == approx(rest.mean() + 50)
