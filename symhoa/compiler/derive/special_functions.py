"""Write a spec's special functions in primitives that have every derivative and no overflow."""

import math
from collections.abc import Collection

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.logarithm import GAMMA_PRODUCTS, expand_logarithm
from symhoa.compiler.derive.primitives import (
    BetaShare,
    GammaSign,
    LogBesselI,
    LogBesselK,
    ScaledBesselI,
    ScaledBesselK,
    ScaledZeta,
    gammainc,
    gammaincc,
)
from symhoa.compiler.spec.functions import Integral, normcdf
from symhoa.errors import SpecError

#: Above this order SciPy's ζ(k + 1, x) can underflow where the polygamma function does not.
_HIGH_ORDER = 10


def as_integrals(e: sp.Basic, bounds: Bounds, fixed: Collection[sp.Symbol]) -> sp.Basic:
    """Write out an upper incomplete gamma function whose shape may be negative, as in a power law.

    SymPy turns one with a whole negative shape into an exponential integral.
    """

    def integral(call: sp.Expr) -> sp.Expr:
        (order, x), u = call.args, sp.Dummy("u", positive=True)
        if isinstance(call, sp.expint):
            return sp.exp(-x) * Integral((1 + u) ** -order * sp.exp(-x * u), (u, 0, sp.oo))
        if bounds.nonnegative(order) or (order.free_symbols and order.free_symbols <= set(fixed)):
            return call
        return sp.exp(-x) * Integral((x + u) ** (order - 1) * sp.exp(-u), (u, 0, sp.oo))

    return e.replace(lambda part: isinstance(part, sp.uppergamma | sp.expint), integral)


def in_primitives(e: sp.Basic, bounds: Bounds, fixed: Collection[sp.Symbol]) -> sp.Basic:
    """Rewrite one call, whose arguments have been rewritten. Anything else is returned as it is."""
    if isinstance(e, sp.factorial):
        return sp.gamma(e.args[0] + 1)
    if isinstance(e, sp.binomial | sp.beta):
        signed = (x for x, _ in GAMMA_PRODUCTS[e.func](*e.args) if not bounds.nonnegative(x))
        return sp.Mul(sp.exp(expand_logarithm(e, bounds)), *map(GammaSign, signed))
    if isinstance(e, sp.lowergamma | sp.uppergamma):
        if e.args[0].is_nonpositive:
            raise SpecError(f"{e.func} diverges unless its shape is positive. Change the shape.")
        share = gammainc if isinstance(e, sp.lowergamma) else gammaincc
        return share(*e.args) * sp.gamma(e.args[0])
    if isinstance(e, sp.betainc_regularized):
        return _beta_interval(e, bounds)
    if isinstance(e, sp.erfc):
        return 2 * normcdf(-sp.sqrt(2) * e.args[0])
    if isinstance(e, sp.besseli | sp.besselk):
        return _bessel(e, bounds, moves=not e.args[0].free_symbols <= set(fixed))
    if isinstance(e, sp.zeta):
        s, q = (*e.args, sp.S.One)[:2]
        return ScaledZeta(0, s, q) * sp.exp(-s * expand_logarithm(q, bounds))
    if isinstance(e, sp.polygamma) and e.args[0].is_Integer and e.args[0] > _HIGH_ORDER:
        k, x = e.args
        if bounds.nonnegative(x):
            size = sp.exp(math.lgamma(k + 1) - (k + 1) * expand_logarithm(x, bounds))
            return (-1) ** (k + 1) * size * ScaledZeta(0, k + 1, x)
    return e


def _bessel(call: sp.Expr, bounds: Bounds, moves: bool) -> sp.Expr:
    v, x = call.args
    if isinstance(call, sp.besselk):
        return sp.exp(LogBesselK(0, v, x) - x) if moves else ScaledBesselK(v, x) * sp.exp(-x)
    if moves:
        return sp.exp(LogBesselI(0, v, x) + x)
    return ScaledBesselI(v, x) * sp.exp(x) if bounds.nonnegative(x) else call


def _beta_interval(call: sp.Expr, bounds: Bounds) -> sp.Expr:
    """The beta distribution's mass between two ends, taken within the tail where they lie."""
    a, b, low, high = call.args

    def tails(x: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        if x in (0, 1):
            return x, 1 - x
        is_ratio = any(f.is_Pow and f.exp == -1 and f.base.is_Add for f in sp.Mul.make_args(x))
        rest = sp.together(1 - x) if is_ratio else 1 - x
        logit = expand_logarithm(x, bounds) - expand_logarithm(rest, bounds)
        return BetaShare(a, b, logit), BetaShare(b, a, -logit)

    (below_low, above_low), (below_high, above_high) = tails(low), tails(high)
    if low == 0:
        return below_high
    if high == 1:
        return above_low
    return sp.Piecewise((above_low - above_high, low > a / (a + b)), (below_high - below_low, True))
