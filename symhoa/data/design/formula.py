"""Formulas such as ``log(sigma) ~ poison*treat + offset(log(t))``."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from symhoa.data.design.factors import Factor, column_factor, column_uses, parse_factor
from symhoa.data.design.term_algebra import Term, expand
from symhoa.data.design.tokens import Token, closing, tokenize
from symhoa.errors import DataError, SpecError, listing, quote

if TYPE_CHECKING:
    import pandas as pd

    from symhoa.data.read.table import Table

LINKS = ("log", "logit", "probit", "cloglog", "identity")

_OPERATORS = ("+", "-", "*", ":", "/", "**", "^", "%in%", "(", ")")
#: What to write in place of the left sides that other packages take.
_LEFT_SIDES_OF_R = {
    r"^Surv\(": "Put the time there, and name the flag with event= or left_censored=.",
    r"^cbind\(|^[\w.]+(/|\+I\()": (
        'For a binomial, put the successes there, and name the trials with columns={"m": "COLUMN"}.'
    ),
}


class RandomTerm(NamedTuple):
    """Effects that vary from group to group, as in ``(1 + x | g)``."""

    #: What is left of the bar.
    formula: Formula
    #: The columns whose combinations of levels are the groups.
    groups: tuple[str, ...]

    @property
    def label(self) -> str:
        """The grouping, such as ``g`` or ``a:b``."""
        return ":".join(self.groups)


@dataclass(frozen=True)
class Formula:
    """A linear predictor for one parameter.

    Attributes
    ----------
    text : str
        The formula as it was written.
    parameter : str
        The name on the left: a parameter, or the column that holds the response.
    link : {"log", "logit", "probit", "cloglog", "identity"} or None
        The link, or None if the formula names none.
    factors : tuple of Factor
        The distinct expressions in the terms.
    terms : tuple of tuple of int
        Each term, as positions in ``factors``. The intercept is the empty term.
    offsets : tuple of Factor
        The expressions that have a coefficient of one.
    random : tuple of RandomTerm
        The random effects, with ``a/b`` and ``||`` written out.
    """

    text: str
    parameter: str
    link: str | None
    factors: tuple[Factor, ...] = field(repr=False)
    terms: tuple[Term, ...] = field(repr=False)
    offsets: tuple[Factor, ...] = field(repr=False)
    random: tuple[RandomTerm, ...] = field(default=(), repr=False)

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns in the fixed terms and the offsets, named as they are in the formula."""
        return tuple(dict.fromkeys(name for name, _ in _fixed_uses(self)))

    @property
    def term_labels(self) -> tuple[str, ...]:
        """A name for each of `terms`, such as ``Intercept``, ``x`` or ``g:log(x)``."""
        return tuple(
            ":".join(self.factors[index].label for index in term) or "Intercept"
            for term in self.terms
        )

    @property
    def droppable(self) -> tuple[int, ...]:
        """The positions of the terms, the intercept apart, that no interaction contains."""
        sets = [set(term) for term in self.terms]
        return tuple(
            position
            for position, term in enumerate(sets)
            if term and not any(term < other for other in sets)
        )

    def without(self, position: int) -> Formula:
        """Return the formula less the term at a position in `terms`."""
        terms = self.terms[:position] + self.terms[position + 1 :]
        text = f"{self.text} - {self.term_labels[position] if self.terms[position] else 1}"
        return _keeping(replace(self, text=text), terms)


