import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symhoa
from symhoa import limits
from symhoa.compiler.spec.functions import FUNCTIONS
from symhoa.compiler.spec.parser import Scope, parse
from symhoa.compiler.spec.symbolic import make_symbol

GOOD = {
    "name": "good",
    "response": {"y": "real"},
    "parameters": {"mu": "real"},
    "log_density": "-(y - mu)^2/2",
}
SCOPE = Scope({name: make_symbol(name) for name in "ab"})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"log_density": "y - muu"}, r"log_density, column 5: 'muu'.*Did you mean 'mu'"),
        ({"log_density": "2 mu + y"}, r"column 3.*To multiply, write \*"),
        ({"log_density": "mu(y)"}, r"column 1.*To multiply"),
        ({"log_density": "(y - mu"}, r"column 8.*Add '\)'"),
        ({"log_density": "e^y - mu"}, r"write exp\(1\)"),
        ({"log_density": "exq(y) - mu"}, "Did you mean 'exp'"),
        ({"log_density": "exp(y, mu)"}, "exp takes 1 here, not 2"),
        ({"log_density": "y > mu"}, "Use Piecewise"),
        ({"log_density": "y*mu/0"}, "column 6.*not a finite real"),
        ({"log_density": "y*mu*sqrt(-1)"}, "column 6.*not a finite real"),
        ({"log_density": "y"}, "log_density: it does not involve mu. Use or remove"),
        ({"log_density": None}, "exactly one of"),
        ({"density": "y*mu"}, "exactly one of"),
        ({"pivot": "y"}, "pivot: it does not involve mu.*Correct it"),
        ({"pivot": ["y", "mu"]}, "pivot: there are 2 for 1.*Give one each"),
        ({"mean": "mu"}, "mean: this key is for counts"),
        ({"support": "y - mu"}, "support, column 1.*such as y > 0"),
        ({"parameters": {"mu": "postive"}}, "parameters.mu.*Did you mean 'positive'"),
        ({"parameters": {"mu": [1, 0]}}, "parameters.mu.*lower end first"),
        ({"parameters": {"mu": "count"}}, "parameters.mu.*cannot be a count"),
        ({"covariates": {"mu": "real"}}, "covariates.mu.*already declared under parameters"),
        ({"constants": {"k": "many"}}, "constants.k.*Write one"),
        ({"start": {"m": 1}}, "start.m.*Did you mean 'mu'"),
        ({"define": {"a": "b", "b": "mu"}}, "define.a, column 1.*not declared"),
        ({"interest": {"a": "y*mu"}}, "interest.a.*response y. Remove it"),
        ({"interest": {"a": "2"}}, "interest.a.*no parameter"),
        ({"interest": {"q(p, p)": "mu"}}, "interest.q.*repeated"),
        ({"log_density": "lag(mu, 1)*y"}, "column 1: lag takes a response"),
        ({"name": "../up"}, "name:.*cannot name a module"),
        ({"name": "a\n"}, "name:.*cannot name a module"),
        ({"name": "class"}, "name:.*keyword"),
        ({"name": "numpy"}, "name:.*Choose another"),
        ({"covariates": {'x"]; import os #': "real"}}, "covariates:.*not a name"),
        ({"log_density": "__import__('os').getcwd()"}, "column 12.*cannot be used"),
        ({"log_density": "y.real + mu"}, "column 2.*cannot be used"),
        ({"log_density": 'y["""]*mu'}, "column 1.*not declared"),
        ({"log_density": "y*mu + d", "define": {"z": "y - y", "d": "1/z"}}, "not a finite real"),
        ({"log_density": "y*mu*sqrt(z)", "define": {"z": "-1"}}, "not a finite real"),
        (
            {"log_density": "Piecewise((y*mu, sqrt(z) > 0), (y, True))", "define": {"z": "-1"}},
            "real",
        ),
        ({"log_density": None, "density": "-exp(y*mu)"}, "density:.*not positive"),
        ({"pivot": "mu + sign(y)"}, "pivot:.*does not move"),
    ],
)
def test_a_fault_names_its_key_place_and_remedy(change, message):
    with pytest.raises(symhoa.SpecError, match=message):
        symhoa.Model(**GOOD | change).source()


