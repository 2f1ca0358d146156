"""Text files as people save them."""

import contextlib
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from symhoa.data.read.table import read_table
from symhoa.errors import DataError

CLEAN = "time,dose,site\n0.31,1,Köln\n-4.5,2,Bonn\n12,3,Köln\n"
ROWS = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "quoted decimal commas": 'time,dose,site\n"0,31",1,Köln\n"-4,5",2,Bonn\n12,3,Köln',
    "sep line": "sep=;\n" + GERMAN,
    "spaces": CLEAN.replace(",", "   "),
    "pipes": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , ").replace("time", "TIME\xa0"),
    "padded quotes": CLEAN.replace("Köln", ' "Köln" '),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below the header": "\n".join([ROWS[0], *(row + "," for row in ROWS[1:])]),
    "title": "Trial 7, March\n\n" + GERMAN,
    "padded title": "Trial,,\nRuns:,3,\n,,\n" + CLEAN,
    "comments": "# a, b, c, d\n" + CLEAN + "# end\n",
    "underlined": "\n".join([ROWS[0], "-,--,", *ROWS[1:]]),
    "fence": f"```csv\n{CLEAN}```\n",
    "write.csv": "\n".join(f'"{i or ""}",{row}' for i, row in enumerate(ROWS)),
    "write.table": "\n".join(f'"{i}",{row}' if i else row for i, row in enumerate(ROWS)),
    "unicode": CLEAN.replace("-", "−").replace("12", "１２\xa0").replace("ö", "o\u0308"),
}


def read(content, **options):
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(form):
    table = read(FORMS[form])
    assert [name.lower() for name in table.names] == ["time", "dose", "site"]
    assert table.numbers("time").tolist() == [0.31, -4.5, 12]
    assert table.values("dose").tolist() == [1, 2, 3]
    assert list(table.values("site")) == ["Köln", "Bonn", "Köln"]


def test_assumptions_are_noted():
    assert read(CLEAN).notes == read(GERMAN).notes == ()
    assert "Windows-1252" in read(FORMS["code page"]).notes[0]
    assert "line 3 of the file as the header" in read(FORMS["title"]).notes[0]
    assert "empty lines" in read("y\n1\n\n2\n").notes[0]
    assert "several lines" in read('y,g\n1,a\n2,"\n3,b\n4,"\n').notes[0]
    table = read("y\n1\n2\n4\n5\n12\n")
    assert len(table.numbers("y")) == 5 and "line 6 of the file is the sum" in table.notes[0]


def test_paths_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "f.csv"
    path.write_text('Title\n\ny,remark\n1,"two\nlines"\n\n2,\n')
    assert read_table(path).place(1) == read_table(str(path)).place(1) == "line 7 of f.csv"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(FORMS["utf-16"])))
    assert read_table("-").place(0) == "line 2 of standard input"
    for absent in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(DataError, match="Cannot read"):
            read_table(absent)


