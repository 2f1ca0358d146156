"""Closed forms that a few bounded rules find: quantiles, moments and a normal model's scale."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.expected import can_be_compiled, is_tractable
from symhoa.compiler.derive.inversion import solutions
from symhoa.compiler.derive.moments import NoRule, cancel
from symhoa.compiler.derive.observation import log_density
from symhoa.compiler.derive.standardise import changes_of_variable, expectation_under
from symhoa.compiler.spec.domain import POSITIVE, REAL, UNIT
from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.numerics.links import unlink

#: An expression that is this small at arbitrary points is taken to be 0 everywhere.
_ROUNDING = 1e-10


class Normal(NamedTuple):
    """The mean and standard deviation of a response, or of its log if it is positive."""

    mean: sp.Expr
    sd: sp.Expr


def normal_form(model: Symbolic) -> Normal | None:
    """Recognise a normal or lognormal response, however its density is written."""
    y, *others = model.responses
    if others or model.lags or model.support != sp.true or model.domains[y] not in (REAL, POSITIVE):
        return None
    x, loglik = sp.Dummy("x", real=True), model.expand(log_density(model))
    if model.domains[y] == POSITIVE:
        logs = {e: sp.expand_log(e) for e in loglik.atoms(sp.log) if e.has(y)}
        loglik = loglik.xreplace(logs).xreplace({y: sp.exp(x)}) + x
    loglik = loglik.xreplace({y: x})
    if not loglik.is_polynomial(x) or (precision := -loglik.diff(x).diff(x)).has(x):
        return None
    brackets = (e.base for e in sp.ordered(loglik.atoms(sp.Pow)) if e.exp == 2)
    centres = [c for e in (*brackets, loglik.diff(x)) for c in solutions(e, 0 * x, x, Bounds({}))]
    for mean in centres if precision != 0 else ():
        # At its mean the density is 1/(sd √(2π)), apart from a constant that was left out.
        height = loglik.xreplace({x: mean}) - sp.log(precision) / 2
        changes = [loglik.diff(x).xreplace({x: mean}), *map(height.diff, model.parameters)]
        if _all_zero(changes, model):
            return Normal(mean, sp.sqrt(1 / precision))
    return None


def closed_quantile(model: Symbolic, p: sp.Symbol) -> sp.Expr | None:
    """The inverse of the spec's cdf."""
    if model.cdf is None:
        return None
    bounds = Bounds(model.domains | {p: UNIT})
    roots = solutions(model.expand(model.cdf), p, model.responses[0], bounds)
    return roots[0] if len(roots) == 1 else None


def closed_moment(model: Symbolic, power: int) -> sp.Expr | None:
    """The mean (``power`` 1) or the variance (2), if it is finite for all the parameters."""
    (y,) = model.responses
    if model.spec.discrete:
        return model.expand(model.means[0]) if model.means and power == 1 else None
    if normal := normal_form(model):
        mean, variance = normal.mean, normal.sd**2
        if model.domains[y] == REAL:
            return (mean, variance)[power - 1]
        spread = sp.exp(variance) - 1 if power == 2 else 1
        return sp.exp(power * (mean + variance / 2)) * spread
    loglik = model.expand(log_density(model))
    for change in changes_of_variable(model) if is_tractable(model, loglik) else ():
        try:
            factors = [sp.S.One, y, *map(loglik.diff, model.parameters)]
            expect = expectation_under(change, loglik, factors)
            # The rules take the total to be 1. With mass at infinity the score's mean is not 0.
            if not _all_zero((expect(0, r) for r in range(2, len(factors))), model):
                return None
            # By symmetry the rules would give even Cauchy's distribution a mean, so on the whole
            # line the second moment must exist too.
            square = expect(1, 1) if power == 2 or model.domains[y] == REAL else None
            found = expect(0, 1) if power == 1 else cancel(square - expect(0, 1) ** 2)
        except NoRule:
            continue
        return found if can_be_compiled(found) else None
    return None


def _all_zero(expressions: Iterable[sp.Expr], model: Symbolic) -> bool:
    """Judge by two arbitrary points, since simplification takes an unbounded time."""
    constants = {s: sp.Float(model.spec.constants[s.name]) for s in model.constants}
    points = [
        constants
        | {
            symbol: sp.Float(unlink(math.sin(shift + k), *domain[:2])[0])
            for k, (symbol, domain) in enumerate(model.domains.items())
        }
        for shift in (0.4, 3.7)
    ]
    try:
        values = (complex(e.xreplace(point)) for e in expressions for point in points)
        return all(abs(value) < _ROUNDING for value in values)
    except (TypeError, ValueError, ArithmeticError):  # only the generated code can evaluate it
        return False
