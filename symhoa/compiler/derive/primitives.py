"""Functions that stay accurate where their textbook forms cancel or overflow.

Each carries its derivative rule, written in terms of such functions again. Where the first
argument is an order k, the function is the k-th derivative of the family in its second argument.
"""

from collections.abc import Sequence
from functools import reduce

import sympy as sp

from symhoa.compiler.spec.functions import tinv
from symhoa.numerics.shapes import SHAPE_ORDERS


class Log1pOver(sp.Function):
    """The k-th derivative in a of log(1 + a z)/a."""

    is_real = True

    @classmethod
    def eval(cls, k: sp.Integer, a: sp.Expr, z: sp.Expr) -> sp.Expr | None:
        return (-1) ** k * sp.factorial(k) * z ** (k + 1) / (k + 1) if 0 in (a, z) else None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        k, a, z = self.args
        if argindex == 2:
            return Log1pOver(k + 1, a, z)
        return (-1) ** k * sp.factorial(k) * z**k / (1 + a * z) ** (k + 1)


class Expm1Over(sp.Function):
    """The k-th derivative in a of (exp(a z) - 1)/a."""

    is_real = True

    @classmethod
    def eval(cls, k: sp.Integer, a: sp.Expr, z: sp.Expr) -> sp.Expr | None:
        return z ** (k + 1) / (k + 1) if 0 in (a, z) else None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        k, a, z = self.args
        return Expm1Over(k + 1, a, z) if argindex == 2 else z**k * sp.exp(a * z)


class LogRising(sp.Function):
    """The k-th derivative in b of log Γ(b + d) - log Γ(b)."""

    is_real = True

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        k, b, d = self.args
        return LogRising(k + 1, b, d) if argindex == 2 else sp.polygamma(k, b + d)


class LogNormCdf(sp.Function):
    """The k-th derivative of log Φ(x)."""

    is_real = True

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        k, x = self.args
        return LogNormCdf(k + 1, x)


class Expit(sp.Function):
    """1/(1 + exp(-x))."""

    is_real = True
    is_positive = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * Expit(-self.args[0])


class LogAddExp(sp.Function):
    """log(exp(a) + exp(b))."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        a, b = self.args
        return Expit(a - b if argindex == 1 else b - a)


class Expm1(sp.Function):
    """exp(x) - 1."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(self.args[0])


class Log1mExp(sp.Function):
    """log(1 - exp(x))."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(self.args[0]) / Expm1(self.args[0])


class ScaledBesselI(sp.Function):
    """I_v(x) exp(-x), for x >= 0."""

    is_real = True
    is_positive = True

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        v, x = self.args
        return (ScaledBesselI(v - 1, x) + ScaledBesselI(v + 1, x)) / 2 - self


class ScaledBesselK(sp.Function):
    """K_v(x) exp(x)."""

    is_real = True
    is_positive = True

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        v, x = self.args
        return self - (ScaledBesselK(v - 1, x) + ScaledBesselK(v + 1, x)) / 2


class Power(sp.Function):
    """The k-th derivative in x of x^e, where x may be 0 or negative if e is whole."""

    is_real = True

    @classmethod
    def eval(cls, k: sp.Integer, x: sp.Expr, e: sp.Expr) -> sp.Expr | None:
        return sp.S.One if k == 0 and (x == 1 or e == 0) else None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        k, x, e = self.args
        return Power(k + 1, x, e)


class GammaSign(sp.Function):
    """The sign of Γ(x), which its logarithm loses."""

    is_real = True


class UndefinedOutside(sp.Function):
    """``UndefinedOutside(x, low, high)`` is 0 between the two ends, and NaN beyond them."""

    is_real = True


class Infinite(sp.Function):
    """c × ∞, which is 0 at c = 0: the log-probability of c events that cannot happen."""

    is_real = True


class LogBeta(sp.Function):
    """log B(a, b)."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -LogRising(1, *(self.args if argindex == 1 else self.args[::-1]))


class Stirling(sp.Function):
    """The k-th derivative in t of what Stirling's formula leaves of log Γ(1/t), about t/12."""

    is_real = True

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        k, t = self.args
        return Stirling(k + 1, t)


class gammainc(sp.Function):
    """The lower incomplete gamma function over Γ(a). It ends as a `LogGammaTail`."""

    is_real = True
    is_positive = True