def parse_formula(text: str) -> Formula:
    """Parse and check a formula. Nothing in it is run as Python.

    Parameters
    ----------
    text : str
        A column, or a parameter perhaps inside a link; then ``~`` and the terms.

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
    """Fetch a formula's columns, its random terms' too, at full length and with any gaps."""
    uses = list(_fixed_uses(formula))
    for term in formula.random:
        uses += [*_fixed_uses(term.formula), *((name, "factor") for name in term.groups)]
    columns = fetch_columns(uses, table)
    for name, column in columns.items():
        if column.ndim > 1:
            raise DataError(
                f"Column {quote(name)} has shape {column.shape}, but the formula "
                f"{quote(formula.text)} needs one value for each row."
            )
    if "pi" in columns and re.search(r"(sin|cos)\([^)]*(?<![\w.`])pi\b", formula.text):
        table.note(
            f"In {quote(formula.text)}, pi is the column {quote(table.find('pi'))}. Write np.pi "
            "for the number, or `pi` in backticks for the column."
        )
    return columns


def fetch_columns(
    uses: Iterable[tuple[str, str]], table: Table
) -> dict[str, np.ndarray | pd.Categorical]:
    """Return floats or a categorical for each column, as suits the uses from `column_uses`."""
    kinds: dict[str, set[str]] = {}
    for name, use in uses:
        kinds.setdefault(name, set()).add(use)
    columns: dict[str, np.ndarray | pd.Categorical] = {}
    for name, kind in kinds.items():
        if name == "pi" and kind == {"number"} and not table.find(name):
            continue  # With no such column, it is the number.
        if "number" in kind and "any" not in kind:
            columns[name] = table.numbers(name)
        else:
            columns[name] = table.values(name, factor=kind == {"factor"})
    return columns


def _fixed_uses(formula: Formula) -> Iterator[tuple[str, str]]:
    for factor in (*formula.factors, *formula.offsets):
        yield from column_uses(factor.node)


@functools.lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    tokens = tokenize(text)
    tilde = next((index for index, token in enumerate(tokens) if token.text == "~"), 0)
    parameter, link = _left_side(tokens[:tilde])
    if tilde == len(tokens) - 1:
        raise SpecError("nothing follows the ~. For a constant, write ~ 1.")
    left = Formula(text, parameter, link, (), (), ())
    fixed, brackets = _split_random(tokens[tilde + 1 :])
    random = tuple(term for inside in brackets for term in _random_terms(left, inside))
    seen: set[tuple[frozenset[str], str]] = set()
    for term in random:
        for label in term.formula.term_labels:
            if (key := (frozenset(term.groups), label)) in seen:
                raise SpecError(
                    f"{term.label} has two random effects for {label}. Keep one; to leave an "
                    "intercept out, write (0 + x | g)."
                )
            seen.add(key)
    return replace(_with_terms(left, fixed), random=random)


def _split_random(tokens: list[Token]) -> tuple[list[Token], list[list[Token]]]:
    """Return the fixed terms, and the inside of each added bracket that has a bar."""
    fixed: list[Token] = []
    brackets = []
    index = 0
    while index < len(tokens):
        end = closing(tokens, index)
        inside = tokens[index + 1 : end]
        before = tokens[index - 1].text if index else "+"
        after = tokens[end + 1].text if end + 1 < len(tokens) else "+"
        added = tokens[index].text == "(" and before == "+" and after in ("+", "-")
        if added and _bar(inside) is not None:
            brackets.append(inside)
            # The sign goes with the bracket. At the start there is none, and 1 keeps the place.
            fixed = fixed[:-1] or [Token("number", "1")]
        else:
            fixed += tokens[index : end + 1]
        index = end + 1
    return fixed, brackets


def _bar(tokens: list[Token]) -> int | None:
    """Return the position of the first bar that is outside all brackets."""
    index = 0
    while index < len(tokens) and tokens[index].text != "|":
        index = closing(tokens, index) + 1
    return index if index < len(tokens) else None


def _random_terms(left: Formula, inside: list[Token]) -> Iterator[RandomTerm]:
    """Write out one bracket: a term for each grouping, and after ``||`` for each effect."""
    bar = _bar(inside) or 0
    independent = inside[bar + 1 : bar + 2] == [Token("symbol", "|")]
    sides = inside[:bar], inside[bar + 1 + independent :]
    if not all(sides):
        raise SpecError("a random effect needs terms, a bar and a group, as in (1 + x | g).")
    effects, grouping = (_with_terms(left, side) for side in sides)
    if effects.offsets or not effects.terms:
        raise SpecError("left of a bar there must be a term, and no offset, as in (1 | g).")
    nodes = [f.node.arguments[0] if f.node.kind == "C" else f.node for f in grouping.factors]
    if grouping.offsets or not nodes or any(node.kind != "column" for node in nodes):
        raise SpecError("right of a bar there must be columns, as in (1 | g) or (1 | a/b).")
    parts = [_keeping(effects, (term,)) for term in effects.terms] if independent else [effects]
    for term in filter(None, grouping.terms):
        for part in parts:
            yield RandomTerm(part, tuple(nodes[index].value for index in term))


def _with_terms(left: Formula, tokens: list[Token]) -> Formula:
    """Give a left-hand side the terms and offsets that some tokens stand for."""
    algebra, found = _stand_ins(tokens)
    terms = expand(algebra)
    offsets = [index for index, factor in enumerate(found) if factor.node.kind == "offset"]
    for index in offsets:
        if [term for term in terms if index in term] != [(index,)]:
            raise SpecError(
                f"{found[index].label} must be added as a term of its own. "
                "Put any sign or product inside it, as in offset(-2*x)."
            )
    terms = tuple(term for term in terms if not set(term) & set(offsets))
    whole = replace(left, factors=tuple(found), offsets=tuple(found[index] for index in offsets))
    return _keeping(whole, terms)


def _keeping(formula: Formula, terms: tuple[Term, ...]) -> Formula:
    """Return the formula with only these terms, and only the factors that they use."""
    kept = sorted({index for term in terms for index in term})
    return replace(
        formula,
        factors=tuple(formula.factors[index] for index in kept),
        terms=tuple(tuple(map(kept.index, term)) for term in terms),
    )


def _left_side(tokens: list[Token]) -> tuple[str, str | None]:
    match tokens:
        case [Token("name", parameter)]:
            return parameter.strip("`"), None
        case [Token("name", link), Token(_, "("), Token("name", parameter), Token(_, ")")]:
            if link.removeprefix("np.") in LINKS:
                return parameter.strip("`"), link.removeprefix("np.")
            raise SpecError(f"{quote(link)} is not a link. Choose from: {listing(LINKS)}.")
    written = "".join(token.text for token in tokens)
    remedies = (text for pattern, text in _LEFT_SIDES_OF_R.items() if re.search(pattern, written))
    raise SpecError(
        "the response or one parameter must come first, and then a ~, as in 'time ~ x' or "
        f"'log(sigma) ~ g'. {next(remedies, '')}".rstrip()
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
        "|": "Add a random effect in brackets of its own, as in x + (1 | g).",
        "~": "Give each parameter its own formula.",
    }
    remedy = remedies.get(token.text, "Put arithmetic and comparisons inside I(), as in I(2*x).")
    if token.kind == "string":
        remedy = "Put a column name in backticks, not quotes."
    raise SpecError(f"{quote(token.text)} cannot stand among the terms. {remedy}")
