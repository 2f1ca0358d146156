"""Design matrices, against formulaic's own."""

import io
import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from symhoa.data.design.formula import formula_columns, parse_formula
from symhoa.data.design.matrix import build_design, find_grouping
from symhoa.data.read.table import Table, read_table
from symhoa.errors import DataError, SpecError

RNG = np.random.default_rng(1)
FRAME = pd.DataFrame(
    {
        "x": RNG.uniform(1, 5, 40),
        "z": RNG.normal(size=40),
        "a b": RNG.uniform(1, 2, 40),
        "g": RNG.choice(list("cab"), 40),
        "h": pd.Categorical(RNG.choice(["low", "high"], 40), ["low", "high"]),
        "k": RNG.choice([2, 10, -1, 7], 40),
        "flag": RNG.random(40) < 0.5,
        "one": ["only"] * 40,
    }
)


def design_of(right, data=FRAME, rows=None):
    table, formula = read_table(data), parse_formula(f"mu ~ {right}")
    rows = rows or len(table.values(table.names[0]))
    return build_design(formula, formula_columns(formula, table), table.place, rows=rows)


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def assert_as_formulaic(right):
    design, expected = design_of(right), formulaic.model_matrix(right, FRAME)
    assert design.labels == tuple(expected.columns)
    assert isinstance(design.matrix, sparse.csc_array if len(design.labels) > 32 else np.ndarray)
    assert_allclose(dense(design.matrix), expected.to_numpy(float), rtol=1e-12, atol=1e-14)
    spans = expected.model_spec.term_indices.values()
    assert design.terms.tolist() == [term for term, span in enumerate(spans) for _ in span]
    assert_allclose(design.rows(dict(FRAME.items()))[0], dense(design.matrix), 1e-12, 1e-14)
    row, offset = pickle.loads(pickle.dumps(design)).row(FRAME.iloc[5].map(str).to_dict())
    assert_allclose(row, dense(design.matrix)[5], rtol=1e-12, atol=1e-14)
    assert offset == 0 and design.offset is None


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "0",
        "g - 1",
        "x:g + z + g:h",
        "g*h*C(k)*x",
        "0 + g:h:C(k)",
        "(x + g + h)**2 - g:h",
        "g/x + z %in% h",
        "one*g + x:one",
        "flag*x + C(z>0)",
        "C(flag):x",
        "`a b` + log(`a b`) + np.sqrt(x) + {x+1}",
        "I(-x**2/(1+z)) + I(k%3) + I((x>2)&(z<=0)) + I(g=='a') + I(g!=h)",
        "C(g,Sum)*C(k,contr.sum)",
        'C(g, Treatment("b")) + C(k, contr.treatment(base=7)) + C(h, Treatment(reference="high"))',
        "C(g, levels=['c','a','b']) + C(k, Sum, levels=[10, 7, 2, -1])",
        "center(x) + scale(log(x)) + I(scale(z, ddof=0)**2)",
        "poly(x, 3)*h + poly(z, degree=2, raw=True)",
        "bs(x, df=5) + bs(z, knots=[0], degree=1):g",
        "bs(x, df=4, include_intercept=True)*h",
        "0 + bs(x, df=4, include_intercept=True)",
    ],
)
def test_labels_and_values_are_formulaics(right):
    assert_as_formulaic(right)


FACTORS = ["x", "log(x)", "g", "h", "C(k)", "C(g, Sum)", "poly(z, 2)", "flag"]
TERMS = st.tuples(
    st.sampled_from(":*/"), st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3, unique=True)
)


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.sampled_from("01"), st.lists(TERMS, min_size=1, max_size=3))
def test_random_formulas_are_formulaics(intercept, terms):
    assert_as_formulaic(" + ".join([intercept, *(join.join(names) for join, names in terms)]))


@pytest.mark.parametrize(
    "data",
    [
        {"s": [10.0, 2.0, 1.0]},
        {"s": ["10", "2", "1"]},
        {"s": pd.Categorical([10.0, 2.0, 1.0], [0.5, 1.0, 2.0, 10.0])},
        'x,s\n0,"10"\n0,2.0\n0,1\n',
    ],
)
def test_whole_levels_have_one_spelling(data):
    design = design_of("C(s)", io.StringIO(data) if isinstance(data, str) else data)
    assert design.labels == ("Intercept", "C(s)[T.2]", "C(s)[T.10]")
    for two in (2, 2.0, "2", "2.0"):
        assert design.row({"s": two})[0].tolist() == [1, 1, 0]


def test_settings_broadcast():
    design = design_of("h + C(k):x + offset(z)")
    assert design.levels == {"h": ["low", "high"], "k": [-1, 2, 7, 10]}
    matrix, offset = design.rows({"h": [["low"], ["high"]], "k": 2, "x": [3, 4], "z": 1, "t": 0})
    assert matrix[:, [1, 3]].tolist() == [[0, 3], [0, 4], [1, 3], [1, 4]]
    assert offset.tolist() == [1] * 4


def test_undefined_settings_can_be_left_blank():
    design = design_of("I(log(x) > 0) + bs(z) + C(one, Sum)")
    matrix, offset = design.rows(design.example | {"x": [2, -1, 2], "z": [0, 0, 99]}, strict=False)
    assert np.isnan(offset).tolist() == np.isnan(matrix).any(axis=1).tolist() == [False, True, True]
    assert_allclose(design.row(design.example)[0], design.matrix[0])


