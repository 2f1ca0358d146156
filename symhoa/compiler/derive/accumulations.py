"""Prepare a ``Sum`` or an ``Integral`` for the rules in `symhoa.numerics.nodes`.

The summand is written as s exp(g), where s holds the factors that may be negative. The total is
then exp(`LogTotal`) times `MeanFactor`. An integral is first carried to the whole real line, so
ends that move with the parameters are differentiated with the rest of the integrand.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy.core.expr import AtomicExpr

from symhoa.compiler.derive.bounds import Bounds, Range
from symhoa.compiler.derive.primitives import Expit, GammaSign, LogAddExp
from symhoa.errors import SpecError, quote

if TYPE_CHECKING:
    from symhoa.compiler.derive.stable import Stabiliser

_SWITCHES = (sp.Abs, sp.sign, sp.Heaviside, sp.Max, sp.Min, sp.floor, sp.ceiling)
#: With these a summand between its terms says nothing of them.
_NOT_INTERPOLATING = (sp.floor, sp.ceiling, sp.sin, sp.cos, sp.tan)


@dataclass(frozen=True)
class Summand:
    """``factor`` × exp(``exponent``), as a function of ``variable`` and the ``inputs``."""

    variable: sp.Symbol
    inputs: tuple[sp.Symbol, ...]
    exponent: sp.Expr
    factor: sp.Expr
    #: The ends of a sum. An integral has none, as it runs over the real line.
    ends: tuple[sp.Expr, ...]
    #: Whether a long sum may be replaced by an integral.
    smooth: bool
    #: The values that each input can take.
    ranges: tuple[Range, ...]
    #: For messages.
    written: str


class Sealed(AtomicExpr):
    """A summand inside an expression, where no rewriting or substitution can reach it."""

    __slots__ = ("summand",)
    is_commutative = True
    summand: Summand

    def __new__(cls, summand: Summand) -> Sealed:
        sealed: Sealed = super().__new__(cls)
        sealed.summand = summand
        return sealed

    def _hashable_content(self) -> tuple[Any, ...]:
        one = self.summand
        return one.written, one.variable, one.exponent, one.factor, *one.ends, str(one.ranges)

    def _sympystr(self, _: Any) -> str:
        return self.summand.written


class LogTotal(sp.Function):
    """The log of the sum or integral of exp(g), given the sealed summand and its inputs."""

    is_real = True


class MeanFactor(sp.Function):
    """The mean of s when exp(g) is the weight, given the sealed summand and its inputs."""

    is_real = True


def prepared(e: sp.Sum | sp.Integral, stable: Stabiliser) -> sp.Expr:
    """A sum or an integral, with no other inside it, in terms of `LogTotal` and `MeanFactor`."""
    written = e.func.__name__ + str((e.function, *e.limits))
    written = written.replace("**", "^").replace("oo)", "inf)")
    for variable in e.atoms(sp.Dummy):
        written = written.replace(str(variable), variable.name)
    value = e.function
    for variable, low, high in e.limits:
        bound = sp.Tuple(value, variable, low, high).atoms(sp.Dummy) - set(stable.parameters)
        inner = stable.with_fixed(*sp.ordered(bound))
        prepare = _sum if isinstance(e, sp.Sum) else _integral
        value = prepare(value, variable, low, high, inner, written)
    return value


def _sum(
    term: sp.Expr, j: sp.Symbol, low: sp.Expr, high: sp.Expr, stable: Stabiliser, written: str
) -> sp.Expr:
    if sp.Tuple(low, high).has(*stable.parameters):
        raise SpecError(
            f"In {quote(written)} the range involves a parameter, so the sum would jump. Give it "
            "fixed ends."
        )
    switches = _switches(term, j)
    if any(switch.has(*stable.parameters) for switch in switches):
        raise SpecError(
            f"In {quote(written)} a term switches at a point that moves with a parameter, so the "
            "sum is not smooth. Make that point a constant."
        )
    smooth = not switches and not any(call.has(j) for call in term.atoms(*_NOT_INTERPOLATING))
    return _total(term, sp.S.Zero, j, (stable(low), stable(high)), smooth, stable, written)


def _integral(
    f: sp.Expr, u: sp.Symbol, low: sp.Expr, high: sp.Expr, stable: Stabiliser, written: str
) -> sp.Expr:
    if low == high:
        return sp.S.Zero
    if low == sp.oo or high == -sp.oo:
        return -_integral(f, u, high, low, stable, written)
    x = sp.Dummy("x", real=True)
    scale = sp.S.One
    if low == -sp.oo and high == sp.oo:
        change, log_slope = {u: sp.sinh(x)}, sp.log(1 + sp.sinh(x) ** 2) / 2
    elif high == sp.oo or low == -sp.oo:
        change, log_slope = {u: low + sp.exp(x) if high == sp.oo else high - sp.exp(x)}, x
    else:
        # The distance to either end is kept exactly, for the sake of a singularity there.
        scale, log_slope = high - low, -LogAddExp(0, x) - LogAddExp(0, -x)
        change = {u: low + scale * Expit(x), high - u: scale * Expit(-x)}
        change[u - high] = -change[high - u]
    still = {*stable.fixed, x}
    if any(not switch.xreplace(change).free_symbols <= still for switch in _switches(f, u)):
        raise SpecError(
            f"In {quote(written)} the integrand switches at a point that moves with a parameter or "
            "the response, so its derivatives would be wrong. Split the integral at that point."
        )
    return scale * _total(f.xreplace(change), log_slope, x, (), True, stable.with_fixed(x), written)


def _switches(e: sp.Expr, variable: sp.Symbol) -> list[sp.Basic]:
    """The conditions, absolute values and so on that depend on a variable."""
    conditions = (condition for part in e.atoms(sp.Piecewise) for _, condition in part.args)
    return [switch for switch in (*conditions, *e.atoms(*_SWITCHES)) if switch.has(variable)]


def _total(
    term: sp.Expr,
    log_slope: sp.Expr,
    variable: sp.Symbol,
    ends: tuple[sp.Expr, ...],
    smooth: bool,
    stable: Stabiliser,
    written: str,
) -> sp.Expr:
    outside, term = term.as_independent(variable, as_Add=False)
    if term == 0:
        return term
    strict = Bounds(stable.bounds.domains, strict=True)
    positive = [factor for factor in sp.Mul.make_args(term) if _is_positive(factor, strict)]
    exponent = stable.log(sp.Mul(*positive)) + log_slope
    signed = sp.Mul(*(factor for factor in sp.Mul.make_args(term) if factor not in positive))
    factor = sp.S.One
    for part in sp.Mul.make_args(stable(signed)):
        base, power = part.as_base_exp()
        if isinstance(part, sp.exp):
            exponent += part.args[0]
        elif isinstance(base, sp.gamma) and power.is_Integer:
            exponent += power * sp.loggamma(base.args[0])
            factor *= GammaSign(base.args[0]) ** power
        else:
            factor *= part
    inputs = tuple(sp.ordered(sp.Tuple(exponent, factor, *ends).free_symbols - {variable}))
    ranges = tuple(map(strict, inputs))
    sealed = Sealed(Summand(variable, inputs, exponent, factor, ends, smooth, ranges, written))
    mean = 1 if factor == 1 else MeanFactor(sealed, *inputs)
    return outside * sp.exp(LogTotal(sealed, *inputs)) * mean


def _is_positive(factor: sp.Expr, bounds: Bounds) -> bool:
    # The bounds take every power to be positive, though (-1)^j is not.
    bases = (power.base for power in factor.atoms(sp.Pow) if not power.exp.is_Number)
    return bounds.nonnegative(factor) and all(map(bounds.nonnegative, bases))
