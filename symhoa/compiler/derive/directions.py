"""Choose where the sufficient directions V come from."""

from typing import Literal, NamedTuple

import sympy as sp

from symhoa.compiler.spec.symbolic import Symbolic

#: Functions, and their arguments, in which there is no derivative rule.
SHAPE_ARGUMENTS: dict[type, tuple[int, ...]] = dict.fromkeys((sp.polygamma, sp.besselj), (0,))


class Source(NamedTuple):
    """The kind of formula for V, and the pivots or means that go into it.

    "density" is quadrature, or a sum for a count. "none" is a vector response with neither
    pivots nor means.
    """

    kind: Literal["pivot", "mean", "density", "none"]
    expressions: tuple[sp.Expr, ...] = ()


def source_of_directions(model: Symbolic) -> Source:
    """Prefer what has a closed form. The expressions keep the model's definitions."""
    if model.means:
        return Source("mean", model.means)
    given = model.pivots or (() if model.cdf is None or model.spec.discrete else (model.cdf,))
    pivots = tuple(_innermost(pivot, model) for pivot in given)
    if pivots and all(has_elementary_derivatives(pivot, model) for pivot in pivots):
        return Source("pivot", pivots)
    return Source("density" if len(model.responses) == 1 else "none")


def has_elementary_derivatives(expression: sp.Expr, model: Symbolic) -> bool:
    return not any(
        call.args[index].has(*model.parameters)
        for call in model.expand(expression).atoms(*SHAPE_ARGUMENTS)
        for index in SHAPE_ARGUMENTS[call.func]
    )


def _innermost(pivot: sp.Expr, model: Symbolic) -> sp.Expr:
    """Strip the functions of one variable around a pivot, such as 1 - exp(-h) around h.

    They cancel from V, and without them it neither underflows in the tails nor looks cluttered.
    """
    moving = (*model.responses, *model.parameters, *model.lags)
    while True:
        if pivot in model.definitions:
            pivot = model.definitions[pivot]
            continue
        inner = [part for part in pivot.args if model.expand(part).has(*moving)]
        if len(inner) != 1 or not isinstance(inner[0], sp.Expr):
            return pivot
        pivot = inner[0]
