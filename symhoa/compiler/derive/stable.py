"""Rewrite an expression so that it and its derivatives are accurate in floating point."""

from collections.abc import Callable, Sequence
from functools import cache, reduce

import sympy as sp

from symhoa.compiler.derive import cancellations, special_functions
from symhoa.compiler.derive.accumulations import prepared
from symhoa.compiler.derive.bounds import Bounds
from symhoa.compiler.derive.logarithm import expand_logarithm
from symhoa.compiler.derive.patches import without_patches
from symhoa.compiler.derive.primitives import (
    BetaShare,
    Expit,
    Expm1,
    Log1mExp,
    LogAddExp,
    LogBetaTail,
    LogGammaTail,
    LogNormCdf,
    Power,
    gammainc,
    gammaincc,
)
from symhoa.compiler.derive.singularities import remove_singularities
from symhoa.compiler.derive.zero_limit import with_limits_at_zero
from symhoa.compiler.spec.functions import normcdf

#: Tail probabilities that exist in the generated code only as their logarithms.
_SHARES = (gammainc, gammaincc, BetaShare)
#: Functions whose values span more orders of magnitude than a float can.
_VANISHING = (sp.exp, normcdf, Expit, *_SHARES)
#: Below this size, log(1 - exp(x)) is log(-x) + x/2 to the precision of a float.
_TINY_EXPONENT = sp.Rational(1, 10**8)


class Stabiliser:
    """Rewrites expressions in the functions of `primitives`.

    The passes take sums and integrals, the limit where a covariate is 0, powers to exp and log,
    removable singularities, and last the tails. ``fixed`` are the symbols in which nothing is
    differentiated, such as constants.
    """

    def __init__(
        self, parameters: Sequence[sp.Symbol], bounds: Bounds, fixed: Sequence[sp.Symbol] = ()
    ) -> None:
        self.parameters, self.bounds, self.fixed = tuple(parameters), bounds, tuple(fixed)

    def __call__(self, expression: sp.Basic) -> sp.Basic:
        expression = special_functions.as_integrals(expression, self.bounds, self.fixed)
        if expression.has(sp.Sum, sp.Integral):
            expression = expression.replace(
                lambda e: isinstance(e, sp.Sum | sp.Integral), lambda e: prepared(e, self)
            )
        return with_limits_at_zero(expression, self)

    def rewritten(self, expression: sp.Basic) -> sp.Basic:
        """The passes that follow the limits."""
        expression = cancellations.through_infinite_shapes(expression, self.parameters, self.bounds)
        plain = _bottom_up(expression, self._elementary)
        regular = remove_singularities(plain, (*self.parameters, *self.fixed), self.bounds)
        stable = _bottom_up(regular, self._tails)
        return stable.replace(lambda e: isinstance(e, _SHARES), lambda e: sp.exp(self._log(e)))

    def with_fixed(self, *symbols: sp.Symbol) -> "Stabiliser":
        """The same, for expressions that also involve these symbols."""
        return Stabiliser(self.parameters, self.bounds, (*self.fixed, *symbols))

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
        if isinstance(e, sp.cosh):
            return (sp.exp(e.args[0]) + sp.exp(-e.args[0])) / 2
        if e.is_Add:
            return cancellations.without_root_differences(e, self.bounds)
        if e.is_Pow:
            return self._power(*e.args)
        return special_functions.in_primitives(e, self.bounds, self.fixed)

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
        """Whether an exponent is made of fixed symbols by steps that keep whole numbers whole."""
        return exponent.free_symbols <= set(self.fixed) and not any(
            part.is_Pow
            or (part.is_Number and not part.is_Integer)
            or isinstance(part, sp.exp | sp.log)
            for part in sp.preorder_traversal(exponent)
        )

    def _tails(self, e: sp.Basic) -> sp.Basic:
        if e.is_Add:
            e = cancellations.normal_interval(cancellations.complement(e))
            e = cancellations.paired_logs(_absorb(e), self.parameters, self._log)
            return cancellations.paired_gammas(e, self.parameters)
        if e.is_Mul and (ratio := cancellations.log_gamma_ratio(e, self.bounds)):
            return ratio[0] * sp.exp(cancellations.paired_gammas(ratio[1], self.parameters))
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
        if isinstance(e, gammainc | gammaincc):
            side = -1 if isinstance(e, gammainc) else 1
            return LogGammaTail(0, e.args[0], self._log(e.args[1]), side)
        if isinstance(e, BetaShare):
            return LogBetaTail(0, *e.args)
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
        tiny = x > -_TINY_EXPONENT
        return sp.Piecewise((self._log(-x) + x / 2, tiny), (Log1mExp(x), True))

    def _may_leave_range(self, e: sp.Expr) -> bool:
        """Whether a divisor can underflow or overflow, while its logarithm is at hand."""
        return isinstance(e, (normcdf, *_SHARES)) or bool(
            e.is_Add and _has_vanishing_term(e) and all(map(self.bounds.nonnegative, e.args))
        )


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
