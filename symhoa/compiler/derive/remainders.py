"""What is left of a function after the first terms of its Taylor series, over the next power."""

import numpy as np
import sympy as sp

from symhoa.compiler.spec.functions import normcdf

#: The variable in which a remainder's function is written.
X = sp.Dummy("x", real=True)

#: Within `_NEAR` of the radius of convergence, so many terms or nodes are exact to rounding.
_TERMS = 12
_NODES = 6
#: The share of that radius within which the direct formula would cancel: for m = 1, and above.
_NEAR = (sp.Rational(1, 32), sp.Rational(1, 16))
#: Coefficients are worked out to a few digits more than a float has.
_DIGITS = 20
#: Nodes are rounded, so that the generated code does not depend on the last bit of an eigenvalue.
_NODE_DIGITS = 14
_POLE_AT_ZERO = (sp.gamma, sp.loggamma)
_ANALYTIC = (normcdf, sp.erf, sp.sin, sp.cos, sp.sinh, sp.tanh, sp.atan, sp.asinh)


class NoRule(Exception):
    """The divided difference of this expression is not known."""


class Remainder(sp.Function):
    """``Remainder(m, f, c, s)`` is (f(c + s) - f(c) - ... - f^(m-1)(c) s^(m-1)/(m-1)!) / s^m."""

    is_real = True

    @classmethod
    def eval(cls, m: sp.Integer, f: sp.Expr, c: sp.Expr, s: sp.Expr) -> sp.Expr | None:
        return _coefficients(f, c, m + 1)[m] if s == 0 else None


def remainder(m: int, f: sp.Expr, c: sp.Expr, s: sp.Expr) -> sp.Expr:
    """A `Remainder`, or `NoRule` if the distance from c to a singularity of f is unknown."""
    if not (sp.S(c).is_number or isinstance(f, _POLE_AT_ZERO + _ANALYTIC)):
        raise NoRule
    if any(term.has(sp.zoo, sp.nan, sp.oo, -sp.oo) for term in _coefficients(f, c, m + 2)):
        raise NoRule
    return Remainder(m, f, c, s)


def written_out(m: sp.Integer, f: sp.Expr, c: sp.Expr, s: sp.Expr) -> sp.Expr:
    """A remainder in floating point, which cancels as written where the step s is small."""
    near, radius = _series(m, f, c, s) if c.is_number else _integral(m, f, c, s)
    head = sp.Add(*(term * s**k for k, term in enumerate(_coefficients(f, c, m))))
    direct = (f.xreplace({X: c + s}) - head) / s**m
    return sp.Piecewise((near, s**2 < (radius * _NEAR[bool(m > 1)]) ** 2), (direct, True))


def _coefficients(f: sp.Expr, c: sp.Expr, count: int) -> list[sp.Expr]:
    derivatives = [f]
    while len(derivatives) < count:
        derivatives.append(sp.expand_mul(derivatives[-1].diff(X)))
    if derivatives[-1].has(sp.Derivative):  # as of a floor
        raise NoRule
    return [d.xreplace({X: sp.S(c)}) / sp.factorial(k) for k, d in enumerate(derivatives)]


def _series(m: int, f: sp.Expr, c: sp.Expr, s: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Taylor's series, and roughly its radius of convergence if that is below 1."""
    terms = [term.evalf(_DIGITS) for term in _coefficients(f, c, m + _TERMS)[m:]]
    if not all(term.is_Number and term.is_finite for term in terms):
        raise NoRule
    first, last = (float(max(map(abs, pair))) for pair in (terms[:2], terms[-2:]))
    radius = min(1.0, (first / last) ** (1 / (_TERMS - 1))) if first and last else 1.0
    return sp.Add(*(term * s**k for k, term in enumerate(terms))), sp.Rational(f"{radius:.1g}")


def _integral(m: int, f: sp.Expr, c: sp.Expr, s: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Gauss's rule for the integral form, which stays short where c is not a number."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    derivative = f.diff(X, m) / sp.factorial(m - 1)
    near = sp.Add(
        *(
            round(w * (1 - t) ** int(m - 1), _NODE_DIGITS)
            * derivative.xreplace({X: c + round(t, _NODE_DIGITS) * s})
            for t, w in zip(((nodes + 1) / 2).tolist(), (weights / 2).tolist())
        )
    )
    return near, c / sp.sqrt(1 + c**2) if isinstance(f, _POLE_AT_ZERO) else sp.S.One
