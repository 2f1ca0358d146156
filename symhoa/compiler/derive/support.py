"""Where a response's support ends, and where its distribution has a point mass."""

import math
from collections.abc import Iterator

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.inversion import solutions
from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.numerics.links import unlink


def domain_ends(domain: Domain) -> tuple[sp.Expr, sp.Expr]:
    """The ends of a domain as the numbers that the user meant: decimals, infinity, π or 2π."""
    named = {math.inf: sp.oo, math.pi: sp.pi, math.tau: 2 * sp.pi}
    named |= {-number: -name for number, name in named.items()}
    low, high = (named.get(end) or sp.Rational(repr(float(end))) for end in domain[:2])
    return low, high


def support_conditions(model: Symbolic, log_density: sp.Expr) -> list[sp.Basic]:
    """What must hold for a positive density: the spec's support, and no branch that is zero."""
    branches = (c for term in sp.Add.make_args(log_density) for c in _nonzero(term))
    given = [model.expand(model.support), *(c for c in branches if c.has(*model.responses))]
    conditions = (part for whole in given for part in sp.And.make_args(whole.to_nnf(False)))
    return [condition for condition in conditions if condition != sp.true]


def _nonzero(term: sp.Expr) -> Iterator[sp.Basic]:
    for factor in sp.Mul.make_args(term):
        earlier: list[sp.Basic] = []
        for value, condition in factor.args if isinstance(factor, sp.Piecewise) else ():
            if value.has(sp.oo, -sp.oo):
                yield sp.Or(*earlier, sp.Not(condition))
            else:
                earlier.append(condition)


def linked_ends(model: Symbolic, conditions: list[sp.Basic]) -> tuple[sp.Expr, sp.Expr] | None:
    """The link of each end of the support, which is infinite where the domain ends first.

    None if a condition that moves with the parameters cannot be solved for the response.
    """
    (y,) = model.responses
    domain, bounds = model.domains[y], Bounds(model.domains)
    ends: dict[int, list[sp.Expr]] = {-1: [], 1: []}
    for condition in (condition for condition in conditions if condition.has(y)):
        inequality = isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge)
        margin = condition.gts - condition.lts if inequality else sp.S.Zero
        roots = solutions(margin, sp.S.Zero, y, bounds)
        if not roots and condition.has(*model.parameters):
            return None
        for root in roots:
            slope = margin.diff(y).xreplace({y: root})
            for side, found in ends.items():
                applies = sp.And(side * slope < 0, *inside(root, domain))
                found.append(sp.Piecewise((_link(root, domain), applies), (side * sp.oo, True)))
    return _innermost(ends[-1], -1), _innermost(ends[1], 1)


def _innermost(ends: list[sp.Expr], side: int) -> sp.Expr:
    chosen, *others = [end for end in ends if end != side * sp.oo] or [side * sp.oo]
    for end in others:
        chosen = sp.Piecewise((end, side * end < side * chosen), (chosen, True))
    return chosen


def inside(value: sp.Expr, domain: Domain) -> list[sp.Basic]:
    """The conditions for a value to lie strictly between the ends of a domain."""
    low, high = domain_ends(domain)
    return [value > low] * low.is_finite + [value < high] * high.is_finite


def _link(value: sp.Expr, domain: Domain) -> sp.Expr:
    """As `symhoa.numerics.links.link`."""
    low, high = domain_ends(domain)
    if not domain.bounded:
        return value
    return (sp.log(value - low) if low.is_finite else 0) - (
        sp.log(high - value) if high.is_finite else 0
    )


def point_masses(model: Symbolic) -> set[sp.Expr]:
    """The values that one continuous response takes with a probability of their own."""
    if model.spec.discrete or len(model.responses) > 1:
        return set()
    (y,) = model.responses
    density = model.expand(model.log_density if model.density is None else model.density)
    bounds, ends = Bounds(model.domains), domain_ends(model.domains[y])
    inner = sp.Float(unlink(0.0, *model.domains[y][:2])[0])
    found: set[sp.Expr] = set()
    for test in density.atoms(sp.Rel):
        # The parser hides y from SymPy in a test such as y <= 0, which its domain would settle.
        gap = (test.lhs - test.rhs).xreplace({sp.UnevaluatedExpr(y): y})
        on_it, equation = test.func(0, 0), isinstance(test, sp.Eq | sp.Ne)
        for x in solutions(gap, sp.S.Zero, y, bounds):
            # An inequality singles out a value only at an end of the domain.
            if not (equation or (x in ends and test.func(gap.xreplace({y: inner}), 0) != on_it)):
                continue
            own, beside = (_branch(density, test, truth, {y: x}) for truth in (on_it, ~on_it))
            possible = own != (-sp.oo if model.density is None else 0)
            if possible and not x.has(*model.parameters) and (x in ends or _differ(own, beside)):
                found.add(x)
    return found


def _branch(
    density: sp.Expr, test: sp.Basic, truth: sp.Basic, at: dict[sp.Basic, sp.Expr]
) -> sp.Expr:
    """The density at a point, if a test comes out this way."""
    try:
        return density.xreplace({test: truth}).xreplace(at)
    except (TypeError, ValueError):  # a comparison with NaN
        return sp.nan


def _differ(own: sp.Expr, beside: sp.Expr) -> bool:
    """Whether the branch for one value does more than fill in a 0/0, or repeat its neighbours."""
    gap = own - beside
    return not gap.has(sp.nan, sp.zoo, sp.oo, -sp.oo) and sp.expand(gap) != 0
