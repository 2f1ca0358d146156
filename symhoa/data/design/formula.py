"""Formulas such as ``log(sigma) ~ poison*treat + offset(log(t))``."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from symhoa.data.design.factors import Factor, column_factor, column_uses, parse_factor
from symhoa.data.design.terms import Term, expand
from symhoa.data.design.tokens import Token, closing, tokenize
from symhoa.errors import DataError, SpecError, quote

if TYPE_CHECKING:
    import pandas as pd

    from symhoa.data.read.table import Table

LINKS = ("log", "logit", "identity")

_OPERATORS = ("+", "-", "*", ":", "/", "**", "^", "%in%", "(", ")")


@dataclass(frozen=True)
class Formula:
    """A linear predictor for one parameter.

    Attributes
    ----------
    text : str
        The formula as it was written.
    parameter : str
        The parameter on the left.
    link : {"log", "logit", "identity"} or None
        The link, or None if the formula names none.
    factors : tuple of Factor
        The distinct expressions in the terms.
    terms : tuple of tuple of int
        Each term, as positions in ``factors``. The intercept is the empty term.
    offsets : tuple of Factor
        The expressions that have a coefficient of one.
    """

    text: str
    parameter: str
    link: str | None
    factors: tuple[Factor, ...] = field(repr=False)
    terms: tuple[Term, ...] = field(repr=False)
    offsets: tuple[Factor, ...] = field(repr=False)

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that the formula uses, named as they are in it."""
        return tuple(_uses(self))


def parse_formula(text: str) -> Formula:
    """Parse and check a formula. Nothing in it is run as Python.

    Parameters
    ----------
    text : str
        A parameter, perhaps inside a link, then ``~`` and the terms.

    Returns
    -------
    Formula

    Raises
    ------
    SpecError
        If the formula is malformed, uses anything but the known transforms, or is too large.
    """
    if not isinstance(text, str):
        raise SpecError(f"A formula is text such as 'mu ~ x', not {quote(text)}.")
    try:
        return _parse(text)
    except SpecError as error:
        raise SpecError(f"In the formula {quote(text, 80)}, {error}") from None


def formula_columns(formula: Formula, table: Table) -> dict[str, np.ndarray | pd.Categorical]:
    """Fetch the columns that a formula uses, at full length and with any missing values.

    Parameters
    ----------
    formula : Formula
    table : Table

    Returns
    -------
    dict
        Floats or a categorical for each column, under the name that the formula gives it.

    Raises
    ------
    DataError
        If a column is absent, or has words where the formula needs numbers.
    """
    columns: dict[str, np.ndarray | pd.Categorical] = {}
    for name, uses in _uses(formula).items():
        if "number" in uses and "any" not in uses:
            columns[name] = table.numbers(name)
        else:
            columns[name] = table.values(name, factor=uses == {"factor"})
        if columns[name].ndim > 1:
            raise DataError(
                f"Column {quote(name)} has shape {columns[name].shape}, but the formula "
                f"{quote(formula.text)} needs one value for each row."
            )
    return columns


def _uses(formula: Formula) -> dict[str, set[str]]:
    uses: dict[str, set[str]] = {}
    for factor in (*formula.factors, *formula.offsets):
        for name, use in column_uses(factor.node):
            uses.setdefault(name, set()).add(use)
    return uses


@functools.lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    tokens = tokenize(text)
    tilde = next((index for index, token in enumerate(tokens) if token.text == "~"), 0)
    parameter, link = _left_side(tokens[:tilde])
    if tilde == len(tokens) - 1:
        raise SpecError("nothing follows the ~. For a constant, write ~ 1.")
    algebra, found = _stand_ins(tokens[tilde + 1 :])
    terms = expand(algebra)
    offsets = [index for index, factor in enumerate(found) if factor.node.kind == "offset"]
    for index in offsets:
        if [term for term in terms if index in term] != [(index,)]:
            raise SpecError(
                f"{found[index].label} must be added as a term of its own. "
                "Put any sign or product inside it, as in offset(-2*x)."
            )
    terms = tuple(term for term in terms if not set(term) & set(offsets))
    kept = sorted({index for term in terms for index in term})
    return Formula(
        text,
        parameter,
        link,
        factors=tuple(found[index] for index in kept),
        terms=tuple(tuple(map(kept.index, term)) for term in terms),
        offsets=tuple(found[index] for index in offsets),
    )


def _left_side(tokens: list[Token]) -> tuple[str, str | None]:
    match tokens:
        case [Token("name", parameter)]:
            return parameter.strip("`"), None
        case [Token("name", link), Token(_, "("), Token("name", parameter), Token(_, ")")]:
            if link.removeprefix("np.") in LINKS:
                return parameter.strip("`"), link.removeprefix("np.")
            raise SpecError(f"{quote(link)} is not a link. Use log, logit or identity.")
    raise SpecError(
        "one parameter must come first, and then a ~, as in 'mu ~ x' or 'log(sigma) ~ g'."
    )


def _stand_ins(tokens: list[Token]) -> tuple[str, list[Factor]]:
    """Return the right-hand side with f0, f1, ... for its factors, and those factors."""
    words: list[str] = []
    found: dict[Factor, int] = {}
    index = 0
    while index < len(tokens):
        token, end = tokens[index], index
        if token.text == "{":
            end = closing(tokens, index)
            factor = parse_factor(tokens[index + 1 : end])
        elif token.kind == "name" and tokens[index + 1 : index + 2] == [Token("symbol", "(")]:
            end = closing(tokens, index + 1)
            factor = parse_factor(tokens[index : end + 1])
        elif token.kind == "name" and token.text != ".":
            factor = column_factor(token)
        else:
            words.append(_algebra_word(token, words[-1] if words else ""))
            index += 1
            continue
        words.append(f"f{found.setdefault(factor, len(found))}")
        index = end + 1
    return " ".join(words), list(found)


def _algebra_word(token: Token, previous: str) -> str:
    exponent = token.kind == "number" and previous in ("**", "^")
    if exponent or token.text in _OPERATORS:
        return token.text
    if token.text in ("0", "1") and previous in ("", "+", "-", "("):
        return token.text
    remedies = {
        ".": "Name each column.",
        "|": "Random effects are not supported; a group can be a factor.",
        "~": "Give each parameter its own formula.",
    }
    remedy = remedies.get(token.text, "Put arithmetic and comparisons inside I(), as in I(2*x).")
    if token.kind == "string":
        remedy = "Put a column name in backticks, not quotes."
    raise SpecError(f"{quote(token.text)} cannot stand among the terms. {remedy}")
