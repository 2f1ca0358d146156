"""The closed forms of the expected information, against quadrature and summation."""

import re
from importlib.resources import files

import numpy as np
import pytest
import sympy as sp

from symhoa.compiler.derive.expected import expected_information
from symhoa.compiler.spec.functions import FUNCTIONS
from symhoa.compiler.spec.record import read_file, read_keys
from symhoa.compiler.spec.symbolic import Symbolic, interpret


def spec(density: str, response: object, **keys: object) -> dict:
    responses = response if isinstance(response, dict) else {"y": response}
    parameters = {name: "positive" for name in "abc" if name in re.findall(r"\w+", density)}
    return {"density": density, "response": responses, "parameters": parameters, **keys}


PLANE = {"y1": "positive", "y2": "positive"}
SOLVED = {
    "laplace": spec("exp(-abs(y - a)/b)/(2*b)", "real", pivot="(y - a)/b"),
    "known_cv": spec("exp(-(y - a)^2/(8*a^2))/(sqrt(8*pi)*a)", "real", pivot="(y - a)/a"),
    "nonlinear": spec(
        "exp(-z^2/2)/(sqrt(2*pi)*c)",
        "real",
        covariates={"x": "positive"},
        define={"z": "(y - a*(1 - exp(-b*x)))/c"},
        parameters=dict.fromkeys("abc", "positive"),
    ),
    "lomax": spec("a/b*(1 + y/b)^(-a - 1)", "positive"),
    "burr": spec("a*b*y^(a - 1)*(1 + y^a)^(-b - 1)", "positive"),
    "frechet": spec("a/y*(y/b)^(-a)*exp(-(y/b)^(-a))", "positive", cdf="exp(-(y/b)^(-a))"),
    "stacy": spec("c*y^(a*c - 1)*exp(-(y/b)^c)/(b^(a*c)*gamma(a))", "positive"),
    "student_shape": spec("(1 + (y/b)^2/a)^(-(a + 1)/2)/(b*sqrt(a)*beta(a/2, 1/2))", "real"),
    "wald": spec("sqrt(a/(2*pi*y^3))*exp(sqrt(a*b) - a/(2*y) - b*y/2)", "positive"),
    "pareto": spec("a*y^(-a - 1)", [1, float("inf")]),
    "centred_von_mises": spec("exp(a*cos(y))/(2*pi*besseli(0, a))", [-np.pi, np.pi]),
    "geometric": spec("a^y/(1 + a)^(y + 1)", "count"),
    "ratio": spec("b^2*a*exp(-b*(a*y1 + y2))", PLANE, pivot=["a*b*y1", "b*y2"]),
    "hyperbola": spec("(y1*y2)^2*exp(-y1/a - y2*a)/4", PLANE, pivot=["y1/a", "y2*a"]),
}
REFUSED = {
    "uniform": spec("1/a", "positive", support="y < a"),
    "shifted": spec("exp(a - y)*Heaviside(y - a)", "real"),
    "infinite": spec("exp(-sqrt(abs(y - a)))/4", "real", pivot="y - a"),
    "truncated": spec(
        "exp(-(y - a)^2/(2*a^2))/(sqrt(2*pi)*a*normcdf(1))", "positive", pivot="y/a - 1"
    ),
    "hidden_support": spec(
        "(1 + a*y/b)^(-1/a - 1)/b", "positive", parameters={"a": "real", "b": "positive"}
    ),
    "mixture": spec("(exp(-y/a)/a + exp(-y/b)/b)/2", "positive"),
    "huge_power": spec("exp(-(y + a + b + c)^900)", "real"),
}
UNSOLVED = [
    *("beta_binomial", "box_cox", "generalised_gamma", "gev", "gompertz", "gpd", "huber"),
    *("negative_binomial", "skew_normal", "weibull3", "zero_inflated_poisson"),
]
CATALOGUE = sorted(p.name[:-5] for p in files("symhoa.catalogue").iterdir() if ".toml" in p.name)


def load(name: str) -> Symbolic:
    if keys := (SOLVED | REFUSED).get(name):
        return interpret(read_keys({"name": name, **keys}))
    return interpret(read_file(str(files("symhoa.catalogue") / f"{name}.toml")))


def values(model: Symbolic) -> dict[sp.Symbol, sp.Rational]:
    found = {}
    for k, symbol in enumerate((*model.parameters, *model.covariates, *model.lags)):
        domain = model.domains[symbol]
        value = sp.Rational(23 + 7 * k, 10) if domain.high > 1 else sp.Rational(2, 5)
        found[symbol] = sp.S(9) if domain.discrete else value
    return found | {c: sp.Rational(model.spec.constants[c.name]) for c in model.constants}


def rule(model: Symbolic, y: sp.Symbol, centre: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights: every count, or double-exponential quadrature split at a centre."""
    low, high, discrete = model.domains[y]
    if discrete:
        counts = np.arange(10.0 if model.covariates else 150.0)
        return counts, np.ones_like(counts)
    t = np.arange(-3.5, 3.5, step := 1 / 64)
    x, dx = np.exp(1.5 * np.sinh(t)), 1.5 * np.cosh(t) * np.exp(1.5 * np.sinh(t)) * step
    if np.isfinite(high):
        return low + (high - low) * x / (1 + x), (high - low) * dx / (1 + x) ** 2
    if np.isfinite(low):
        return low + x, dx
    return np.r_[centre - x, centre + x], np.r_[dx, dx]


def by_quadrature(model: Symbolic) -> np.ndarray:
    at = values(model)
    loglik = model.expand(model.log_density if model.density is None else sp.log(model.density))
    parts = [sp.exp(loglik), *(loglik.diff(theta) for theta in model.parameters)]
    function = sp.lambdify(model.responses, [e.xreplace(at).evalf() for e in parts], "scipy")
    nodes, weights = zip(*(rule(model, y, float(at[model.parameters[0]])) for y in model.responses))
    with np.errstate(all="ignore"):
        density, *score = np.broadcast_arrays(*function(*np.meshgrid(*nodes)))
        mass = density * np.prod(np.meshgrid(*weights), axis=0)
    kept = (mass > 1e-40) & np.isfinite(mass) & np.isfinite(score).all(axis=0)
    assert mass[kept].sum() == pytest.approx(1, abs=1e-8)
    scores = np.array(score)[:, kept]
    return scores * mass[kept] @ scores.T


@pytest.mark.slow
@pytest.mark.parametrize("name", [*(n for n in CATALOGUE if n not in UNSOLVED), *SOLVED])
def test_closed_form_is_the_variance_of_the_score(name: str) -> None:
    model = load(name)
    information = expected_information(model)
    assert information is not None
    assert information.free_symbols <= values(model).keys()
    assert {call.func.__name__ for call in information.atoms(sp.Function)} <= FUNCTIONS.keys()
    found = np.array(information.xreplace(values(model)).evalf(), dtype=float)
    np.testing.assert_allclose(found, by_quadrature(model), rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("name", [*UNSOLVED, *REFUSED])
def test_none_rather_than_wrong(name: str) -> None:
    assert expected_information(load(name)) is None


def test_orthogonal_parameters_give_exact_zeros() -> None:
    for name in ("normal", "gamma", "student", "logistic", "inverse_gaussian"):
        assert expected_information(load(name))[0, 1] == 0