def chain(first, step, length=40):
    return {"d0": first} | {f"d{k + 1}": step.replace("d", f"d{k}") for k in range(length)}


@pytest.mark.parametrize(
    "change",
    [
        {"pivot": "9^9^9^9"},
        {"pivot": "(" * 10_000 + "y" + ")" * 10_000},
        {"pivot": "-" * 10_000 + "y"},
        {"pivot": "y^" * 10_000 + "y"},
        {"pivot": "y+" * 100_000 + "y"},
        {"pivot": "1e999999999"},
        {"pivot": "factorial(10^9)"},
        {"pivot": "((9^999)^999)^999"},
        {"pivot": "exp(exp(exp(exp(9))))"},
        {"pivot": "exp(10^9*log(9))"},
        {"pivot": "(((9*y)^999)^999)^999"},
        {"pivot": "besselj(10^300, 10^300)"},
        {"pivot": "y*mu*d40", "define": chain("y", "sin(d) + cos(d)")},
        {"pivot": "y*mu*d40", "define": chain("9", "d*d")},
        {"pivot": "y*mu*d40", "define": chain("9*y", "d^999")},
        {"pivot": "y*mu*d3", "define": chain("9", "9^d", 3)},
        {"pivot": "y*mu*factorial(d)", "define": {"d": "10^9"}},
        {"pivot": "y*mu*exp(d*log(9))", "define": {"d": "10^9"}},
        {"interest": {"f(p)": "mu*9^p", "g": "f(10^10)"}},
        {"interest": {"f(p)": "mu*gamma(p)", "g": "f(10^9)"}},
        {"interest": chain("mu", "sin(d) + cos(d)")},
    ],
    ids=lambda change: str(change)[:50],
)
def test_huge_input_is_refused_quickly(change):
    with pytest.raises(symhoa.SpecError) as refusal:
        symhoa.Model(**GOOD | change).source()
    assert "seconds" not in str(refusal.value)  # a guard refused it, and not the clock


def test_slow_work_is_interrupted(monkeypatch):
    monkeypatch.setattr(limits, "DERIVATION_SECONDS", 0.05)
    with pytest.raises(symhoa.SpecError, match="passed the limit"), limits.bounded_work("Waiting"):
        while True:
            time.sleep(0.01)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -9),
        ("2^a^b", 512),
        ("a/b/2", 0.75),
        ("a - b - 1", 0),
        ("b**-a*8", 1),
        ("1e1×a", 30),
    ],
)
def test_precedence(text, value):
    assert parse(text, SCOPE, "key").subs(dict(zip(SCOPE.names.values(), (3, 2)))) - value == 0


_TREES = st.recursive(
    st.sampled_from(["a", "b", "0", "1", "-1", "0.5", "999", "1e300", "pi", "True"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^<=&|"), inner),
        st.builds("Piecewise(({}, {}), ({}, True))".format, inner, inner, inner),
        st.builds(
            lambda name, arguments: f"{name}({', '.join(arguments)})",
            st.sampled_from([*sorted(FUNCTIONS), "Eq", "And", "Not"]),
            st.lists(inner, min_size=1, max_size=2),
        ),
    ),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.text(max_size=20) | st.text("ab01.e+-*/^()[],<=&~ ", max_size=20) | _TREES)
def test_any_text_is_an_expression_or_a_spec_error(text):
    try:
        expression = parse(text, SCOPE, "key")
    except symhoa.SpecError as error:
        assert str(error).startswith("key")
    else:
        assert expression.free_symbols <= set(SCOPE.names.values())
