"""Distributions by name, equations, correlations and labels."""

import numpy as np
import pytest
import sympy as sp
import sympy.stats
from scipy import stats

import symhoa
from symhoa.api.loading import load_model, load_record
from symhoa.compiler.spec.compose import compose, is_equation
from symhoa.compiler.spec.labels import find_label, labels_in
from symhoa.compiler.spec.parser import Scope, parse
from symhoa.compiler.spec.record import read_keys
from symhoa.compiler.spec.symbolic import interpret, make_symbol

X, Y = np.array([0.5, 1.0, 2.0]), np.array([1.0, 0.0, 4.0])


@pytest.mark.parametrize("name", symhoa.catalogue.specs())
def test_every_catalogue_model_can_be_built_on(name):
    base = load_record(name)
    parameters = {f"{key}0": domain.as_written() for key, domain in base.parameters.items()}
    arguments = ", ".join(f"{key}={key}0" for key in base.parameters)
    built = read_keys(
        {"name": "m", "distribution": f"{name}({arguments})", "parameters": parameters}
    )
    assert built.interest.keys() >= base.interest.keys()
    assert read_keys(built.as_written() | {"name": "m"}) == built


def test_the_users_names_win_over_those_underneath():
    """The GEV's spec has its own sigma, t and w, and its interests take p and T."""
    model = symhoa.Model(
        "m",
        distribution="gev(T + w*p, sigma=sigma*exp(t*p), xi=0.1)",
        response="level",
        parameters={"T": "real", "w": "real", "sigma": "positive", "t": "real"},
        covariates="p",
    )
    module, theta = load_model(model).module, [0.2, 0.5, 1.3, -0.1]
    law = stats.genextreme(-0.1, 0.2 + 0.5 * X, 1.3 * np.exp(-0.1 * X))
    assert module.loglik(theta, {"level": Y, "p": X}) == pytest.approx(law.logpdf(Y).sum())
    level = module.interest("return_level", theta, 20, data={"p": X[0]})[0]
    assert level == pytest.approx(law.isf(0.05)[0])


def test_a_constant_can_become_a_parameter_and_pi_a_name():
    parameters = {"pi": "real", "df": "positive"}
    model = symhoa.Model("m", distribution="student(mu=pi, sigma=2, nu=df)", parameters=parameters)
    found = load_model(model).module.loglik([0.3, 4], {"y": Y})
    assert found == pytest.approx(stats.t.logpdf(Y, 4, 0.3, 2).sum())


def test_an_expression_cannot_leave_its_parameters_domain():
    model = symhoa.Model(
        "m", distribution="poisson(mu=a + b*x)", parameters=["a", "b"], covariates="x"
    )
    found = load_model(model).module.loglik([[1, 1], [-1, 1]], {"y": [0, 0, 4], "x": X})
    np.testing.assert_allclose(found, [stats.poisson.logpmf([0, 0, 4], 1 + X).sum(), np.nan])


A, S = sp.symbols("a s", positive=True)


@pytest.mark.parametrize(
    ("variable", "law", "y"),
    [
        (sympy.stats.Gamma("y", A, S), stats.gamma(0.4, 0, 0.3), [0.2, 3]),
        (sympy.stats.Pareto("y", A, S), stats.pareto(0.3, 0, 0.4), [0.5, 3]),
        (sympy.stats.Skellam("y", A, S), stats.skellam(0.4, 0.3), [-3, 0, 2]),
    ],
    ids=["gamma", "pareto", "skellam"],
)
def test_a_random_variable_of_sympys(variable, law, y):
    module = load_model(symhoa.Model("m", distribution=variable)).module
    exact = (getattr(law, "logpmf", None) or law.logpdf)(y).sum()
    assert module.loglik([0.4, 0.3], {"y": y}) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        ("nromal(a, s)", "Did you mean 'normal'"),
        ("normal(mu=a + z, sigma=s)", "column 5: 'z' is not declared"),
        ("normal(mean=a, sigma=s)", "normal has no 'mean'"),
        ("normal(mu=a*s)", "normal needs sigma"),
        ("normal(a, s, 3)", "too many"),
        ("normal(a, mu=s)", "mu is given twice"),
        ("normal(mu=a + mu, sigma=s)", "defined from itself"),
        ("normal(mu=a, sigma=s) + 1", "not one call"),
        ("normal(mu=, sigma=s)", "missing"),
        (sympy.stats.Normal("y", A, S) + 1, "not one named variable"),
    ],
    ids=str,
)
def test_a_faulty_distribution(distribution, message):
    with pytest.raises(symhoa.SpecError, match=message):
        symhoa.Model("m", distribution=distribution, parameters={"a": "real", "s": "positive"})


