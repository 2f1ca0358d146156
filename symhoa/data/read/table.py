"""Named columns from a frame, a mapping or a file, converted only when they are asked for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.data.read.cells import Style, as_text, fold
from symhoa.data.read.column import Column
from symhoa.data.read.frames import Alignment, Coded, split_columns, unwrap
from symhoa.data.read.large import LateColumns
from symhoa.data.read.sheet import Grid
from symhoa.data.read.source import is_file, read_grid
from symhoa.errors import DataError, listing, quote, suggest
from symhoa.stored import reduced

if TYPE_CHECKING:
    import pandas as pd


class Table:
    """Named columns of data, as `read_table` returns them.

    Attributes
    ----------
    names : tuple of str
        The trimmed column names.
    anonymous : bool
        Whether the data are one column that came without a name. It is called ``value``.
    notes : tuple of str
        What was assumed in reading, for the user to see. Converting a column can add to these.
    used : set of str
        The columns that have been converted so far.

    Examples
    --------
    >>> read_table("examples/data/plants.csv").names
    ('weight', 'group')
    """

    def __init__(
        self,
        names: Sequence[str] | None,
        columns: Sequence[Any],
        style: Style,
        grid: Grid | None = None,
    ) -> None:
        self.anonymous = names is None
        trimmed = ["value"] if names is None else [name.strip() for name in names]
        self.names = tuple(filter(None, trimmed))
        self.notes = tuple(dict.fromkeys(grid.notes)) if grid else ()
        self.used: set[str] = set()
        self._positions = [position for position, name in enumerate(trimmed) if name]
        self._columns, self._style, self._grid = columns, style, grid
        self._alignment = Alignment(() if grid else columns)

    def __repr__(self) -> str:
        return f"<Table with columns {listing(self.names)}>"

    def find(self, name: str) -> str | None:
        """Return the column that ``name`` means, or None if there is none.

        An exact match wins. Failing that, case, padding and Unicode form are ignored.

        Parameters
        ----------
        name : str

        Returns
        -------
        str or None

        Raises
        ------
        DataError
            If several columns match.

        Examples
        --------
        >>> read_table({"Dose": [1, 2]}).find("dose")
        'Dose'
        """
        matches = [known for known in self.names if known == name]
        if not matches:
            wanted = _fold(name)
            matches = [known for known in self.names if _fold(known) == wanted]
        if len(matches) > 1:
            raise DataError(
                f"The name {quote(name)} fits {len(matches)} columns: "
                f"{listing(map(quote, matches))}. Give them different names."
            )
        return matches[0] if matches else None

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as floats, with NaN where it is missing.

        An array of floats comes back as it is, whatever its shape.

        Parameters
        ----------
        name : str

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        DataError
            If there is no such column, or a cell is not a number.

        Examples
        --------
        >>> read_table({"y": ["1.5", "NA"]}).numbers("y")
        array([1.5, nan])
        """
        return self._column(name).numbers()

    def numbers_or_bounds(self, name: str) -> tuple[np.ndarray, np.ndarray | None]:
        """Return a column that may have cells such as ``<5``: its numbers, and their signs.

        Each sign is "<", "<=", ">", ">=" or "". If no cell has one, the signs are None.

        Parameters
        ----------
        name : str

        Returns
        -------
        numbers, signs : numpy.ndarray

        Examples
        --------
        >>> read_table({"y": ["<5", "7"]}).numbers_or_bounds("y")[1].tolist()
        ['<', '']
        """
        return self._column(name).numbers_or_bounds()

    def flags_beside(self, name: str, flags: Any) -> np.ndarray:
        """Read an array or a Series as `flags` would if it were the column ``name``.

        Parameters
        ----------
        name : str
            What to call it in messages.
        flags : array or Series
            A Series is paired with the rows by its index.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> read_table({"y": [3, 4]}).flags_beside("censored", [True, False])
        array([1., 0.])
        """
        return Column(name, self._unwrap(name, flags), self._style, self.place, self.note).flags()

    def flags(self, name: str) -> np.ndarray:
        """Return a column of 1/0, true/false or yes/no as 1.0, 0.0 and NaN.

        Parameters
        ----------
        name : str

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        DataError
            If there is no such column, or a cell is anything else.

        Examples
        --------
        >>> read_table({"failed": ["yes", "no"]}).flags("failed")
        array([1., 0.])
        """
        return self._column(name).flags()

    def values(self, name: str, *, factor: bool = False) -> np.ndarray | pd.Categorical:
        """Return a column for a formula: floats if it is numeric, and levels if it is not.

        Parameters
        ----------
        name : str
            The column.
        factor : bool
            Whether the user has called it a factor, so that it may mix numbers and words.

        Returns
        -------
        numpy.ndarray or pandas.Categorical

        Raises
        ------
        DataError
            If there is no such column, or it is mostly numbers but has a stray word.

        Examples
        --------
        >>> list(read_table({"group": ["a", "b"]}).values("group"))
        ['a', 'b']
        """
        return self._column(name).values(factor)

    def place(self, row: int) -> str:
        """Say where the user will find the row at position ``row``, counted from 0.

        Parameters
        ----------
        row : int

        Returns
        -------
        str

        Examples
        --------
        >>> read_table("examples/data/bearings.csv").place(0)
        'line 2 of ...bearings.csv'
        """
        grid = self._grid
        if grid and row < len(grid.lines):
            return f"{grid.unit} {grid.lines[row]}{grid.where}"
        return f"row {row + 1}"

    def note(self, note: str) -> None:
        """Add to `notes`, unless it is there.

        Parameters
        ----------
        note : str

        Returns
        -------
        None

        Examples
        --------
        >>> table = read_table({"y": [3, 4]})
        >>> table.note("Times are in hours.")
        >>> table.notes
        ('Times are in hours.',)
        """
        if note not in self.notes:
            self.notes += (note,)

    def preload(self, names: Iterable[Any]) -> None:
        """Parse in one pass the columns of a large file that are among ``names``.

        Parameters
        ----------
        names : list of str

        Returns
        -------
        None

        Examples
        --------
        >>> read_table("examples/data/sleep.csv").preload(["Reaction", "Days"])
        """
        if isinstance(self._columns, LateColumns):
            wanted = {_fold(name) for name in names if isinstance(name, str)}
            pairs = zip(self.names, self._positions)
            self._columns.load(position for name, position in pairs if _fold(name) in wanted)

    def to_plain(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """Return some columns, by default all, as built-in types and NumPy arrays alone.

        Parameters
        ----------
        names : list of str, optional

        Returns
        -------
        dict

        Examples
        --------
        >>> read_table({"y": [3.0, 4.0]}).to_plain()["columns"]
        [('y', array([3., 4.]))]
        """
        wanted = set(self.names if names is None else map(self.find, names))
        grid, style, columns = self._grid, self._style, []
        self.preload(wanted)
        for name, position in zip(self.names, self._positions):
            if name in wanted:
                # A Series that cannot be paired with the others could never be used with them.
                with suppress(DataError):
                    column = self._columns[position]
                    columns.append((name, _plain(column if grid else self._unwrap(name, column))))
        return {
            "columns": columns,
            "anonymous": self.anonymous,
            "notes": list(self.notes),
            "style": (style.decimal, style.delimiter, sorted(style.marks)),
            "origin": grid and (np.asarray(grid.lines), grid.where, grid.unit),
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Table:
        """Rebuild a table from what `to_plain` returned.

        Parameters
        ----------
        plain : dict

        Returns
        -------
        Table

        Examples
        --------
        >>> Table.from_plain(read_table({"y": [3, 4]}).to_plain())
        <Table with columns y>
        """
        names = None if plain["anonymous"] else [name for name, _ in plain["columns"]]
        columns: Any = [Coded(**c) if isinstance(c, dict) else c for _, c in plain["columns"]]
        decimal, delimiter, marks = plain["style"]
        style, origin = Style(decimal, delimiter, frozenset(marks)), plain["origin"]
        grid = origin and Grid(names, columns, origin[0], origin[1], origin[2], style, [])
        table = cls(names, columns, style, grid)
        table.notes = tuple(plain["notes"])
        return table

    _restored = from_plain

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced("Table", self.to_plain())

    def _column(self, name: str) -> Column:
        found = self.find(name)
        if found is None:
            raise DataError(f"The data have no column {quote(name)}. {self._advice(name)}")
        self.used.add(found)
        content = self._columns[self._positions[self.names.index(found)]]
        content = content if self._grid else self._unwrap(found, content)
        return Column(found, content, self._style, self.place, self.note, bool(self._grid))

    def _unwrap(self, name: str, column: Any) -> np.ndarray | Coded:
        return unwrap(self._alignment.apply(name, column, self.note))

    def _advice(self, name: str) -> str:
        if self.anonymous:
            return "They are one column with no name; give it a header."
        advice = suggest(name, self.names)
        if self._grid and self._grid.unit == "row":
            advice += " To read another sheet, use sheet= (--sheet on the command line)."
        elif self._grid and len(self.names) == 1 and _fold(name) in _fold(self.names[0]):
            advice += (
                " If the header holds several names, give their separator with delimiter= "
                "(--delimiter on the command line)."
            )
        return advice


def read_table(
    source: Any,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read data from a file, a frame or a mapping of columns.

    The options are needed only where a file is ambiguous, and the error then names the one to use.

    Parameters
    ----------
    source : path, open file, frame, mapping, array or Table
        A CSV, TSV, text or xlsx file; ``"-"`` for standard input; a pandas or Polars frame or
        series; a mapping from names to columns; a structured array; or one column of numbers.
    delimiter : str, optional
        The character between fields, or ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then group thousands.
    encoding : str, optional
        The encoding of a text file.
    sheet : str or int, optional
        The name of a workbook's sheet, or its number counted from 1.

    Returns
    -------
    Table
        The columns, which any function that takes data accepts.

    Raises
    ------
    DataError
        If the source cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> import io
    >>> read_table(io.StringIO("Dose;Time\\n1;0,31\\n2;0,45")).numbers("time")
    array([0.31, 0.45])

    Only the user knows whether 1.250 is a little over one or over a thousand:

    >>> import symhoa
    >>> table = read_table(io.StringIO("unit;hours\\na;1.250\\nb;2.750"), decimal=",")
    >>> round(symhoa.fit("normal", table, columns={"y": "hours"}).estimates["mu"])
    2000
    """
    if isinstance(source, Table):
        return source
    if decimal not in (None, ".", ","):
        raise DataError(f"The decimal mark must be '.' or ',', not {quote(decimal)}.")
    if not is_file(source):
        return Table(*split_columns(source), Style(decimal))
    grid = read_grid(source, delimiter, decimal, encoding, sheet)
    return Table(grid.names, grid.columns, grid.style, grid)


def _plain(column: list[str] | np.ndarray | Coded) -> Any:
    if isinstance(column, list):
        return column
    if isinstance(column, Coded):
        return {"codes": np.asarray(column.codes), "levels": list(map(_plain_cell, column.levels))}
    return np.frompyfunc(_plain_cell, 1, 1)(column) if column.dtype == object else column


def _plain_cell(cell: Any) -> Any:
    if isinstance(cell, np.generic) and cell.dtype.kind in "fiub":
        cell = float(str(cell)) if cell.dtype.kind == "f" else cell.item()
    return cell if type(cell) in (str, int, float, bool) else as_text(cell) or None


def _fold(name: str) -> str:
    return fold(str(name)).casefold()
