"""Features of bare densities, against scipy.stats and mpmath."""

import importlib
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from compiler_oracle import assert_close, function, jet, packed
from scipy import special, stats

import symhoa
from symhoa.api.loading import load_expressions
from symhoa.likelihood.modules import module_from

P, R = "positive", "real"
WEIBULL = "k/y * (y/s)^k * exp(-(y/s)^k)"
#: The response's domain, the parameters, the density, and any support.
SPECS = {
    "student": (
        R,
        {"n": P, "m": R, "s": P},
        "(1 + ((y - m)/s)^2/n)^(-(n + 1)/2) / (s*sqrt(n)*beta(n/2, 1/2))",
    ),
    "gpd": (P, {"s": P, "x": R}, "(1 + x*y/s)^(-1/x - 1)/s", "1 + x*y/s > 0"),
    "shifted": (
        R,
        {"m": R, "s": P, "k": P},
        "k/s * ((y - m)/s)^(k - 1) * exp(-((y - m)/s)^k)",
        "y > m",
    ),
    "pareto": (P, {"a": P, "m": P}, "Piecewise((a*m^a/y^(a + 1), y > m), (0, True))"),
    "semicircle": (R, {"m": R, "r": P}, "2*sqrt(r^2 - (y - m)^2)/(pi*r^2)", "abs(y - m) < r"),
    "cusp": (R, {"c": P, "s": P}, "c/(2*s) * abs(y/s)^(c - 1) * exp(-abs(y/s)^c)"),
    "mixture": (R, {"m": R}, "(exp(-y^2/2) + exp(-(y - m)^2/2))/sqrt(8*pi)"),
    "cure": (P, {"p": "unit", "s": P, "k": P}, f"p * {WEIBULL}"),
    "rain": (
        [0, np.inf],
        {"w": "unit", "s": P},
        "Piecewise((w, y = 0), ((1 - w)*exp(-y/s)/s, True))",
    ),
    "yule": ("count", {"a": P}, "a*beta(y, a + 1)", "y >= 1"),
    "signed": ("integer", {"a": P}, "tanh(a/2)*exp(-a*abs(y))"),
}
LAWS = [
    ("student", (5, 1, 2), stats.t(5, 1, 2)),
    ("student", (1.5, 1e6, 10), stats.t(1.5, 1e6, 10)),
    ("student", (0.7, 0, 1e-9), stats.t(0.7, 0, 1e-9)),
    ("gpd", (2, 0.2), stats.genpareto(0.2, 0, 2)),
    ("gpd", (2, 0), stats.expon(0, 2)),
    ("gpd", (2, -0.4), stats.genpareto(-0.4, 0, 2)),
    ("gpd", (2, 1.2), stats.genpareto(1.2, 0, 2)),
    ("shifted", (1, 2, 2.5), stats.weibull_min(2.5, 1, 2)),
    ("pareto", (3, 2), stats.pareto(3, 0, 2)),
    ("semicircle", (100, 3), stats.semicircular(100, 3)),
    ("cusp", (1.3, 3), stats.dweibull(1.3, 0, 3)),
    ("yule", (3.5,), stats.yulesimon(3.5)),
    ("yule", (1.5,), stats.yulesimon(1.5)),
    ("signed", (0.5,), stats.dlaplace(0.5)),
    ("signed", (0.001,), stats.dlaplace(0.001)),
    ("gamma", (5e4, 0.05), stats.gamma(0.05, 0, 1e6)),
    ("beta", (0.3, 5), stats.beta(1.5, 3.5)),
    ("cauchy", (1, 2), stats.cauchy(1, 2)),
    ("gev", (3, 2, -0.3), stats.genextreme(0.3, 3, 2)),
    ("gumbel", (1, 2), stats.gumbel_r(1, 2)),
    ("inverse_gaussian", (1.5, 2.5), stats.invgauss(0.6, 0, 2.5)),
    ("log_logistic", (1.5, 1.7), stats.fisk(1.7, 0, 1.5)),
    ("logistic", (1, 2), stats.logistic(1, 2)),
    ("lognormal", (0.5, 0.7), stats.lognorm(0.7, 0, np.exp(0.5))),
    ("weibull", (1.5, 2.5), stats.weibull_min(2.5, 0, 1.5)),
    ("poisson", (3,), stats.poisson(3)),
    ("negative_binomial", (499.5, 0.5), stats.nbinom(0.5, 0.001)),
]


