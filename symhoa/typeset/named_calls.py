"""Functions that only the formulas to read have: named ratios, and derivatives in a shape."""

from functools import cache
from typing import Any, ClassVar

import mpmath
import sympy as sp

from symhoa.compiler.spec.functions import normcdf, tinv

#: The arguments in which each function has no elementary derivative.
_SHAPES: dict[type, tuple[int, ...]] = {
    **dict.fromkeys((sp.lowergamma, sp.uppergamma, sp.besseli, sp.besselk, sp.zeta), (0,)),
    **dict.fromkeys((sp.betainc_regularized, tinv), (0, 1)),
}


class Ratio(sp.Function):
    """The derivative of a function's logarithm. Naming it keeps second derivatives short."""

    is_real = True
    #: The names to show, in order of preference.
    letters: ClassVar[tuple[str, ...]]

    @staticmethod
    def meaning(x: sp.Expr) -> sp.Expr:
        raise NotImplementedError


class MillsRatio(Ratio):
    """ϕ(x)/Φ(x)."""

    letters = ("M", "mills")

    @staticmethod
    def meaning(x: sp.Expr) -> sp.Expr:
        return normcdf(x).fdiff() / normcdf(x)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -self * self.args[0] - self**2


class BesselRatio(Ratio):
    """I₁(x)/I₀(x)."""

    letters = ("A", "resultant")

    @staticmethod
    def meaning(x: sp.Expr) -> sp.Expr:
        return sp.besseli(1, x) / sp.besseli(0, x)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 - self / self.args[0] - self**2


def log_slope(call: sp.Expr) -> Ratio | None:
    """The derivative of the log of a call in its last argument, if that has a name."""
    if isinstance(call, normcdf):
        return MillsRatio(call.args[0])
    if isinstance(call, sp.besseli) and call.args[0] == 0:
        return BesselRatio(call.args[1])
    return None


class ShapeDerivative(sp.Function):
    """A special function, differentiated so many times in each argument that `_SHAPES` lists."""

    is_real = True
    of: ClassVar[Any]
    orders: ClassVar[tuple[int, ...]]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if argindex <= len(self.orders):
            orders = tuple(k + (j == argindex) for j, k in enumerate(self.orders, 1))
            return _shape_derivative(self.of, orders)(*self.args)
        # The order of differentiation does not matter, and this argument has a rule.
        symbols = [sp.Dummy(positive=True) for _ in self.args]
        slope = self.of(*symbols).fdiff(argindex)
        for symbol, order in zip(symbols, self.orders):
            for _ in range(order):
                slope = differentiate(slope, symbol)
        return slope.xreplace(dict(zip(symbols, self.args)))

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        def value(*arguments: Any) -> Any:
            return self.of(*arguments)._to_mpmath(mpmath.mp.prec)

        if not self.is_number:
            return None
        with mpmath.workprec(prec):
            point = [argument._to_mpmath(prec) for argument in self.args]
            orders = [*self.orders, 0, 0][: len(point)]
            return sp.Expr._from_mpmath(mpmath.diff(value, point, orders), prec)


@cache
def _shape_derivative(function: type, orders: tuple[int, ...]) -> type[ShapeDerivative]:
    name = "_".join([function.__name__, *map(str, orders)])
    return type(name, (ShapeDerivative,), {"of": function, "orders": orders})


def differentiate(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """As `sympy.diff`, with `ShapeDerivative` where that has no rule or an unreadable one."""

    def marked(call: sp.Expr) -> sp.Expr:
        return _shape_derivative(call.func, (0,) * len(_SHAPES[call.func]))(*call.args)

    def is_plain(e: sp.Basic) -> bool:
        return isinstance(e, ShapeDerivative) and not any(e.orders)

    slope = expression.replace(lambda e: e.func in _SHAPES, marked).diff(symbol)
    # The formulas hold almost everywhere, so a kink leaves no spike.
    slope = slope.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    slope = slope.replace(is_plain, lambda e: e.of(*e.args))
    return slope.replace(
        lambda e: isinstance(e, sp.Sum | sp.Integral) and not expression.has(e),
        lambda e: e.func(_factored(e.function), *e.limits),
    )


def _factored(summand: sp.Expr) -> sp.Expr:
    """Write the derivative of a term as that term times a bracket."""
    return sp.factor_terms(sp.expand_power_exp(summand)) if summand.is_Add else summand