def test_pi_is_the_number_unless_a_column_has_that_name():
    design = design_of("0 + cos(pi*t)", {"t": [0, 1]})
    assert design.matrix.tolist() == [[1], [-1]] and design.variables == ("t",)
    table = read_table({"t": [0, 1], "PI": [0, 0]})
    assert design_of("0 + cos(pi*t) + cos(np.pi*t)", table).matrix.tolist() == [[1, 1], [1, -1]]
    assert "pi is the column 'PI'" in table.notes[0]


def test_levels_as_users_type_them():
    data = {"dose_\u00b5g": ["1 \u00b5g", "2 \u00b5g"], "band": pd.cut([1, 5], [0, 2, 9])}
    design = design_of("dose_\u00b5g + band", data)
    assert design.row({"dose_\u03bcg": "2 \u03bcg", "band": "(2,9]"})[0].tolist() == [1, 1, 1]


def test_groups_are_the_combinations_that_occur():
    columns = {"a": pd.Categorical(list("vuvv"), list("vwu")), "b": np.array([10.0, 2, 2, 10])}
    codes, labels = find_grouping(["a", "b"], columns, rows=4)
    assert codes.tolist() == [1, 2, 0, 1] and labels == ["v:2", "v:10", "u:2"]


@pytest.mark.parametrize("as_file", [False, True])
def test_plain_data_give_the_same_design(as_file):
    frame = FRAME.assign(band=pd.cut(FRAME.x, [0, 2, 10]))
    table = read_table(io.StringIO(frame.to_csv(sep=";", decimal=",")) if as_file else frame)
    design = design_of(right := "x + g + h + band + flag", table)
    stored = pickle.dumps(table.to_plain(table.used))
    assert b"symhoa" not in stored and b"pandas" not in stored
    again = Table.from_plain(pickle.loads(stored))
    assert again.place(3) == table.place(3) and "z" not in again.names
    assert design_of(right, again).labels == design.labels
    assert_array_equal(design_of(right, again).matrix, design.matrix)


def test_awkward_names():
    data = {"C": ["u", "v"], "I": [1, 2], "log": [1, 10], "class": [3, 4], "cum.n": [4, 9]}
    design = design_of("0 + C(C) + I(I^2 + 1) + log10(log) + class + sqrt(cum.n)", data)
    assert design.labels[2:] == ("I(I ^ 2 + 1)", "log10(log)", "class", "sqrt(cum.n)")
    assert design.matrix.tolist() == [[1, 0, 2, 0, 3, 2], [0, 1, 5, 1, 4, 3]]


def test_offsets_and_scalars():
    design = design_of("0 + offset(log2(t)) + offset(-m)", {"t": [2, 8], "m": 1})
    assert design.matrix.shape == (2, 0) and design.variables == ("t", "m")
    assert_array_equal(design.offset, [0, 2])
    assert design.row({"T": "32", "m": 2, "other": "ignored"})[1] == 3
    assert design_of("1", {}, rows=3).matrix.tolist() == [[1], [1], [1]]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("log(x)", r"log\(x\) is not finite in row 2, where it is computed from 0"),
        ("scale(log(x))", "not finite in row 2"),
        ("I(sqrt(x - 1) > 0)", "not finite in row 2"),
        ("offset(1/x)", "not finite in row 2"),
        ("I(x * 9**9**9)", "not finite in row 1"),
        ("big:I(big)", r"big:I\(big\) overflows in row 3"),
        ("poly(x, 3)", "4 distinct values"),
        ("g + log(g)", "needs numbers, but finds 'a' in row 1"),
        ("I(g == 'c')", "no level 'c'"),
        ("C(g, Treatment('B'))", "Did you mean 'b'"),
        ("C(g, levels=['a'])", "leave out 'b', which is in row 2"),
        ("Intercept", "two coefficients"),
    ],
)
def test_faults_name_the_term_and_the_row(right, message):
    data = {"x": [1, 0, 2], "g": ["a", "b", "a"], "big": [1, 1, 1e200], "Intercept": [1, 2, 3]}
    with pytest.raises(DataError, match=message):
        design_of(right, data)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"g": "a", "k": 2}, "needs a value for 'x'"),
        ({"x": 2, "g": "d", "k": 2}, "no level 'd'.*a, b, c"),
        ({"x": 2, "g": "a", "k": "3"}, "no level 3"),
        ({"x": "tall", "g": "a", "k": 2}, "one number"),
        ({"x": [2, 3], "g": "a", "k": 2}, "one number"),
        ({"x": -1, "g": "a", "k": 2}, "not finite"),
        ({"x": 99, "g": "a", "k": 2}, "extrapolation"),
    ],
)
def test_faulty_covariates(at, message):
    with pytest.raises(DataError, match=message):
        design_of("log(x) + bs(x) + g + C(k)").row(at)


def test_many_groups_are_sparse():
    codes = np.arange(50_000) % 10_000
    design = design_of("0 + g", {"g": pd.Categorical(codes)})
    assert design.matrix.nnz == 50_000 and design.labels[-1] == "g[9999]"
    assert_array_equal(design.matrix @ np.arange(10_000), codes)


@pytest.mark.parametrize(
    "right", ["C(a):C(b)", "C(c, Sum)", " + ".join(f"bs(a + {i}, df=200)" for i in range(20))]
)
def test_designs_too_large_are_refused(right):
    rows = np.arange(20_000)
    with pytest.raises(DataError, match="would have more than"):
        design_of(right, {"a": rows, "b": rows, "c": np.minimum(rows, 10_000)})


def test_interactions_too_costly_to_code_are_refused():
    data = {f"g{i}": ["a", "b"] for i in range(30)}
    right = " + ".join(":".join(list(data)[i : i + 8]) for i in range(20))
    with pytest.raises(SpecError, match="too many interactions"):
        design_of(right, data)
