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


class LateColumns(Sequence[list[str]]):
    """Columns whose cells are parsed when they are first asked for.

    They come from a temporary copy of the file's body, so that they take no memory until then,
    and later changes to the file do not reach them.
    """

    def __init__(self, top: Sequence[list[str]], delimiter: str) -> None:
        self._top, self._delimiter = top, delimiter
        self._loaded: dict[int, list[str]] = {}
        self._lock = threading.Lock()
        self.body = tempfile.TemporaryFile()  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self.body.close)

    def __len__(self) -> int:
        return len(self._top)

    def __getitem__(self, position: Any) -> Any:
        self.load([range(len(self))[position]])
        return self._loaded[position]

    def __reduce__(self) -> tuple[Any, ...]:
        self.load(range(len(self)))
        return list, (list(self),)

    def load(self, positions: Iterable[int]) -> None:
        """Parse several columns in one pass."""
        import pandas as pd

        with self._lock:
            if wanted := sorted(set(positions) - self._loaded.keys()):
                self.body.seek(0)
                # As text, since what a cell means depends on the rest of its column.
                frame = pd.read_csv(
                    self.body,
                    sep=self._delimiter,
                    header=None,
                    usecols=wanted,
                    dtype=object,
                    na_filter=False,
                    skipinitialspace=True,
                )
                self._loaded |= {j: self._top[j] + frame[j].tolist() for j in wanted}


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
        columns = LateColumns(top.columns, separator)
        columns.body.write(b"\n")  # At the very start, pandas would strip a byte-order mark.
        count, blocks = 0, []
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
