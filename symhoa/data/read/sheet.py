"""Finding the table among the rows of a file or a sheet: titles, header and totals."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symhoa.data.read.cells import SPREADSHEET_ERROR, Style, is_missing, is_value, possible_marks
from symhoa.data.read.words import LONGEST
from symhoa.errors import DataError, quote

# The layout is judged from this many rows at the top.
SAMPLE = 200
# A summary, such as a total and a mean, is looked for in this many rows at the bottom.
FOOT = 4

_TOTAL = re.compile(r"((grand |sub-?)?totals?|totale|sum|summe|gesamt|somme|suma):?", re.I)
_SUMMARY = re.compile(r"(mean|average|avg|median|sd|std\.? ?dev\.?|stdev|mittelwert):?", re.I)
_SPOILT_NUMBER = re.compile(r"[<>~≈]? ?[-+]?[\d.,]+ ?\W?|\S+ \d+[.,]\d+|\d+[.,]\d+ ?\S+")


class Row(NamedTuple):
    """A row that is not empty, with its line number."""

    line: int
    cells: list[str]


class Grid(NamedTuple):
    """The table in a file."""

    names: list[str] | None  # None for a bare column
    columns: Sequence[Any]  # each a list of cells, or from a large file perhaps floats
    lines: Sequence[int] | np.ndarray
    where: str  # follows a line number in messages: " of data.csv"
    unit: str  # "line" or "row"
    style: Style
    notes: list[str]


def is_blank(cells: Iterable[str]) -> bool:
    """Whether a row holds nothing."""
    return not any(map(str.strip, cells))


def find_header(rows: Sequence[Row], unit: str, where: str) -> tuple[int | None, list[str]]:
    """Return the header's position among the top rows, None for a bare column, and notes."""
    body = rows[len(rows) // 2 :]
    used = {i for row in body for i, cell in enumerate(row.cells) if cell.strip()}
    above = _rows_above_data(rows, used)
    if above == 0 and len(used) > 1:
        raise DataError(
            f"There is no header: {unit} {rows[0].line}{where} already holds data, "
            f"{quote(' | '.join(rows[0].cells))}. Put a row of column names, which are not "
            "numbers, above the data."
        )
    if above == 0:
        return None, []
    header = max(range(above), key=lambda index: _merit(rows, index, used))
    filled = [cell.strip() for cell in rows[header].cells if cell.strip()]
    if len(rows) > 1 and header == 0 and len(used) == len(filled) == 1 and _is_spoilt(filled[0]):
        return None, []
    if header == 0:
        return 0, []
    title = next(cell.strip() for cell in rows[0].cells if cell.strip())
    return header, [
        f"Took {unit} {rows[header].line}{where} as the header, and skipped the text above it, "
        f"which begins {quote(title)}."
    ]


def _rows_above_data(rows: Sequence[Row], used: set[int]) -> int:
    numeric = [i for i in used if _is_numeric([_cell(row, i) for row in rows[len(rows) // 2 :]])]
    for index, row in enumerate(rows):
        if not numeric:
            # With words only, the first row that spans the table is the header.
            if 2 * sum(bool(_cell(row, i).strip()) for i in used) > len(used):
                return index + 1
            continue
        present = [_cell(row, i) for i in numeric if not is_missing(_cell(row, i))]
        if present and all(map(possible_marks, present)):
            return index
        # Na alone on the first line is sodium.
        if all(is_missing(cell) and cell.strip() != "Na" for cell in row.cells):
            return index
    return 1


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _is_numeric(cells: list[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(bool(possible_marks(cell)) for cell in present) >= max(len(present), 1)


def _is_spoilt(cell: str) -> bool:
    """Whether a cell is a bound or a damaged value, which must not be taken for a name."""
    spoilt = SPREADSHEET_ERROR.fullmatch(cell) or _SPOILT_NUMBER.fullmatch(cell[:LONGEST])
    return bool(spoilt) or is_value(cell)


def _merit(rows: Sequence[Row], index: int, used: set[int]) -> tuple[int, bool, bool, int]:
    """Rank a row as the header. A tie goes to the upper row, so that no data are skipped."""
    row = rows[index]
    cells = [cell.strip() for cell in row.cells]
    names = [c for c in cells if c and not possible_marks(c) and not _is_spoilt(c)]
    after_gap = index > 0 and row.line > rows[index - 1].line + 1
    return min(len(names), len(used)), not cells[0].startswith("#"), after_gap, -index


def drop_rule(grid: Grid) -> Grid:
    """Drop a row of dashes under the header, which underlines it or says there are no units."""
    first = "".join("".join(column[:1]).strip() for column in grid.columns)
    if grid.names is None or set(first) != {"-"}:
        return grid
    note = f"Skipped the dashes in {grid.unit} {grid.lines[0]}{grid.where}."
    columns = [column[1:] for column in grid.columns]
    return grid._replace(columns=columns, lines=grid.lines[1:], notes=[*grid.notes, note])


def refuse_totals(grid: Grid, foot: Sequence[Sequence[str]]) -> None:
    """Stop at a labelled summary under the data, which would pass for an observation.

    ``foot`` has the last cells of each column.
    """
    count = len(grid.lines)
    for position, cells in enumerate(foot):
        for index in range(max(count - FOOT, 1), count):
            cell = cells[index - count]
            label = cell.strip()
            # "average" is also a rating, and "total" a kind of operation, but those recur.
            known = _TOTAL.fullmatch(label) or _SUMMARY.fullmatch(label)
            if known and grid.columns[position].count(cell) == 1:
                raise DataError(
                    f"{grid.unit.capitalize()} {grid.lines[index]}{grid.where} is labelled "
                    f"{quote(label)}, so it looks like a summary of the rows above. Delete it, "
                    "or change the label if it is an observation."
                )
            if _TOTAL.fullmatch(label):
                grid.notes.append(
                    f"The rows labelled {quote(label)}{grid.where} are taken as observations. "
                    "Delete them if they are totals."
                )