def model_of(name, **keys):
    domain, parameters, density, *support = SPECS[name]
    keys |= {"support": support[0]} if support else {}
    return symhoa.Model(
        name, response={"y": domain}, parameters=parameters, density=density, **keys
    )


@cache
def shipped(name):
    if name in SPECS:
        return module_from(model_of(name).source())
    return importlib.import_module(f"symhoa.generated.{name}")


def value_of(name, feature, theta, *arguments):
    return shipped(name).interest(feature, theta, *arguments)[0]


@pytest.mark.parametrize(("name", "theta", "law"), LAWS, ids=[law[0] for law in LAWS])
def test_values_are_scipys(name, theta, law):
    p = np.array([1e-5, 0.03, 0.6, 0.9, 0.999])
    t, counts = law.ppf(p), hasattr(law, "pmf")
    wanted = {"cdf": law.cdf(t), "survival": law.sf(t)}
    wanted["hazard"] = law.pmf(t) / law.sf(t - 1) if counts else law.pdf(t) / law.sf(t)
    # The rules' error at a kink, at an edge or in a power-law tail of counts is about 1e-8.
    for feature, values in wanted.items():
        np.testing.assert_allclose(value_of(name, feature, theta, t), values, rtol=2e-7)
    if not counts:
        np.testing.assert_allclose(value_of(name, "quantile", theta, p), t, rtol=2e-7)
    with np.errstate(invalid="ignore"):  # SciPy works out the skewness too
        moments = {"mean": law.mean(), "variance": law.var()}
    for feature, exact in moments.items():
        exact = exact if np.isfinite(exact) else np.nan
        found = value_of(name, feature, theta)
        np.testing.assert_allclose(found, exact, rtol=2e-7, atol=1e-9 * (exact == 0))


@pytest.mark.parametrize(
    ("name", "feature", "point", "exact"),
    [
        ("gpd", "survival", {"s": 2, "x": -0.4, "t": 4.5}, "(1 + x*t/s)^(-1/x)"),
        ("gpd", "survival", {"s": 2, "x": -0.8, "t": 2}, "(1 + x*t/s)^(-1/x)"),
        ("gpd", "survival", {"s": 2, "x": 1e-7, "t": 900}, "(1 + x*t/s)^(-1/x)"),
        ("gpd", "quantile", {"s": 2, "x": -0.4, "t": 0.99}, "s*((1 - t)^(-x) - 1)/x"),
        ("gpd", "hazard", {"s": 2, "x": 0.3, "t": 5}, "1/(s + x*t)"),
        ("gpd", "mean", {"s": 2, "x": -0.7}, "s/(1 - x)"),
        ("gpd", "mean", {"s": 2, "x": 0.9999}, "s/(1 - x)"),
        ("student", "variance", {"n": 2.01, "m": 5, "s": 2}, "s^2*n/(n - 2) + 0*m"),
        ("gpd", "variance", {"s": 2, "x": 0.3}, "s^2/((1 - x)^2*(1 - 2*x))"),
        ("shifted", "cdf", {"m": 1, "s": 2, "k": 1.3, "t": 1.1}, "1 - exp(-((t - m)/s)^k)"),
        ("shifted", "quantile", {"m": 1, "s": 2, "k": 1, "t": 0.1}, "m + s*(-log(1 - t))^(1/k)"),
        ("shifted", "mean", {"m": 1, "s": 2, "k": 1.5}, "m + s*gamma(1 + 1/k)"),
        ("pareto", "median", {"a": 3, "m": 2}, "m*2^(1/a)"),
        ("semicircle", "sd", {"m": 1, "r": 3}, "r/2 + 0*m"),
        ("cure", "survival", {"p": 0.7, "s": 2, "k": 3, "t": 30}, "1 - p + p*exp(-(t/s)^k)"),
        ("cure", "quantile", {"p": 0.7, "s": 2, "k": 3, "t": 0.6}, "s*(-log(1 - t/p))^(1/k)"),
        ("rain", "cdf", {"w": 0.3, "s": 2, "t": 0.1}, "1 - (1 - w)*exp(-t/s)"),
        ("rain", "cdf", {"w": 0.3, "s": 2, "t": 0}, "w + 0*s"),
        ("rain", "median", {"w": 0.3, "s": 2}, "s*log(2*(1 - w))"),
        ("rain", "mean", {"w": 0.3, "s": 2}, "(1 - w)*s"),
        ("yule", "mean", {"a": 2.5}, "a/(a - 1)"),
        ("yule", "survival", {"a": 2.5, "t": 40}, "t*beta(t, a + 1)"),
        ("poisson", "cdf", {"mu": 700, "t": 400}, "uppergamma(t + 1, mu)/gamma(t + 1)"),
        ("poisson", "survival", {"mu": 2, "t": 90.5}, "lowergamma(91, mu)/gamma(91)"),
        ("poisson", "variance", {"mu": 30}, "mu"),
    ],
)
def test_derivatives_are_those_of_the_closed_form(name, feature, point, exact):
    names = [key for key in point if key != "t"]
    arguments = [point["t"]] if "t" in point else []
    found = shipped(name).interest(feature, [point[key] for key in names], *arguments)
    # Second derivatives cancel beside a moving edge, which costs about half the digits.
    assert_close(packed(*found), jet(function(exact), point, names), 1e-5)


