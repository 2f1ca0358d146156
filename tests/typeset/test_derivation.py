"""The formulas to read, against mpmath's derivatives of the density."""

import importlib
import os
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from compiler_oracle import assert_close, function, jet, packed
from shown_formulas import CATALOGUE, Evaluator, shown

import symhoa
from symhoa.api.loading import load_model, load_record
from symhoa.compiler.spec.record import read_keys
from symhoa.compiler.spec.symbolic import Symbolic, interpret
from symhoa.errors import SpecError
from symhoa.typeset.derivation import Derivation, derive
from symhoa.typeset.named_calls import differentiate

PAIR = {"response": {"y1": "real", "y2": "real"}, "parameters": {"theta": [-1, 1]}}
CORRELATED = "exp(-(y1^2 - 2*theta*y1*y2 + y2^2)/(2*(1 - theta^2))) / (2*pi*sqrt(1 - theta^2))"
SCALAR = {"response": {"y": "real"}, "parameters": {"a": "real", "s": "positive"}}
COUNT = {"response": {"y": "count"}, "parameters": {"a": "positive"}}
OTHERS = {
    "correlation": {
        **PAIR,
        "density": CORRELATED,
        "pivot": ["(y1 + y2)/sqrt(1 + theta)", "(y1 - y2)/sqrt(1 - theta)"],
    },
    "no_pivots": {**PAIR, "density": CORRELATED},
    "repeated_pivot": {**PAIR, "density": CORRELATED, "pivot": ["theta*(y1 + y2)"] * 2},
    "laplace": {**SCALAR, "density": "exp(-abs(y - a)/s)/(2*s)", "pivot": "(y - a)/s"},
    "two_lags": {
        **SCALAR,
        "define": {"z": "(y - a*lag(y, 1)*lag(y, 2))/(s*sqrt(1 + lag(y, 1)^2))"},
        "log_density": "-z^2/2 - log(s) - log(2*pi*(1 + lag(y, 1)^2))/2",
        "pivot": "z",
    },
    "lag_without_pivot": {**SCALAR, "density": "exp(-(y - a*lag(y))^2/s)/sqrt(pi*s)"},
    "split_normal": {
        **SCALAR,
        "define": {"z": "Piecewise(((y - a)/s, y < a), ((y - a)/(2*s), True))"},
        "density": "exp(-z^2/2)*sqrt(2/pi)/(3*s)",
        "pivot": "z",
    },
    "count_without_mean": {**COUNT, "density": "a^y/(1 + a)^(y + 1)"},
    "taken_letters": {
        "response": {"i": "real"},
        "parameters": {"V": "real", "Vhat": "positive"},
        "covariates": {"n": "positive"},
        "define": {"u": "(i - V*n)/Vhat"},
        "density": "1/(pi*Vhat*(1 + u^2))",
        "pivot": "u",
    },
}
SPECIAL = {"normcdf": mp.ncdf, "betainc_regularized": lambda *a: mp.betainc(*a, regularized=True)}
SIZE = 4


@cache
def load(name: str) -> Symbolic:
    if name in OTHERS:
        return interpret(read_keys({"name": name, **OTHERS[name]}))
    return shown(name).notation.model


@cache
def derived(name: str) -> Derivation:
    return derive(load(name)) if name in OTHERS else shown(name)


