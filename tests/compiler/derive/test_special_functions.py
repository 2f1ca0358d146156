"""Special functions and differences that cancel, compiled and then compared with mpmath."""

import numpy as np
import pytest
from compiler_oracle import assert_close, evaluated, function, interest_jet, jet, module_of
from scipy import stats

import symhoa

POSITIVE = {"a": "positive", "b": "positive"}


@pytest.mark.parametrize(
    ("text", "a", "b"),
    [
        ("lowergamma(a, b)", 2.5, 1.5),
        ("log(uppergamma(a, b))", 2.5, 2000),
        ("log(gamma(a) - lowergamma(a, b))", 2.5, 60),
        ("uppergamma(1 - a, b)", 2.5, 0.3),
        ("a*uppergamma(-1, b)", 2.5, 0.3),
        ("betainc_regularized(a, a*b, b)", 2.5, 0.3),
        ("log(1 - betainc_regularized(2, a, b))", 60, 0.6),
        ("log(betainc(a, 70, b, 1))", 2.5, 0.6),
        ("log(betainc(a, 70, b, 0.7))", 2.5, 0.6),
        ("log(besselk(a, b))", 200.5, 0.3),
        ("besseli(a, b)/besselk(a - 3, a*b)", 1.3, 2.2),
        ("zeta(a, b)/zeta(a + b)", 1.3, 2.2),
        ("log(-polygamma(100, a*b))", 30, 70),
        ("gamma(a + b)/gamma(a)", 1e6, 2.5),
    ],
)
def test_derivatives_in_every_argument(text, a, b):
    point = {"a": a, "b": b}
    assert_close(interest_jet(text, point, POSITIVE)[0], jet(function(text), point, "ab", 70), 1e-9)


def test_students_quantile_in_its_degrees_of_freedom():
    found, h = interest_jet("tinv(a, b)", {"a": 3.5, "b": 0.9}, POSITIVE)[0], 1e-3
    below, at, above = stats.t.ppf(0.9, 3.5 + h * np.arange(-1, 2))
    slopes = (above - below) / (2 * h), 1 / stats.t.pdf(at, 3.5), (above - 2 * at + below) / h**2
    np.testing.assert_allclose(found[:4], [at, *slopes], rtol=1e-5)  # the differences' own error


@pytest.mark.parametrize(
    ("density", "a", "b", "y"),
    [
        ("(y*b)^(a - 1)*(1 + y*b)^(-a - 2)*b/beta(a, 2)", 1e11, 3e10, 0.7),
        ("(y/b)^(1/2)*(1 + y/b)^(-a - 3/2)/(b*beta(3/2, a))", 1e11, 3e10, 0.7),
        ("sqrt((a*y)^a*b^b/(a*y + b)^(a + b))/(y*beta(a/2, b/2))", 1e12, 5, 0.7),
        ("sqrt((a*y)^a*b^b/(a*y + b)^(a + b))/(y*beta(a/2, b/2))", 5, 1e12, 0.7),
        (
            "binomial(9, y)*beta(y + a*b/5, 9 - y + (1 - a/5)*b)/beta(a*b/5, (1 - a/5)*b)",
            2,
            1e13,
            4,
        ),
        ("binomial(y + a - 1, y)*(a/(a + b))^a*(b/(a + b))^y", 1e13, 3, 4),
        ("(1 - y/sqrt(a + y^2))^b", 2, 3, 1e9),
        ("(sqrt(a + (y - b)^2) + b - y)^2", 2, 3, 1e9),
        ("sqrt(1 + a*(y/b)^2) - 1", 2, 3, 1e-9),
    ],
)
def test_a_density_does_not_cancel_far_out(density, a, b, y):
    module, point = module_of(None, POSITIVE, density=density), {"a": a, "b": b, "y": y}
    # On the scale of log a and log b, on which they are estimated.
    scale = np.array([1, a, b, a * a, a * b, b * b])
    exact = jet(function(f"log({density})"), point, "ab", 90)
    np.testing.assert_allclose(evaluated(module, point) * scale, exact * scale, 1e-11, 1e-12)


@pytest.mark.parametrize(
    "density",
    [
        "Abs(a)*k^k/(b*gamma(k))*exp(k*(a*y/b - exp(a*y/b)))",
        "(k/b)^(k/b + 1/2)*exp(k/b*(a*y - exp(a*y)))/gamma(k/b + 1)",
    ],
)
def test_a_gamma_shape_that_passes_through_infinity(density):
    define = {"k": "a^(-2)"}
    module = module_of(None, {"a": "real", "b": "positive"}, density=density, define=define)
    log_density = function(f"log({density})", define)
    for a in (0, 1e-9, -1e-3, 0.03, -0.3, 0.33, 2):
        point = {"a": a, "b": 1.5, "y": 0.8}
        assert_close(evaluated(module, point), jet(log_density, point, "ab", 150, 1e-22), 1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("besselj(a, y)", "besselj has no derivative here in its order"),
        ("polygamma(200, a)*y", "up to the limit of 100"),
        ("a*y*factorial(171)", "the limit is 1.8e308"),
        ("a*y*lowergamma(-1/3, a)", "lowergamma diverges"),
    ],
)
def test_a_refusal_names_what_was_written(text, message):
    with pytest.raises(symhoa.SpecError, match=message):
        module_of(text, {"a": "positive"})
