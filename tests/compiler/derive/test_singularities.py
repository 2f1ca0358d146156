import numpy as np
import pytest
from compiler_oracle import assert_close, evaluated, function, interest_jet, jet, module_of

OFFSETS = (0, 1e-13, -1e-8, 1e-5, -1e-3, 0.02, -0.05, 0.3)
AT_ZERO = [
    "(b^a - 1)/a",
    "b^a/a - 1/a",
    "(1 - b^(-a))/(2*a*b)",
    "expm1(a*b)/a",
    "log1p(a*b)/a",
    "(1 + a*b)^(-1/a)",
    "(1 + a*b)^(-(1 + a)/a)",
    "((b + a)/b)^(1/a)",
    "(1 + 1/a)*log(1 + a/b)",
    "(log(b + a) - log(b))/a",
    "exp(-(1 - a*b)^(1/a))",
    "b*(gamma(1 - a) - 1)/a",
    "b*(gamma(1 - 2*a) - gamma(1 - a)^2)/a^2",
    "b*(gamma(1/40 + a) - gamma(1/40))/a",
    "(exp(a*b) - 1 - a*b)/a^2",
    "(a*b - log(1 + a*b))/a^2",
    "sin(a*b)/a",
    "sinh(a*b)/a",
    "(1 - cos(a*b))/a^2",
    "(sqrt(1 + a*b) - 1)/a",
    "((1 + b^a)/2)^(1/a)",
    "(b^a - b^(-a))/(2*a)",
    "a*b/(1 - exp(-a))",
    "log(a/(exp(a*b) - 1))",
    "(exp(a*b) - 1)/(exp(a) - 1)",
    "1/a - b/(exp(a*b) - 1)",
    "b*pi*a/sin(pi*a)",
    "log(a/sinh(a*b))",
    "a/log(1 + a*b)",
    "a/(b^a - 1)",
    "(b^a - 1)/(a + a^2)",
    "(normcdf(b + a) - normcdf(b))/a",
    "(loggamma(b + a) - loggamma(b))/a",
    "Piecewise((log(b), Eq(a, 0)), ((b^a - 1)/a, True))",
    "Piecewise(((b^a - 1)/a, Ne(a, 0)), (log(b), True))",
]
ELSEWHERE = [
    ("(b^(1 - a) - 1)/(1 - a)", 1),
    ("b*log(a)/(a - 1)", 1),
    ("(a^b - 1)/(a - 1)", 1),
    ("(a^b - 1)/log(a)", 1),
    ("(b^(2*a - 1) - 1)/(2*a - 1)", 0.5),
    ("(exp(-a) - exp(-b))/(b - a)", 1.5),
    ("(exp(-2/a) - exp(-2/b))/(a - b)", 1.5),
    ("(a - b)/(log(a) - log(b))", 1.5),
]


def exact(text, point, names):
    return jet(function(text), point, names, digits=130, nudge=1e-30)


@pytest.mark.slow
@pytest.mark.parametrize(("text", "root"), [*((text, 0) for text in AT_ZERO), *ELSEWHERE])
def test_an_interest_is_smooth_through_its_singularity(text, root):
    domains = {"b": "positive", "a": "positive" if root else "real"}
    smooth = text if "Piecewise" not in text else "(b^a - 1)/a"
    for offset in OFFSETS:
        point = {"a": root + offset, "b": 1.5}
        assert_close(interest_jet(text, point, domains)[0], exact(smooth, point, "ab"), 1e-8)


@pytest.mark.parametrize(
    "condition", ["Abs(a) < 1e-8", "a^2 < 1e-12", "-1e-6 < a < 1e-6", "Abs(a) <= 1e-5"]
)
def test_a_narrow_patch_does_not_flatten_the_derivative(condition):
    point = {"a": 0.0, "b": 1.5}
    found, _ = interest_jet(f"Piecewise((log(b), {condition}), ((b^a - 1)/a, True))", point)
    assert_close(found, exact("(b^a - 1)/a", point, "ab"))


@pytest.mark.parametrize(
    ("density", "response"),
    [
        ("(1 + a*y/b)^(-1/a - 1)/b", "positive"),
        ("1/(b*(1 + a*y/b)^((a + 1)/a))", "positive"),
        ("b^(1/a)/(b + a*y)^(1/a + 1)", "positive"),
        ("(1 - a*y/b)^(1/a - 1)*exp(-(1 - a*y/b)^(1/a))/b", "real"),
        ("Max(0, 1 + a*y/b)^(-1/a - 1)/b", "positive"),
        ("a*exp(-a*y)/(1 - exp(-a*b))", "unit"),
        ("(b + a)*b/a*(exp(-b*y) - exp(-(a + b)*y))", "positive"),
    ],
)
def test_a_density_is_smooth_through_its_singularity(density, response):
    module = module_of(None, {"a": "real", "b": "positive"}, response, density=density)
    for a in OFFSETS:
        point = {"a": a, "b": 1.5, "y": 0.75}
        assert_close(evaluated(module, point), exact(f"log({density})", point, "ab"), 1e-8)


def test_the_generalised_pareto_curvature_is_a_third():
    module = module_of("-log(s) - (1/a + 1)*log(1 + a*y/s)", {"s": "positive", "a": "real"})
    assert evaluated(module, {"s": 1, "a": 1e-8, "y": 1})[-1] == pytest.approx(1 / 3, rel=1e-7)


@pytest.mark.parametrize("a", OFFSETS)
def test_a_constant_may_sit_at_the_singularity(a):
    text = "-((y^a - 1)/a - b)^2/2"
    module = module_of(text, {"b": "real"}, "positive", constants={"a": 1})
    point = {"a": a, "b": 0.2, "y": 3.0}
    assert_close(evaluated(module, point), exact(text, point, "ab")[[0, 2, 5]])


@pytest.mark.parametrize("a", OFFSETS)
def test_pivots_and_tails_are_smooth_through_the_singularity(a):
    cdf = "1 - (1 + a*y)^(-1/a)"
    module = module_of("-(1/a + 1)*log(1 + a*y)", {"a": "real"}, "positive", cdf=cdf)
    point, row = {"a": a, "y": 0.75}, {"y": np.array([0.75])}
    _, by_a, by_y, *_ = exact(cdf, point, "ay")
    assert_close(module.directions([a], row)[0], [-by_a / by_y])
    with np.errstate(all="ignore"):
        for tail, text in ((module.log_cdf, cdf), (module.log_survivor, f"1 - ({cdf})")):
            assert_close(tail([np.float64(a)], row, 2)[:, 0], exact(f"log({text})", point, "a"))


@pytest.mark.parametrize("text", ["b/a", "exp(a*b)/a", "b/(exp(a) - 1)", "(b^a - 1)/a^2"])
def test_a_true_pole_is_kept(text):
    assert not np.isfinite(interest_jet(text, {"a": 0.0, "b": 1.5})[0][0])
    point = {"a": 0.01, "b": 1.5}
    assert_close(interest_jet(text, point)[0], exact(text, point, "ab"))
