"""Reading a sheet of an Excel workbook."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from symhoa import limits
from symhoa.data.read.cells import Style, as_text, possible_marks
from symhoa.data.read.sheet import SAMPLE, Grid, Row, find_header, is_blank
from symhoa.errors import DataError, SymhoaError, listing, quote, require, suggest

_OPTION = "sheet= (--sheet on the command line)"


def read_workbook(raw: bytes, name: str, sheet: str | int | None, decimal: str | None) -> Grid:
    """Return the named columns of cells in a sheet, by default the first with a table in it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
            title, rows, notes = _load(raw, name, sheet, decimal)
    except SymhoaError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in the zip and XML readers.
        raise DataError(
            f"Cannot read {name} as an xlsx workbook: {quote(str(error), 100)}. "
            "Save it again as xlsx or CSV."
        ) from error
    where = f" of sheet {quote(title)} in {name}"
    header, skipped = find_header(rows[:SAMPLE], "row", where)
    body = rows if header is None else rows[header + 1 :]
    top = rows[header or 0].cells
    used = [index for index, cell in enumerate(top) if cell.strip()]
    names = None if header is None else [top[index] for index in used]
    if names and used[0] > 0:
        # An unnamed column on the left may hold the label of a total.
        names, used = ["", *names], [used[0] - 1, *used]
    columns = [[row.cells[i] if i < len(row.cells) else "" for row in body] for i in used]
    lines = [row.line for row in body]
    return Grid(names, columns, lines, where, "row", Style(decimal), notes + skipped)


def _load(
    raw: bytes, name: str, sheet: str | int | None, decimal: str | None
) -> tuple[str, list[Row], list[str]]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise DataError(f"The workbook {name} is too large to read. Save the sheet as CSV.")
    with _open(raw, results=True) as book:
        titles = [page.title for page in book.worksheets]
        shown = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        filled: dict[str, list[Row]] = {}
        for title in shown if sheet is None else [_choose(titles, sheet, name)]:
            if rows := _rows(raw, book[title], decimal, name):
                filled[title] = rows
            # A sheet with no numbers is a cover, unless no other has any.
            if len(rows) > 1 and any(any(map(possible_marks, row.cells)) for row in rows[:SAMPLE]):
                break
        else:
            if not filled:
                raise DataError(f"There is nothing in {name}, or in the sheet given as {_OPTION}.")
            title, rows = next(iter(filled.items()))
    unread = shown[shown.index(title) + 1 :] if sheet is None else []
    others = [quote(other) for other in dict.fromkeys([*filled, *unread]) if other != title]
    note = f"Read sheet {quote(title)} of {name}. To read {listing(others)}, use {_OPTION}."
    return title, rows, [note] if others else []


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
        count += len(cells) + 1
        if count > limits.SHEET_CELLS:
            raise DataError(f"The workbook {name} is too large to read. Save the sheet as CSV.")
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
                    rows[line][index] = as_text(cells[index].value)
    return [Row(line, cells) for line, cells in rows.items() if not is_blank(cells)]
