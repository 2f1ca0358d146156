"""From a path or an open file to the table in it."""

import io
import os
import sys
from contextlib import suppress
from typing import Any

from symhoa.data.read import large
from symhoa.data.read.delimited import read_delimited
from symhoa.data.read.dialect import decode
from symhoa.data.read.sheet import FOOT, Grid, drop_rule, refuse_totals
from symhoa.errors import DataError, listing, quote
from symhoa.files import user_path

_ZIP = b"PK\x03\x04"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1\x15": "a Parquet file",
    b"%PDF": "a PDF document",
}


def is_file(source: Any) -> bool:
    """Whether a source is a path or an open file."""
    # A frame with a column called "read" has that attribute too, but it cannot be called.
    return isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None))


def read_grid(
    source: Any,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
) -> Grid:
    """Read a text file or a workbook, with the options of `read_table`."""
    if (
        isinstance(source, str | os.PathLike)
        and source != "-"
        and (encoding, sheet) == (None, None)
    ):
        # If the file cannot be opened, the second attempt below says why.
        with suppress(OSError):
            path = user_path(source)
            if path.is_file() and path.stat().st_size > large.LARGE_BYTES:
                with path.open("rb") as file:
                    if grid := large.read_large(file, path.name, delimiter, decimal):
                        return grid
    content, name = _content(source)
    if isinstance(content, bytes) and content.startswith(_ZIP):
        from symhoa.data.read.workbook import read_workbook

        return _checked(read_workbook(content, name, sheet, decimal), name)
    if sheet is not None:
        raise DataError(f"There are no sheets in {name}. Leave out sheet= (--sheet).")
    text, notes = (content, []) if isinstance(content, str) else decode(content, encoding, name)
    grid = None
    if len(text) > large.LARGE_BYTES:
        utf8 = io.BytesIO(text.encode(errors="surrogatepass"))
        grid = large.read_large(utf8, name, delimiter, decimal)
    grid = grid or _checked(read_delimited(text, name, delimiter, decimal), name)
    return grid._replace(notes=notes + grid.notes)


def _checked(grid: Grid, name: str) -> Grid:
    grid = drop_rule(grid)
    if not len(grid.lines):
        header = listing(quote(title.strip()) for title in grid.names or ())
        raise DataError(f"There are no data in {name} below the header ({header}).")
    refuse_totals(grid, [column[-FOOT:] for column in grid.columns])
    return grid


def _content(source: Any) -> tuple[bytes | str, str]:
    """Return all that a file holds, and what to call it."""
    if isinstance(source, str) and source == "-":
        name, read = "standard input", getattr(sys.stdin, "buffer", sys.stdin).read
    elif isinstance(source, str | os.PathLike):
        name, read = os.fsdecode(source), user_path(source).read_bytes
    else:
        label, read = getattr(source, "name", None), source.read
        name = label if isinstance(label, str) else "the file"
    try:
        content = read()
    except UnicodeError as error:
        raise DataError(f"Cannot decode {name}: {error}. Give its path instead.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {quote(name, 200)}: {cause}. Check the path.") from None
    for mark, kind in _FOREIGN.items():
        if isinstance(content, bytes) and content.startswith(mark):
            raise DataError(f"Cannot read {name}, which is {kind}. Save it as CSV or xlsx.")
    return content, os.path.basename(name)
