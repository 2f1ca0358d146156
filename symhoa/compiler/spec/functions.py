"""The functions that an expression may call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from symhoa import limits
from symhoa.errors import SpecError


class normcdf(sp.Function):
    """The standard normal distribution function, Φ."""

    is_real = True
    is_positive = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return {sp.S.Zero: sp.S.Half, sp.oo: sp.S.One, -sp.oo: sp.S.Zero}.get(x)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(-(self.args[0] ** 2) / 2) / sp.sqrt(2 * sp.pi)

    def _eval_mpmath(self) -> tuple[Callable[..., Any], tuple[sp.Expr, ...]]:
        return mpmath.ncdf, self.args


class norminv(sp.Function):
    """The standard normal quantile function."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.sqrt(2 * sp.pi) * sp.exp(self**2 / 2)

    def _eval_mpmath(self) -> tuple[Callable[..., Any], tuple[sp.Expr, ...]]:
        return lambda p: mpmath.sqrt(2) * mpmath.erfinv(2 * p - 1), self.args


class tinv(sp.Function):
    """``tinv(nu, p)``, the quantile of Student's distribution."""

    is_real = True


class _Unevaluated:
    """Keeps SymPy from working a sum or an integral out numerically, which may never end."""

    is_number = False

    def _eval_evalf(self, precision: int) -> None:
        return None


class Sum(_Unevaluated, sp.Sum):
    """A sum that only the generated code evaluates."""


class Integral(_Unevaluated, sp.Integral):
    """An integral that only the generated code evaluates."""


class Callee(NamedTuple):
    """How to build a call, and how many arguments it takes."""

    build: Callable[..., sp.Expr]
    fewest: int = 1
    most: int = 1


def _regularised_beta(*arguments: sp.Expr) -> sp.Expr:
    a, b, *ends = arguments
    return sp.betainc_regularized(a, b, *([0, *ends][-2:]))


def _polygamma(order: sp.Expr, x: sp.Expr) -> sp.Expr:
    if order.is_number and not (order.is_Integer and 0 <= order <= limits.POLYGAMMA_ORDER):
        raise SpecError(
            f"the order must be a whole number, up to the limit of {limits.POLYGAMMA_ORDER}. For "
            "another order k, use gamma(k + 1)*zeta(k + 1, x), which has the same size."
        )
    return sp.polygamma(order, x)


_UNARY = """
exp sqrt Abs sign floor ceiling sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh
gamma loggamma digamma trigamma factorial erf erfc erfinv LambertW Ei
"""
_BINARY = "atan2 beta binomial lowergamma uppergamma besseli besselj besselk"

FUNCTIONS: dict[str, Callee] = {
    **{name: Callee(getattr(sp, name)) for name in _UNARY.split()},
    **{name: Callee(getattr(sp, name), 2, 2) for name in _BINARY.split()},
    "log": Callee(sp.log, 1, 2),
    "ln": Callee(sp.log),
    "log2": Callee(lambda x: sp.log(x, 2)),
    "log10": Callee(lambda x: sp.log(x, 10)),
    "log1p": Callee(lambda x: sp.log(1 + x)),
    "expm1": Callee(lambda x: sp.exp(x) - 1),
    "expit": Callee(lambda x: 1 / (1 + sp.exp(-x))),
    "logit": Callee(lambda p: sp.log(p / (1 - p))),
    "abs": Callee(sp.Abs),
    "cot": Callee(lambda x: sp.cos(x) / sp.sin(x)),
    "sech": Callee(lambda x: 1 / sp.cosh(x)),
    "lgamma": Callee(sp.loggamma),
    "Heaviside": Callee(sp.Heaviside, 1, 2),
    "Max": Callee(sp.Max, 2, 20),
    "Min": Callee(sp.Min, 2, 20),
    "max": Callee(sp.Max, 2, 20),
    "min": Callee(sp.Min, 2, 20),
    "polygamma": Callee(_polygamma, 2, 2),
    "zeta": Callee(sp.zeta, 1, 2),
    "normcdf": Callee(normcdf),
    "norminv": Callee(norminv),
    "tinv": Callee(tinv, 2, 2),
    # The incomplete beta function in SymPy's two spellings; the lower end may be left out.
    "betainc_regularized": Callee(_regularised_beta, 3, 4),
    "betainc": Callee(lambda a, b, *ends: _regularised_beta(a, b, *ends) * sp.beta(a, b), 4, 4),
}

CONSTANTS: dict[str, sp.Expr] = {"pi": sp.pi, "π": sp.pi, "EulerGamma": sp.EulerGamma}

#: Functions that SymPy evaluates exactly at a large number, at a cost that grows with it.
FACTORIAL_LIKE = frozenset(
    {"gamma", "loggamma", "lgamma", "digamma", "trigamma", "polygamma", "factorial"}
    | {"binomial", "beta", "betainc", "lowergamma", "uppergamma"}
    | {"besseli", "besselj", "besselk", "zeta"}
)