def test_far_tails_are_relatively_accurate():
    with mp.workdps(40):
        exact = float(mp.betainc(2.5, 0.5, 0, 5 / (5 + mp.mpf(10) ** 40), regularized=True) / 2)
    assert value_of("student", "survival", (5, 0, 1), 1e20) == pytest.approx(exact, 1e-10, abs=0)
    assert value_of("student", "quantile", (5, 0, 1), exact) == pytest.approx(-1e20, rel=1e-10)
    assert value_of("cauchy", "cdf", (0, 1), -1e12) == pytest.approx(1e-12 / np.pi, 1e-10, abs=0)
    assert value_of("mixture", "cdf", (1,), -30) == pytest.approx(
        special.ndtr(-30) / 2, 1e-10, abs=0
    )
    assert value_of("shifted", "hazard", (0, 1, 2), 100) == pytest.approx(200, rel=1e-10)


def test_wide_counts_with_a_power_tail_a_second_mode_or_an_abrupt_end():
    with mp.workdps(40):
        exact = float(mp.mpf(10) ** 12 * mp.beta(mp.mpf(10) ** 12, 1.1))
    assert value_of("yule", "survival", (0.1,), 1e12) == pytest.approx(exact, rel=1e-6)
    found = value_of("zero_inflated_poisson", "cdf", (1e4, 0.7), 5)
    assert found == pytest.approx(0.7, rel=1e-9)
    found = shipped("beta_binomial").interest("variance", (0.3, 1), data={"m": 30_000})[0]
    assert found == pytest.approx(stats.betabinom(30_000, 0.3, 0.7).var(), rel=1e-7)


def test_a_distant_second_mode_is_found():
    assert value_of("mixture", "mean", (3000,)) == pytest.approx(1500, rel=1e-10)
    assert value_of("mixture", "quantile", (3000,), 0.75) == pytest.approx(3000, rel=1e-10)


def test_beyond_the_support_and_where_nothing_exists():
    np.testing.assert_allclose(value_of("gpd", "survival", (2, -0.5), [-1, 0, 4, 9]), [1, 1, 0, 0])
    np.testing.assert_allclose(value_of("poisson", "cdf", (3,), [-1, 1e9]), [0, 1])
    np.testing.assert_allclose(value_of("exponential", "hazard", (2,), [-1, 0, 9]), [0, 0.5, 0.5])
    assert np.isnan(value_of("cure", "mean", (0.7, 2, 3)))
    assert np.isnan(value_of("cure", "quantile", (0.7, 2, 3), [0.8, 0, 1.5])).all()
    found = value_of("gpd", "median", [(2, 0), (-1, 0), (np.nan, 0)])
    np.testing.assert_allclose(found, [2 * np.log(2), np.nan, np.nan])


