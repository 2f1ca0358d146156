"""Rewrite an expression so that it and its derivatives are accurate in floating point."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from itertools import permutations

import sympy as sp

from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.logarithm import GAMMA_PRODUCTS, expand_logarithm
from symhoa.compiler.derive.patches import without_patches
from symhoa.compiler.derive.primitives import (
    Expit,
    Expm1,
    GammaSign,
    Log1mExp,
    LogAddExp,
    LogNormCdf,
    LogRising,
    Power,
    ScaledBesselI,
    ScaledBesselK,
    gammainc,
    gammaincc,
)
from symhoa.compiler.derive.singularities import remove_singularities
from symhoa.compiler.spec.functions import normcdf
from symhoa.errors import SpecError

#: Functions whose values span more orders of magnitude than a float can.
_VANISHING = (sp.exp, normcdf, Expit)


class Stabiliser:
    """Three passes: powers to exp and log, then removable singularities, then the tails.

    ``fixed`` are the symbols in which nothing is differentiated, such as constants.
    """

    def __init__(
        self, parameters: Sequence[sp.Symbol], bounds: Bounds, fixed: Sequence[sp.Symbol] = ()
    ) -> None:
        self.parameters, self.bounds, self.fixed = tuple(parameters), bounds, tuple(fixed)

    def __call__(self, expression: sp.Basic) -> sp.Basic:
        plain = _bottom_up(expression, self._elementary)
        regular = remove_singularities(plain, (*self.parameters, *self.fixed), self.bounds)
        return _bottom_up(regular, self._tails)

    def log(self, expression: sp.Expr) -> sp.Expr:
        """The stable logarithm of a positive expression."""
        return self(expand_logarithm(expression, self.bounds))

    def _elementary(self, e: sp.Basic) -> sp.Basic:
        if isinstance(e, sp.Abs | sp.Max | sp.Min | sp.Heaviside):
            return _as_piecewise(e)
        if isinstance(e, sp.sign):
            return sp.Piecewise((1, e.args[0] > 0), (-1, e.args[0] < 0), (0, True))
        if isinstance(e, sp.Piecewise):
            # SymPy moves a power of the whole into the branches, after they have been visited.
            branches = ((self._power(*v.args) if v.is_Pow else v, c) for v, c in e.args)
            return without_patches(sp.Piecewise(*branches), self.parameters)
        if isinstance(e, sp.log):
            return expand_logarithm(e.args[0], self.bounds)
        if isinstance(e, sp.factorial):
            return sp.gamma(e.args[0] + 1)
        if isinstance(e, sp.binomial | sp.beta):
            signed = (x for x, _ in GAMMA_PRODUCTS[e.func](*e.args) if self.bounds(x)[0] < 0)
            return sp.Mul(sp.exp(expand_logarithm(e, self.bounds)), *map(GammaSign, signed))
        if isinstance(e, sp.lowergamma | sp.uppergamma):
            if e.args[0].is_nonpositive:
                raise SpecError(
                    f"{e.func} cannot be written as NumPy code unless its order is positive."
                )
            share = gammainc if isinstance(e, sp.lowergamma) else gammaincc
            return share(*e.args) * sp.gamma(e.args[0])
        if isinstance(e, sp.cosh):
            return (sp.exp(e.args[0]) + sp.exp(-e.args[0])) / 2
        if isinstance(e, sp.erfc):
            return 2 * normcdf(-sp.sqrt(2) * e.args[0])
        if isinstance(e, sp.besseli) and self.bounds.nonnegative(e.args[1]):
            return ScaledBesselI(*e.args) * sp.exp(e.args[1])
        if isinstance(e, sp.besselk):
            return ScaledBesselK(*e.args) * sp.exp(-e.args[1])
        return self._power(*e.args) if e.is_Pow else e

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if isinstance(base, sp.Piecewise) and not exponent.is_Integer:
            # A branch that is constant must not meet the infinite slope of a root at 0.
            return sp.Piecewise(*((self._power(b, exponent), c) for b, c in base.args))
        if base == 0:
            return sp.Piecewise((0, exponent > 0), (sp.oo, exponent < 0), (1, True))
        if exponent.is_Number:
            return base**exponent
        if self._may_be_whole(exponent) and not self.bounds.nonnegative(base):
            return Power(0, base, exponent)
        return sp.exp(exponent * expand_logarithm(base, self.bounds))

    def _may_be_whole(self, exponent: sp.Expr) -> bool:
        return exponent.free_symbols <= set(self.fixed) and all(
            term.is_Symbol or term.is_Integer or term.is_Add or term.is_Mul
            for term in sp.preorder_traversal(exponent)
        )

    def _tails(self, e: sp.Basic) -> sp.Basic:
        if e.is_Add:
            return self._pair_gammas(self._pair_logs(_normal_interval(_complement(e))))
        if isinstance(e, sp.log):
            return _absorb(self._log(e.args[0]))
        if e.is_Pow and e.exp.is_negative and self._may_leave_range(e.base):
            return sp.exp(e.exp * self._log(e.base))
        if e.is_Mul and any(isinstance(f, sp.exp) and f.has(LogAddExp, LogNormCdf) for f in e.args):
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

    def _may_leave_range(self, e: sp.Expr) -> bool:
        """Whether a divisor can underflow or overflow, while its logarithm is at hand."""
        return isinstance(e, normcdf) or bool(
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
    """Rewrite 1 - exp(x), 1 - Φ(x), 1 ± erf(x) and their like, which cancel in a tail."""
    constant, rest = e.as_coeff_Add()
    factor, f = rest.as_coeff_Mul()
    if isinstance(f, sp.erf) and abs(factor) == abs(constant):
        return 2 * constant * normcdf(factor / constant * sp.sqrt(2) * f.args[0])
    if isinstance(f, sp.tanh) and abs(factor) == abs(constant):
        return 2 * constant * Expit(2 * factor / constant * f.args[0])
    if constant == 0 or factor != -constant:
        return e
    if f.is_Pow and f.exp == 2 and isinstance(f.base, sp.tanh):
        return 4 * constant * Expit(2 * f.base.args[0]) * Expit(-2 * f.base.args[0])
    if isinstance(f, gammainc | gammaincc):
        return constant * (gammaincc if isinstance(f, gammainc) else gammainc)(*f.args)
    if isinstance(f, normcdf | Expit):
        return constant * f.func(-f.args[0])
    if not isinstance(f, sp.exp):
        return e
    x = f.args[0]
    if isinstance(-x, LogAddExp) and 0 in (-x).args:
        return constant * sp.exp(-LogAddExp(0, -sp.Add(*(-x).args)))
    return factor * Expm1(x)


def _normal_interval(e: sp.Expr) -> sp.Expr:
    """Take Φ(u) - Φ(v) in the lower tail, by symmetry, since in the upper one both are near 1."""
    if not e.is_Add or len(e.args) != 2:
        return e
    (c, f), (d, g) = (term.as_coeff_Mul() for term in e.args)
    if c != -d or f.func != g.func or not isinstance(f, normcdf | sp.erf):
        return e
    u, v = f.args[0], g.args[0]
    if isinstance(f, sp.erf):
        c, u, v = 2 * c, sp.sqrt(2) * u, sp.sqrt(2) * v
    reflected = c * (normcdf(-v) - normcdf(-u))
    return sp.Piecewise((reflected, u + v > 1), (c * (normcdf(u) - normcdf(v)), True))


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
