"""Reading a sheet of an Excel workbook."""

import bisect
import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from symhoa import limits
from symhoa.data.read.cells import Style, as_text, is_value
from symhoa.data.read.sheet import SAMPLE, Grid, Row, find_header, is_blank
from symhoa.errors import DataError, SymhoaError, listing, quote, require, suggest

_OPTION = "sheet= (--sheet on the command line)"
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")

#: The first column, first row, last column and last row of a merged cell, counted from 1.
Merge = tuple[int, int, int, int]


def read_workbook(raw: bytes, name: str, sheet: str | int | None, decimal: str | None) -> Grid:
    """Return the named columns of cells in a sheet, by default the first with a table in it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
            title, rows, merges, notes = _load(raw, name, sheet, decimal)
    except SymhoaError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in the zip and XML readers.
        raise DataError(
            f"Cannot read {name} as an xlsx workbook: {quote(str(error), 100)}. "
            "Save it again as xlsx or CSV."
        ) from error
    where = f" of sheet {quote(title)} in {name}"
    # Above the data, a cell that is merged across columns is a title, and must stay one cell.
    _fill(rows, [(left, top, left, bottom) for left, top, _, bottom in merges], 0)
    header, skipped = find_header(rows[:SAMPLE], "row", where)
    body = rows if header is None else rows[header + 1 :]
    if line := _fill(body, merges, len(rows[header or 0].cells)):
        skipped.append(
            f"The merged cells{where}, from row {line} on, give their value to each row and "
            "column that they span. Unmerge any that is a single measurement."
        )
    top = rows[header or 0].cells
    used = [index for index, cell in enumerate(top) if cell.strip()]
    names = None if header is None else [top[index] for index in used]
    if names and used[0] > 0:
        # An unnamed column on the left may hold the label of a total.
        names, used = ["", *names], [used[0] - 1, *used]
    columns = [[row.cells[i] if i < len(row.cells) else "" for row in body] for i in used]
    lines = [row.line for row in body]
    return Grid(names, columns, lines, where, "row", Style(decimal), notes + skipped)


def _fill(rows: list[Row], merges: list[Merge], width: int) -> int | None:
    """Copy each merged cell's value over its range, and return the first row that takes a copy.

    A row with no cell of its own is not among ``rows``, so no observation is doubled.
    """
    lines, copied = [row.line for row in rows], []
    for left, top, right, bottom in merges:
        spanned = rows[bisect.bisect_left(lines, top) : bisect.bisect_right(lines, bottom)]
        if not spanned or spanned[0].line != top or is_blank(spanned[0].cells[left - 1 : left]):
            continue
        value, beside = (
            spanned[0].cells[left - 1],
            spanned[0].cells[: left - 1] + spanned[0].cells[right:],
        )
        # Words across several columns, and anything alone in its row, are a remark or a heading.
        across = is_value(value) and not is_blank(beside)
        values = [value] * (max(min(right, width) - left + 1, 1) if across else 1)
        for row in spanned:
            row.cells.extend([""] * (left - 1 - len(row.cells)))
            row.cells[left - 1 : left - 1 + len(values)] = values
        if len(spanned) * len(values) > 1:
            copied.append(top)
    return min(copied, default=None)


def _merges(raw: bytes, page: Any) -> list[Merge]:
    """Find the merged cells, which openpyxl's streaming reader passes over, in the sheet's XML."""
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        ranges = _MERGED.findall(archive.read(page._worksheet_path))
    return [range_boundaries(cells.decode()) for cells in ranges]


def _load(
    raw: bytes, name: str, sheet: str | int | None, decimal: str | None
) -> tuple[str, list[Row], list[Merge], list[str]]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise _too_large(name, f"{limits.WORKBOOK_BYTES:,} bytes, once unpacked")
    with _open(raw, results=True) as book:
        titles = [page.title for page in book.worksheets]
        shown = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        filled: dict[str, list[Row]] = {}
        for title in shown if sheet is None else [_choose(titles, sheet, name)]:
            if rows := _rows(raw, book[title], decimal, name):
                filled[title] = rows
            # A sheet with no numbers is a cover, unless no other has any.
            if len(rows) > 1 and any(any(map(is_value, row.cells)) for row in rows[:SAMPLE]):
                break
        else:
            if not filled:
                raise DataError(f"There is nothing in {name}, or in the sheet given as {_OPTION}.")
            title, rows = next(iter(filled.items()))
        merges = _merges(raw, book[title])
    unread = shown[shown.index(title) + 1 :] if sheet is None else []
    others = [quote(other) for other in dict.fromkeys([*filled, *unread]) if other != title]
    note = f"Read sheet {quote(title)} of {name}. To read {listing(others)}, use {_OPTION}."
    return title, rows, merges, [note] if others else []


def _open(raw: bytes, results: bool) -> contextlib.closing[Any]:
    openpyxl = require("openpyxl", "excel", "Reading an Excel workbook")
    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results)
    return contextlib.closing(book)


def _choose(titles: list[str], sheet: str | int, name: str) -> str:
    if isinstance(sheet, str):
        for title in titles:
            if title.strip().casefold() == sheet.strip().casefold():
                return title
    if str(sheet) in map(str, range(1, len(titles) + 1)):
        return titles[int(sheet) - 1]
    raise DataError(
        f"There is no sheet {quote(sheet)} in {name}. Give {_OPTION} a name, or a number from 1 "
        f"to {len(titles)}. {suggest(sheet, titles)}"
    )


def _cells(page: Any, name: str) -> Iterator[tuple[int, Any]]:
    page.reset_dimensions()  # Some programs record too small a range, which would hide rows.
    count = 0
    for line, cells in enumerate(page.iter_rows(), 1):
        count += len(cells) or 1  # An empty row takes time too.
        if count > limits.SHEET_CELLS:
            raise _too_large(name, f"{limits.SHEET_CELLS:,} cells in a sheet")
        yield line, cells


def _rows(raw: bytes, page: Any, decimal: str | None, name: str) -> list[Row]:
    rows: dict[int, list[str]] = {}
    vacant: dict[int, list[int]] = {}
    for line, cells in _cells(page, name):
        if cells:
            rows[line] = [as_text(cell.value, decimal) for cell in cells]
        for index, cell in enumerate(cells):
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row"):
                vacant.setdefault(line, []).append(index)
    if vacant:
        # A formula that was never calculated looks empty; its text makes it an error instead.
        with _open(raw, results=False) as book:
            for line, cells in _cells(book[page.title], name):
                for index in vacant.get(line, ()):
                    formula = cells[index].value
                    if not isinstance(formula, str | None):  # An array formula is an object.
                        formula = getattr(formula, "text", None) or "=TABLE()"
                    rows[line][index] = as_text(formula)
    return [Row(line, cells) for line, cells in rows.items() if not is_blank(cells)]


def _too_large(name: str, limit: str) -> DataError:
    return DataError(f"The workbook {name} is over the limit of {limit}. Save the sheet as CSV.")
