"""Design matrices, with formulaic's labels and values.

formulaic expands the terms, chooses their coding and computes the stateful transforms. The
columns are multiplied out here, all at once, because it makes a matrix for each one.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from symhoa import limits
from symhoa.data.design.coding import Coding, as_levels
from symhoa.data.design.factors import Factor
from symhoa.data.design.formula import Formula
from symhoa.data.design.terms import CodedTerm, code_terms
from symhoa.data.design.transforms import Evaluator, as_number, find_level
from symhoa.data.read.frames import Coded, unwrap
from symhoa.errors import DataError, listing, quote

if TYPE_CHECKING:
    import pandas as pd

DENSE_COLUMNS = 32

Place = Callable[[int], str]


@dataclass(frozen=True, eq=False)
class Design:
    """The linear predictor of one parameter: ``matrix @ coefficients + offset``.

    Attributes
    ----------
    labels : tuple of str
        formulaic's label for each column.
    matrix : numpy.ndarray or scipy.sparse.csc_array
        n × p floats, sparse if there are more than 32 columns.
    offset : numpy.ndarray or None
        The sum of the offsets, if there are any.
    variables : tuple of str
        The columns of data that are used.
    terms : numpy.ndarray
        For each column, the position of its term in the formula's `terms`.
    """

    labels: tuple[str, ...]
    matrix: np.ndarray | sparse.csc_array = field(repr=False)
    offset: np.ndarray | None = field(repr=False)
    variables: tuple[str, ...]
    terms: np.ndarray = field(repr=False)
    _recipe: _Recipe = field(repr=False)

    @property
    def levels(self) -> dict[str, list[Any]]:
        """The levels, in order, of each column that enters as a factor, as in g or C(g)."""
        found = {}
        for coding in self._recipe.codings:
            node = coding.factor.node
            node = node.arguments[0] if node.kind == "C" else node
            if coding.levels is not None and node.kind == "column":
                found[node.value] = coding.levels
        return found

    def row(self, at: Mapping[str, object]) -> tuple[np.ndarray, float]:
        """Return the design row and the offset at one setting of the covariates; see `rows`."""
        given = {name: self._recipe.given(name, at) for name in self.variables}
        for name, value in given.items():
            if np.ndim(value):
                raise DataError(
                    f"The value of {quote(name)} must be one number or level, not {quote(value)}."
                )
        matrix, offset = self.rows(given)
        return matrix[0], float(offset[0])

    def rows(self, at: Mapping[str, object]) -> tuple[np.ndarray, np.ndarray]:
        """Return the design rows and the offsets at many settings of the covariates.

        Parameters
        ----------
        at : mapping
            A value, its text, or an array of them, for each of `variables`. All the values
            broadcast together, those of other names too.

        Returns
        -------
        matrix : numpy.ndarray
            Dense, with a row for each element of the broadcast shape, in C order.
        offset : numpy.ndarray
            One for each row.

        Raises
        ------
        DataError
            If a covariate is left out, a level is unknown or a term is not finite there.
        """
        recipe = self._recipe
        try:
            shape = np.broadcast_shapes(*map(np.shape, at.values()))
        except ValueError:
            raise DataError(
                "The values in at= do not broadcast together. Give each one value, or as many as "
                "the others have."
            ) from None
        count = math.prod(shape)
        columns = {name: recipe.covariate(name, at, shape) for name in self.variables}

        def values(coding: Coding) -> np.ndarray:
            label = coding.factor.label
            return coding.values(Evaluator(label, columns, count, _at_place, coding.states))

        matrix = recipe.multiply(list(map(values, recipe.codings)), self.labels, count, _at_place)
        offset = sum(map(values, recipe.offsets), np.zeros(count))
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), offset


def find_grouping(
    groups: Sequence[str], columns: Mapping[str, Any], *, rows: int
) -> tuple[np.ndarray, list[str]]:
    """Number the combinations of levels that occur in some complete columns.

    Returns each row's group, counted from 0 in the order of the levels, and each group's label,
    such as ``a:2``.
    """
    coded = [as_levels(_full_length(name, columns[name], rows)) for name in groups]
    codes = np.zeros(rows, int)
    for column in coded:
        combined = codes * len(column.levels) + column.codes
        _, first, codes = np.unique(combined, return_index=True, return_inverse=True)
    return codes, [":".join(str(c.levels[c.codes[row]]) for c in coded) for row in first]


def build_design(
    formula: Formula,
    columns: Mapping[str, np.ndarray | pd.Categorical],
    place: Place,
    *,
    rows: int,
) -> Design:
    """Build the design matrix of a formula.

    Parameters
    ----------
    formula : Formula
    columns : mapping
        What `formula_columns` returned, less any incomplete rows. Unused levels are dropped.
    place : callable
        Says where the row at a position in ``columns`` came from.
    rows : int
        The number of rows.

    Returns
    -------
    Design

    Raises
    ------
    DataError
        If an entry is not finite, a level is unknown, or the design is too large.
    """
    if rows < 1:
        raise DataError(f"There are no complete rows for the formula {quote(formula.text)}.")
    data = {name: _full_length(name, columns[name], rows) for name in formula.variables}
    if rows * max(len(formula.terms), sum(map(_width, formula.factors))) > limits.DESIGN_ENTRIES:
        raise _too_large(formula.text, f"{limits.DESIGN_ENTRIES:,} entries")

    def evaluator(coding: Coding) -> Evaluator:
        return Evaluator(coding.factor.label, data, rows, place, coding.states)

    codings, offsets = list(map(Coding, formula.factors)), list(map(Coding, formula.offsets))
    values = [coding.learn(evaluator(coding)) for coding in codings]
    offset = sum(coding.values(evaluator(coding)) for coding in offsets)
    spanning = frozenset(i for i, coding in enumerate(codings) if coding.dropped is not None)
    levels = {name: column.levels for name, column in data.items() if isinstance(column, Coded)}
    blocks = code_terms(formula.terms, spanning)
    recipe = _Recipe(formula.text, codings, offsets, tuple(block for _, block in blocks), levels)
    labels, widths = recipe.labels()
    terms = np.array([position for position, _ in blocks], int).repeat(widths)
    matrix = recipe.multiply(values, labels, rows, place)
    total = np.asarray(offset) if offsets else None
    return Design(labels, matrix, total, tuple(data), terms, recipe)


@dataclass(frozen=True)
class _Recipe:
    """All that turns covariates into rows of the design."""

    text: str
    codings: list[Coding]
    offsets: list[Coding]
    terms: tuple[CodedTerm, ...]
    levels: dict[str, list[Any]]  # of the columns that are not numeric

    def labels(self) -> tuple[tuple[str, ...], list[int]]:
        known = {part: self.codings[part[0]].labels(part[1]) for part in set().union(*self.terms)}
        terms = [[known[part] for part in term] for term in self.terms]
        widths = [math.prod(map(len, term)) for term in terms]
        if sum(widths) > limits.DESIGN_COLUMNS:
            raise _too_large(self.text, f"{limits.DESIGN_COLUMNS:,} columns")
        # The first factor of an interaction varies fastest.
        labels = tuple(
            ":".join(reversed(names)) or "Intercept"
            for term in terms
            for names in itertools.product(*reversed(term))
        )
        if len(set(labels)) < len(labels):
            raise DataError(
                f"The formula {quote(self.text)} gives two coefficients the label "
                f"{quote(Counter(labels).most_common(1)[0][0])}. Rename the column or the level."
            )
        return labels, widths

    def multiply(
        self, values: Sequence[np.ndarray], labels: Sequence[str], rows: int, place: Place
    ) -> np.ndarray | sparse.csc_array:
        """Multiply out each term, row by row, touching only the entries that are not zero."""
        parts = set().union(*self.terms)
        lookups = {(i, less): self.codings[i].lookup(values[i], less) for i, less in parts}
        blocks, start, room = (
            [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))],
            0,
            limits.DESIGN_ENTRIES,
        )
        for term in self.terms:
            row, column, entry, width = self._product([lookups[part] for part in term], rows, room)
            if (bad := np.flatnonzero(~np.isfinite(entry))).size:
                raise DataError(
                    f"The term {labels[start + column[bad[0]]]} overflows in "
                    f"{place(int(row[bad[0]]))}. Rescale its columns."
                )
            blocks.append((row, start + column, entry))
            start, room = start + width, room - len(row)
        if start > DENSE_COLUMNS:
            row, column, entry = map(np.concatenate, zip(*blocks))
            return sparse.csc_array((entry, (row, column)), shape=(rows, start))
        matrix = np.zeros((rows, start))
        for row, column, entry in blocks:
            matrix[row, column] = entry
        return matrix

    def _product(
        self, lookups: list[tuple[sparse.csr_array, np.ndarray]], rows: int, room: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        row, column, entry, width = np.arange(rows), np.zeros(rows, int), np.ones(rows), 1
        for table, choice in lookups:
            if np.diff(table.indptr)[choice[row]].sum() > room:
                raise _too_large(self.text, f"{limits.DESIGN_ENTRIES:,} entries")
            picked = table[choice[row]].tocoo()
            row, column = row[picked.row], column[picked.row] + width * picked.col.astype(int)
            with np.errstate(all="ignore"):
                entry = entry[picked.row] * picked.data
            width *= table.shape[1]
        return row, column, entry, width

    def given(self, name: str, at: Mapping[str, object]) -> Any:
        """Return the user's value for a column."""
        alike = [key for key in at if str(key).strip("` ").casefold() == name.casefold()]
        if name not in at and len(alike) != 1:
            raise DataError(
                f"The formula {quote(self.text)} needs a value for {quote(name)}. Add it to at= "
                f"(--at on the command line), which has {listing(map(quote, at)) or 'nothing'}."
            )
        return at[name if name in at else alike[0]]

    def covariate(
        self, name: str, at: Mapping[str, object], shape: tuple[int, ...]
    ) -> np.ndarray | Coded:
        """Return the user's values for a column, broadcast and flattened."""
        values = np.broadcast_to(np.asarray(self.given(name, at), object), shape).ravel()
        if name in self.levels:
            levels = self.levels[name]
            return Coded(
                np.array([find_level(levels, v, quote(name)) for v in values], int), levels
            )
        numbers = np.array([as_number(value) for value in values], float)
        for value in values[~np.isfinite(numbers)]:
            raise DataError(f"The value of {quote(name)} must be one number, not {quote(value)}.")
        return numbers


def _full_length(name: str, column: Any, rows: int) -> np.ndarray | Coded:
    content = unwrap(column)
    array = content.codes if isinstance(content, Coded) else content
    if array.shape not in ((), (rows,)):
        raise DataError(f"Column {quote(name)} has shape {array.shape}, but there are {rows} rows.")
    array = np.broadcast_to(array, rows)
    return Coded(array, content.levels) if isinstance(content, Coded) else array


def _width(factor: Factor) -> int:
    """Bound the columns that evaluating a factor will hold in memory."""
    if factor.node.kind not in ("poly", "bs"):
        return 1
    options = dict(factor.node.value)
    return options.get("df", 0) + len(options.get("knots", ())) + options.get("degree", 3) + 1


def _too_large(text: str, limit: str) -> DataError:
    return DataError(
        f"The design for {quote(text)} would have more than {limit}. Use fewer terms, and check "
        "that no measurement or identifier is being taken as a factor."
    )


def _at_place(row: int) -> str:
    return "the covariates given"
