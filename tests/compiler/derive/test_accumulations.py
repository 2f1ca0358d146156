"""Sums and integrals in a spec, against the closed forms that they equal."""

import numpy as np
import pytest
from compiler_oracle import assert_close, evaluated, function, interest_jet, jet, module_of

import symhoa

POSITIVE = {"a": "positive", "b": "positive"}


@pytest.mark.parametrize(
    ("text", "closed", "a"),
    [
        ("log(Integral(u^(a - 1)*exp(-u/b), (u, 0, inf)))", "loggamma(a) + a*log(b)", 400),
        ("Integral(u^(a - 1)*(1 - u)^(b - 1), (u, 0, 1))", "beta(a, b)", 0.02),
        ("Integral(exp(-u^2), (u, a, b))", "sqrt(pi)/2*(erf(b) - erf(a))", 2),
        ("Integral(exp(a*u), (u, -oo, b))", "exp(a*b)/a", 2),
        ("Integral(cos(a*u)*exp(-b*u^2), (u, -inf, inf))", "sqrt(pi/b)*exp(-a^2/(4*b))", 2),
        ("log(Sum((a*b^2)^j/factorial(j), (j, 0, oo)))", "a*b^2", 2000),
        ("Sum((-1)^j*a^j/factorial(j), (j, 0, inf))*b", "b*exp(-a)", 2),
        ("Sum((j + b)^(-a), (j, 0, inf))", "zeta(a, b)", 1.5),
        ("Sum(binomial(a, j)*b^j, (j, 0, inf))", "(1 + b)^a", 2.5),
        ("Sum(b^(j + k)/a^k, (k, 0, j), (j, 0, 1))", "1 + b + b^2/a", 3),
        ("Integral(Sum(u^j/factorial(j), (j, 0, inf)), (u, a, b))", "exp(b) - exp(a)", 0.1),
    ],
)
def test_the_value_and_two_derivatives(text, closed, a):
    point = {"a": a, "b": 0.6}
    exact = jet(function(closed), point, "ab", digits=50)
    assert_close(interest_jet(text, point, POSITIVE)[0], exact, 1e-11)


def test_the_range_may_end_at_a_count():
    """A sum of two Poisson counts, as a convolution."""
    density = "Sum(a^j*b^(y - j)/(factorial(j)*factorial(y - j)), (j, 0, y))*exp(-a - b)"
    module = module_of(None, POSITIVE, "count", density=density)
    exact = function("y*log(a + b) - a - b - loggamma(y + 1)")
    for y in (0, 3, 200):
        point = {"a": 2, "b": 0.7, "y": y}
        assert_close(evaluated(module, point), jet(exact, point, "ab"), 1e-11)


def test_an_integral_gives_the_interval_of_its_closed_form():
    """A mixture of exponentials with gamma rates is the Lomax distribution."""
    mixture = "Integral(u*exp(-u*y) * b^a*u^(a - 1)*exp(-b*u)/gamma(a), (u, 0, inf))"
    y = [0.05, 0.2, 0.3, 0.6, 0.9, 1.4, 3.8, 9.5, 41.0]
    one, other = (
        symhoa.fit(
            symhoa.Model("m", response={"y": "positive"}, parameters=POSITIVE, density=density), y
        ).test("a", 0.4)
        for density in (mixture, "a*b^a/(b + y)^(a + 1)")
    )
    assert one.rstar == pytest.approx(other.rstar, rel=1e-7)


def test_a_branch_at_the_end_of_a_positive_response_is_kept():
    density = "Piecewise((exp(-a), y = 0), ((1 - exp(-a))*exp(-y), True))"
    module = module_of(None, {"a": "positive"}, "positive", density=density)
    assert module.loglik([2], {"y": [0, 1]}) == pytest.approx(-3 + np.log1p(-np.exp(-2)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Sum(a/j, (j, 1, inf))", r"Sum\(a/j, \(j, 1, inf\)\).* did not converge"),
        ("Sum(j^a, (j, 1, inf))", "did not converge"),
        ("Sum(factorial(j)*a^j, (j, 0, inf))", "did not converge"),
        ("Integral(exp(a*u), (u, 0, inf))", "did not converge"),
        ("Integral(u/(a + u^2), (u, 0, inf))", "did not converge"),
        ("Integral(exp(-a*u)/u, (u, 0, 1))", "did not converge"),
        ("Integral(sin(a*u), (u, 0, inf))", "did not converge"),
        ("Sum(j, (j, 0, a))", "range involves a parameter"),
        ("Integral(exp(-Abs(u - a) - u^2), (u, -inf, inf))", "Split the integral"),
        ("Sum(a^j)", "give a range"),
        ("Sum(a, (a, 0, 3))", "already in use"),
        ("Sum(a^j, (j, 0, 3)) + j", "'j' is not declared"),
        ("a*inf", "only be an end"),
    ],
)
def test_what_cannot_be_computed_is_refused(text, message):
    with pytest.raises(symhoa.SpecError, match=message):
        module_of(f"-y^2 - {text}", {"a": "positive"})
