"""Rewrite an expression so that it and its derivatives are accurate in floating point."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from itertools import permutations

import sympy as sp

from symhoa.derive.bounds import Bounds
from symhoa.derive.logarithm import expand_logarithm
from symhoa.derive.primitives import (
    Expit,
    Expm1,
    Log1mExp,
    LogAddExp,
    LogNormCdf,
    LogRising,
    ScaledBesselI,
    ScaledBesselK,
)
from symhoa.derive.singularities import remove_singularities
from symhoa.spec.functions import normcdf

#: Functions whose values span more orders of magnitude than a float can.
_VANISHING = (sp.exp, normcdf, Expit)


class Stabiliser:
    """Three passes: powers to exp and log, then removable singularities, then the tails."""

    def __init__(self, parameters: Sequence[sp.Symbol], bounds: Bounds) -> None:
        self.parameters, self.bounds = tuple(parameters), bounds

    def __call__(self, expression: sp.Basic) -> sp.Basic:
        plain = _bottom_up(expression, self._elementary)
        return _bottom_up(remove_singularities(plain, self.parameters, self.bounds), self._tails)

    def log(self, expression: sp.Expr) -> sp.Expr:
        """The stable logarithm of a positive expression."""
        return self(expand_logarithm(expression, self.bounds))

    def _elementary(self, e: sp.Basic) -> sp.Basic:
        if isinstance(e, sp.Abs | sp.Max | sp.Min | sp.Heaviside):
            return _as_piecewise(e)
        if isinstance(e, sp.sign):
            return sp.Piecewise((1, e.args[0] > 0), (-1, e.args[0] < 0), (0, True))
        if isinstance(e, sp.Piecewise):
            return self._without_patches(e)
        if isinstance(e, sp.log):
            return expand_logarithm(e.args[0], self.bounds)
        if isinstance(e, sp.factorial):
            return sp.gamma(e.args[0] + 1)
        if isinstance(e, sp.binomial | sp.beta):
            return sp.exp(expand_logarithm(e, self.bounds))
        if isinstance(e, sp.cosh):
            return (sp.exp(e.args[0]) + sp.exp(-e.args[0])) / 2
        if isinstance(e, sp.erfc):
            return 2 * normcdf(-sp.sqrt(2) * e.args[0])
        if isinstance(e, sp.besseli) and self.bounds.nonnegative(e.args[1]):
            return ScaledBesselI(*e.args) * sp.exp(e.args[1])
        if isinstance(e, sp.besselk):
            return ScaledBesselK(*e.args) * sp.exp(-e.args[1])
        return self._power(*e.args) if e.is_Pow else e

    def _without_patches(self, e: sp.Piecewise) -> sp.Expr:
        """Drop a branch for λ = 0: it patches a singularity, and has no derivative in λ."""
        (special, condition), *rest = e.args
        if isinstance(condition, sp.Eq) and rest and condition.has(*self.parameters):
            return self._elementary(sp.Piecewise(*rest))
        if isinstance(condition, sp.Ne) and condition.has(*self.parameters):
            return special
        return e

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if isinstance(base, sp.Piecewise) and not exponent.is_Integer:
            # A branch that is constant must not meet the infinite slope of a root at 0.
            return sp.Piecewise(*((self._power(b, exponent), c) for b, c in base.args))
        if base == 0:
            return sp.Piecewise((0, exponent > 0), (sp.oo, exponent < 0), (1, True))
        if exponent.is_Number:
            return base**exponent
        return sp.exp(exponent * expand_logarithm(base, self.bounds))

    def _tails(self, e: sp.Basic) -> sp.Basic:
        if e.is_Add:
            return self._pair_gammas(self._pair_logs(_complement(e)))
        if isinstance(e, sp.log):
            return _absorb(self._log(e.args[0]))
        if e.is_Pow and e.exp.is_negative and self._is_sum_of_exponentials(e.base):
            return sp.exp(e.exp * self._log(e.base))
        if e.is_Mul and any(isinstance(f, sp.exp) and f.has(LogAddExp) for f in e.args):
            exponentials = [f for f in e.args if isinstance(f, sp.exp)]
            exponent = _absorb(sp.Add(*(f.args[0] for f in exponentials)))
            return sp.Mul(sp.exp(exponent), *(f for f in e.args if f not in exponentials))
        return e

    def _log(self, e: sp.Expr) -> sp.Expr:
        return expand_logarithm(e, self.bounds, self._log_of_rest)

    def _log_of_rest(self, e: sp.Expr) -> sp.Expr:
        if isinstance(e, normcdf):
            return LogNormCdf(0, e.args[0])
        if isinstance(e, Expit):
            return -LogAddExp(0, -e.args[0])
        if isinstance(-e, Expm1):
            return self._log_complement((-e).args[0])
        if isinstance(e, Expm1):
            return e.args[0] + self._log_complement(-e.args[0])
        if not (e.is_Add and _has_vanishing_term(e)):
            return sp.log(e)
        added = [self._log(term) for term in e.args if self.bounds.nonnegative(term)]
        taken = [self._log(-term) for term in e.args if self.bounds.nonnegative(-term)]
        if not added or len(added) + len(taken) != len(e.args):
            return sp.log(e)
        total = reduce(LogAddExp, added)
        return total + self._log_complement(reduce(LogAddExp, taken) - total) if taken else total

    def _log_complement(self, x: sp.Expr) -> sp.Expr:
        """log(1 - exp(x)), even where -x is so small that it underflows."""
        if not (
            isinstance(-x, sp.exp) or (x.is_Mul and any(isinstance(f, sp.exp) for f in x.args))
        ):
            return Log1mExp(x)
        tiny = x > -sp.Rational(1, 10**8)
        return sp.Piecewise((self._log(-x) + x / 2, tiny), (Log1mExp(x), True))

    def _is_sum_of_exponentials(self, e: sp.Expr) -> bool:
        return bool(
            e.is_Add and _has_vanishing_term(e) and all(map(self.bounds.nonnegative, e.args))
        )

    def _pair_logs(self, e: sp.Expr) -> sp.Expr:
        """Join log(a + b) - log(a) into log(1 + b/a), which does not cancel as a grows."""
        terms = e.as_coefficients_dict()
        logs = [term for term in sp.ordered(terms) if isinstance(term, sp.log)]
        for whole, part in permutations(logs, 2):
            total, a = whole.args[0], part.args[0]
            if terms[whole] == -terms[part] and total.is_Add and a in total.args:
                joined = self._log(1 + (total - a) / a) - whole + part
                return self._pair_logs(e + terms[whole] * joined)
        return e

    def _pair_gammas(self, e: sp.Expr) -> sp.Expr:
        """Join log Γ(b + d) - log Γ(b), which cancels as b grows."""
        terms = e.as_coefficients_dict()
        gammas = [g for g in sp.ordered(terms) if isinstance(g, sp.loggamma)]
        for upper, lower in permutations(gammas, 2):
            b, d = lower.args[0], upper.args[0] - lower.args[0]
            if (
                terms[upper] == -terms[lower]
                and b.has(*self.parameters)
                and not d.has(*self.parameters, *b.free_symbols)
                and self.bounds.nonnegative(d)
            ):
                joined = LogRising(0, b, d) - upper + lower
                return self._pair_gammas(e + terms[upper] * joined)
        return e


def _bottom_up(expression: sp.Basic, rule: Callable[[sp.Basic], sp.Basic]) -> sp.Basic:
    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        if not node.args or node.is_number:
            return node
        arguments = tuple(map(visit, node.args))
        return rule(node if arguments == node.args else node.func(*arguments))

    return visit(expression)


def _as_piecewise(e: sp.Expr) -> sp.Expr:
    if isinstance(e, sp.Abs):
        return sp.Piecewise((e.args[0], e.args[0] >= 0), (-e.args[0], True))
    if isinstance(e, sp.Heaviside):
        x = e.args[0]
        return sp.Piecewise((1, x > 0), (0, x < 0), (e.args[1], True))
    beats = sp.Ge if isinstance(e, sp.Max) else sp.Le
    return reduce(lambda a, b: sp.Piecewise((a, beats(a, b)), (b, True)), sp.ordered(e.args))


def _has_vanishing_term(e: sp.Expr) -> bool:
    return any(isinstance(f, _VANISHING) for term in e.args for f in sp.Mul.make_args(term))


def _complement(e: sp.Expr) -> sp.Expr:
    """Rewrite 1 - exp(x), 1 - Φ(x), 1 ± erf(x) and 1 - expit(x), which cancel in a tail."""
    constant, rest = e.as_coeff_Add()
    factor, f = rest.as_coeff_Mul()
    if isinstance(f, sp.erf) and abs(factor) == abs(constant):
        return 2 * constant * normcdf(factor / constant * sp.sqrt(2) * f.args[0])
    if constant == 0 or factor != -constant:
        return e
    if isinstance(f, normcdf | Expit):
        return constant * f.func(-f.args[0])
    if not isinstance(f, sp.exp):
        return e
    x = f.args[0]
    if isinstance(-x, LogAddExp) and 0 in (-x).args:
        return constant * sp.exp(-LogAddExp(0, -sp.Add(*(-x).args)))
    return factor * Expm1(x)


def _absorb(e: sp.Expr) -> sp.Expr:
    """Rewrite a - log(exp(a) + exp(b)) as -log(1 + exp(b - a)), which holds for infinite a."""
    for term in sp.ordered(sp.Add.make_args(e)):
        factor, call = term.as_coeff_Mul()
        if not isinstance(call, LogAddExp):
            continue
        for a, b in (call.args, call.args[::-1]):
            if a != 0 and set(sp.Add.make_args(-factor * a)) <= set(sp.Add.make_args(e)):
                return _absorb(e - term + factor * a + factor * LogAddExp(0, b - a))
    return e
