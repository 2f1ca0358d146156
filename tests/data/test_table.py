"""Frames, mappings and arrays."""

import pickle
import subprocess
import sys
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from symhoa.data.read.frames import unwrap
from symhoa.data.read.table import read_table
from symhoa.errors import DataError

NAN = np.nan


@pytest.mark.parametrize(
    "column",
    [
        [1, None, 3],
        (1.0, NAN, 3.0),
        ["1", "n/a", " 3 "],
        [Decimal(1), pd.NA, "3"],
        np.ma.array([1, 99, 3], mask=[0, 1, 0]),
        np.array([1, NAN, 3], dtype=np.float32),
        pd.Series([1, None, 3], dtype="Int64", index=[7, 5, 6]),
        pd.Series([1, None, 3], dtype="Float64"),
        pd.Series(["1", None, "3"], dtype="string"),
        pd.Categorical([1, None, 3], categories=[3, 1]),
        pl.Series([1, None, 3]),
        pl.Series([1.0, None, 3.0]),
        pl.Series([Decimal(1), None, Decimal(3)]),
    ],
)
def test_every_kind_of_column_gives_the_same_numbers(column):
    numbers = read_table({"y": column}).numbers("y")
    assert type(numbers) is np.ndarray and numbers.dtype == np.float64
    assert_array_equal(numbers, [1, NAN, 3])


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pl.LazyFrame])
def test_frames(make):
    data = {" Time ": [0.5, 1.5, None], "g": ["b ", None, "a"], "read": [True, False, None]}
    table = read_table(make(data))
    assert table.names == ("Time", "g", "read") and not table.anonymous
    assert_array_equal(table.numbers("time"), [0.5, 1.5, NAN])
    assert_array_equal(table.flags("read"), [1, 0, NAN])
    assert_array_equal(table.values("read"), [1, 0, NAN])
    assert list(table.values("g").categories) == ["a", "b"]
    assert list(table.values("g").codes) == [1, -1, 0]
    assert table.place(2) == "row 3"
    assert read_table(table) is table


def test_structured_array():
    table = read_table(np.array([(1, b"a"), (2, b"b")], dtype=[("x", int), ("g", "S1")]))
    assert_array_equal(table.numbers("x"), [1, 2])
    assert list(table.values("g")) == ["a", "b"]


@pytest.mark.parametrize(
    "source", [[1, 2], np.array([[1], [2]]), range(1, 3), pd.Series([1, 2]), pl.Series([1, 2])]
)
def test_one_unnamed_column(source):
    table = read_table(source)
    assert table.anonymous
    assert_array_equal(table.numbers(table.names[0]), [1, 2])


def test_named_series():
    assert read_table(pd.Series([1], name="t")).names == ("t",)
    assert read_table(pl.Series("t", [1])).names == ("t",)


@pytest.mark.parametrize("source", [None, 3, np.ones((3, 2)), {1, 2}])
def test_sources_without_columns(source):
    with pytest.raises(DataError, match="no named columns"):
        read_table(source)


def test_batches_are_not_copied_and_scalars_stay_scalars():
    batch = np.eye(3)
    table = read_table({"y": batch, "m": 5, "junk": object()})
    assert table.numbers("y") is batch and table.flags("y") is batch
    assert table.numbers("m").shape == () and table.numbers("m") == 5
    with pytest.raises(DataError, match="'2' in row 3 of data set 2"):
        read_table({"c": [[0, 0, 1], [0, 1, 2]]}).flags("c")