def test_features_nest_and_broadcast_in_any_expression():
    spec = model_of("cure").spec
    text = "hazard(quantile(1/T) + s) / survival(median)"
    entry = load_expressions(spec, spec.parameters, "interest", [text], ["T"])[0].entry
    exact = function(
        "2*p*k/t*(t/s)^k*exp(-(t/s)^k)/(1 - p + p*exp(-(t/s)^k))",
        {"t": "s + s*(-log(1 - 1/(T*p)))^(1/k)"},
    )
    points = [{"p": 0.7, "s": s, "k": 1.5, "T": T} for s, T in ((2, 10), (3, 40))]
    found = entry.function([0.7, np.array([2.0, 3.0]), 1.5], [np.array([10.0, 40.0])], {})
    for j, point in enumerate(points):
        assert_close(packed(*(x[j] for x in found)), jet(exact, point, "psk"), 1e-7)


def test_a_feature_at_a_covariate_has_the_interval_of_its_closed_form():
    model = symhoa.Model(
        "life",
        response={"y": P},
        covariates={"x": R},
        parameters={"a": R, "b": R, "k": P},
        define={"s": "exp(a + b*x)"},
        density=WEIBULL,
        interest={"b10": "quantile(0.1)"},
    )
    fit = symhoa.fit(model, {"y": [3, 9, 5, 14, 8, 30, 21, 44], "x": [0, 0, 1, 1, 2, 2, 3, 3]})
    texts = "b10", "quantile(0.1)", "s*(-log(0.9))^(1/k)"
    *found, exact = (fit.interval(text, at={"x": 1.5}).pieces for text in texts)
    np.testing.assert_allclose(found, [exact, exact], rtol=1e-6)


def test_a_mean_that_may_be_infinite_has_an_open_interval():
    fit = symhoa.fit("gpd", stats.genpareto(0.4).rvs(60, random_state=1))
    with pytest.warns(symhoa.SymhoaWarning):
        found = fit.interval("mean")
    with pytest.warns(symhoa.SymhoaWarning):
        closed = fit.interval("sigma/(1 - xi)")
    assert found.upper == np.inf and found.lower == pytest.approx(closed.pieces[-1][0], rel=1e-6)


@pytest.mark.parametrize(
    ("model", "data", "interest", "message"),
    [
        ("cauchy", [1, 2, 4, 7, 30], "mean", "A mean exists only if"),
        ("poisson", [1, 2, 4], "median", "jumps from one whole number"),
        ("poisson", [1, 2, 4], "survival(mean)", "cannot involve the parameters"),
        ("gamma", [1, 2, 4], "quantile(90)", "between 0 and 1"),
        ("ar1", [1, 2, 4, 3, 5, 4, 7], "quantile(0.9)", "depends on the earlier rows"),
    ],
)
def test_what_does_not_exist_is_explained(model, data, interest, message):
    with pytest.raises(symhoa.SymhoaError, match=message):
        symhoa.fit(model, data).interval(interest)


def test_a_name_that_the_spec_declares_is_its_own():
    module = module_from(model_of("mixture", interest={"variance": "3*m"}).source())
    assert module.interest("variance", [2])[0] == 6
    assert module.interest("sd", [2])[0] == pytest.approx(np.sqrt(2))


def test_directions_allow_for_mass_at_infinity():
    theta, y = (0.7, 2, 3), np.array([1.0, 3.5])
    cdf = function("p*(1 - exp(-(y/s)^k))")
    slopes = [jet(cdf, dict(zip("psky", (*theta, one))), "psky")[1:5] for one in y]
    exact = [-slope[:3] / slope[3] for slope in slopes]
    np.testing.assert_allclose(shipped("cure").directions(theta, {"y": y}), exact, rtol=1e-7)


def test_the_survivor_of_a_cure_model_is_closed():
    cdf = "p*(1 - exp(-(y/s)^k))"
    module = module_from(model_of("cure", cdf=cdf).source())
    with np.errstate(all="ignore"):
        found = module.log_survivor([0.0, 0.0, 0.0], {"y": np.array([1, 900.0])}, 0)[0]
    np.testing.assert_allclose(found, np.log([0.5 + 0.5 / np.e, 0.5]))
