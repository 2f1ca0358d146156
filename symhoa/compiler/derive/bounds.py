"""Interval arithmetic: what the declared domains say about the sign and range of an expression."""

import math
import sys
from collections.abc import Callable, Mapping
from functools import reduce

import sympy as sp

from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.functions import normcdf

Range = tuple[float, float]
_LINE: Range = (-math.inf, math.inf)
_POSITIVE: Range = (0.0, math.inf)


def _exp(x: float) -> float:
    return math.exp(x) if x < math.log(sys.float_info.max) else math.inf


_INCREASING: dict[type, Callable[[float], float]] = {
    sp.exp: _exp,
    sp.log: lambda x: math.log(x) if x > 0 else -math.inf,
    sp.atan: math.atan,
    sp.tanh: math.tanh,
    sp.erf: math.erf,
    normcdf: lambda x: math.erfc(-x / math.sqrt(2)) / 2,
}
_FIXED: dict[type, Range] = {
    sp.Abs: _POSITIVE,
    sp.cosh: (1.0, math.inf),
    sp.erfc: (0.0, 2.0),
    sp.sin: (-1.0, 1.0),
    sp.cos: (-1.0, 1.0),
    sp.betainc_regularized: (0.0, 1.0),
    **dict.fromkeys((sp.uppergamma, sp.expint, sp.besselk), _POSITIVE),
}
#: Positive where their arguments are, and for a binomial coefficient where k <= n.
_USUALLY_POSITIVE = (sp.gamma, sp.factorial, sp.binomial, sp.beta, sp.lowergamma, sp.besseli)


class Bounds:
    """Ranges that contain an expression's values, though they may be wider than need be.

    Gamma functions and the like are taken to be positive, as in a density, unless ``strict``.
    """

    def __init__(self, domains: Mapping[sp.Symbol, Domain], strict: bool = False) -> None:
        self.domains, self._strict = domains, strict
        self._known: dict[sp.Basic, Range] = {s: (d.low, d.high) for s, d in domains.items()}

    def __call__(self, expression: sp.Expr) -> Range:
        if expression not in self._known:
            low, high = self._range(expression)
            self._known[expression] = (low, high) if low <= high else _LINE
        return self._known[expression]

    def declare(self, symbol: sp.Symbol, expression: sp.Expr) -> None:
        """Give a definition's name the range of its expression."""
        self._known[symbol] = self(expression)

    def nonnegative(self, expression: sp.Expr) -> bool:
        return self(expression)[0] >= 0

    def straddles_zero(self, expression: sp.Expr) -> bool:
        low, high = self(expression)
        return low < 0 < high

    def _range(self, e: sp.Expr) -> Range:
        if e.is_Number or e.is_NumberSymbol:
            return float(e), float(e)
        if e.is_Symbol:  # without a domain, as the variable of a sum or an integral is
            return _POSITIVE if e.is_nonnegative else _LINE
        if isinstance(e, sp.UnevaluatedExpr):
            return self(e.args[0])
        if isinstance(e, sp.Sum | sp.Integral):
            forwards = isinstance(e, sp.Sum) or all(self.nonnegative(b - a) for _, a, b in e.limits)
            positive = forwards and Bounds(self.domains, strict=True).nonnegative(e.function)
            return _POSITIVE if positive else _LINE
        if isinstance(e, sp.atan2):
            return 0.0 if self.nonnegative(e.args[0]) else -math.pi, math.pi
        if isinstance(e, sp.zeta):
            return _POSITIVE if self(e.args[0])[0] >= 1 else _LINE
        if e.is_Add:
            lows, highs = zip(*map(self, e.args))
            return sum(lows), sum(highs)
        if e.is_Mul:
            return reduce(_product, map(self, e.args))
        if e.is_Pow:
            return self._power(*e.args)
        if isinstance(e, sp.Piecewise):
            lows, highs = zip(*(self(value) for value, _ in e.args))
            return min(lows), max(highs)
        if isinstance(e, sp.Max | sp.Min):
            lows, highs = zip(*map(self, e.args))
            pick = max if isinstance(e, sp.Max) else min
            return pick(lows), pick(highs)
        if function := _INCREASING.get(e.func):
            low, high = self(e.args[0])
            return function(low), function(high)
        if isinstance(e, _USUALLY_POSITIVE):
            arguments = (*e.args, e.args[0] - e.args[1]) if e.func is sp.binomial else e.args
            return _POSITIVE if not self._strict or all(map(self.nonnegative, arguments)) else _LINE
        return _FIXED.get(e.func, _POSITIVE if e.is_Function and e.is_positive else _LINE)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Range:
        low, high = self(base)
        if exponent.is_integer and low < 0:
            if not exponent.is_even:
                return _LINE
            low, high = max(0.0, -high), max(-low, high)
        log = _INCREASING[sp.log]
        least, most = _product((log(low), log(high)), self(exponent))
        return _exp(least), _exp(most)


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)
