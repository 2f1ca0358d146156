"""The stable expressions of one observation, ready to be differentiated and compiled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds, Range
from symhoa.compiler.derive.directions import SHAPE_ARGUMENTS, Source, source_of_directions
from symhoa.compiler.derive.primitives import Power
from symhoa.compiler.derive.stable import Stabiliser
from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.functions import normcdf
from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.errors import SpecError


@dataclass(frozen=True)
class Function:
    """An interest, a constraint or a log prior.

    It is differentiated in its ``inputs``. ``arguments`` are given in the call, and ``given``
    are constants and covariates.
    """

    inputs: tuple[sp.Symbol, ...]
    arguments: tuple[sp.Symbol, ...]
    given: tuple[sp.Symbol, ...]
    expression: sp.Expr
    range: Range


@dataclass(frozen=True)
class Kernel:
    """A model without definitions, in terms of stable primitives."""

    model: Symbolic
    log_density: sp.Expr
    #: True outside the support.
    outside: sp.Basic
    source: Source
    #: log F and log(1 - F), where closed forms are accurate in the tails.
    log_tails: tuple[sp.Expr, sp.Expr] | None
    cdf: sp.Expr | None
    interests: dict[str, Function]
    #: Only for naming the steps of the generated code.
    definitions: dict[str, sp.Expr]


def stabiliser_for(model: Symbolic) -> Stabiliser:
    fixed = (*model.constants, *model.covariates)
    return Stabiliser(model.parameters, Bounds(model.domains), fixed)


def make_kernel(model: Symbolic) -> Kernel:
    stable = stabiliser_for(model)
    if model.density is not None:
        if stable.bounds(model.expand(model.density))[1] <= 0:
            raise SpecError("density: it is not positive. Check its sign, or call it log_density.")
        log_density = stable.log(model.expand(model.density))
    else:
        log_density = stable(model.expand(model.log_density))
    kind, expressions = source_of_directions(model)
    expressions, tails = (
        tuple(stable(model.expand(e)) for e in expressions),
        _log_tails(model, stable),
    )
    if (
        tails
        and not model.pivots
        and kind == "pivot"
        and expressions[0].has(sp.exp, normcdf)
        and expressions[0].is_Add
    ):
        # A cdf that is a sum can overflow or round to 1, but the log of its smaller tail cannot.
        expressions = (sp.Piecewise((tails[0], tails[0] < -sp.log(2)), (tails[1], True)),)
    return Kernel(
        model=model,
        log_density=log_density,
        outside=stable(sp.Not(model.expand(model.support))),
        source=Source(kind, expressions),
        log_tails=tails,
        cdf=None if model.cdf is None else stable(model.expand(model.cdf)),
        interests={
            name: make_function(model.expand(body), model.parameters, model.domains, arguments)
            for name, (arguments, body) in model.interests.items()
        },
        definitions={s.name: stable(model.expand(s)) for s in model.definitions},
    )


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


def _log_tails(model: Symbolic, stable: Stabiliser) -> tuple[sp.Expr, sp.Expr] | None:
    """Without a result, the tails come from quadrature of the density, which never cancels."""
    if model.cdf is None or model.spec.discrete or model.lags:
        return None
    cdf, support = model.expand(model.cdf), model.expand(model.support)
    if cdf.has(*SHAPE_ARGUMENTS) or not (support is sp.true or support.is_Relational):
        return None
    lower, upper = stable.log(cdf), stable.log(1 - cdf)
    if any(_may_cancel(tail, stable.bounds) for tail in (lower, upper)):
        return None
    if support is sp.true:
        return lower, upper
    if isinstance(support, sp.Eq | sp.Ne):
        return None
    below = sp.diff(support.gts - support.lts, model.responses[0]) > 0
    inside, below = stable(support), stable(below)
    return (
        sp.Piecewise((lower, inside), (-sp.oo, below), (0, True)),
        sp.Piecewise((upper, inside), (0, below), (-sp.oo, True)),
    )


def _may_cancel(tail: sp.Expr, bounds: Bounds) -> bool:
    """Whether the logarithm of a difference of functions, such as 1/2 - atan(z)/π, remains."""
    return any(
        not all(map(bounds.nonnegative, total.args)) and total.has(sp.Function, sp.Pow)
        for logarithm in tail.atoms(sp.log)
        for total in logarithm.args[0].atoms(sp.Add)
        if any(
            part.is_Function or not part.exp.is_Integer for part in total.atoms(sp.Function, sp.Pow)
        )
    )