def test_plain_data_import_no_frame_library():
    code = (
        "import io, sys, symhoa.data.design.formula; from symhoa.data.read.table import read_table;"
        "read_table({'y': [1, None]}).values('y'); read_table(io.StringIO('y\\n1')).numbers('y');"
        "assert not {'pandas', 'polars', 'formulaic'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_find():
    table = read_table({"x": [1], "X": [2], "Gro\u0308ße": [3], "ab": [4], "AB": [5]})
    assert [table.find(name) for name in ("X", " größe", "z")] == ["X", "Gro\u0308ße", None]
    with pytest.raises(DataError, match="fits 2 columns"):
        table.find("Ab")
    with pytest.raises(DataError, match="fits 2 columns"):
        read_table(pd.DataFrame([[1, 2]], columns=["y", "y"])).numbers("y")
    with pytest.raises(DataError, match="Did you mean 'weight'"):
        read_table({"weight": [1]}).numbers("wieght")


def test_flags():
    table = read_table({"c": ["Yes", "no", "TRUE", "f", "1", 0, ""], "d": [0, 1, "dead"]})
    assert_array_equal(table.flags("c"), [1, 0, 1, 0, 1, 0, NAN])
    with pytest.raises(DataError, match="'dead' in row 3"):
        table.flags("d")


@pytest.mark.parametrize("word", ["lost", "<0.5", "1_0", "10²", "#DIV/0!", "true", 1j, [1, 2]])
def test_a_stray_word_makes_no_factor(word):
    table = read_table({"x": [1.5, word, 3]})
    for read in (table.numbers, table.values):
        with pytest.raises(DataError, match=r"Column 'x' has .* in row 2, which is not a number"):
            read("x")


def test_a_declared_factor_may_mix_numbers_and_words():
    table = read_table({"x": [1, "control", 3], "c": pd.Categorical(["1", "control", "3"])})
    assert list(table.values("x", factor=True)) == list(table.values("c")) == ["1", "control", "3"]


@pytest.mark.parametrize(
    "column",
    [pd.date_range("2024-01-01", periods=2), ["1/2/2024", "3/4/2024"], ["5%", "7%"], ["$5", "$7"]],
)
def test_dates_and_amounts_are_neither_numbers_nor_levels(column):
    table = read_table({"x": column})
    with pytest.raises(DataError, match=r"row 1.*C\(\)"):
        table.values("x")
    assert len(table.values("x", factor=True).categories) == 2


def test_category_order_is_kept():
    order = ["low", "NA", "high"]
    for column in (pd.Categorical(order, order), pl.Series(order, dtype=pl.Enum(order))):
        assert list(read_table({"g": column}).values("g").categories) == order
    column = pl.Series(["b", None, "a"], dtype=pl.Categorical)
    assert list(read_table({"g": column}).values("g").codes) == [1, -1, 0]


def test_doubtful_levels_are_noted():
    table = read_table({"g": ["None", "NA", "Na", "drug", "Drug"], "s": ["10", "9"]})
    assert list(table.values("g").categories) == ["Drug", "Na", "None", "drug"]
    assert list(table.values("s").categories) == ["9", "10"]
    notes = " ".join(pickle.loads(pickle.dumps(table)).notes)
    for part in ("'NA' is taken as missing", "'None' is taken as a level", "different levels"):
        assert part in notes
    assert "digits as text" in notes


def test_long_codes_stay_distinct():
    codes = [2**60, 2**60 + 1]
    for column in (codes, pd.array([*codes, None]), pl.Series([*codes, None])):
        assert len(read_table({"id": column}).values("id", factor=True).categories) == 2


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pd.to_timedelta([1, 2], "D"), "duration"),
        (pl.Series([timedelta(1), timedelta(2)]), "duration"),
        ([timedelta(1), timedelta(2, 30)], "duration"),
        (["1 days 02:00:00", "120:30:00"], "duration"),
        (["5 Jan 2024", "March 3rd, 2024"], "date"),
        (["05JAN24", "Tue, 09-Feb-2024 10:00"], "date"),
        (["3:45 PM", "9:10 am"], "time"),
    ],
)
def test_durations_and_dates_in_words_make_no_factor(column, message):
    with pytest.raises(DataError, match=rf"row 1.*{message}.*C\(\)"):
        read_table({"x": column}).values("x")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (date(1960, 3, 1), np.datetime64("1960-03-01")),
        (datetime(2024, 1, 5, 9, 30), np.datetime64("2024-01-05T09:30")),
        (timedelta(2, 30), np.timedelta64(172_830, "s")),
    ],
)
def test_polars_times_keep_their_values_and_gaps(value, expected):
    times = unwrap(pl.Series([value, None]))
    assert times[0] == expected
    assert np.isnat(times[1])


@pytest.mark.parametrize(
    ("column", "noted"),
    [
        (["1 days", "2 days"], True),
        (["24h", "48 h"], True),
        (["Jan 2024", "2024-02"], True),
        (["<5", "<2", "7"], True),
        (["May", "June"], False),
        (["<40", "40-60", ">60"], False),
    ],
)
def test_levels_that_may_be_quantities_are_noted(column, noted):
    table = read_table({"x": column})
    assert len(table.values("x").categories) == len(column) and bool(table.notes) == noted


def test_a_formula_is_no_level():
    with pytest.raises(DataError, match=r"row 3.*no saved result"):
        read_table({"g": ["a", "b", '=IF(A3>1,"a","b")']}).values("g", factor=True)


def test_float32_is_moved_only_within_its_rounding():
    narrow = np.float32(np.random.default_rng(0).lognormal(0, 20, 2000))
    assert_array_equal(np.float32(read_table(narrow).numbers("value")), narrow)
    typed = np.arange(-9999, 9999) / 1000
    assert_array_equal(read_table(np.float32(typed)).numbers("value"), typed)