class Sample:
    """A few rows, a value of θ and a pretended estimate, which suit every domain above."""

    def __init__(self, name: str) -> None:
        self.model, self.derivation = load(name), derived(name)
        model, self.notation = self.model, self.derivation.notation
        steps = range(len(model.parameters))
        self.theta = [mp.mpf(0.45) + k / 16 for k in steps]
        self.theta_hat = [mp.mpf(0.7) - k / 12 for k in steps]
        if name == "weibull3":  # the threshold must be below the data
            self.theta[2], self.theta_hat[2] = mp.mpf(0.1), mp.mpf(-0.2)
        values = [1, 3, 0, 2] if model.spec.discrete else [0.3, 0.8, 0.55, 0.15]
        self.columns = {
            y.name: [mp.mpf(v) + k / 7 * v**2 for v in values]
            for k, y in enumerate(model.responses)
        } | {x.name: [mp.mpf(v) for v in (5, 4, 6, 7)] for x in model.covariates}
        self.rows = range(self.notation.first, SIZE + 1)
        self.V: dict[tuple[int, int, int], mp.mpf] = {}
        loglik = model.log_density if model.density is None else sp.log(model.density)
        self.term = self.compiled(loglik)

    def compiled(self, expression: sp.Expr):
        """A function of θ, a row, and the columns, made without the code under test."""
        model = self.model
        places = {s: (s, 0) for s in (*model.responses, *model.covariates)} | model.lags
        constants = {c: sp.Rational(model.spec.constants[c.name]) for c in model.constants}
        written = model.expand(expression).xreplace(constants)
        f = sp.lambdify([*model.parameters, *places], written, [SPECIAL, "mpmath"])
        return lambda theta, i, columns: f(
            *theta, *(columns[s.name][i - 1 - k] for s, k in places.values())
        )

    def loglik(self, *theta, columns=None):
        return sum(self.term(theta, i, columns or self.columns) for i in self.rows)

    def with_value(self, i: int, value) -> dict:
        name = self.model.responses[0].name
        return self.columns | {name: [*self.columns[name][: i - 1], value, *self.columns[name][i:]]}

    def moved(self, r: int, step) -> dict:
        """The data, moved along column r of V."""
        return self.columns | {
            y.name: [v + step * self.V.get((j, i, r), 0) for i, v in enumerate(column, 1)]
            for j, y in enumerate(self.model.responses)
            for column in [self.columns[y.name]]
        }

    def value(self, formula: sp.Expr, i: int = 0):
        model, notation = self.model, self.notation
        known = {c: mp.mpf(model.spec.constants[c.name]) for c in model.constants}
        known |= dict(zip(model.parameters, self.theta))
        known |= {notation.estimates[p]: x for p, x in zip(model.parameters, self.theta_hat)}
        known |= {notation.size: SIZE, notation.index: i}
        return self.walk(self.derivation.written_out(formula), known)

    def walk(self, e: sp.Basic, known: dict):
        if e.is_Symbol:
            return known[e]
        if isinstance(e, sp.Indexed):
            at = [int(self.walk(index, known)) for index in e.indices]
            if e.base in self.notation.directions:
                return self.V.get((self.notation.directions.index(e.base), *at), 0)
            return self.columns[e.base.name][at[0] - 1]
        if isinstance(e, sp.Sum | sp.Integral):
            *inner, (x, *ends) = e.limits
            body = e.func(e.function, *inner) if inner else e.function
            low, high = (self.walk(end, known) for end in ends)
            if isinstance(e, sp.Integral):
                return mp.quad(lambda u: self.walk(body, known | {x: u}), [low, high])
            steps = range(int(low), int(min(high, 45)) + 1)
            return sum(self.walk(body, known | {x: mp.mpf(k)}) for k in steps)
        if isinstance(e, sp.Piecewise):
            return next(self.walk(v, known) for v, c in e.args if self.walk(c, known))
        return (
            operation(e.func, len(e.args))(*(self.walk(a, known) for a in e.args))
            if e.args
            else constant(e)
        )

    def find_directions(self) -> None:
        directions = self.derivation.directions
        for i in self.rows:
            for (j, r), entry in directions.todok().items():
                self.V[j, i, r] = self.value(entry, i)


@cache
def operation(kind: type, arity: int):
    symbols = sp.symbols(f"x:{arity}")
    return sp.lambdify(symbols, kind(*symbols), [SPECIAL, "mpmath"])


@cache
def constant(e: sp.Basic):
    return bool(e) if e in (sp.true, sp.false) else mp.mpf(float(e))


def partial(f, point, *positions: int):
    return mp.diff(f, point, [positions.count(k) for k in range(len(point))])


def close(found, wanted, tolerance: float = 1e-9) -> bool:
    return abs(found - wanted) <= tolerance * (1 + abs(wanted))


def has_pivots(name: str) -> bool:
    return "pivot" in OTHERS[name] if name in OTHERS else bool(load_record(name).pivot)


EVERY = [*CATALOGUE, *(name for name in OTHERS if name != "repeated_pivot")]
WITH_PIVOTS = [n for n in EVERY if has_pivots(n) or n == "inverse_gaussian"]


@pytest.mark.parametrize("name", EVERY)
def test_likelihood_and_its_derivatives(name: str) -> None:
    sample = Sample(name)
    derivation, theta = sample.derivation, sample.theta
    assert close(sample.value(derivation.loglik), sample.loglik(*theta))
    assert derivation.information.is_symmetric(simplify=False)
    for r in range(len(theta)):
        assert close(sample.value(derivation.score[r]), partial(sample.loglik, theta, r))
        for c in range(r + 1):
            wanted = -partial(sample.loglik, theta, r, c)
            assert close(sample.value(derivation.information[r, c]), wanted)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_PIVOTS)
def test_directions_hold_every_pivot_fixed(name: str) -> None:
    sample = Sample(name)
    sample.find_directions()
    for pivot in map(sample.compiled, sample.model.pivots or [sample.model.cdf]):
        for i in sample.rows:
            for r in range(len(sample.theta)):

                def along(step, pivot=pivot, i=i, r=r):
                    theta = [x + step * (k == r) for k, x in enumerate(sample.theta_hat)]
                    return pivot(theta, i, sample.moved(r, step))

                assert close(mp.diff(along, 0), 0)


