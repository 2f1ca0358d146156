"""Lower SymPy expressions to polynomials, and apply SymPy's derivative rules through them."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from typing import Any

import sympy as sp

from symhoa.compiler.codegen import calls
from symhoa.compiler.codegen.algebra import SUM, SYMBOL, Algebra, Atom, Number, Poly, multiply
from symhoa.compiler.codegen.calls import CALLS, CONDITIONS
from symhoa.compiler.derive import primitives
from symhoa.compiler.derive.accumulations import LogTotal, MeanFactor, Summand
from symhoa.compiler.derive.primitives import FAMILIES, Expit, LogAddExp
from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.functions import tinv
from symhoa.errors import SpecError

Bindings = Mapping[sp.Basic, Poly]

#: A longer inner derivative stays in brackets, so that higher derivatives cannot blow up.
_MOST_TERMS = 4
#: Functions whose first argument has no derivative rule.
_NO_ORDER_DERIVATIVE = (sp.polygamma, sp.besselj)
#: Functions that are constant wherever they are differentiable.
_STEPS = (
    sp.floor,
    sp.ceiling,
    primitives.GammaSign,
    primitives.UndefinedOutside,
    primitives.Infinite,
)
#: Whole numbers up to this size are exact as floats.
_EXACT_INTEGER = 2**53


class Calculus(Algebra):
    """An algebra that knows SymPy's functions.

    ``may_be_zero`` names the data that can be exactly 0. The atoms that would then be infinite
    under a zero factor, as in y log μ, are collected in `guarded`.
    """

    def __init__(self, may_be_zero: frozenset[str] = frozenset()) -> None:
        super().__init__()
        self.may_be_zero = may_be_zero
        self.guarded: set[Atom] = set()
        self._derivatives: dict[tuple[Atom, str], Poly] = {}

    def lower(self, expression: sp.Basic, bindings: Bindings) -> Poly:
        """Convert an expression; ``bindings`` gives the value of each of its symbols."""
        known = dict(bindings)

        def visit(e: sp.Basic) -> Poly:
            if e not in known:
                number = _number(e)
                if number is None:
                    known[e] = self._combine(e, visit)
                else:
                    known[e] = Poly.of(number if math.isfinite(number) else self.number(number))
            return known[e]

        return visit(expression)

    def _combine(self, e: sp.Basic, visit: Any) -> Poly:
        if isinstance(e, sp.logic.boolalg.BooleanAtom):
            return Poly.of(self.atom(type(e)))
        if isinstance(e, sp.Piecewise):
            result = Poly.of(self.number(math.nan))
            for value, condition in reversed(e.args):
                chosen = visit(value)
                result = (
                    chosen
                    if condition == sp.true
                    else self.select(visit(condition), chosen, result)
                )
            return result
        if isinstance(e, sp.ITE):
            return visit(e.to_nnf())
        if isinstance(e, sp.UnevaluatedExpr):
            return visit(e.args[0])
        if isinstance(e, LogTotal | MeanFactor):
            return self._accumulation(e, [visit(argument) for argument in e.args[1:]])
        arguments = [visit(argument) for argument in e.args]
        if e.is_Add:
            return Poly.sum(arguments)
        if e.is_Mul:
            return self._product(arguments)
        if e.is_Pow and e.exp.is_Rational:
            return self.power(arguments[0], Fraction(e.exp.p, e.exp.q))
        if e.is_Pow:
            return self.call(sp.exp, self._product([arguments[1], self.call(sp.log, arguments[0])]))
        if isinstance(e, sp.And | sp.Or):
            return reduce(lambda a, b: self.call(e.func, a, b), arguments)
        return self.call(e.func, *arguments)

    def _accumulation(self, e: sp.Expr, arguments: Sequence[Poly]) -> Poly:
        """A sum or an integral as array code, in which the nodes are constants along an axis."""
        summand: Summand = e.args[0].summand
        bindings = dict(zip(summand.inputs, arguments))
        ends = [self.lower(end, bindings) for end in summand.ends]
        rule = Poly.of(self.atom(summand, *ends, *arguments))
        bindings[summand.variable] = self.call(calls.NODES, rule)
        log_terms = self.lower(summand.exponent, bindings) + self.call(calls.LOG_WEIGHTS, rule)
        if isinstance(e, LogTotal):
            return self.call(calls.LOG_TOTAL, log_terms)
        return self._node_mean(log_terms, self.lower(summand.factor, bindings))

    def _node_mean(self, log_terms: Poly, values: Poly) -> Poly:
        shares = self.call(calls.SHARES, log_terms, self.call(calls.LOG_TOTAL, log_terms))
        return self.call(calls.NODE_MEAN, shares, values) if values else values

    def _diff_accumulation(self, atom: Atom, name: str) -> Poly:
        """With terms exp(g), (log total)' = E(g') and E(h)' = E(h') + cov(h, g')."""
        if atom.operation == calls.NODES:
            return Poly()
        if atom.operation == calls.LOG_WEIGHTS:
            (rule,) = atom.arguments[0].atoms()
            ends = rule.arguments[: len(rule.operation.ends)]
            # A sum has no derivative in a count at which it ends.
            moves = any(self.diff(end, name) for end in ends)
            return Poly.of(atom) * Poly.of(self.number(math.nan)) if moves else Poly()
        if atom.operation == calls.LOG_TOTAL:
            return self._node_mean(atom.arguments[0], self.diff(atom.arguments[0], name))
        (shares,), values = atom.arguments[0].atoms(), atom.arguments[1]
        slope = self.diff(log_terms := shares.arguments[0], name)
        centred_slope = self.bracket(slope - self._node_mean(log_terms, slope))
        covariance = self.bracket(values - Poly.of(atom)) * centred_slope
        return self._node_mean(log_terms, self.diff(values, name) + covariance)

    def _product(self, factors: Sequence[Poly]) -> Poly:
        if sum(bool(factor.symbols) for factor in factors) > 1:
            factors = [self.bracket(factor) for factor in factors]
        if any(factor.symbols and factor.symbols <= self.may_be_zero for factor in factors):
            for atom in (atom for factor in factors for atom in factor.atoms()):
                if atom.operation is sp.log:
                    self.guarded |= {atom, *self.bracket(atom.arguments[0]).atoms()}
                elif atom.operation is primitives.Log1mExp:
                    self.guarded |= {atom, self.atom(primitives.Expm1, *atom.arguments)}
        return reduce(Poly.__mul__, factors)

    def bracket(self, poly: Poly) -> Poly:
        match poly.ordered:
            case [((), one), ([(atom, 1)], c)] if atom.operation is Expit and c == -one:
                return self.call(Expit, -atom.arguments[0]) * one
        return super().bracket(poly)

    def select(self, condition: Poly, chosen: Poly, otherwise: Poly) -> Poly:
        if chosen == otherwise:
            return chosen
        return Poly.of(self.atom(sp.Piecewise, condition, chosen, otherwise))

    def call(self, function: Any, *arguments: Poly) -> Poly:
        if function not in CALLS and function not in CONDITIONS and function not in FAMILIES:
            raise SpecError(
                "An expression simplifies to a function that cannot be written as NumPy code, as "
                "a complex part or a special function at a special order does. Make that order a "
                "constant, and keep every part of the expression real."
            )
        if function is sp.log and (simple := self._log_of_link(arguments[0])) is not None:
            return simple
        atom = self.atom(function, *arguments)
        if function is sp.log and (atom.symbols <= self.may_be_zero or _is_node(arguments[0])):
            self.guarded.add(atom)
        return Poly.of(atom)

    def _log_of_link(self, argument: Poly) -> Poly | None:
        """log exp(η) is η, and log expit(η) is -softplus(-η)."""
        match self.bracket(argument).ordered:
            case [(monomial, c)] if c > 0 and all(
                a.operation in (sp.exp, Expit) for a, _ in monomial
            ):
                logs = (
                    (x if atom.operation is sp.exp else -self.call(LogAddExp, Poly(), -x)) * power
                    for atom, power in monomial
                    for x in atom.arguments
                )
                return Poly.sum(logs) + math.log(c)
        return None

    def unlink(self, eta: Poly, domain: Domain) -> Poly:
        """The value in a domain whose link is ``eta``; see `symhoa.numerics.links`."""
        low, high = domain.low, domain.high
        if low > -math.inf and high < math.inf:
            return self.call(Expit, eta) * (high - low) + low
        if low > -math.inf:
            return self.call(sp.exp, eta) + low
        return -self.call(sp.exp, -eta) + high if domain.bounded else eta

    def diff(self, poly: Poly, name: str) -> Poly:
        """Differentiate in the symbol with this name."""
        return Poly(
            (multiply(multiply(monomial, ((atom, -1),)), inner), coefficient * power * c)
            for monomial, coefficient in poly.terms.items()
            for atom, power in monomial
            if name in atom.symbols
            for inner, c in self._diff_atom(atom, name).terms.items()
        )

    def jet(self, poly: Poly, names: Sequence[str]) -> list[list[Poly]]:
        """The value, the gradient, and the upper triangle of the Hessian by rows."""
        gradient = [self.diff(poly, name) for name in names]
        hessian = [self.diff(g, name) for a, g in enumerate(gradient) for name in names[a:]]
        return [[poly], gradient, hessian]

    def _diff_atom(self, atom: Atom, name: str) -> Poly:
        if (atom, name) not in self._derivatives:
            result = self._chain_rule(atom, name)
            self._derivatives[atom, name] = (
                self.bracket(result) if len(result) > _MOST_TERMS else result
            )
        return self._derivatives[atom, name]

    def _chain_rule(self, atom: Atom, name: str) -> Poly:
        if atom.operation == SYMBOL:
            return Poly.of(1)
        if atom.operation == SUM:
            return self.diff(atom.arguments[0], name)
        if atom.operation is sp.Piecewise:
            condition, *branches = atom.arguments
            return self.select(condition, *(self.diff(branch, name) for branch in branches))
        if atom.operation in (calls.NODES, calls.LOG_WEIGHTS, calls.LOG_TOTAL, calls.NODE_MEAN):
            return self._diff_accumulation(atom, name)
        parts = []
        for index, argument in enumerate(atom.arguments):
            if name in argument.symbols:
                numbers = tuple(None if a.symbols else a.constant for a in atom.arguments)
                symbols, rule = _rule(atom.operation, numbers, index)
                outer = self.lower(rule, dict(zip(symbols, atom.arguments)))
                parts.append(outer * self.diff(argument, name))
        return Poly.sum(parts)


def _is_node(poly: Poly) -> bool:
    """Whether this is the variable of a sum, which may be 0."""
    return poly.atom is not None and poly.atom.operation == calls.NODES


@cache
def _rule(
    function: Any, numbers: tuple[Number | None, ...], index: int
) -> tuple[list[sp.Symbol], sp.Expr]:
    """SymPy's partial derivative of a function, in stand-ins for its arguments."""
    if index == 0 and function in _NO_ORDER_DERIVATIVE:
        raise SpecError(
            f"{function.__name__} has no derivative here in its order. Make the order a constant, "
            "or write the function as a Sum or an Integral."
        )
    symbols = [sp.Symbol(f"x{position}", real=True) for position in range(len(numbers))]
    if function in _STEPS:
        return symbols, sp.S.Zero
    if function is tinv:
        return symbols, primitives.student_quantile_slopes(*symbols)[index]
    if function is sp.tanh:  # 1 - tanh² cancels
        return symbols, 4 * Expit(2 * symbols[0]) * Expit(-2 * symbols[0])
    arguments = [
        sp.Integer(n)
        if position == 0 and function in (*FAMILIES, sp.polygamma) and n is not None
        else s
        for position, (n, s) in enumerate(zip(numbers, symbols))
    ]
    return symbols, function(*arguments).fdiff(index + 1)


def _number(e: sp.Basic) -> Number | None:
    if not (isinstance(e, sp.Expr) and e.is_number):
        return None
    if e.is_Rational and max(abs(e.p), e.q) < _EXACT_INTEGER:
        return int(e) if e.is_Integer else Fraction(e.p, e.q)
    try:
        return float(e)
    except TypeError:
        if e.has(sp.I, sp.zoo):
            return math.nan
        return None  # a function that only the generated code can evaluate
