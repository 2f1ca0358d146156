"""Take the logarithm of a product apart, as one would by hand."""

from collections.abc import Callable

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.primitives import GammaSign, Power


def expand_logarithm(
    expression: sp.Expr, bounds: Bounds, finish: Callable[[sp.Expr], sp.Expr] = sp.log
) -> sp.Expr:
    """Return the logarithm of a positive expression; ``finish`` takes that of what is left.

    Factors whose sign is unknown stay together under one logarithm, so that a negative density
    stays undefined.
    """

    def log(e: sp.Expr) -> sp.Expr:
        if e == 0:
            return -sp.oo
        if isinstance(e, sp.exp):
            return e.args[0]
        if isinstance(e, sp.Piecewise):
            return sp.Piecewise(*((log(value), condition) for value, condition in e.args))
        if e.is_Pow and (not e.exp.is_even or bounds.nonnegative(e.base)):
            return e.exp * log(e.base)
        if isinstance(e, Power):
            return e.args[2] * log(e.args[1])
        if isinstance(e, GammaSign):
            return sp.S.Zero
        if e.is_Mul:
            signed = [f for f in e.args if not bounds.nonnegative(f)]
            rest = sp.Add(*(log(f) for f in e.args if f not in signed))
            return rest + (log(signed[0]) if len(signed) == 1 else finish(sp.Mul(*signed)))
        if rule := GAMMA_PRODUCTS.get(e.func):
            return sp.Add(*(power * sp.loggamma(x) for x, power in rule(*e.args)))
        return finish(e)

    return log(expression)


GAMMA_PRODUCTS: dict[type, Callable[..., list[tuple[sp.Expr, int]]]] = {
    sp.gamma: lambda x: [(x, 1)],
    sp.factorial: lambda x: [(x + 1, 1)],
    sp.binomial: lambda n, k: [(n + 1, 1), (k + 1, -1), (n - k + 1, -1)],
    sp.beta: lambda a, b: [
        (a, 1),
        (b, 1),
        (min(a + b, sp.expand_mul(a + b), key=sp.count_ops), -1),
    ],
}
