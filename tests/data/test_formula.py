"""What a formula may say."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symhoa.data.design.formula import formula_columns, parse_formula
from symhoa.data.design.matrix import build_design
from symhoa.data.read.table import read_table
from symhoa.errors import DataError, SpecError


@pytest.mark.parametrize(
    ("text", "parameter", "link", "variables"),
    [
        ("mu~1", "mu", None, ()),
        ("log(sigma) ~ a*b + offset(log(t))", "sigma", "log", ("a", "b", "t")),
        (" logit( p ) ~ cum.n + log(`a b`)", "p", "logit", ("cum.n", "a b")),
        ("identity(σ) ~ a + b - a", "σ", "identity", ("b",)),
        ("lambda ~ class + I(in*if) + C(C)", "lambda", None, ("class", "in", "if", "C")),
    ],
)
def test_parts(text, parameter, link, variables):
    formula = parse_formula(text)
    assert (formula.text, formula.parameter, formula.link) == (text, parameter, link)
    assert formula.variables == variables


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "is text"),
        ("x + z", "one parameter must come first"),
        ("Surv(t, e) ~ x", "name the flag with event="),
        ("cbind(y, n - y) ~ x", "name the trials"),
        ("y/n ~ x", "name the trials"),
        ("y ~ Q('a b')", "in backticks"),
        ("y ~ a/(1 + (x/e)^b)", "write = in place of ~"),
        ("a + b ~ x", "one parameter must come first"),
        ("sqrt(mu) ~ x", "not a link"),
        ("mu ~", "nothing follows"),
        ("mu ~ x +", "missing or misplaced"),
        ("mu ~ body mass", "backticks"),
        ("mu ~ log(x", "is missing"),
        ("mu ~ x^2", r"I\(x\^2\)"),
        ("mu ~ 2*x", r"inside I\(\)"),
        ("mu ~ x + 1|g", "brackets of its own"),
        ("mu ~ x*(1|g)", "brackets of its own"),
        ("mu ~ x - (1|g)", "brackets of its own"),
        ("mu ~ (|g)", "terms, a bar and a group"),
        ("mu ~ (0|g)", "must be a term"),
        ("mu ~ (1|log(g))", "must be columns"),
        ("mu ~ (1|g) + (x|g)", "two random effects for Intercept"),
        ("mu ~ .", "Name each column"),
        ("mu ~ factor(g)", "Did you mean 'C'"),
        ("mu ~ log(x, 2)", "one expression"),
        ("mu ~ x - offset(t)", "term of its own"),
        ("mu ~ g*offset(t)", "term of its own"),
        ("mu ~ log(poly(x, 2))", "outermost"),
        ("mu ~ C(g, Helmert)", "known contrast"),
        ("mu ~ C(g, Treatment(b))", "in quotes"),
        ("mu ~ poly(x, 2, _state=1)", "wrong arguments"),
    ],
)
def test_mistakes_name_a_remedy(text, message):
    with pytest.raises(SpecError, match=message):
        parse_formula(text)


@pytest.mark.parametrize(
    "term",
    [
        "__import__('os')",
        "{print(1)}",
        "np.load('f')",
        "I(x.sum())",
        "I((x).__class__)",
        "I(x[0])",
        "I(lambda: 1)",
        "I([x for x in x])",
        "I((x := 1))",
        "I(f'{x}')",
        "I('a' * 99)",
        "log(*x)",
        "log(**x)",
        "log(x, out=x)",
        "log(x)(x)",
        "x; x",
        "x # z",
    ],
)
def test_other_python_is_refused(term):
    with pytest.raises(SpecError):
        parse_formula(f"mu ~ {term}")


@pytest.mark.parametrize(
    ("right", "fixed", "random"),
    [
        ("(1|g)", "Intercept", ["Intercept|g"]),
        ("(1|g) - 1 + x", "x", ["Intercept|g"]),
        ("0 + (x|g) + I((x>0)|(z>0))", "I((x > 0) | (z > 0))", ["Intercept+x|g"]),
        ("x + (1 | a/b) + z", "Intercept+x+z", ["Intercept|a", "Intercept|a:b"]),
        ("(x || g) + (0 + z | a:b)", "Intercept", ["Intercept|g", "x|g", "z|a:b"]),
    ],
)
def test_random_terms_are_written_out_as_in_lme4(right, fixed, random):
    formula = parse_formula(f"probit(p) ~ {right}")
    assert "+".join(formula.term_labels) == fixed
    assert [f"{'+'.join(t.formula.term_labels)}|{t.label}" for t in formula.random] == random


def test_terms_are_dropped_by_marginality():
    formula = parse_formula("mu ~ a*b + log(x) + (1|g)")
    assert [formula.term_labels[i] for i in formula.droppable] == ["log(x)", "a:b"]
    smaller = formula.without(formula.droppable[0])
    assert smaller.term_labels == ("Intercept", "a", "b", "a:b")
    assert smaller.variables == ("a", "b") and smaller.random == formula.random


NAMES = [f"x{i}" for i in range(40)]
COSTLY = {
    "tower": "(a+b)**9**9**9",
    "power": f"({'+'.join(NAMES)})**30",
    "small power": f"({'+'.join(NAMES)})**8",
    "product": "*".join(NAMES),
    "order": ":".join(NAMES),
    "nested powers": "(((a+b+c)**8)**8)**8",
    "brackets": "(" * 5000 + "x" + ")" * 5000,
    "signs": f"I({'-' * 15000}x)",
    "chain": f"I({'+'.join('x' * 5000)})",
    "sum": "+".join("x" * 9000),
    "length": "x+" * 10**6,
    "digits": f"I({'9' * 5000})",
    "degree": "poly(x, 1000000000)",
    "spline": "bs(x, df=1000000000)",
}


@pytest.mark.parametrize("kind", COSTLY)
def test_costly_text_is_refused(kind):
    with pytest.raises(SpecError):
        parse_formula("mu ~ " + COSTLY[kind])


def test_columns_suit_their_use():
    table = read_table({"Dose": [1, None, 3], "lot": [1, 2, "2b"], "g": ["a", "b", None]})
    columns = formula_columns(parse_formula("mu ~ log(dose) + C(lot) + g"), table)
    assert list(columns) == ["dose", "lot", "g"]
    assert str(columns["dose"].tolist()) == "[1.0, nan, 3.0]"
    assert list(columns["lot"]) == ["1", "2", "2b"] and list(columns["g"].codes) == [0, 1, -1]
    for term, message in [("lot", "'2b' in row 3"), ("log(g)", "'a' in row 1"), ("dos", "'Dose'")]:
        with pytest.raises(DataError, match=message):
            formula_columns(parse_formula(f"mu ~ {term}"), table)


PIECES = ["x", "g", "0", "1", "2", "'a'", "C(", "I(", "log(", "poly(", "bs(", "offset(", "scale("]
PIECES += [*"()+-*:/^,{}=<~", ")", ")", "==", "%in%", "x", "g"]


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=8))
def test_any_text_is_built_or_refused(pieces):
    table = read_table({"x": [1, 2, 4], "g": ["a", "b", "a"]})
    text = " ".join(pieces)
    with contextlib.suppress(SpecError, DataError):
        formula = parse_formula(f"mu ~ {text}{')' * (text.count('(') - text.count(')'))}")
        design = build_design(formula, formula_columns(formula, table), table.place, rows=3)
        assert design.matrix.shape == (3, len(design.labels))
