"""Remove removable singularities, such as (y^λ - 1)/λ at λ = 0.

Wherever N/a has N = 0 at a = 0, it becomes the divided difference (N(a) - N(0))/a. That is
worked out through the expression tree, much as a derivative is, and never divides by a.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, reduce

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.primitives import Expm1Over, Log1pOver, Power
from symhoa.compiler.derive.remainders import NoRule, Remainder, X, remainder, written_out

#: The numerator over each power of a.
Laurent = dict[int, sp.Expr]

#: Each order of a pole, and each factor of a power, doubles the size of a divided difference.
_HIGHEST_POLE = 4
_HIGHEST_POWER = 8
#: A larger expression is not multiplied out to see whether it is 0.
_MOST_OPERATIONS = 40


def remove_singularities(
    expression: sp.Expr, parameters: Sequence[sp.Symbol], bounds: Bounds
) -> sp.Expr:
    """Rewrite an expression whose powers are already in terms of exp and log."""
    original = expression
    for base in _denominators(expression):
        if not base.has(*parameters):
            continue
        if base.is_Symbol:
            if bounds(base)[0] <= 0 <= bounds(base)[1]:
                expression = _remove(expression, base)
        elif base.is_Add and bounds.straddles_zero(base):
            expression = _remove_at_root(expression, base, parameters)
    for base in _denominators(expression):
        if not base.is_Symbol and bounds.straddles_zero(base):
            expression = _remove_hidden(expression, base, parameters, bounds)
    try:
        return expression.replace(Remainder, written_out)
    except NoRule:
        return original


def _denominators(expression: sp.Expr) -> list[sp.Expr]:
    powers = sp.ordered(expression.atoms(sp.Pow))
    return list(dict.fromkeys(p.base for p in powers if p.exp.is_Integer and p.exp < 0))


def _remove_hidden(
    expression: sp.Expr, base: sp.Expr, parameters: Sequence[sp.Symbol], bounds: Bounds
) -> sp.Expr:
    """Take the factor a out of a denominator such as exp(a) - 1, or log(b) with b = 1 + a."""
    used, a = [s for s in parameters if base.has(s)], sp.Dummy("a", real=True)
    for parameter in used:
        low, high = bounds(parameter)
        numbers = [sp.Integer(root) for root in (0, 1) if low < root < high]
        for root in (*numbers, *(other for other in used if other != parameter)):
            shift = {parameter: a + root}
            try:
                if not _vanishes(shifted := base.xreplace(shift), a):
                    continue
                factored = {shifted: a * _slope(shifted, a)}
            except NoRule:
                continue
            exposed = expression.xreplace(shift)
            powers = (p for p in exposed.atoms(sp.Pow) if p.base == shifted and p.exp.is_negative)
            removed = _remove(exposed.xreplace({p: p.xreplace(factored) for p in powers}), a)
            if a not in _denominators(removed):
                return removed.xreplace({a: parameter - root})
    return expression


def _remove_at_root(expression: sp.Expr, base: sp.Expr, parameters: Sequence[sp.Symbol]) -> sp.Expr:
    """Treat a linear denominator, such as 1 - γ or b - a, as a variable of its own."""
    for parameter in parameters:
        slope = base.coeff(parameter)
        rest = base - slope * parameter
        if slope.is_Number and slope != 0 and not rest.has(parameter):
            a = sp.Dummy("a", real=True)
            shifted = expression.xreplace({parameter: (a - rest) / slope})
            removed = _remove(shifted, a)
            return expression if removed == shifted else removed.xreplace({a: base})
    return expression


def _remove(expression: sp.Expr, a: sp.Symbol) -> sp.Expr:
    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        if not node.args or not node.has(a):
            return node
        node = node.func(*map(visit, node.args))
        if not (node.is_Add or node.is_Mul):
            return node
        # In max(0, w)^(1/a) the pole cancels within one branch.
        switch = next((f for f in node.args if isinstance(f, sp.Piecewise) and f.has(a)), None)
        if node.is_Mul and switch is not None:
            rest = sp.Mul(*(factor for factor in node.args if factor is not switch))
            if max(_laurent(rest, a)) > 0:
                return sp.Piecewise(*((visit(rest * value), c) for value, c in switch.args))
        try:
            return _cancel(node, a)
        except NoRule:
            return node

    return visit(expression)


def _cancel(node: sp.Expr, a: sp.Symbol) -> sp.Expr:
    parts = _laurent(node, a)
    if not 0 < max(parts) <= _HIGHEST_POLE:
        raise NoRule
    for order in range(max(parts), 0, -1):
        if not _vanishes(parts[order], a):
            raise NoRule
        parts[order - 1] = parts.get(order - 1, 0) + _slope(parts[order], a)
    return parts[0]


def _laurent(node: sp.Expr, a: sp.Symbol) -> Laurent:
    if not node.has(a):
        return {0: node}
    if node.is_Pow and node.base == a and node.exp.is_Integer and node.exp < 0:
        return {int(-node.exp): sp.S.One}
    if not (node.is_Add or node.is_Mul):
        return {0: node}
    pieces = [_laurent(argument, a) for argument in node.args]
    return reduce(_add if node.is_Add else _multiply, pieces)


def _add(left: Laurent, right: Laurent) -> Laurent:
    return {k: left.get(k, 0) + right.get(k, 0) for k in sorted({*left, *right})}


def _multiply(left: Laurent, right: Laurent) -> Laurent:
    product: Laurent = defaultdict(lambda: sp.S.Zero)
    for i, x in left.items():
        for j, y in right.items():
            product[i + j] += x * y
    return dict(product)


def _at_zero(node: sp.Expr, a: sp.Symbol) -> sp.Expr:
    try:
        value = node.xreplace({a: sp.S.Zero})
    except (TypeError, ValueError):  # an undefined comparison or a pole
        raise NoRule from None
    if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
        raise NoRule
    return value


def _vanishes(node: sp.Expr, a: sp.Symbol) -> bool:
    value = _at_zero(node, a)
    return bool(
        value == 0 or (sp.count_ops(value) < _MOST_OPERATIONS and sp.expand_mul(value) == 0)
    )


def _slope(node: sp.Expr, a: sp.Symbol) -> sp.Expr:
    """(node(a) - node(0))/a."""
    if not node.has(a):
        return sp.S.Zero
    if node == a:
        return sp.S.One
    if node.is_Add:
        return sp.Add(*(_slope(term, a) for term in node.args))
    if node.is_Mul:
        # With a vanishing factor first, the other factors need no rule.
        first = min(node.args, key=lambda factor: not _vanishes(factor, a))
        rest = sp.Mul(*(factor for factor in node.args if factor is not first))
        return _product_slope(first, rest, a)
    if node.is_Pow:
        return _power_slope(node, a)
    if isinstance(node, sp.exp):
        return _at_zero(node, a) * Expm1Over(0, a, _slope(node.args[0], a))
    if isinstance(node, sp.log):
        _at_zero(node, a)
        return Log1pOver(0, a, _slope(node.args[0], a) / _at_zero(node.args[0], a))
    if isinstance(node, Power):
        return _slope(sp.exp(node.args[2] * sp.log(node.args[1])), a)
    if isinstance(node, Log1pOver | Expm1Over) and node.args[1] == a:
        k, _, z = node.args
        scaled = remainder(1, node.func(k, X, 1), 0, a * z) * z ** (k + 2)
        return scaled + node.func(k, 0, 1) * _slope(z ** (k + 1), a)
    if isinstance(node, Remainder) and not node.args[2].has(a) and _vanishes(node.args[3], a):
        m, f, centre, step = node.args
        return remainder(m + 1, f, centre, step) * _slope(step, a)
    if isinstance(node, sp.Function) and len(node.args) == 1:
        inner = _slope(node.args[0], a)
        return inner * remainder(1, node.func(X), _at_zero(node.args[0], a), a * inner)
    raise NoRule


def _product_slope(first: sp.Expr, rest: sp.Expr, a: sp.Symbol) -> sp.Expr:
    leading = _slope(first, a) * rest
    return leading if _vanishes(first, a) else leading + _at_zero(first, a) * _slope(rest, a)


def _power_slope(node: sp.Expr, a: sp.Symbol) -> sp.Expr:
    base, exponent = node.args
    if exponent.is_Integer and 1 < exponent <= _HIGHEST_POWER:
        return _product_slope(base, base ** (exponent - 1), a)
    if exponent == -1:
        return -_slope(base, a) * node * _at_zero(node, a)
    if not exponent.is_Number:
        raise NoRule
    return _at_zero(node, a) * Expm1Over(0, a, exponent * _slope(sp.log(base), a))