def test_integrals_follow_the_recursion_with_lags() -> None:
    sample = Sample("lag_without_pivot")
    sample.V[0, 2, 0] = 0.25
    wanted = sample.columns["y"][1] + sample.theta_hat[0] * 0.25
    assert close(sample.value(sample.derivation.directions[0], 3), wanted)


@pytest.mark.parametrize(
    ("name", "wanted"), [("poisson", 1), ("binomial", 4), ("count_without_mean", 1)]
)
def test_directions_of_a_count_differentiate_its_mean(name: str, wanted: int) -> None:
    assert close(Sample(name).value(derived(name).directions[0], 2), wanted)


@pytest.mark.parametrize("name", [n for n in OTHERS if n not in ("no_pivots", "repeated_pivot")])
def test_phi_is_the_derivative_along_the_directions(name: str) -> None:
    """The catalogue's φ is tested through q."""
    sample = Sample(name)
    derivation, p = sample.derivation, len(sample.theta)
    if derivation.directions.has(sp.Integral):  # any values will do, since V appears by name
        sample.V = {(0, i, r): mp.mpf(i + r) / 3 for i in sample.rows for r in range(p)}
    else:
        sample.find_directions()
    for r in range(p):

        def along(step, *theta, r=r):
            return sample.loglik(*theta, columns=sample.moved(r, step))

        point = [0, *sample.theta]
        assert close(sample.value(derivation.phi[r]), partial(along, point, 0))
        for c in range(p):
            assert close(sample.value(derivation.phi_theta[r, c]), partial(along, point, 0, c + 1))


def test_a_score_that_jumps_with_the_count_shows_the_score_variable() -> None:
    hurdle = symhoa.Model(
        "hurdle",
        response={"y": "count"},
        parameters={"mu": "positive", "p": "unit"},
        log_density="Piecewise((log(p), y < 1), (log(1 - p), True)) + y*log(mu) - loggamma(y + 1)"
        " - Piecewise((0, y < 1), (log(exp(mu) - 1), True))",
        mean="(1 - p) * mu / (1 - exp(-mu))",
    )
    assert "E[θ̂]" in str(hurdle.derive())


def test_negative_binomial_uses_the_score_variable() -> None:
    sample = Sample("negative_binomial")
    sample.theta_hat = [mp.mpf(0.5), mp.mpf(1.5)]
    terms = [lambda *theta, u=u: sample.term(theta, 1, sample.with_value(1, u)) for u in range(46)]
    weights = [mp.exp(f(*sample.theta_hat)) * partial(f, sample.theta_hat, 1) for f in terms]
    phi = SIZE * sum(w * f(*sample.theta) for w, f in zip(weights, terms))
    slope = SIZE * sum(w * partial(f, sample.theta, 0) for w, f in zip(weights, terms))
    assert close(sample.value(sample.derivation.phi[1]), phi)
    assert close(sample.value(sample.derivation.phi_theta[1, 0]), slope)


def test_normal_directions_are_visibly_the_residuals() -> None:
    derivation, (mu, sigma) = derived("normal"), load("normal").parameters
    notation = derivation.notation
    y = sp.IndexedBase(load("normal").responses[0])[notation.index]
    residual = (y - notation.estimates[mu]) / notation.estimates[sigma]
    assert derivation.directions == sp.ImmutableMatrix([[1, residual]])
    assert derivation.score[0] == sp.Sum(y - mu, (notation.index, 1, notation.size)) / sigma**2


def test_expected_information_is_for_the_whole_sample() -> None:
    sample = Sample("binomial")
    (p,) = sample.theta
    assert close(sample.value(derived("binomial").expected_information[0]), 22 / (p * (1 - p)))
    assert derived("gev").expected_information is None


def test_a_vector_response_without_pivots_has_skovgaards_form() -> None:
    derivation = derived("no_pivots")
    assert derivation.directions is None and derivation.phi.has(sp.Integral)
    assert "Skovgaard's form" in derivation.text()
    with pytest.raises(SpecError, match="do not determine"):
        derived("repeated_pivot")


