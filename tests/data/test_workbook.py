"""Excel workbooks."""

import datetime
import io
import sys

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from openpyxl.worksheet.formula import ArrayFormula

from symhoa.data.read.table import read_table
from symhoa.errors import DataError, SymhoaError


def workbook(merged=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        for cells in merged:
            page.merge_cells(cells)
    file = io.BytesIO()
    book.save(file)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_table_below_a_title(decimal):
    rows = [["Trial"], [], [None, "y", "g", "dead"], [None, 1.234, "a", True], []]
    rows += [[None, "2", "b", False], [None, "#N/A", "a"]]
    table = read_table(workbook(Data=rows), decimal=decimal)
    assert table.names == ("y", "g", "dead")
    assert_array_equal(table.numbers("y"), [1.234, 2, np.nan])
    assert_array_equal(table.flags("dead"), [1, 0, np.nan])
    assert list(table.values("g")) == ["a", "b", "a"]
    assert table.place(1) == "row 6 of sheet 'Data' in the file"


def test_merged_cells_fill_their_range():
    rows = [["Trial"], ["g", "bounds"], [None, "low", "high"], ["a", 1, 2], [None, 3], ["b", 4, 5]]
    merged = ["A1:C1", "A2:A3", "B2:C2", "A4:A5", "B5:C5", "A6:A7", "B6:B7", "C6:C7"]
    table = read_table(workbook(merged, Data=rows))
    assert table.names == ("g", "low", "high") and "merged cells" in table.notes[-1]
    assert list(table.values("g")) == ["a", "a", "b"]
    assert table.numbers("high").tolist() == [2, 3, 5]


def test_sheets():
    sheets = {"A": [["y"], [1]], "B": [[2], [3]]}
    assert "To read 'B', use sheet=" in read_table(workbook(**sheets)).notes[0]
    assert read_table(workbook(Cover=[["Trial"], ["by us"]], **sheets)).names == ("y",)
    for sheet in ("b", 3, "3"):
        table = read_table(workbook(**sheets), sheet=sheet)
        assert table.anonymous and table.numbers("value").tolist() == [2, 3]
    with pytest.raises(DataError, match=r"no sheet 'C'.*--sheet"):
        read_table(workbook(**sheets), sheet="C")


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ([None, "=B2+B3"], "row 4.*no saved result"),
        ([None, ArrayFormula("B4", "=SUM(B2:B3)")], "row 4.*no saved result"),
        ([None, datetime.date(2024, 1, 2)], "row 4.*date"),
        ([None, "#DIV/0!"], "row 4.*not a number"),
        (["Total", 3], "Row 4.*summary"),
    ],
)
def test_cells_that_are_not_data(last, message):
    with pytest.raises(DataError, match=message):
        read_table(workbook(A=[[None, "y"], [None, 1], [None, 2], last])).numbers("y")


def test_damaged_file_and_absent_reader(monkeypatch):
    file = workbook(A=[["y"], [1]])
    with pytest.raises(DataError, match="as an xlsx workbook"):
        read_table(io.BytesIO(file.getvalue()[:500]))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(SymhoaError, match=r"symhoa\[excel\]"):
        read_table(file)
