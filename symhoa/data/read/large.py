"""Reading a large text file one column at a time, by pandas' reader.

The top of the file is read in the usual way, which settles the dialect and the header. pandas
pads short lines and says nothing of long ones, so the rest is first checked to be regular: on
each line one row, with a field for each column. Any other file is left to `read_delimited`.
"""

import csv
import re
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import IO, Any

import numpy as np

from symhoa.data.read import dialect
from symhoa.data.read.cells import EXACT, MISSING, read_numbers
from symhoa.data.read.delimited import read_delimited
from symhoa.data.read.sheet import FOOT, SAMPLE, Grid, drop_rule, refuse_totals
from symhoa.errors import DataError

#: A smaller file is read whole in less time than pandas takes to import.
LARGE_BYTES = 4_000_000
#: Small enough to stay in the processor's cache while it is checked, and below the 128 KiB from
#: which the C allocator asks the system for fresh pages each time.
_BLOCK_BYTES = 96 * 1024
#: Lone returns, bytes that are not text, and the marks that may end a file.
_SUSPECT = (b"\r", b"\0", b"\x1a", b"`")
_QUOTE, _LINE_END = b'"\n'


class LateColumns(Sequence[Any]):
    """Columns that are parsed when they are first asked for: to floats, or else to cells.

    They come from a temporary copy of the file's body, so that they take no memory until then,
    and later changes to the file do not reach them.
    """

    def __init__(self, top: Grid) -> None:
        self._top = top
        self._loaded: dict[int, Any] = {}
        self._lock = threading.Lock()
        self.body = tempfile.TemporaryFile()  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self.body.close)
        self.body.write(b"\n")  # At the very start, pandas would strip a byte-order mark.

    def __len__(self) -> int:
        return len(self._top.columns)

    def __getitem__(self, position: Any) -> Any:
        self.load([range(len(self))[position]])
        return self._loaded[position]

    def load(self, positions: Iterable[int]) -> None:
        """Parse several columns in one pass, or in two if their top rows were misleading."""
        with self._lock:
            cells = {j: self._top.columns[j] for j in set(positions) - self._loaded.keys()}
            if cells and not self._parse({j: self._as_floats(top) for j, top in cells.items()}):
                self._parse(cells)

    def _as_floats(self, cells: list[str]) -> np.ndarray | list[str]:
        """Return the top of a column as floats if they can be read in no other way."""
        style = self._top.style
        if style.decimal != "," and not style.doubts_point:
            values, strays = read_numbers(cells, ".")
            if not strays and "," not in "".join(cells) and not (abs(values) >= EXACT).any():
                return values
        return cells

    def _parse(self, tops: dict[int, Any]) -> bool:
        """Continue each column as its top is, floats or cells, and say whether that worked."""
        import pandas as pd

        numeric = [j for j, top in tops.items() if isinstance(top, np.ndarray)]
        # Before 3.1 pandas rounds the last digit wrongly, unless it is told not to.
        old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
        self.body.seek(0)
        try:
            frame = pd.read_csv(
                self.body,
                sep=self._top.style.delimiter,
                header=None,
                usecols=list(tops),
                dtype=dict.fromkeys(tops, object) | dict.fromkeys(numeric, float),
                na_values=dict.fromkeys(numeric, MISSING),
                keep_default_na=False,
                skipinitialspace=True,
                **({"float_precision": "round_trip"} if old else {}),
            )
        except ValueError:
            if not numeric:
                raise
            return False
        if any((frame[j].abs() >= EXACT).any() for j in numeric):
            return False  # They may be long codes, which must stay distinct.
        for j, top in tops.items():
            self._loaded[j] = np.r_[top, frame[j]] if j in numeric else top + frame[j].tolist()
        return True


def read_large(
    file: IO[bytes], name: str, delimiter: str | None, decimal: str | None
) -> Grid | None:
    """Return the table in a regular UTF-8 file, or None for any other file."""
    head = b"".join(islice(file, 2 * SAMPLE)).replace(b"\r\n", b"\n")
    if b"\r" in head or b"\0" in head:
        return None
    try:
        top = drop_rule(read_delimited(head.decode(), name, delimiter, decimal))
        separator, last = top.style.delimiter or " ", head.count(b"\n")
        settled = len(top.lines) >= SAMPLE and top.lines[-1] == last
        if not settled or separator == " " or not separator.isascii():
            return None
        columns = LateColumns(top)
        count, blocks = 0, list[bytes]()
        for block in _blocks(file):
            if not (rows := _regular_rows(block, separator.encode(), len(columns))):
                return None
            columns.body.write(block)
            count, blocks = count + rows, [*blocks, block][-FOOT:]
        columns.body.flush()
        lines = b"".join(blocks).decode().split("\n")[-FOOT - 1 : -1]
        foot = list(zip(*dialect.reader(lines, separator)))
    except (DataError, UnicodeError, OSError, csv.Error):
        return None  # Reading the whole file either succeeds or gives the right message.
    if count < FOOT:
        return None
    grid = top._replace(columns=columns, lines=np.r_[top.lines, last + 1 : last + 1 + count])
    refuse_totals(grid, foot)
    return grid


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Yield whole lines, many at a time, each ending in a bare line feed."""
    while block := file.read(_BLOCK_BYTES) + file.readline():
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n")
        # The last block may have no line end, or empty lines after it.
        if file.read(1):
            file.seek(-1, 1)
            yield block
        elif block := block.rstrip(b"\n"):
            yield block + b"\n"


def _regular_rows(block: bytes, separator: bytes, width: int) -> int:
    """Count the lines of a block if each is a row with ``width`` fields, and else return 0."""
    if not block.isascii():
        block.decode()  # Another encoding raises an error here.
    if any(mark in block for mark in _SUSPECT):
        return 0
    text = b"\n" + block
    codes = np.frombuffer(text, np.uint8)
    ends, marks = np.flatnonzero(codes == _LINE_END), codes == ord(separator)
    if b'"' in block:
        quotes = np.flatnonzero(codes == _QUOTE)
        # Quotes must open at a field's start and close at its end, or be doubled, within a line.
        beside = np.r_[codes[quotes[::2] - 1], codes[quotes[1::2] + 1]]
        in_place = (beside == ord(separator)) | (beside == _LINE_END) | (beside == _QUOTE)
        if not in_place.all() or (quotes.searchsorted(ends) % 2).any():
            return 0
        if (codes[quotes + 1] == ord(" ")).any() and re.search(rb'" +[,;|\t\n]', block):
            return 0  # The other reader takes that for padding.
        stretches = np.diff(quotes, prepend=0, append=len(codes))
        marks &= (np.arange(len(stretches)) % 2 == 0).repeat(stretches)
    # Sums in a small type are quick. One that wrapped round would show in the total.
    counts = np.add.reduceat(marks.view(np.uint8), ends[:-1], dtype=np.min_scalar_type(width))
    if (counts != width - 1).any() or np.count_nonzero(marks) != len(counts) * (width - 1):
        return 0
    # No line may be a comment, or hold only spaces, some of which lie outside ASCII. Both are
    # ruled out by its first byte, as a rule: "#" and all the ASCII spaces come before "$".
    first = codes[ends[:-1] + 1 + (codes[ends[:-1] + 1] == _QUOTE)]
    doubtful = (first < ord("$")) | (first > ord("~")) | (first == ord(separator))
    skipped = rb'\n(?:[ "]*+#|(?:[^!-~\n]|["%b])*+\n)' % re.escape(separator)
    return 0 if doubtful.any() and re.search(skipped, text) else len(first)
