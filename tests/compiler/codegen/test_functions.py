import numpy as np
import pytest
from compiler_oracle import assert_close, evaluated, function, interest_jet, jet, module_of
from scipy import stats

import symhoa
from symhoa.compiler.spec.functions import FUNCTIONS

CALLS = {
    "acosh": "acosh(1 + a)",
    "polygamma": "polygamma(2, a)",
    "betainc": "betainc(2.5, 1.5, 0.1, a)",
    "betainc_regularized": "betainc_regularized(2.5, 1.5, a)",
    "floor": "(a + floor(a + 2))",
    "ceiling": "(a + ceiling(a))",
    "sign": "(a + sign(a))",
    "Heaviside": "(a + Heaviside(a))",
    **{name: f"{name}(a, 2*a^2)" for name in ("atan2", "beta", "Max", "Min", "max", "min")},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"tinv"}))
def test_each_function_alone_and_under_powers_and_quotients(name):
    call = CALLS.get(name, f"{name}(a)" if FUNCTIONS[name].fewest == 1 else f"{name}(2.5, a)")
    number = call.replace("(a", "(0.4").replace(" a", " 0.4").replace("*a", "*0.4")
    text = f"{call} + b/{call} - b^2*{call}^3 + 2^(-{call}^2/99)/{call}^2 + b/{number}"
    point = {"a": 0.6, "b": 1.3}
    assert_close(interest_jet(text, point)[0], jet(function(text), point, "ab", 50))


@pytest.mark.parametrize(
    ("text", "a"),
    [
        ("a/uppergamma(3, 3)", 1),
        ("1/uppergamma(3, a)", 3),
        ("gamma(a)", -0.5),
        ("gamma(a)^3", -0.5),
        ("factorial(a)", -1.5),
        ("log(-gamma(a))", -0.5),
        ("log(gamma(a)^2)", -0.5),
        ("trigamma(a)", -0.5),
        ("polygamma(2, a)", -1.3),
        ("binomial(a, 2.5)", 1.2),
        ("beta(a, 2.5)", -0.5),
        ("besseli(1, a)", -2),
        ("besseli(-1.5, a)", 0.5),
        ("besseli(0, a)", 0),
        ("(a^2)^0.25", -2),
        ("(a*(a - 1))^a", -2),
        ("log(a*(a - 1))", -2),
        ("log(a^3*(a - 1))", -2),
        ("log(1/a^2)", -2),
        ("exp(1e-300*a)*1e200 + (1e-100*a)^4", 2),
        ("erf(a) - 1", 6),
        ("tanh(a)", 30),
    ],
)
def test_awkward_arguments(text, a):
    found, entry = interest_jet(text, {"a": a})
    np.testing.assert_allclose(found, jet(function(text), {"a": a}, "a", 120), 1e-10, 1e-40)
    assert entry.range[0] <= found[0] <= entry.range[1]


def test_a_gamma_cdf_with_a_large_shape():
    from symhoa.generated import gamma

    found = gamma.cdf(np.log([1, 400]), {"y": np.array([1.02])})
    assert_close(found, stats.gamma.cdf(1.02, 400, scale=1 / 400))


def test_student_quantile():
    found, _ = interest_jet("a*tinv(5, 0.9)", {"a": 2})
    assert found[0] == pytest.approx(2 * stats.t.ppf(0.9, 5), rel=1e-10)


@pytest.mark.parametrize("call", ["besselj(a, y)", "polygamma(a, y)"])
def test_an_order_with_no_derivative_is_refused(call):
    with pytest.raises(symhoa.SpecError, match="no derivative here in its order"):
        module_of(f"log({call})", {"a": "positive"}, "unit")


@pytest.mark.parametrize("call", ["polygamma(k, a*y)", "besselk(k, a*y)", "lowergamma(k, a*y)"])
def test_an_order_may_be_a_constant(call):
    module, point = module_of(call, {"a": "positive"}, constants={"k": 2}), {"a": 2, "y": 1, "k": 3}
    assert_close(evaluated(module, point), jet(function(call), point, "a", 50))
