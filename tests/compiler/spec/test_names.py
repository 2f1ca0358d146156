import ast

import numpy as np
import pytest
import sympy as sp

import symhoa
from symhoa.likelihood.modules import module_from

NAMES = """
lambda gamma E S I x0 np σ pi time os Any V total row theta v1 _s1 sigma eta_sigma exp log
special math _n _ __ é è x order eta terms PARAMETERS DOMAINS inputs None and lag stacked _jet
Piecewise ﬁ fi log_gamma summed _centre0 True shifts x² psi_f data
""".split()  # noqa: SIM905


def model_with(y, a, b, x, k, z, f, p):
    return symhoa.Model(
        "named",
        response={y: "positive"},
        parameters={a: "real", b: "positive"},
        covariates={x: "real"},
        constants={k: 2},
        define={z: f"(ln({y}) - {a}*{x})/{b}"},
        log_density=f"-{z}^2/{k} - ln({b}*{y}) + loggamma({k})",
        pivot=z,
        interest={f"{f}({p})": f"{a}*{p}^{k} + {b}^2"},
    )


def answers(names):
    y, _, _, x, k, _, f, _ = names
    module = symhoa.api.loading.load_model(model_with(*names)).module
    theta, data = [0.3, 1.2], {y: [1.0, 2.0, 4.0], x: [1.0, -1.0, 3.0], k: 3}
    V = module.directions(theta, data)
    found = [*module.evaluate(theta, data), V, module.phi_theta(theta, data, V)]
    found += module.interest(f, theta, 0.7, data={k: 3})
    row = {name: np.array(value, float) for name, value in data.items()}
    centres, statistics = module.sufficient_statistics(row)
    found.append(module.canonical_coefficients(theta, row, centres)[::6].T @ statistics)
    return np.concatenate([np.ravel(part) for part in found])


@pytest.mark.slow
@pytest.mark.parametrize("first", range(len(NAMES)))
def test_each_awkward_name_in_each_role(first):
    names = (NAMES * 2)[first : first + 8]
    np.testing.assert_allclose(answers(names), answers("yabxkzfp"), rtol=1e-13)


def test_a_declared_name_does_not_hide_a_function():
    model = symhoa.Model("m", response="exp", parameters="gamma", density="exp(-exp)*gamma(gamma)")
    assert module_from(model.source()).loglik([4], {"exp": [1]}) == pytest.approx(np.log(6) - 1)


@pytest.mark.parametrize(
    "text",
    ['"""\nraise SystemExit\n"""', "\\", "{{ 7*7 }}{% x %}", "a\0\r\u2028\ud800'b", "a\n\n\n\n#b"],
    ids=ascii,
)
def test_a_description_is_only_data(text):
    def source(description):
        keys = {"response": "y", "parameters": "a", "log_density": "-(y -\n a)^2"}
        return symhoa.Model("m", description=description, **keys).source()

    def shape(source):
        return [type(node) for node in ast.walk(ast.parse(source.encode()))]

    assert module_from(source(text)).SPEC["description"] == text
    assert shape(source(text)) == shape(source("plain"))


def test_objects_and_strings_give_the_same_code():
    y, mu, pi = sp.symbols("y mu pi", real=True)
    s = sp.Symbol("σ", positive=True)
    branch = sp.Piecewise((sp.Abs(y), (y > 0) & sp.Ne(y, 2)), (sp.Max(y, -1), True))
    objects = symhoa.Model(
        "m",
        response=y,
        parameters=[mu, s],
        density=sp.exp(-((y - mu) ** 2) / (2 * s**2) - branch) / (sp.sqrt(2 * sp.pi) * s),
        constants={pi: 2},
        interest={"f": 0.25 * pi * sp.pi * sp.E * mu},
    )
    strings = symhoa.Model(
        "m",
        response="y",
        parameters={"mu": "real", "σ": "positive"},
        density="exp(-(y - mu)^2/(2*σ**2) - Piecewise((abs(y), y > 0 and y != 2),"
        "(max(y, -1), True)))/(sqrt(2*acos(-1))*σ)",
        constants={"pi": 2},
        interest={"f": "pi*acos(-1)*exp(1)*mu/4"},
    )
    one, other = (model.source().partition("#: Where V")[2] for model in (objects, strings))
    assert one and one.splitlines() == other.splitlines()
