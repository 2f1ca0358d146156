"""Moments of the gamma and beta distributions, with powers of logarithms, by Mellin transform."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.observation import expanded_terms

#: These bound the work, and no catalogue model comes near them.
_MOST_TERMS = 400
_MOST_TERMS_TO_FACTORISE = 4000
_HIGHEST_POWER = 12
_HIGHEST_LOG_POWER = 4


class NoRule(Exception):
    """The expression is not of a form that the rules cover, or is too large for them."""


def multiply_out(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr:
    """Expand in some variables, leaving whole whatever does not involve them."""

    def terms(e: sp.Expr) -> tuple[sp.Expr, ...]:
        if not e.has(*variables):
            return (e,)
        if isinstance(e, sp.log):
            apart = sp.expand_log(e)
            return (e,) if apart == e else terms(apart)
        if e.is_Add:
            return tuple(term for part in e.args for term in terms(part))
        if e.is_Pow and e.base.is_Mul and not e.exp.is_Integer:
            return (sp.expand_power_base(e),)
        repeated = e.is_Pow and e.exp.is_Integer and e.exp > 1
        if not e.is_Mul and not repeated:
            return (e,)
        found: tuple[sp.Expr, ...] = (sp.S.One,)
        for part in [terms(e.base)] * int(e.exp) if repeated else map(terms, e.args):
            if len(found) * len(part) > _MOST_TERMS:
                raise NoRule
            found = tuple(a * b for a in found for b in part)
        return found

    return sp.Add(*terms(expression))


def cancel(expression: sp.Expr) -> sp.Expr:
    """Cancel and factorise as a rational function, without touching the arguments of calls."""
    powers = (e for e in expression.atoms(sp.Pow) if not e.exp.is_Rational)
    opaque = sorted({*expression.atoms(sp.Function), *powers}, key=sp.default_sort_key)
    names = {e: sp.Symbol(f"({k})", real=True) for k, e in enumerate(opaque)}
    masked = expression.xreplace(names)
    if any(abs(e.exp) > _HIGHEST_POWER for e in masked.atoms(sp.Pow)):
        raise NoRule
    if masked.is_Add or masked.has(sp.Add):
        masked = sp.together(masked)
        if expanded_terms(masked) > _MOST_TERMS_TO_FACTORISE:
            raise NoRule
        masked = sp.factor(masked)
    return masked.xreplace({name: e for e, name in names.items()})


class Powers(NamedTuple):
    """The monomial v^s (1 + v)^t log(v)^m log(1 + v)^n."""

    s: sp.Expr = sp.S.Zero
    t: sp.Expr = sp.S.Zero
    m: sp.Expr = sp.S.Zero
    n: sp.Expr = sp.S.Zero

    def times(self, other: "Powers") -> "Powers":
        return Powers(*(a + b for a, b in zip(self, other)))


def split_monomial(term: sp.Expr, v: sp.Symbol) -> Powers:
    """Read the powers from a product of functions of v."""
    places = (v, 1 + v, sp.log(v), sp.log(1 + v))
    powers = [sp.S.Zero] * 4
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(term) if factor != 1):
        if base not in places or power.has(v):
            raise NoRule
        powers[places.index(base)] += power
    if not all(k.is_Integer and 0 <= k <= _HIGHEST_LOG_POWER for k in powers[2:]):
        raise NoRule
    return Powers(*powers)


class Law(NamedTuple):
    """A density on v > 0: ∝ v^(a − 1) exp(−v), or ∝ v^(a − 1) (1 + v)^(−a − b) if b is given."""

    a: sp.Expr
    b: sp.Expr | None = None

    def moment(self, powers: Powers, bounds: Bounds) -> sp.Expr:
        """The expectation of a monomial, provided that it is finite throughout the domains."""
        s, t, m, n = powers
        if self.b is None and (t != 0 or n != 0):
            raise NoRule
        # The moment without logarithms is a product of ratios Γ(x + shift)/Γ(x), or their inverses.
        ratios = [(self.a, s, 1)]
        if self.b is not None:
            ratios += [(self.b, -s - t, 1), (self.a + self.b, -t, -1)]
        for x, shift, _ in ratios[:2]:
            # x itself is positive, or the density would not integrate.
            if not (bounds.nonnegative(shift) or (x + shift).is_positive):
                raise NoRule
        plain = sp.Mul(*(_gamma_ratio(x, shift) ** sign for x, shift, sign in ratios))
        variables, factor = _log_factor(len(ratios), int(m), int(n))
        places = {symbol: (x, shift) for symbol, (x, shift, _) in zip(variables, ratios)}
        calls = {e: _polygamma(e.args[0], *places[e.args[1]]) for e in factor.atoms(sp.polygamma)}
        return plain * factor.xreplace(calls)


def _polygamma(order: sp.Integer, x: sp.Expr, shift: sp.Expr) -> sp.Expr:
    """Use the recurrence for a whole shift, so that ψ(x + 1) can cancel with ψ(x)."""
    if not (shift.is_Integer and shift > 0):
        return sp.polygamma(order, x + shift)
    rise = sum((x + k) ** (-order - 1) for k in range(shift))
    return sp.polygamma(order, x) + (-1) ** order * sp.factorial(order) * rise


def _gamma_ratio(x: sp.Expr, shift: sp.Expr) -> sp.Expr:
    if shift.is_Integer and abs(shift) <= _HIGHEST_POWER:
        return sp.rf(x, shift)
    if shift.is_Number and abs(shift) > _HIGHEST_POWER:
        raise NoRule
    return sp.gamma(x + shift) / sp.gamma(x)


@cache
def _log_factor(gammas: int, m: int, n: int) -> tuple[list[sp.Symbol], sp.Expr]:
    """The factor that logarithms contribute: each is a derivative of the moment in s or t."""
    s, t, *x = sp.symbols(f"s t x:{gammas}")
    moment = sp.gamma(x[0] + s)
    if gammas > 1:
        moment *= sp.gamma(x[1] - s - t) / sp.gamma(x[2] - t)
    factor = (moment.diff((s, m), (t, n)) / moment).xreplace({s: 0, t: 0})
    return x, factor.expand()
