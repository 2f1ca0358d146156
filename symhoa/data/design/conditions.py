"""Conditions on rows, such as ``status == 2``. As in a formula, nothing is run as Python."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from symhoa.data.design.factors import COMPARISONS, Node, column_uses, parse_factor
from symhoa.data.design.formula import fetch_columns
from symhoa.data.design.tokens import Token, tokenize
from symhoa.data.design.transforms import Evaluator
from symhoa.data.read.frames import Coded, unwrap
from symhoa.data.read.table import Table
from symhoa.errors import DataError, SpecError, quote

#: As in R and in pandas' query, & and | bind less tightly than a comparison.
_WORDS = {word: word for word in ("and", "or", "not", "in")} | {"&": "and", "|": "or"}
_WORDS |= {"~": "not", "!": "not", "%in%": "in", "=": "==", "TRUE": "True", "FALSE": "False"}
#: These act on 0 and 1 as their names say, and pass NaN on.
_LOGIC: dict[str, Callable[..., Any]] = {
    "logical_and": np.minimum,
    "logical_or": np.maximum,
    "logical_not": lambda x: 1 - x,
}


def evaluate_condition(text: str, table: Table, option: str) -> np.ndarray:
    """Return 1 or 0 for each row, and NaN where a value that is needed is missing.

    ``text`` is the name of a column of flags, or a condition on columns. ``option`` says in a
    message where it was given.
    """
    if table.find(text):
        return table.flags(text)
    try:
        words = [Token("symbol", _WORDS[t.text]) if t.text in _WORDS else t for t in tokenize(text)]
        if all(token.kind != "symbol" for token in words) and "`" not in text:
            return table.flags(text)  # It was meant as a name, and the error suggests one.
        return _truth(parse_factor(words).node, text, table)
    except SpecError as error:
        raise SpecError(
            f"{option}: {quote(text)} is not a column, and as a condition, {error}"
        ) from None


def _truth(node: Node, text: str, table: Table) -> np.ndarray:
    if node.kind == "column":
        return table.flags(node.value)
    if node.kind in _LOGIC:
        parts = [_truth(argument, text, table) for argument in node.arguments]
        _common_shape(parts, text)
        return np.asarray(_LOGIC[node.kind](*parts))
    if node.kind == "equal" and node.arguments[0].kind == "column":
        column, other = node.arguments
        if isinstance(other.value, bool):  # The column may say yes and no.
            flags = table.flags(column.value)
            return flags if other.value else 1 - flags
    uses = list(column_uses(node))
    if node.kind not in COMPARISONS or not uses:
        raise SpecError("it must compare a column with something, as in status == 2.")
    for name, use in uses:
        if use == "any" and not table.find(name) and len(uses) > 1:
            raise DataError(
                f"The data have no column {quote(name)}, which is in {quote(text)}. Correct the "
                "name, or if it is a level, put it in quotes."
            )
    columns = {name: unwrap(column) for name, column in fetch_columns(uses, table).items()}
    arrays = [
        np.where(c.codes < 0, np.nan, c.codes) if isinstance(c, Coded) else c
        for c in columns.values()
    ]
    shape = _common_shape(arrays, text)
    flat = np.array([np.broadcast_to(array, shape).ravel() for array in arrays])
    rows = np.flatnonzero(~np.isnan(flat).any(axis=0))
    complete = {
        name: Coded(values.astype(int), column.levels) if isinstance(column, Coded) else values
        for (name, column), values in zip(columns.items(), flat[:, rows])
    }

    def place(row: int) -> str:
        return table.place(int(rows[row]) % (shape[-1] if shape else 1))

    truth = np.full(math.prod(shape), np.nan)
    truth[rows] = Evaluator(quote(text), complete, len(rows), place, {}).numbers(node)
    return truth.reshape(shape)


def _common_shape(arrays: list[np.ndarray], text: str) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise DataError(
            f"The columns in {quote(text)} differ in length. Give columns of one length."
        ) from None
