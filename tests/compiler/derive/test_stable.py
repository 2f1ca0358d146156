import numpy as np
import pytest
from compiler_oracle import assert_close, evaluated, function, interest_jet, jet, module_of

import symhoa

TAILS = [
    ("-log(1 + exp(a))", 800),
    ("a - log(1 + exp(a))", 800),
    ("log(1/(1 + exp(-a)))", 800),
    ("log(1 - expit(a))", 800),
    ("log(1 - exp(a)/(1 + exp(a)))", 800),
    ("exp(a)/(1 + exp(a))", 800),
    ("log(exp(a)/(1 + exp(a))^2)", 800),
    ("log(cosh(a))", 800),
    ("log(sech(a)^2)", 800),
    ("log(1 - tanh(a)^2)", 800),
    ("log((1 + tanh(a))/2)", 800),
    ("log(normcdf(a))", 40),
    ("log(1 - normcdf(a))", 40),
    ("log(erfc(a))", 30),
    ("log(1 - erfc(a)/2)", 30),
    ("log((1 + erf(a/sqrt(2)))/2)", 40),
    ("log(1 - (1 + erf(a/sqrt(2)))/2)", 40),
    ("log(normcdf(a + 1) - normcdf(a))", 40),
    ("log(erf(a + 1) - erf(a))", 28),
    ("log(1 - exp(-exp(a/10)))", 60),
    ("log(exp(-a^2) + exp(-(a - 1)^2)/3)", 40),
    ("log(besseli(0, a^2))", 30),
    ("log(besselk(1, a^2))", 30),
]


@pytest.mark.slow
@pytest.mark.parametrize(("text", "far"), TAILS)
def test_far_tails(text, far):
    for a in (-far, -far / 5, 0.3, far / 5, far):
        exact = jet(
            function(text),
            {"a": a},
            "a",
            digits=40 if "bessel" in text else 60 + min(abs(int(a)), 40) ** 2 // 2,
        )
        found, _ = interest_jet(text, {"a": a})
        # The oracle's own differences cancel to about 1e-130.
        np.testing.assert_allclose(found, exact, rtol=1e-8, atol=1e-120)


def test_a_ratio_of_two_underflows():
    text, point = "exp(-a^2/2)/normcdf(a)", {"a": -40}
    assert_close(interest_jet(text, point)[0], jet(function(text), point, "a"))


def test_softplus_at_800():
    module = module_of("-log(1 + exp(a*y))", {"a": "real"})
    assert evaluated(module, {"a": 800, "y": 1}).tolist() == [-800, -1, 0]


def test_a_zero_count_with_a_zero_mean():
    from symhoa.generated import binomial, poisson

    assert evaluated(poisson, {"mu": 0, "y": 0}).tolist() == [0, -1, 0]
    assert evaluated(binomial, {"p": 1, "y": 3, "m": 3}).tolist() == [0, 3, -3]
    assert evaluated(binomial, {"p": 0, "y": 0, "m": 3}).tolist() == [0, -3, -3]
    assert poisson.loglik([0], {"y": [0, 1]}) == -np.inf


@pytest.mark.parametrize(
    ("density", "parameters"),
    [
        ("(a*x)^y*exp(-a*x)/factorial(y)", {"a": "positive"}),
        ("(x^a)^y*exp(-x^a)/factorial(y)", {"a": "positive"}),
        ("(1 - exp(-a*x))^y*exp(-a*x*(1 - y))", {"a": "positive"}),
    ],
)
def test_a_row_with_no_exposure_adds_nothing(density, parameters):
    module = module_of(None, parameters, "count", density=density, covariates={"x": "positive"})
    alone = module.evaluate([0.7], {"y": [1], "x": [2]})
    for found, wanted in zip(module.evaluate([0.7], {"y": [1, 0], "x": [2, 0]}), alone):
        np.testing.assert_allclose(found, wanted, rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "-a*y^-2 - a^2*y^-11 + y^9*a",
        "a*Piecewise((100000, y > 0), (2, True))^4 - a^2*Piecewise((2, y > 0), (3, True))^-9",
        "Piecewise((a*log(y), y > 0), (a^2*sqrt(-y), True))",
        "a*sqrt(Max(y, 0)) - a^2*Abs(y)",
        "-Max(y - a, 0)^3 - Abs(y - a)^3",
        "-Max(y, 0)^a",
        "-Abs(y)^a",
        "-(y - a)^k",
        "(-a)^k*y",
        "Piecewise((-(y - a)^2/2, Abs(y - a) < 2), (2 - 2*Abs(y - a), True))",
        "a*y",
    ],
)
def test_branches_and_integers(text):
    module = module_of(text, {"a": "positive"}, constants={"k": 4})
    for y in (-300, -2, 1, 300):
        point = {"a": 1.5, "y": y, "k": 4}
        assert_close(evaluated(module, point), jet(function(text), point, "a"))


def test_a_power_of_a_distance_has_derivatives_where_it_vanishes():
    module = module_of("-Abs(y - a)^k", {"a": "real"}, constants={"k": 3})
    assert evaluated(module, {"a": 1.0, "y": 1.0}).tolist() == [0, 0, 0]


def test_constant_entries_broadcast():
    module = module_of("-(y - a)^2/2 + b", {"a": "real", "b": "real"}, pivot="y - a + b")
    theta, data = np.ones((4, 1, 2)), {"y": np.zeros((3, 5))}
    assert module.information(theta, data).tolist() == [[[[5, 0], [0, 0]]] * 3] * 4
    assert module.directions(theta, data).tolist() == [[[[1, -1]] * 5] * 3] * 4


@pytest.mark.parametrize(
    "text",
    [
        "-Abs(y - a)",
        "-sqrt((y - a)^2)",
        "-Max(y - a, (a - y)/3)",
        "-(y - a)*sign(y - a)",
        "-(y - a)^2 - Heaviside(y - a)",
        "-(y - floor(a))^2",
        "Piecewise((a - y, y > a), (y - a, True))",
        "-sqrt(Abs(y - a))",
        "-Abs(y - a - 1000)",
        "-(y - Max(a, 50))^2",
        "-(y - a)^2 - Piecewise((1, Abs(y - a) < 0.001), (0, True))",
    ],
)
def test_a_corner_in_the_parameters_is_refused(text):
    with pytest.raises(symhoa.SpecError, match="not smooth"):
        module_of(text, {"a": "real"})


def test_a_jump_in_curvature_is_flagged():
    assert not module_of("-Max(y - a, 0)^2 - (y - a)^2", {"a": "real"}).SMOOTH
    assert module_of("-Abs(y - a)^3", {"a": "real"}).SMOOTH
