"""Functions that stay accurate where their textbook forms cancel or overflow.

Each carries its derivative rule, written in terms of such functions again. Where the first
argument is an order k, the function is the k-th derivative of the family in its second argument.
"""

import sympy as sp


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


class gammainc(sp.Function):
    """The lower incomplete gamma function over Γ(a), which does not overflow as a grows."""

    is_real = True
    is_positive = True

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        a, x = self.args
        return sp.exp((a - 1) * sp.log(x) - x - sp.loggamma(a))


class gammaincc(sp.Function):
    """1 - gammainc(a, x)."""

    is_real = True
    is_positive = True

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        return -gammainc(*self.args).fdiff()


FAMILIES = (Log1pOver, Expm1Over, LogRising, LogNormCdf, Power)