@pytest.mark.parametrize(
    ("text", "anonymous", "expected"),
    [
        ("17.88\n28.9\n33\n", True, [17.88, 28.9, 33]),
        ("17,88\n28,9\n33\n", True, [17.88, 28.9, 33]),
        ("NA\n1\n2\n", True, [np.nan, 1, 2]),
        ("5", True, [5]),
        ("time taken\n17,88\n28,9\n33\n", False, [17.88, 28.9, 33]),
        ("Weight, kg\n1.5\n2.5\n", False, [1.5, 2.5]),
        ("Report\n\nhours\n1\n2\n", False, [1, 2]),
        ("Na\n1\n2\n", False, [1, 2]),
        ("PM2.5\n1\n2\n", False, [1, 2]),
    ],
)
def test_one_column(text, anonymous, expected):
    table = read(text)
    assert table.anonymous is anonymous and len(table.names) == 1
    assert_array_equal(table.numbers(table.names[0]), expected)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("y,x\n1.234,1\n2.345,2", {}, [1.234, 2.345]),
        ("y;x\n1.006;1\n0.996;2", {}, [1.006, 0.996]),
        ("y;x\n1,234;0,5\n2,345;2", {}, [1.234, 2.345]),
        ("y;x\n1.234,5;1\n2.345;2", {}, [1234.5, 2345]),
        ("y;x\n1\u202f234,5;1\n2;2", {}, [1234.5, 2]),
        ("y;x\n1'234.5;1\n2;2", {}, [1234.5, 2]),
        ('y,x\n"1,234,567",1\n"2,345",2', {}, [1234567, 2345]),
        ('y,x\n"1,234",0.5\n999,2', {}, [1234, 999]),
        ("y;x\n1.234;1\n2.345;2", {"decimal": ","}, [1234, 2345]),
        ("y;x\n1.234;1\n2.345;2", {"decimal": "."}, [1.234, 2.345]),
        ("y\n1,5\n2,7", {"decimal": ","}, [1.5, 2.7]),
        ("y\n1,5\n2,7", {"delimiter": ","}, [5, 7]),
        ("y:x\n1:5\n2:7", {"delimiter": ":"}, [1, 2]),
        ("y\tx\n1\t5\n2\t7", {"delimiter": "tab"}, [1, 2]),
        ("y,x\nNA,1\n,2\n.,3\nn/a,4\n#N/A,5\n-,6\nNone,7\n1,8", {}, [np.nan] * 7 + [1]),
    ],
)
def test_numbers(text, options, expected):
    assert_array_equal(read(text, **options).numbers("y"), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("y;x\n1.234;1\n2.345;2", r"'1.234' in line 2.*decimal=.*--decimal"),
        ("y\tx\n5\t1\n1,234\t2", r"'1,234' in line 3.*--decimal"),
        ("y\tx\n0.996\t1\n1,006\t2", r"'1,006' in line 3.*--decimal"),
        ("y;x\n0,5;1\n0,6;2\n0.7;3", r"'0.7' in line 4.*--decimal"),
        ("y\n1,5\n2,7", r"'1,5'.*--decimal.*--delimiter"),
        ("x,y\n1,2\n3,4,5\n6,7", r"Line 3 .* 3 fields where 2.*'3,4,5'.*--delimiter"),
        ("x,y\n1,2,5\n2,4,5", r"Line 2 .* 3 fields"),
        ("x,y\n1,2\n3\n6,7", r"Line 3 .* 1 field where 2"),
        ('y,g\n1,a\n2,"b\n3,c\n', r"line 3.*quote"),
        ("g,y\na,1\nb,2\nTotal,3", r"Line 4 .*'Total'"),
        ("g,y\na,1\nb,2\nMean,1.5\nSD,0.7", r"Line 4 .*'Mean'"),
        ("x,y\nm,kg\n1,2\n3,4", r"'kg' in line 2"),
        ("x,y\n1,2024-01-02\n2,2024-01-03", r"line 2.*date"),
        ("x,y,y\n1,2,3", r"fits 2 columns"),
        ("1.5,2\n3.5,4", r"no header: line 1"),
        ("x:y\n1:2", r"--delimiter"),
        ("x,y\n", r"no data"),
        (" \n", r"nothing"),
        ("y,g\n1,Köln\n2,Zürich\n".encode() + b"3,\xff", r"Line 4 .* not valid utf-8"),
        (b"y\n1\n\x81", r"Line 3 .*--encoding"),
        (b"\xd0\xcf\x11\xe0\0\0", r"old .* workbook"),
    ],
)
def test_refusals_name_the_cause(content, message):
    with pytest.raises(DataError, match=message):
        read(content).numbers("y")


@pytest.mark.parametrize("first", ["about 17.5", "<5", "#DIV/0!"])
def test_a_damaged_first_value_is_not_taken_for_a_header(first):
    table = read(f"{first}\n1\n2\n")
    with pytest.raises(DataError, match="line 1"):
        table.numbers(table.names[0])


def test_options():
    assert list(read("y,g\n1,Жук".encode("cp1251"), encoding="cp1251").values("g")) == ["Жук"]
    for option in ("encoding", "delimiter", "decimal", "sheet"):
        with pytest.raises(DataError, match=option):
            read(CLEAN, **{option: "rubbish"})


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from([",.", ";,", "\t,", " ."]))
def test_floats_round_trip(values, marks):
    delimiter, decimal = marks
    text = "y|x\n" + "".join(f"{value!r}|0.5\n" for value in values)
    table = read(text.replace(".", decimal).replace("|", delimiter))
    assert table.numbers("y").tolist() == values


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.text('y1.,;"\t \n\n#-', max_size=30))
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(DataError):
        table = read(text)
        assert len({len(table.values(name, factor=True)) for name in table.names}) == 1
