"""Reading CSV and its relatives, with a check on every line."""

import csv
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from symhoa.data.read import dialect
from symhoa.data.read.cells import Style, certain_marks, possible_marks
from symhoa.data.read.sheet import SAMPLE, Grid, Row, find_header, is_blank
from symhoa.errors import DataError, quote


def read_delimited(text: str, name: str, delimiter: str | None, decimal: str | None) -> Grid:
    """Split text into named columns of cells."""
    lines, declared = dialect.split_lines(text)
    sample = list(islice(filter(str.strip, lines), SAMPLE))
    if not sample:
        raise DataError(f"There is nothing in {name}. Check that the data were saved.")
    stated = declared if delimiter is None else dialect.check_delimiter(delimiter)
    parser = _Parser(lines, name, stated or dialect.find_delimiter(sample, decimal, name))
    return parser.grid(decimal, stated is not None)


class _Parser:
    def __init__(self, lines: list[str], name: str, delimiter: str) -> None:
        self.lines, self.name, self.delimiter = lines, name, delimiter
        self.where = f" of {name}"
        self.notes: list[str] = []

    def grid(self, decimal: str | None, stated: bool) -> Grid:
        top = list(islice(self._top_rows(), SAMPLE))
        if not top:
            raise DataError(f"There is nothing in {self.name}. Check that the data were saved.")
        header, self.notes = find_header(top, "line", self.where)
        if header is None:
            # The one column may have empty ones beside it.
            names, start, body = ["value" if cell.strip() else "" for cell in top[0].cells], 0, top
        else:
            names, start, body = top[header].cells, top[header].line, top[header + 1 :]
        if self._has_row_names(names, body, stated):
            names = ["", *names]
            self.notes.append(f"Took the first field of each line{self.where} as a row name.")
        width = max(index for index, name in enumerate(names) if name.strip()) + 1
        cells, numbers = self._body(start, width, len(names))
        columns = [cells[index::width] for index in range(width)]
        self._note_gaps(columns, numbers)
        marks = certain_marks(cell for row in body for cell in row.cells)
        if header is None and "," in marks and not decimal:
            self.notes.append(f"Read {self.name} as one column of numbers with decimal commas.")
        style = Style(decimal, self.delimiter, marks)
        if header is None:
            return Grid(None, columns[-1:], numbers, self.where, "line", style, self.notes)
        return Grid(names[:width], columns, numbers, self.where, "line", style, self.notes)

    def _top_rows(self) -> Iterator[Row]:
        # A title may hold any quotes, so only the reading of the body is strict.
        rows = dialect.reader(self.lines, self.delimiter, strict=False)
        last = 0
        try:
            for cells in rows:
                last = rows.line_num
                if not is_blank(cells):
                    yield Row(last, cells)
        except csv.Error as error:
            raise self._broken(last + 1, error) from None

    def _has_row_names(self, names: list[str], body: list[Row], stated: bool) -> bool:
        """Whether the header is one name short because R's write.table wrote it."""
        if not body or any(len(row.cells) != len(names) + 1 for row in body):
            return False
        first, last = [row.cells[0] for row in body], [row.cells[-1] for row in body]
        if is_blank(last) or len(set(first)) < len(first):
            return False
        counted = first == [str(row) for row in range(1, len(first) + 1)]
        quoted = self.lines[body[0].line - 1].startswith('"')
        # Unquoted decimal commas also add a field, and leave only digits in the last one.
        if self.delimiter == "," and all(cell.isdigit() for cell in last):
            return counted and (quoted or stated)
        return counted or quoted or not any(map(possible_marks, first))

    def _body(self, start: int, width: int, full: int) -> tuple[list[str], list[int]]:
        """Return the cells, row after row, and each row's line. One flat list is the fastest."""
        rows = dialect.reader(islice(self.lines, start, None), self.delimiter)
        cells: list[str] = []
        numbers: list[int] = []
        try:
            for row in rows:
                plain = len(row) == width and row[0].strip() and row[0][0] != "#"
                if plain or self._mend(row, start + rows.line_num, width, full):
                    cells += row
                    numbers.append(start + rows.line_num)
        except csv.Error as error:
            after = numbers[-1] if numbers else start
            line = next(n for n in range(after, len(self.lines)) if self.lines[n].strip()) + 1
            raise self._broken(line, error) from None
        return cells, numbers

    def _mend(self, row: list[str], line: int, width: int, full: int) -> bool:
        """Cut a row to the named columns, and say whether it holds data."""
        if is_blank(row):
            return False
        comment = row[0].startswith("#") and len(row) < width
        if comment or (row[0].startswith("# ") and is_blank(row[1:])):
            self.notes.append(f"Skipped the lines{self.where} that are comments, marked with #.")
            return False
        if len(row) < width or not is_blank(row[full:]):
            raise DataError(
                f"Line {line}{self.where} has {len(row)} field{'s' * (len(row) != 1)} where "
                f"{width} {'was' if width == 1 else 'were'} expected: "
                f"{quote(self.lines[line - 1])}. Give every line a field for each column, and "
                f"quote any that holds {quote(self.delimiter)}; or name another separator with "
                f"{dialect.DELIMITER_OPTION}."
            )
        if not is_blank(row[width:]):
            self.notes.append(f"Ignored the cells{self.where} that have no column name.")
        del row[width:]
        return True

    def _note_gaps(self, columns: list[list[str]], numbers: Sequence[int]) -> None:
        """Point out lines that gave no row, where they may have been meant to."""
        if not numbers or numbers[-1] - numbers[0] < len(numbers):
            return
        if len(columns) == 1:
            self.notes.append(f"Skipped the empty lines{self.where}, which may be missing values.")
        for index in map(int, np.flatnonzero(np.diff(numbers) > 1) + 1):
            cells = [column[index] for column in columns]
            if any("\n" in cell and cell.count(self.delimiter) >= len(cells) - 1 for cell in cells):
                self.notes.append(
                    f"A quoted cell runs over several lines to line {numbers[index]}{self.where}. "
                    "If those are separate rows, remove the quotes."
                )
                return

    def _broken(self, line: int, error: csv.Error) -> DataError:
        return DataError(
            f"Cannot read line {line}{self.where}, {quote(self.lines[line - 1])}: {error}. "
            "Check that each opening quote has its closing one, or name the separator with "
            f"{dialect.DELIMITER_OPTION}."
        )
