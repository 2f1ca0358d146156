"""A function of the parameters, prepared for differentiation: an interest, constraint or prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds, Range
from symhoa.compiler.derive.primitives import Power
from symhoa.compiler.derive.stable import Stabiliser
from symhoa.compiler.spec.domain import Domain


class Numerical(NamedTuple):
    """A feature that has no closed form, and the symbol that stands for its value.

    ``kind`` is "log_cdf", "log_survivor", "quantile", "mean" or "variance".
    """

    symbol: sp.Symbol
    kind: str
    arguments: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Function:
    """It is differentiated in its ``inputs``.

    ``arguments`` are given in the call, and ``given`` are constants and covariates.
    """

    inputs: tuple[sp.Symbol, ...]
    arguments: tuple[sp.Symbol, ...]
    given: tuple[sp.Symbol, ...]
    expression: sp.Expr
    range: Range
    #: The features that are integrated or summed, each before any that uses it.
    numerical: tuple[Numerical, ...] = ()
    #: Sentences that say when the features in it exist.
    exists: str = ""


def make_function(
    expression: sp.Expr,
    variables: Sequence[sp.Symbol],
    domains: Mapping[sp.Symbol, Domain],
    arguments: Sequence[sp.Symbol] = (),
) -> Function:
    """Prepare an expression in some of the ``variables``."""
    bounds = Bounds(domains, strict=True)
    used = expression.free_symbols
    inputs = tuple(symbol for symbol in variables if symbol in used)
    given = tuple(sp.ordered(used - {*inputs, *arguments}))
    stable = Stabiliser(inputs, bounds, (*arguments, *given))(expression)
    # The bounds take a symbolic power to be positive, which a whole power need not be.
    reach = bounds(stable if stable.has(Power) else expression)
    return Function(inputs, tuple(arguments), given, stable, reach)