def test_equations_may_use_one_another_in_any_order():
    equations = ["sigma = cv*mu", "mu = top*x/(1 + x)", "log(top) = a + b*x"]
    new = {"a": "real", "b": "real", "top": "positive", "cv": "positive"}
    spec = compose(load_record("normal"), equations, new, ["x", "other"])
    assert (list(spec.parameters), list(spec.covariates)) == (["a", "b", "cv"], ["x"])
    mu = np.exp(0.1 + 0.2 * X) * X / (1 + X)
    found = load_model(symhoa.Model(**spec.as_written())).module.loglik(
        [0.1, 0.2, 0.5], {"y": Y, "x": X}
    )
    assert found == pytest.approx(stats.norm.logpdf(Y, mu, 0.5 * mu).sum())
    assert [is_equation(f) for f in (*equations, "mu ~ I(x == 1)")] == [True, True, True, False]


@pytest.mark.parametrize(
    ("equation", "new", "message"),
    [
        ("mu = a*dsoe", ["a"], "'dsoe' is neither a column nor a parameter.*Did you mean 'dose'"),
        ("mu = a*dose", ["a", "b"], "no formula or correlation uses b"),
        ("mean = a*dose", ["a"], "left side"),
        ("mu = sigma*dose", ["sigma"], "already has 'sigma'"),
    ],
)
def test_a_faulty_equation(equation, new, message):
    with pytest.raises(symhoa.SpecError, match=message):
        compose(load_record("normal"), [equation], dict.fromkeys(new, "real"), ["dose"])


def correlated(text, model="normal"):
    return compose(load_record(model), (), {"r": "positive"}, ["u", "v"], text)


def test_a_correlation_keeps_its_parameters_apart():
    spec = correlated("exp(-distance(u, 2*v)/r)")
    assert (list(spec.parameters), list(spec.correlation_parameters)) == (["mu", "sigma"], ["r"])
    assert read_keys(spec.as_written()) == spec
    correlation = interpret(spec).correlation
    values = {"u": 1, "other(u)": 4, "v": 1, "other(v)": 3, "r": 2}
    assert correlation.subs({s: values[s.name] for s in correlation.free_symbols}) == sp.exp(
        -sp.S(5) / 2
    )


@pytest.mark.parametrize(
    ("text", "model", "message"),
    [
        ("exp((other(u) - u)/r)", "normal", "change places"),
        ("exp(-u/r)", "normal", "change places"),
        ("exp(-distance(u)/(r*sigma))", "normal", "density uses too"),
        ("exp(-distance(u, y)/r)", "normal", "involves no covariate"),
        ("exp(-distance(u)/r)", "poisson", "needs a normal model"),
        ("exp(-distance(u)/r)", "ar1", "with lag"),
    ],
)
def test_a_faulty_correlation(text, model, message):
    with pytest.raises(symhoa.SpecError, match=message):
        interpret(correlated(text, model))


TYPED = {
    "mu[w_\N{MICRO SIGN}l]": "mu[w_μl]",
    "mu[g[T.(1, 2]]]": "mu[g[T.(1,2]]]",
    "mu[g[T.[1, 2)]]": "mu[ g[T.[1, 2)] ]",
    "mu[I(x ** 2 + 1)]": "mu [I(x^2+1)]",
    "mu[cor(1,x|g)]": "mu[cor(1, x | g)]",
    "mu[h[T.a b]]": "mu[h[T.a b]]",
    "mu[h[T.ab]]": "mu[h[T.ab]]",
}


@pytest.mark.parametrize(("label", "typed"), TYPED.items())
def test_a_label_is_found_however_it_is_typed(label, typed):
    scope = Scope({name: make_symbol(name) for name in (*TYPED, "mu[x]")})
    text = f"2*{typed} - mu[x]"
    assert parse(text, scope, "key") == 2 * make_symbol(label) - make_symbol("mu[x]")
    assert find_label(typed, TYPED) == label and label in labels_in(text, TYPED)


def test_a_response_may_be_called_density():
    model = symhoa.Model("m", response="density", parameters="m", log_density="-(density - m)^2")
    assert symhoa.fit(model, {"density": [1, 2, 9]}).estimates["m"] == pytest.approx(4)