class gammaincc(sp.Function):
    """1 - gammainc(a, x)."""

    is_real = True
    is_positive = True


class BetaShare(sp.Function):
    """The beta distribution function, given a, b and logit(x). It ends as a `LogBetaTail`."""

    is_real = True
    is_positive = True


class _InShape(sp.Function):
    """The k-th derivative of a function of a shape and x, in the shape."""

    is_real = True

    @classmethod
    def slope_in_x(cls, shape: sp.Expr, x: sp.Expr, *rest: sp.Expr) -> sp.Expr:
        """The derivative in x at k = 0."""
        raise NotImplementedError

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        k, shape, *others = self.args
        if argindex == 2:
            return self.func(k + 1, shape, *others)
        a = sp.Dummy(real=True)
        return _differentiated(self.slope_in_x(a, *others), [a] * k).xreplace({a: shape})


class LogGammaTail(_InShape):
    """The log of a gamma tail, given the shape, log x, and -1 for the lower or 1 for the upper."""

    @classmethod
    def slope_in_x(cls, shape: sp.Expr, x: sp.Expr, *rest: sp.Expr) -> sp.Expr:
        log_density = shape * x - sp.exp(x) - sp.loggamma(shape)
        return -rest[0] * sp.exp(log_density - cls(0, shape, x, *rest))


class LogBesselI(_InShape):
    """log(I_v(x) exp(-x)), for an order v that moves."""

    @classmethod
    def slope_in_x(cls, shape: sp.Expr, x: sp.Expr, *rest: sp.Expr) -> sp.Expr:
        return Expm1(cls(0, shape + 1, x) - cls(0, shape, x)) + shape / x


class LogBesselK(_InShape):
    """log(K_v(x) exp(x)), for an order v that moves."""

    @classmethod
    def slope_in_x(cls, shape: sp.Expr, x: sp.Expr, *rest: sp.Expr) -> sp.Expr:
        return -Expm1(cls(0, shape - 1, x) - cls(0, shape, x)) - shape / x


class ScaledZeta(_InShape):
    """q^s ζ(s, q)."""

    @classmethod
    def slope_in_x(cls, shape: sp.Expr, x: sp.Expr, *rest: sp.Expr) -> sp.Expr:
        return shape / x * (cls(0, shape, x) - cls(0, shape + 1, x))


class LogBetaTail(sp.Function):
    """The log of `BetaShare`, or its derivative in a and b of the orders ``SHAPE_ORDERS[k]``."""

    is_real = True

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        k, *arguments = self.args
        i, j = SHAPE_ORDERS[k]
        if argindex < 4:
            return LogBetaTail(SHAPE_ORDERS.index((i + 3 - argindex, j + argindex - 2)), *arguments)
        a, b, s = stand_ins = [sp.Dummy(real=True) for _ in arguments]
        log_density = -a * LogAddExp(0, -s) - b * LogAddExp(0, s) - LogBeta(a, b)
        slope = _differentiated(sp.exp(log_density - LogBetaTail(0, a, b, s)), [a] * i + [b] * j)
        return slope.xreplace(dict(zip(stand_ins, arguments)))


def _differentiated(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr:
    # One at a time, since after several at once SymPy rewrites the arguments of functions.
    return reduce(sp.diff, variables, expression)


def student_quantile_slopes(nu: sp.Expr, p: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The derivatives of t = tinv(nu, p), whose tail is I_x(nu/2, ½)/2 with x/(1 - x) = nu/t²."""
    t = tinv(nu, p)
    tail = LogBetaTail(0, nu / 2, sp.S.Half, sp.log(nu / t**2))
    in_nu = t / 2 * (1 / nu + tail.fdiff(2) / (2 * tail.fdiff(4)))
    in_p = sp.sqrt(nu) * sp.exp(LogBeta(nu / 2, sp.S.Half) + (nu + 1) / 2 * sp.log(1 + t**2 / nu))
    return sp.Piecewise((0, sp.Eq(t, 0)), (in_nu, True)), in_p


#: Functions whose derivatives cost far more than their value, and so wait until they are wanted.
IN_SHAPES = (LogGammaTail, LogBetaTail, LogBesselI, LogBesselK, ScaledZeta)
FAMILIES = (Log1pOver, Expm1Over, LogRising, LogNormCdf, Power, Stirling, *IN_SHAPES)
