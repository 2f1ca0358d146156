"""A large file, read through pandas, gives what the checking reader gives."""

import io
import pickle
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symhoa.data.read import large
from symhoa.data.read.table import read_table
from symhoa.errors import DataError

TOP = "y,g,x\n" + "".join(f"{i}.5,a,{i % 7}\n" for i in range(410))
END = "1.25,b,2\n" * 5


def attempt(use, name):
    try:
        return str(use(name).tolist())
    except DataError as error:
        return re.sub("'.*'", "", str(error))  # A number may be quoted in another spelling.


def outcome(text, threshold):
    """All that a user can see of a file, and whether pandas read it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(large, "LARGE_BYTES", threshold)
        patch.setattr(large, "_BLOCK_BYTES", 64)
        try:
            table = read_table(io.BytesIO(text.encode()))
        except DataError as error:
            return str(error), False
    uses = (table.numbers, table.flags, table.values, lambda name: table.values(name, factor=True))
    seen = [attempt(use, name) for name in table.names for use in uses]
    seen += [table.notes, table.to_plain([])["origin"][0].tolist()]
    return seen, isinstance(table._columns, large.LateColumns)


@pytest.mark.parametrize(
    ("text", "regular"),
    [
        (TOP + END.rstrip(), True),
        ("\ufeffTitle\n\n" + TOP + END + "\n\n", True),
        ((TOP + END).replace("\n", "\r\n"), True),
        ((TOP + END).replace(",", ";").replace(".", ","), True),
        (TOP + 'NA,"Köln, ""alt""",\n,"",1\n<5, c ,#N/A\n' + END, True),
        ("".join(f"{i},5\n" for i in range(500)), True),
        (TOP + "".join(f"{1 / i!r},a,{7.0**-i!r}\n" for i in range(1, 300)), True),
        (TOP + f"NA,,{2**60}\n,NA,{2**60 + 1}\n" + END, True),
        (TOP + "1,a\n2,b,3,4\n" + END, False),
        (TOP + "1" + "," * 258 + "1\n" + END, False),
        (TOP + ",,\n" + END, False),
        (TOP + "# a remark,,\n" + END, False),
        (TOP + '1,"two\nlines",3\n' + END, False),
        (TOP + '1,5" a,6" b,3\n' + END, False),
        (TOP + END + "9,Total,9\n", False),
    ],
    ids=range(15),
)
def test_both_readers_agree(text, regular):
    assert outcome(text, 0) == (outcome(text, 10**9)[0], regular)


CELLS = st.sampled_from(["", "1", "a", '"a,b"', '""']) | st.text('1,"# \t\n\r\xa0\\', max_size=3)


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(st.tuples(CELLS, CELLS, CELLS))
def test_both_readers_agree_on_any_line(cells):
    text = TOP + ",".join(cells) + "\n" + END
    assert outcome(text, 0)[0] == outcome(text, 10**9)[0]


def test_the_table_outlives_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(large, "LARGE_BYTES", 0)
    (path := tmp_path / "big.csv").write_text(TOP + END)
    table = read_table(path)
    path.unlink()
    for one in (table, pickle.loads(pickle.dumps(table))):
        assert one.numbers("y")[[0, -1]].tolist() == [0.5, 1.25]
        assert one.place(414) == "line 416 of big.csv"
