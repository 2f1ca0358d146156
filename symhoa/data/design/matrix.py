"""Design matrices, with formulaic's labels and values.

formulaic expands the terms, chooses their coding, and supplies the contrasts and the stateful
transforms. It is never given the user's text, which it would run as Python.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa import limits
from symhoa.data.design.coding import Coding, as_levels
from symhoa.data.design.factors import Factor
from symhoa.data.design.formula import Formula
from symhoa.data.design.products import dense_products, sparse_products
from symhoa.data.design.term_algebra import CodedTerm, code_terms
from symhoa.data.design.transforms import Evaluator, as_number, find_level
from symhoa.data.read.frames import Coded, unwrap, widen
from symhoa.errors import DataError, listing, quote

if TYPE_CHECKING:
    import pandas as pd

#: A wider design is stored as sparse, since it nearly always comes from factors with many levels.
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
    example : dict
        The value of each of `variables` in the first row.
    """

    labels: tuple[str, ...]
    matrix: Any = field(repr=False)
    offset: np.ndarray | None = field(repr=False)
    variables: tuple[str, ...]
    terms: np.ndarray = field(repr=False)
    example: dict[str, Any] = field(repr=False)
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
        given = {name: self._given(name, at) for name in self.variables}
        for name, value in given.items():
            if np.ndim(value):
                raise DataError(
                    f"The value of {quote(name)} must be one number or level, not {quote(value)}."
                )
        matrix, offset = self.rows(given)
        return matrix[0], float(offset[0])

    def rows(self, at: Mapping[str, Any], strict: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return the dense design rows and the offsets at many settings of the covariates.

        ``at`` has a value, its text, or an array of them, for each of `variables`. All its values
        broadcast together, those of other names too, and there is a row for each element of that
        shape, in C order. Where a term is not finite there is an error if ``strict``, and
        otherwise a row of NaN.
        """
        try:
            shape = np.broadcast_shapes(*map(np.shape, at.values()))
        except ValueError:
            shape = (0,)
        if not (count := math.prod(shape)):
            raise DataError(
                "The values in at= do not broadcast together. Give each one value, or as many as "
                "the others have."
            )
        columns = {name: self._covariate(name, at, shape) for name in self.variables}
        recipe, undefined = self._recipe, None if strict else np.zeros(count, bool)

        def place(row: int) -> str:
            return "the covariates given"

        def values(coding: Coding) -> np.ndarray:
            label = coding.factor.label
            return coding.values(Evaluator(label, columns, count, place, coding.states, undefined))

        matrix = recipe.multiply(list(map(values, recipe.codings)), count)
        matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        offset = sum(map(values, recipe.offsets), np.zeros(count))
        if undefined is None:
            _refuse_overflow(matrix, self.labels, place)
        else:
            undefined |= ~np.isfinite(matrix).all(axis=1)
            matrix[undefined], offset[undefined] = np.nan, np.nan
        return matrix, offset

    def _given(self, name: str, at: Mapping[str, Any]) -> Any:
        """Return the user's value for a column."""
        alike = [key for key in at if str(key).strip("` ").casefold() == name.casefold()]
        if name not in at and len(alike) != 1:
            raise DataError(
                f"The formula {quote(self._recipe.text)} needs a value for {quote(name)}. Add it "
                "to at= (--at on the command line), which has "
                f"{listing(map(quote, at)) or 'nothing'}."
            )
        return at[name if name in at else alike[0]]

    def _covariate(
        self, name: str, at: Mapping[str, Any], shape: tuple[int, ...]
    ) -> np.ndarray | Coded:
        """Return the user's values for a column, broadcast and flattened."""
        given = self._given(name, at)
        if (levels := self._recipe.levels.get(name)) is not None:
            values = np.asarray(given, object)
            codes = [find_level(levels, value, quote(name)) for value in values.flat]
            return Coded(np.broadcast_to(np.reshape(codes, values.shape), shape).ravel(), levels)
        values = np.asarray(given)
        if values.dtype.kind in "fiub":
            numbers = widen(values)
        else:
            numbers = np.array(list(map(as_number, values.flat)), float).reshape(values.shape)
        for value in values[~np.isfinite(numbers)].tolist():
            raise DataError(f"The value of {quote(name)} must be one number, not {quote(value)}.")
        return np.broadcast_to(numbers, shape).ravel()


def build_design(
    formula: Formula,
    columns: Mapping[str, np.ndarray | pd.Categorical],
    place: Place,
    *,
    rows: int,
) -> Design:
    """Build the design of a formula's fixed terms.

    ``columns`` is what `formula_columns` returned, less any incomplete rows; levels that no longer
    occur are dropped. ``place`` says where the row at a position in them came from.
    """
    if rows < 1:
        raise DataError(f"There are no complete rows for the formula {quote(formula.text)}.")
    names = [name for name in formula.variables if name != "pi" or name in columns]
    data = {name: _full_length(name, columns[name], rows) for name in names}
    if rows * max(len(formula.terms), sum(map(_width, formula.factors))) > limits.DESIGN_ENTRIES:
        raise _too_large(formula.text)

    def evaluator(coding: Coding) -> Evaluator:
        return Evaluator(coding.factor.label, data, rows, place, coding.states, is_learning=True)

    codings, offsets = list(map(Coding, formula.factors)), list(map(Coding, formula.offsets))
    values = [coding.learn(evaluator(coding)) for coding in codings]
    offset = np.sum([c.values(evaluator(c)) for c in offsets], axis=0) if offsets else None
    spanning = frozenset(i for i, coding in enumerate(codings) if coding.spans_intercept)
    blocks = code_terms(formula.terms, spanning)
    labels, widths = _labels([block for _, block in blocks], codings, formula.text)
    recipe = _Recipe(
        formula.text,
        codings,
        offsets,
        blocks=[block for (_, block), width in zip(blocks, widths) if width],
        levels={name: c.levels for name, c in data.items() if isinstance(c, Coded)},
        sparse=len(labels) > DENSE_COLUMNS,
    )
    matrix = recipe.multiply(values, rows)
    _refuse_overflow(matrix, labels, place)
    terms = np.array([position for position, _ in blocks], int).repeat(widths)
    example = {
        name: c.levels[c.codes[0]] if isinstance(c, Coded) else c[0].item()
        for name, c in data.items()
    }
    return Design(labels, matrix, offset, tuple(data), terms, example, recipe)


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


@dataclass(frozen=True)
class _Recipe:
    """All that turns covariates into rows of the design."""

    text: str
    codings: list[Coding]
    offsets: list[Coding]
    blocks: list[CodedTerm]
    levels: dict[str, list[Any]]  # of the columns that are not numeric
    sparse: bool

    @np.errstate(all="ignore")
    def multiply(self, values: Sequence[np.ndarray], rows: int) -> Any:
        """Return the matrix, given the values of each factor."""
        lookups = {
            (i, reduced): self.codings[i].lookup(values[i], reduced, self.sparse)
            for i, reduced in set().union(*self.blocks)
        }
        terms = [[lookups[part] for part in block] for block in self.blocks]
        if self.sparse:
            return sparse_products(terms, rows, lambda: _too_large(self.text))
        return dense_products(terms, rows)


def _labels(
    blocks: list[CodedTerm], codings: list[Coding], text: str
) -> tuple[tuple[str, ...], list[int]]:
    """Return the label of each column, and the number of columns in each block."""
    known = {(i, reduced): codings[i].labels(reduced) for i, reduced in set().union(*blocks)}
    terms = [[known[part] for part in block] for block in blocks]
    widths = [math.prod(map(len, term)) for term in terms]
    if sum(widths) > limits.DESIGN_COLUMNS:
        raise _too_large(text, f"{limits.DESIGN_COLUMNS:,} columns")
    # The first factor of an interaction varies fastest.
    labels = tuple(
        ":".join(reversed(names)) or "Intercept"
        for term in terms
        for names in itertools.product(*reversed(term))
    )
    if len(set(labels)) < len(labels):
        raise DataError(
            f"The formula {quote(text)} gives two coefficients the label "
            f"{quote(Counter(labels).most_common(1)[0][0])}. Rename the column or the level."
        )
    return labels, widths


def _refuse_overflow(matrix: Any, labels: Sequence[str], place: Place) -> None:
    dense = isinstance(matrix, np.ndarray)
    if not (finite := np.isfinite(matrix if dense else matrix.data)).all():
        where = np.nonzero(~finite) if dense else [i[~finite] for i in matrix.tocoo().coords]
        raise DataError(
            f"The term {labels[where[1][0]]} overflows in {place(int(where[0][0]))}. "
            "Rescale its columns."
        )


def _full_length(name: str, column: Any, rows: int) -> np.ndarray | Coded:
    content = unwrap(column)
    array = content.codes if isinstance(content, Coded) else content
    if array.shape not in ((), (rows,)):
        raise DataError(f"Column {quote(name)} has shape {array.shape}, but there are {rows} rows.")
    array = array if array.ndim else np.full(rows, array)
    return Coded(array, content.levels) if isinstance(content, Coded) else array


def _width(factor: Factor) -> int:
    """Bound the columns that evaluating a factor will hold in memory."""
    if factor.node.kind not in ("poly", "bs"):
        return 1
    options = dict(factor.node.value)
    return options.get("df", 0) + len(options.get("knots", ())) + options.get("degree", 3) + 1


def _too_large(text: str, limit: str | None = None) -> DataError:
    return DataError(
        f"The design for {quote(text)} would have more than "
        f"{limit or f'{limits.DESIGN_ENTRIES:,} entries'}. Use fewer terms, and check that no "
        "measurement or identifier is being taken as a factor."
    )
