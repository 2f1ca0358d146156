"""Solve an equation for the response by undoing one operation at a time.

Unlike `sympy.solve`, this takes a bounded time and gives the same answer on every machine.
"""

from collections.abc import Callable

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.spec.functions import normcdf, norminv

_MOST_OPERATIONS = 200


def _tangent(angle: sp.Expr) -> sp.Expr:
    """tan(πp - π/2) becomes -cos(πp)/sin(πp), which stays accurate for a small p."""
    return sp.tan(sp.expand_mul(angle)).replace(sp.cot, lambda x: sp.cos(x) / sp.sin(x))


_INVERSES: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.exp: sp.log,
    sp.log: sp.exp,
    sp.sinh: sp.asinh,
    sp.asinh: sp.sinh,
    sp.tanh: sp.atanh,
    sp.atanh: sp.tanh,
    sp.atan: _tangent,
    normcdf: norminv,
    sp.erf: lambda x: norminv(sp.expand_mul((1 + x) / 2)) / sp.sqrt(2),
    sp.erfc: lambda x: -norminv(x / 2) / sp.sqrt(2),
}


def solutions(left: sp.Expr, right: sp.Expr, y: sp.Symbol, bounds: Bounds) -> list[sp.Expr]:
    """The values of y at which left = right, or none if the rules do not find them all."""
    if left == y:
        return [right]
    inner = [part for part in left.args if part.has(y)]
    if len(inner) > 1:
        inside, values = _undo_ratio(left, right, y)
    elif inner and isinstance(inner[0], sp.Expr):
        inside, values = inner[0], _undo(left, inner[0], right, bounds)
    else:
        return []
    return [root for value in values for root in solutions(inside, value, y, bounds)]


def _undo(left: sp.Expr, inside: sp.Expr, right: sp.Expr, bounds: Bounds) -> list[sp.Expr]:
    """The values of one of its operands at which left = right."""
    others = [part for part in left.args if part != inside]
    if left.is_Add:
        return [right - sp.Add(*others)]
    if left.is_Mul:
        return [right / sp.Mul(*others)]
    if isinstance(left, sp.Abs):
        return [-right, right]
    if not left.is_Pow:
        return [_INVERSES[left.func](right)] if left.func in _INVERSES else []
    if inside == left.exp:
        return [sp.log(right) / sp.log(left.base)]
    root = right ** (1 / left.exp)
    if left.exp == -1 or not left.exp.is_Integer or bounds.nonnegative(inside):
        return [root]
    return [-root, root] if left.exp.is_even else []


def _undo_ratio(left: sp.Expr, right: sp.Expr, y: sp.Symbol) -> tuple[sp.Expr, list[sp.Expr]]:
    """Find a part u for which left is (a + b u)/(c + d u), and the value of u."""
    u = sp.Dummy(real=True)
    for part in sp.preorder_traversal(left) if sp.count_ops(left) <= _MOST_OPERATIONS else ():
        if part == left or not isinstance(part, sp.Expr) or not part.has(y):
            continue
        if (ratio := left.xreplace({part: u})).has(y) or not ratio.is_rational_function(u):
            continue
        above, below = ratio.as_numer_denom()
        a, b, c, d = above.xreplace({u: 0}), above.diff(u), below.xreplace({u: 0}), below.diff(u)
        if not (b.has(u) or d.has(u) or b == d == 0):
            return part, [(right * c - a) / (b - right * d)]
    return left, []
