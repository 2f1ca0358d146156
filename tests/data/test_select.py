"""From a table and its roles to a sample: flags, conditions, bounds and binary data."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from symhoa.api.loading import load_model
from symhoa.data.design.formula import parse_formula
from symhoa.data.read.table import read_table
from symhoa.data.select import Roles, select
from symhoa.errors import DataError, SpecError, SymhoaError

INF, NAN = np.inf, np.nan
TRIAL = pd.DataFrame(
    {
        "y": [3.0, 5, 8, 9],
        "status": [2, 1, 2, 0],
        "end state": ["dead", "alive", "dead", "lost"],
        "died": ["yes", "no", "yes", "no"],
    },
    index=[7, 3, 5, 1],
)


def chosen(data, model="weibull", formulas=(), many=False, **roles):
    compiled = load_model(model)
    table = read_table(io.StringIO(data) if isinstance(data, str) else data)
    formulas = list(map(parse_formula, formulas))
    return select(compiled.spec, compiled.lags, table, Roles(**roles), formulas, many)


def bounds(selection, index=0):
    """Each row as its value, or as the pair between which it lies."""
    sample = selection.sample
    arrays = np.broadcast_arrays(sample.row["y"], sample.censored, *sample.censoring)
    return [(low, high) if flag else y for y, flag, low, high in zip(*(a[index] for a in arrays))]


@pytest.mark.parametrize(
    "roles",
    [
        {"event": "died"},
        {"event": "status == 2"},
        {"event": "status = 2"},
        {"event": "`end state` == 'dead'"},
        {"event": "died == TRUE"},
        {"event": "status > 1 & y < 100"},
        {"event": [1, 0, 1, 0]},
        {"event": pl.Series([True, False, True, False])},
        {"censored": "not died"},
        {"censored": "!died"},
        {"censored": "status == 0 | status == 1"},
        {"censored": "`end state` in ['alive', 'lost']"},
        {"censored": TRIAL.status < 2},
        {"censored": (TRIAL.status < 2).sort_index()},
    ],
    ids=str,
)
def test_every_way_to_flag_the_same_rows(roles):
    selection = chosen(TRIAL, **roles)
    assert bounds(selection) == [3, (5, INF), 8, (9, INF)]
    assert selection.counts == (2, 2, 0, 0)


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"event": "status"}, "'2' in row 1.*status == 2"),
        ({"event": "stat"}, "Did you mean 'status'"),
        ({"event": "end stat"}, "Did you mean 'end state'"),
        ({"event": "status + 1"}, "must compare"),
        ({"event": "died == yes"}, "put it in quotes"),
        ({"event": "`end state` == 'Dead'"}, "Did you mean 'dead'"),
        ({"event": "__import__('os').getcwd() == 1"}, "not a column, and as a condition"),
        ({"event": [1, 0]}, "one length"),
        ({"event": (TRIAL.status == 2).reset_index(drop=True)}, "index"),
        ({"event": "died", "censored": "died"}, "not both"),
        ({"censored": "died", "left_censored": "died"}, "both a lower and an upper"),
        ({"left_censored": "died", "upper": "status"}, "another bound"),
    ],
    ids=str,
)
def test_faulty_flags(roles, message):
    with pytest.raises(SymhoaError, match=message):
        chosen(TRIAL, **roles)


def test_a_row_whose_condition_is_unknown_is_dropped():
    data = {"y": [1, 2, 3, 4], "s": [1, None, 2, 2], "g": ["a", "b", "b", None]}
    selection = chosen(data, censored="s != 2 and g == 'a'")
    assert bounds(selection) == [(1, INF), 3] and selection.dropped == 2


@pytest.mark.parametrize(
    "data",
    [
        ["<0.5", 2, "≥ 7.5", "<= 1"],
        pd.Series([" < 0.5", "2", ">7.5", "≤1"], name="lead"),
        pd.DataFrame({"y": pd.Categorical(["<0.5", "2", ">=7.5", "=<1"])}),
        "<0.5\n2\n>7.5\n<1\n",
        "≤ 0.5\n2\n> 7.5\n< 1\n",
        "lead (ppb)\n< 0,5\n2\n> 7,5\n< 1\n",
        "Wells\n\nsite;y\na;<0,5\nb;2\nc;>7,5\nd;<1e0\n",
        "site y\na <0.5\nb 2\nc >7.5\nd <1\n",
    ],
)
def test_cells_with_a_sign(data):
    selection = chosen(data)
    assert bounds(selection) == [(-INF, 0.5), 2, (7.5, INF), (-INF, 1)]
    assert selection.counts == (1, 1, 2, 0)


def test_a_strict_bound_on_a_count_leaves_the_bound_out():
    selection = chosen(["<5", "<=5", ">5", ">=5", "<2.5", 1], "poisson")
    assert bounds(selection) == [(-INF, 4), (-INF, 5), (6, INF), (5, INF), (-INF, 2), 1]


def test_all_kinds_together_are_counted_by_weight():
    data = {"y": [1, 2, 3, 4], "s": [1, 0, 2, 3], "to": [NAN, NAN, NAN, 6], "w": [1, 2, 3, 4]}
    selection = chosen(data, event="s == 1", left_censored="s == 2", upper="to", weights="w")
    assert bounds(selection) == [1, (2, INF), (-INF, 3), (4, 6)]
    assert selection.counts == (1, 2, 3, 4)
    assert chosen([1, 2, 3], truncation=(0.5, 9)).counts == (3, 0, 0, 0)


def test_each_data_set_has_its_own_flags():
    data = {"y": [[1, "<2"], [3, 4]], "s": [[0, 1], [1, 0]]}
    selection = chosen(data, many=True, event="s == 1")
    assert [bounds(selection, k) for k in (0, 1)] == [[(1, INF), (-INF, 2)], [3, (4, INF)]]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"y": [1, "ND"]}, {}, "as in <5"),
        ({"y": [1, "<LOD"]}, {}, "as in <5"),
        ({"y": [1, "<0"]}, {}, "left-censored there, and must be positive"),
        ({"y": [1, None], "nd": [0, 1]}, {"left_censored": "nd"}, "missing in row 2.*limit"),
        ({"y": [1, 2], "x": [1, "<5"]}, {"formulas": ["k ~ x"]}, "Only the response"),
    ],
)
def test_no_message_advises_substitution(data, options, message):
    with pytest.raises(DataError, match=message) as caught:
        chosen(data, **options)
    assert "plain number" not in str(caught.value) and "empty" not in str(caught.value)


@pytest.mark.parametrize("y", [[1, 0, 1], [True, False, True], ["yes", "no", "yes"]])
def test_binary_data_need_no_trials(y):
    selection = chosen({"y": y}, "binomial")
    assert_array_equal(selection.sample.row["y"], [[1, 0, 1]])
    assert_array_equal(selection.sample.row["m"], [[1, 1, 1]])
    assert not selection.notes


def test_trials_are_not_assumed_where_that_is_doubtful():
    with pytest.raises(DataError, match=r"needs 'm'.*binary"):
        chosen({"y": [1, 0, 2]}, "binomial")
    assert '{"m": "N"}' in chosen({"y": [1, 0], "N": [9, 9]}, "binomial").notes[0]


def test_series_are_paired_by_index_or_refused():
    y, m = pd.Series([1, 2, 3], list("abc")), pd.Series([4, 5, 6], list("abc"))
    selection = chosen({"other": pd.Series([0]), "y": y[::-1], "m": m}, "binomial")
    assert_array_equal(selection.sample.row["m"] - selection.sample.row["y"], [[3, 3, 3]])
    for data in ({"m": m.reset_index(drop=True)}, {"m": m[::-1], "x": [1, 2, 3]}):
        with pytest.raises(DataError, match="index of 'm' differs"):
            chosen({"y": y} | data, "binomial")


@pytest.mark.parametrize("make", [np.float32, np.float16, lambda x: pd.array(x, "Float32")])
def test_narrow_floats_compare_as_the_decimals_they_show(make):
    data = {"y": make([0.7, 0.9, 1.3]), "x": make([0.1, 0.2, 0.3])}
    selection = chosen(data, censored="x <= 0.2", truncation=(0.7, None))
    assert bounds(selection) == [(0.7, INF), (0.9, INF), 1.3]


def test_a_series_takes_no_bounds():
    with pytest.raises(SpecError, match="lag"):
        chosen([1, "<2", 3], "ar1")
