"""The expressions of one observation in stable forms, ready to be differentiated and compiled."""

from dataclasses import dataclass

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.directions import SHAPE_ARGUMENTS
from symhoa.compiler.derive.observation import domain_penalty
from symhoa.compiler.derive.primitives import LogAddExp
from symhoa.compiler.derive.stable import Stabiliser
from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.errors import SpecError


@dataclass(frozen=True)
class Stabilised:
    """A model without definitions, in terms of stable primitives."""

    model: Symbolic
    log_density: sp.Expr
    #: True outside the support.
    outside: sp.Basic
    #: log F and log(1 - F), where closed forms are accurate in the tails.
    log_tails: tuple[sp.Expr, sp.Expr] | None
    #: Only for naming the steps of the generated code.
    definitions: dict[str, sp.Expr]

    def __call__(self, expression: sp.Basic) -> sp.Basic:
        """Another of the model's expressions in its stable form."""
        return stabiliser_for(self.model)(self.model.expand(expression))


def stabiliser_for(model: Symbolic) -> Stabiliser:
    """A stabiliser for expressions that are differentiated in the model's parameters."""
    fixed = (*model.constants, *model.covariates)
    return Stabiliser(model.parameters, Bounds(model.domains), fixed)


def stabilise(model: Symbolic) -> Stabilised:
    """Rewrite a model's density, support and tails."""
    stable, penalty = stabiliser_for(model), domain_penalty(model)
    if model.density is not None:
        if stable.bounds(model.expand(model.density))[1] <= 0:
            raise SpecError("density: it is not positive. Check its sign, or call it log_density.")
        log_density = stable.log(model.expand(model.density))
    else:
        log_density = stable(model.expand(model.log_density))
    tails = _log_tails(model, stable)
    return Stabilised(
        model=model,
        log_density=log_density + penalty,
        outside=stable(sp.Not(model.expand(model.support))),
        log_tails=tails and (tails[0] + penalty, tails[1] + penalty),
        definitions={s.name: stable(model.expand(s)) for s in model.definitions},
    )


def _log_tails(model: Symbolic, stable: Stabiliser) -> tuple[sp.Expr, sp.Expr] | None:
    """Without a result, the tails come from quadrature of the density, which never cancels."""
    if model.cdf is None or model.spec.discrete or model.lags:
        return None
    cdf, support = model.expand(model.cdf), model.expand(model.support)
    inequality = isinstance(support, sp.Lt | sp.Le | sp.Gt | sp.Ge)
    if cdf.has(*SHAPE_ARGUMENTS) or not (support is sp.true or inequality):
        return None
    lower, upper = stable.log(cdf), _log_survivor(cdf, model.responses[0], stable)
    if any(_may_cancel(tail, stable.bounds) for tail in (lower, upper)):
        return None
    if support is sp.true:
        return lower, upper
    below = sp.diff(support.gts - support.lts, model.responses[0]) > 0
    inside, below = stable(support), stable(below)
    return (
        sp.Piecewise((lower, inside), (-sp.oo, below), (0, True)),
        sp.Piecewise((upper, inside), (0, below), (-sp.oo, True)),
    )


def _log_survivor(cdf: sp.Expr, y: sp.Symbol, stable: Stabiliser) -> sp.Expr:
    """log(1 - F). With a cure fraction F is P G, and 1 - F is the sum of 1 - P and P (1 - G)."""
    share, rest = cdf.as_independent(y, as_Add=False)
    low, high = stable.bounds(share)
    if share.is_number or low < 0 or high > 1 or stable.bounds(rest)[1] > 1:
        return stable.log(1 - cdf)
    return LogAddExp(stable.log(1 - share), stable.log(share) + stable.log(1 - rest))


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