@pytest.mark.parametrize(
    ("domain", "log_density", "printed"),
    [
        ("count", "y*log(a) - log(Sum(a^j/factorial(j)^s, (j, 0, inf)))", "Σ[j = 0, ∞]"),
        ("positive", "-a*y - log(Integral(exp(-a*u - s*u^2), (u, 0, inf)))", "∫[0, ∞]"),
        ("count", "-a*log(y + s) - log(zeta(1 + a, s))", "∂₁²ζ(a + 1, s)"),
        ("positive", "a*log(y) - log(besselk(a, s))", "∂₁²besselk(a, s)"),
        ("positive", "log(lowergamma(a, s*y))", "∂₁lowergamma(a, s yᵢ)"),
        ("positive", "log(normcdf(a*y/s))", "M(x) ="),
    ],
)
def test_sums_integrals_and_shapes_are_differentiated(domain, log_density, printed) -> None:
    keys = {"response": {"y": domain}, "parameters": {"a": "positive", "s": "positive"}}
    derivation = symhoa.Model("trial", log_density=log_density, **keys).derive()
    assert printed in re.sub(" +", " ", derivation.text())
    theta, steps = np.array([0.8, 1.3]), 1e-4 * np.eye(2)
    value = Evaluator(derivation, {"y": [1.0, 3.0]}, theta)
    for formula, slope in (
        (derivation.loglik, derivation.score),
        (derivation.score, -derivation.information),
    ):
        change = [np.ravel(value(formula, theta + h) - value(formula, theta - h)) for h in steps]
        # The error of a central difference is about its step squared.
        np.testing.assert_allclose(value(slope, theta), np.array(change) / 2e-4, 1e-6, 1e-6)


def test_a_derivative_in_a_shape_is_a_number_at_a_point() -> None:
    a = sp.Symbol("a")
    slope = differentiate(sp.besselk(a, 2), a).xreplace({a: sp.S.Half})
    exact = mp.sqrt(mp.pi / 4) * mp.e1(4) * mp.exp(2)  # DLMF 10.38.7
    assert float(slope) == pytest.approx(float(exact))


@pytest.mark.parametrize(
    ("name", "prior"),
    [("gumbel", "1/sigma"), ("weibull", "1/(k*scale)"), ("exponential", "1/mu"), ("gev", "None")],
)
def test_the_default_prior_of_a_group_model_is_its_right_invariant_measure(name, prior) -> None:
    assert str(derived(name).default_prior) == prior


def test_the_features_shown_are_those_shipped() -> None:
    for name, theta in (("gumbel", [1, 2]), ("gpd", [2, 0.1]), ("poisson", [3])):
        module, derivation = importlib.import_module(f"symhoa.generated.{name}"), derived(name)
        value = Evaluator(derivation, {"y": [1]}, theta)
        moments = {key: module.interest(key, theta)[0] for key in ("mean", "variance")}
        for key in derivation.features.keys() - {"hazard", "survival"}:
            given = {x: {"t": 2, "p": 0.9}[x] for x in module.INTERESTS[key]["arguments"]}
            found = value(derivation.features[key], theta, **given, **moments)
            assert found == pytest.approx(module.interest(key, theta, *given.values())[0])


def test_a_correlation_is_shown_and_shipped_with_its_derivatives() -> None:
    model = symhoa.Model(
        "waves",
        distribution="normal(mu=mu, sigma=sigma)",
        parameters={"mu": "real", "sigma": "positive", "r": "positive", "c": [0, 2]},
        covariates={"x": "real"},
        correlation="exp(-(distance(x)/r)^c)",
    )
    exact = jet(function("exp(-(3/r)^c)"), {"r": 2, "c": 1.5}, "rc")
    shipped = np.errstate(all="ignore")(load_model(model).module.CORRELATION["function"])
    assert_close(packed(*shipped([2.0, 1.5], [], {"x": 1.0, "other(x)": 4.0})), exact)
    derivation = pickle.loads(pickle.dumps(model.derive()))
    value = Evaluator(derivation, {"x": [1, 4], "y": [0, 0]}, [0, 1])
    found = [value(e, [0, 1], r=2, c=1.5, i=1, j=2) for e in derivation.correlation]
    assert_close(packed(found[0], found[1][:, 0], found[2]), exact)
    assert "Ωᵢⱼ = sdᵢ sdⱼ Rᵢⱼ" in re.sub(" +", " ", derivation.text())


@pytest.mark.slow
def test_output_does_not_depend_on_the_hash_seed() -> None:
    script = """
import sys
from importlib.resources import files
from symhoa.compiler.derive.expected import expected_information
from symhoa.typeset.derivation import derive
from symhoa.compiler.spec.record import read_file
from symhoa.compiler.spec.symbolic import interpret
for name in sys.argv[1:]:
    model = interpret(read_file(files("symhoa.catalogue") / f"{name}.toml"))
    print(derive(model).latex(), expected_information(model))
"""
    command = [sys.executable, "-c", script, "beta", "student"]

    def output(seed: str) -> bytes:
        return subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed})

    with ThreadPoolExecutor() as pool:
        assert len(set(pool.map(output, "12"))) == 1
