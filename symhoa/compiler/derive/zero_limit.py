"""Take the limit where a covariate is exactly 0, as for a control at dose 0.

There x^b, log(x) and K/x are 0 or infinite, and their derivatives give 0 × ∞ even where the whole
expression has a limit. So the limit from above is worked out here and becomes a branch of its own.

A limit is held as a finite part plus multiples of symbols that stand for +∞. One of them is
-log(x), whose multiples can cancel. Each of the others grows at a rate that is not known.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.primitives import Infinite
from symhoa.compiler.spec.domain import POSITIVE

if TYPE_CHECKING:
    from symhoa.compiler.derive.stable import Stabiliser

#: The most covariates that can be 0 together in one row, and the most signs that a limit may
#: depend on. The number of branches grows exponentially in both.
_MOST_ZEROS = 2
_MOST_SIGNS = 3
_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.erf)


class _NoLimit(Exception):
    """These rules cannot find the limit, so the expression is evaluated as it is written."""


class _Undecided(Exception):
    """The limit depends on the sign of the expression in ``args``."""


def with_limits_at_zero(e: sp.Basic, stable: Stabiliser, zeros: int = _MOST_ZEROS) -> sp.Basic:
    """The stable form of an expression, with a branch for each covariate that needs one at 0."""
    branches = []
    for x in stable.fixed if zeros and isinstance(e, sp.Expr) else ():
        domain = stable.bounds.domains.get(x)
        if domain is None or not domain.low <= 0 < domain.high or not e.has(x):
            continue
        tried: list[_Limit] = []
        limit = _by_cases(e, x, stable, {}, tried)
        if any(one.is_needed and one.is_attained for one in tried):
            # SymPy would settle x = 0 as false if x is declared positive.
            at_zero = sp.Eq(sp.UnevaluatedExpr(x), 0)
            branches.append((with_limits_at_zero(limit, stable, zeros - 1), at_zero))
    general = stable.rewritten(e)
    return sp.Piecewise(*branches, (general, True)) if branches else general


def _by_cases(
    e: sp.Expr, x: sp.Symbol, stable: Stabiliser, signs: Mapping[sp.Expr, int], tried: list[_Limit]
) -> sp.Expr:
    """The limit, with a branch for each sign that it depends on, and NaN where none was found."""
    limit = _Limit(x, stable.parameters, stable.bounds, signs)
    try:
        found = limit.whole(e)
    except _Undecided as undecided:
        if len(signs) == _MOST_SIGNS:
            return sp.nan
        (c,) = undecided.args
        if c.has(*stable.parameters):  # which is never exactly 0
            cases = [(1, c > 0), (-1, True)]
        else:
            hidden = c.xreplace({s: sp.UnevaluatedExpr(s) for s in c.free_symbols})
            negative = [] if stable.bounds.nonnegative(c) else [(-1, hidden < 0)]
            cases = [(1, hidden > 0), *negative, (0, True)]
        return sp.Piecewise(
            *((_by_cases(e, x, stable, {**signs, c: sign}, tried), when) for sign, when in cases)
        )
    except _NoLimit:
        return sp.nan
    tried.append(limit)
    return found


class _Limit:
    """Limits as x falls to 0, given the signs of some expressions."""

    def __init__(
        self,
        x: sp.Symbol,
        parameters: Sequence[sp.Symbol],
        bounds: Bounds,
        signs: Mapping[sp.Expr, int],
    ) -> None:
        self.x, self.parameters, self.signs = x, parameters, signs
        self.bounds = Bounds({**bounds.domains, x: POSITIVE})
        self.minus_log_x = sp.Dummy(positive=True)
        self.infinities = [self.minus_log_x]
        #: How many infinite steps have been met.
        self.singular_steps = 0
        #: Whether one lay inside a function of the parameters, where it spoils the derivatives.
        self.is_needed = False
        #: Whether the limit is finite for some data.
        self.is_attained = False

    def whole(self, e: sp.Expr) -> sp.Expr:
        """The limit, in which y × ∞ is 0 for a count y = 0."""
        if isinstance(e, sp.Piecewise):
            return sp.Piecewise(*((self.whole(v), c) for v, c in self.live_branches(e)))
        value = self.value(e)
        rates = self.rates(value).values()
        self.is_attained |= all(map(self.may_vanish, rates))
        return self.finite_part(value) + sp.Add(*map(Infinite, rates))

    def may_vanish(self, rate: sp.Expr) -> bool:
        factors = sp.Mul.make_args(sp.factor_terms(rate))
        return any(f.free_symbols and not f.has(*self.parameters) for f in factors)

    def live_branches(self, e: sp.Piecewise) -> list[tuple[sp.Expr, sp.Basic]]:
        branches, zero = [], {sp.UnevaluatedExpr(self.x): sp.S.Zero, self.x: sp.S.Zero}
        for value, condition in e.args:
            try:
                holds = condition.xreplace(zero)
            except (TypeError, ValueError):  # a comparison with 1/0 or log 0
                raise _NoLimit from None
            if holds != sp.false:
                branches.append((value, holds))
            if holds == sp.true:
                break
        return branches or [(sp.nan, sp.true)]

    def new_infinity(self) -> sp.Symbol:
        self.singular_steps += 1
        self.infinities.append(sp.Dummy(positive=True))
        return self.infinities[-1]

    def rates(self, value: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        """The multiple of each infinity in a limit."""
        found = {i: value.diff(i) for i in self.infinities if value.has(i)}
        return {i: rate for i, rate in found.items() if sp.expand_mul(rate) != 0}

    def finite_part(self, value: sp.Expr) -> sp.Expr:
        return value.xreplace(dict.fromkeys(self.infinities, sp.S.Zero))

    def sign(self, c: sp.Expr) -> int:
        sign = 1
        for factor in sp.Mul.make_args(sp.factor_terms(c)):
            may_be_zero = factor.free_symbols and not factor.has(*self.parameters)
            if factor in self.signs:
                sign *= self.signs[factor]
            elif -factor in self.signs:
                sign *= -self.signs[-factor]
            elif may_be_zero or self.bounds.straddles_zero(factor):
                raise _Undecided(factor)
            elif not self.bounds.nonnegative(factor):
                sign = -sign
        return sign

    def direction(self, value: sp.Expr) -> int:
        """1 or -1 for a limit of ±∞, and 0 for a finite one."""
        signs = {self.sign(rate) for rate in self.rates(value).values()} - {0}
        if len(signs) > 1:
            raise _NoLimit
        return sum(signs)

    def is_zero(self, value: sp.Expr) -> bool:
        return not self.direction(value) and sp.expand_mul(self.finite_part(value)) == 0

    def exp(self, value: sp.Expr) -> sp.Expr:
        if (direction := self.direction(value)) == 0:
            return sp.exp(self.finite_part(value))
        return self.new_infinity() if direction > 0 else sp.S.Zero

    def value(self, e: sp.Expr) -> sp.Expr:
        """The limit of an expression."""
        if not e.has(self.x):
            return e
        if e in (self.x, sp.UnevaluatedExpr(self.x)):
            return sp.S.Zero
        if e.is_Add:
            return sp.Add(*map(self.value, e.args))
        if e.is_Mul:
            return self.product(e)
        if isinstance(e, sp.log):
            return self.log(e.args[0])
        before = self.singular_steps
        found = self.power(*e.args) if e.is_Pow else self.call(e)
        self.is_needed |= self.singular_steps > before and e.has(*self.parameters)
        return found

    def product(self, e: sp.Expr) -> sp.Expr:
        constant, varying = e.as_independent(self.x, as_Add=False)
        values = {factor: self.value(factor) for factor in sp.Mul.make_args(varying)}
        infinite = {factor: v for factor, v in values.items() if self.rates(v)}
        finite = sp.Mul(*(v for factor, v in values.items() if factor not in infinite))
        if len(infinite) > 1 and not self.is_zero(finite):
            signs = [self.direction(v) for v in infinite.values()]
            if 0 in signs:
                raise _NoLimit
            return constant * finite * sp.Mul(*signs) * self.new_infinity()
        if not (infinite and self.is_zero(finite)):
            return constant * sp.Mul(*values.values())
        # 0 × ∞ is settled by the logarithms, in which a power of x outweighs any power of log x.
        slow = [f for f, v in infinite.items() if set(self.rates(v)) == {self.minus_log_x}]
        powers = [factor for factor in values if factor not in slow]
        log = sp.Add(*map(self.log, powers))
        found = self.exp(log)
        if slow and (found != 0 or set(self.rates(log)) != {self.minus_log_x}):
            raise _NoLimit
        if self.rates(found) and not all(map(self.bounds.nonnegative, powers)):
            raise _NoLimit
        return constant * found

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.has(self.x) and self.rates(self.value(exponent)):
            return self.exp(self.value(exponent * sp.log(base)))
        value, exponent = self.value(base), self.value(exponent)
        direction = self.direction(value)
        if not direction and not self.is_zero(value):
            return self.finite_part(value) ** exponent
        if not exponent.is_Integer:
            return self.exp(exponent * self.log(base))
        if (exponent > 0) != bool(direction):
            return sp.S.Zero
        if not direction and exponent.is_odd and not self.bounds.nonnegative(base):
            raise _NoLimit
        return (direction or 1) ** (exponent % 2) * self.new_infinity()

    def call(self, e: sp.Expr) -> sp.Expr:
        if isinstance(e, sp.exp):
            return self.exp(self.value(e.args[0]))
        if isinstance(e, sp.Piecewise):
            branches = [(self.value(v), c) for v, c in self.live_branches(e)]
            if len(branches) > 1 and any(self.rates(v) for v, _ in branches):
                raise _NoLimit
            return sp.Piecewise(*branches)
        values = [self.value(argument) for argument in e.args]
        ends = [d * sp.oo if (d := self.direction(v)) else self.finite_part(v) for v in values]
        try:
            found = e.func(*ends)
        except (TypeError, ValueError):  # a pole
            raise _NoLimit from None
        if found in (sp.oo, -sp.oo):
            return sp.sign(found) * self.new_infinity()
        if found.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I, sp.AccumBounds):
            raise _NoLimit
        return found

    def slope(self, e: sp.Expr) -> sp.Expr:
        """The derivative at 0 of an expression that is plainly analytic there, and otherwise 0."""
        calls = (call for call in e.atoms(sp.Function, sp.Pow) if call.has(self.x))
        if not all(isinstance(c, _ENTIRE) or (c.is_Pow and c.exp.is_Integer) for c in calls):
            return sp.S.Zero
        slope = e.diff(self.x).xreplace({self.x: sp.S.Zero})
        return sp.S.Zero if slope.has(sp.zoo, sp.nan) else slope

    def log(self, e: sp.Expr) -> sp.Expr:
        """The limit of the logarithm of an expression."""
        if not e.has(self.x):
            return sp.log(e)
        if e == self.x:
            self.singular_steps += 1
            return -self.minus_log_x
        if e.is_Mul:
            constant, varying = e.as_independent(self.x, as_Add=False)
            return sp.log(constant) + sp.Add(*map(self.log, sp.Mul.make_args(varying)))
        if isinstance(e, sp.exp):
            return self.value(e.args[0])
        if (
            e.is_Pow
            and not e.exp.has(self.x)
            and (not e.exp.is_even or self.bounds.nonnegative(e.base))
        ):
            return e.exp * self.log(e.base)
        value = self.value(e)
        if not self.direction(value) and not self.is_zero(value):
            return sp.log(self.finite_part(value))
        self.is_needed |= e.has(*self.parameters)
        if not self.direction(value):
            slope = self.slope(e)  # as for 1 - exp(-a x)
            return -self.new_infinity() if slope == 0 else sp.log(slope) + self.log(self.x)
        growing = [term for term in sp.Add.make_args(e) if self.direction(self.value(term))]
        return self.log(growing[0]) if e.is_Add and len(growing) == 1 else self.new_infinity()
