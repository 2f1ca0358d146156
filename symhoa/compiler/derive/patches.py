"""Drop the branch with which a user patches a removable singularity, such as λ = 0.

The patch has no derivative in λ, or a wrong one, and the general branch will be made regular.
"""

from collections.abc import Sequence

import sympy as sp

#: A window is a patch if it is narrower than this on both sides of the point.
_WIDTH = sp.Rational(1, 500)


def without_patches(e: sp.Expr, parameters: Sequence[sp.Symbol]) -> sp.Expr:
    """A `Piecewise` without the branches that hold only at, or very near, a parameter's value."""
    if not isinstance(e, sp.Piecewise) or len(e.args) < 2:
        return e
    (first, condition), *rest = e.args
    if not condition.has(*parameters):
        return e
    others = sp.Piecewise(*rest)
    if isinstance(condition, sp.Eq) or _is_window(condition, others):
        return without_patches(others, parameters)
    return first if isinstance(condition, sp.Ne) or _is_window(~condition, first) else e


def _is_window(condition: sp.Basic, general: sp.Expr) -> bool:
    """Whether a condition holds only very near 0 or 1, where ``general`` is undefined."""
    if len(condition.free_symbols) != 1:
        return False
    (a,) = condition.free_symbols
    for root in (sp.S.Zero, sp.S.One):
        try:
            holds = [condition.xreplace({a: root + side * _WIDTH}) for side in (-1, 0, 1)]
        except (TypeError, ValueError):  # the condition is undefined there
            continue
        if holds == [sp.false, sp.true, sp.false]:
            divisors = (p.base for p in general.atoms(sp.Pow) if p.exp.is_negative)
            return any(base.xreplace({a: root}) == 0 for base in divisors)
    return False
