"""The algebra of terms, which formulaic does on stand-in names, within limits on its cost."""

import functools
import itertools
import re
from typing import Any

from symhoa import limits
from symhoa.errors import SpecError

# Bounds on formulaic's work, each about a second of it.
MAX_PRODUCTS = 30_000
MAX_COMPARISONS = 100_000
# Copying a term in a sum costs about this fraction of multiplying two.
_COPY_COST = 1 / 30
# A term has at most this many nodes of the syntax tree to itself, on average.
_NODES_PER_TERM = 4
_PLAIN_SUM = re.compile(r"(1|f\d+)( \+ f\d+)*")

Term = tuple[int, ...]  # positions of factors; the intercept is empty
CodedTerm = tuple[tuple[int, bool], ...]  # each with whether it loses a column


def expand(text: str) -> tuple[Term, ...]:
    """Expand a right-hand side whose factors are called f0, f1, ... into formulaic's terms."""
    if _PLAIN_SUM.fullmatch(text) and text.count("+") < limits.TERMS - 1:
        # The commonest formula needs no algebra, and formulaic takes half a second to import.
        return ((), *((int(index),) for index in dict.fromkeys(re.findall(r"f(\d+)", text))))
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    try:
        _limit_products(DefaultFormulaParser().get_ast(text))
        expanded: Any = Formula(text)
    except SpecError:
        raise
    except (FormulaicError, TypeError, AttributeError, ValueError, SyntaxError):
        # Its messages show the stand-in names, and some odd operators fail inside it.
        raise SpecError(
            "an operator is missing or misplaced. Join terms with +, -, *, : or /, put "
            "arithmetic inside I(), and put a name with spaces in backticks."
        ) from None
    terms = [tuple(int(f.expr[1:]) for f in term.factors if f.expr != "1") for term in expanded]
    if len(terms) > limits.TERMS:
        raise SpecError(f"it expands to more than {limits.TERMS:,} terms. Use fewer interactions.")
    if any(len(term) > limits.INTERACTION_ORDER for term in terms):
        raise SpecError(
            f"it has an interaction of more than {limits.INTERACTION_ORDER} factors. Use fewer."
        )
    if sum(2 ** len(term) for term in terms) > MAX_PRODUCTS:
        raise _too_many()
    return tuple(terms)


def _too_many() -> SpecError:
    return SpecError("it expands to too many terms. Use fewer interactions or a lower power.")


def _limit_products(tree: Any) -> None:
    """Bound the terms that each operator would make, before any is made."""
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    if len(nodes) > _NODES_PER_TERM * limits.TERMS:
        raise _too_many()
    sizes: dict[int, int] = {}
    work = 0
    for node in reversed(nodes):
        if not hasattr(node, "args"):
            sizes[id(node)] = 1
            continue
        parts = [sizes[id(argument)] for argument in node.args]
        symbol, products = node.operator.symbol, 0
        if symbol in ("**", "^"):
            products = parts[0] ** _exponent(node)
        elif symbol in ("*", ":"):
            products = parts[0] * parts[1]
        sizes[id(node)] = products + (0 if symbol in (":", "**", "^") else sum(parts))
        work += products + int(sum(parts) * _COPY_COST)
        if work > MAX_PRODUCTS:
            raise _too_many()


def _exponent(node: Any) -> int:
    base, power = node.args
    text = getattr(power, "token", "")
    if not hasattr(base, "args"):
        # In this algebra x^2 is x, which nobody who writes it means.
        raise SpecError("a power crosses terms, as in (a + b)^2. For a square, write I(x^2).")
    if text not in map(str, range(1, limits.INTERACTION_ORDER + 1)):
        raise SpecError(
            f"the power of a sum of terms must be a number from 1 to {limits.INTERACTION_ORDER}. "
            "For a nonlinear curve, write = in place of ~."
        )
    return int(text)


@functools.lru_cache(maxsize=128)
def code_terms(
    terms: tuple[Term, ...], spanning: frozenset[int]
) -> tuple[tuple[int, CodedTerm], ...]:
    """Ask formulaic which factors lose a column in each term, so that the design has full rank.

    The answer depends only on which factors span the intercept, so one stand-in row settles it.
    A term may give several blocks of columns, so each comes with the position of its term.
    """
    if not spanning:
        return tuple(enumerate(tuple((factor, False) for factor in term) for term in terms))
    _limit_coding(terms, spanning)
    import pandas as pd
    from formulaic import Formula

    used = {factor for term in terms for factor in term}
    row = {f"f{i}": pd.Categorical(["a"]) if i in spanning else [1.0] for i in used}
    written = [":".join(f"f{factor}" for factor in term) or "1" for term in terms]
    matrix: Any = Formula(written).get_model_matrix(
        pd.DataFrame(row), output="numpy", na_action="ignore"
    )
    return tuple(
        (position, tuple((int(part.factor.expr[1:]), part.reduced) for part in scoped.factors))
        for position, term in enumerate(matrix.model_spec.structure)
        for scoped in term.scoped_terms
    )


def _limit_coding(terms: tuple[Term, ...], spanning: frozenset[int]) -> None:
    """Bound formulaic's work, as it compares in pairs the margins that a term is first to span."""
    seen: set[frozenset[int]] = set()
    work = 0
    for term in terms:
        choices = [((factor,), ()) if factor in spanning else ((factor,),) for factor in term]
        margins = {frozenset(itertools.chain(*parts)) for parts in itertools.product(*choices)}
        work += len(margins - seen) ** 2
        seen |= margins
    if work > MAX_COMPARISONS:
        raise SpecError(
            "The formula has too many interactions of high order without their lower terms. "
            "Combine their factors into one column."
        )
