"""Differentiate as one does by hand, leaving the user's brackets and definitions intact.

Each bracket, call and symbolic power becomes a symbol, an *atom*. An expression is then a sum of
monomials, in which like terms combine but nothing is multiplied out unless we ask.
"""

import math
from collections.abc import Iterable

import sympy as sp

from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.errors import SpecError, quote
from symhoa.typeset.named_calls import differentiate, log_slope


def multiply(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """Multiply two sums of monomials term by term."""
    return sp.Add(*(a * b for a in sp.Add.make_args(left) for b in sp.Add.make_args(right)))


class Atoms:
    """The atoms of one model, with their derivatives and their printed lengths."""

    def __init__(self, model: Symbolic) -> None:
        #: What each atom stands for, in terms of earlier ones.
        self.meanings: dict[sp.Symbol, sp.Expr] = {}
        self._symbols: dict[sp.Expr, sp.Symbol] = {}
        self._given: set[sp.Expr] = set()
        self._restored: dict[sp.Symbol, sp.Expr] = {}
        self._lengths: dict[sp.Symbol, float] = {}
        self._derivatives: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr] = {}
        self._varying = {*model.responses, *model.covariates, *model.lags}
        self._definitions: dict[sp.Symbol, sp.Expr] = {}
        for symbol, expression in model.definitions.items():
            self._definitions[symbol] = self.given(expression)
            if self.varies(expression):
                self._varying.add(symbol)

    def varies(self, expression: sp.Expr) -> bool:
        """Whether it differs from one observation to the next."""
        return not self._varying.isdisjoint(expression.free_symbols)

    def declare_varying(self, symbols: Iterable[sp.Symbol]) -> None:
        self._varying.update(symbols)

    def polynomial(self, expression: sp.Expr) -> sp.Expr:
        """Write an expression as a sum of monomials in atoms."""
        return sp.Add(*map(self.monomial, sp.Add.make_args(expression)))

    def monomial(self, e: sp.Expr) -> sp.Expr:
        """Write an expression as a single product of powers of atoms."""
        if e.is_Atom:
            return e
        if e.is_Add:
            return self._bracket(self.polynomial(e))
        if e.is_Mul:
            return sp.Mul(*map(self.monomial, e.args))
        if e.is_Pow and e.exp.is_Rational:
            base = self.monomial(e.base)
            simple = e.exp.is_Integer or base.is_Atom
            return base**e.exp if simple else self._atom(sp.Pow(base, e.exp))
        if isinstance(e, sp.Piecewise) or not all(isinstance(a, sp.Expr) for a in e.args):
            return self._atom(e)
        return self._atom(e.func(*map(self.monomial, e.args)))

    def _bracket(self, total: sp.Expr) -> sp.Expr:
        if not total.is_Add:
            return total
        content, total = total.primitive()
        if total not in self._given and (-total in self._given or self._is_upside_down(total)):
            content, total = -content, -total
        return content * self._atom(total)

    def _is_upside_down(self, total: sp.Expr) -> bool:
        """SymPy carries a minus sign into a bracket; this spots where it has done so."""
        minus = [self.length(t) for t in total.args if t.could_extract_minus_sign()]
        plus = [self.length(t) for t in total.args if not t.could_extract_minus_sign()]
        return len(minus) > len(plus) and min(minus) < min(plus, default=math.inf)

    def given(self, expression: sp.Expr) -> sp.Expr:
        """As `polynomial`, for what the user wrote: later brackets defer to its brackets."""
        polynomial = self.polynomial(expression)
        self._given.update(self._symbols)
        return polynomial

    def is_given(self, bracket: sp.Expr) -> bool:
        return bracket in self._given or -bracket in self._given

    def _atom(self, meaning: sp.Expr) -> sp.Symbol:
        if meaning not in self._symbols:
            # No user's name has brackets, and unlike a Dummy this sorts the same in every run.
            symbol = sp.Symbol(f"({len(self._symbols):04d})", real=True)
            self._symbols[meaning], self.meanings[symbol] = symbol, meaning
            self._lengths[symbol] = self.length(meaning) + self._nesting(meaning)
            if self.varies(meaning):
                self._varying.add(symbol)
        return self._symbols[meaning]

    def _nesting(self, meaning: sp.Expr) -> float:
        """A bracket costs something to read, and a new bracket inside it costs more."""
        if not meaning.is_Add:
            return 0
        inner = (self.meanings.get(symbol, symbol) for symbol in meaning.free_symbols)
        return 0.5 + sum(e.is_Add and e not in self._given for e in inner)

    def restore(self, expression: sp.Expr) -> sp.Expr:
        """Write the atoms out again. The user's definitions stay as names."""
        for symbol in expression.free_symbols & self.meanings.keys() - self._restored.keys():
            self._restored[symbol] = self.restore(self.meanings[symbol])
        return expression.xreplace(self._restored)

    def length(self, e: sp.Basic) -> float:
        """Roughly how much there is to read."""
        if e.is_Rational:
            return (abs(e.p) != 1) / 2 + (e.q != 1) / 2
        if e.is_Atom:
            return self._lengths.get(e, 1)
        if e.is_Add:
            return sum(max(self.length(term), 0.5) + 0.5 for term in e.args) - 0.5
        return sum(map(self.length, e.args)) + (not e.is_Mul and not e.is_Pow)

    def derivative(self, polynomial: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        """Differentiate a sum of monomials, through its atoms and definitions."""
        terms = []
        for term in sp.Add.make_args(polynomial):
            for factor in sp.Mul.make_args(term):
                base, power = factor.as_base_exp()
                if base.is_Symbol and (inner := self._of_symbol(base, variable)) != 0:
                    terms.append(multiply(term * power / base, inner))
        return sp.Add(*terms)

    def _of_symbol(self, symbol: sp.Symbol, variable: sp.Symbol) -> sp.Expr:
        if (symbol, variable) not in self._derivatives:
            if symbol in self._definitions:
                found = self._of_definition(symbol, variable)
            elif symbol in self.meanings:
                found = self._of_meaning(self.meanings[symbol], variable)
            else:
                found = sp.S.One if symbol == variable else sp.S.Zero
            self._derivatives[symbol, variable] = found
        return self._derivatives[symbol, variable]

    def _of_definition(self, symbol: sp.Symbol, variable: sp.Symbol) -> sp.Expr:
        """Use the name again wherever that is shorter: ∂z/∂σ is −z/σ, not −(y − μ)/σ²."""
        meaning = self._definitions[symbol]
        terms = sp.Add.make_args(self.derivative(meaning, variable))
        ratio = symbol / self.monomial(meaning)

        if meaning.is_Pow and meaning.base == variable:  # k = 1/Q² must not also appear as 1/Q²
            return sp.Add(*terms) * ratio

        def shorter(term: sp.Expr) -> sp.Expr:
            named = term * ratio
            no_new_divisor = named.free_symbols <= {symbol, *term.free_symbols}
            return min(term, named, key=self.length) if no_new_divisor else term

        return sp.Add(*map(shorter, terms))

    def _of_meaning(self, meaning: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        if meaning.is_Add:
            return self.derivative(meaning, variable)
        if isinstance(meaning, sp.floor | sp.ceiling):
            return sp.S.Zero
        call = self.meanings.get(meaning.args[0]) if isinstance(meaning, sp.log) else None
        if isinstance(call, sp.Abs):
            return multiply(1 / call.args[0], self.derivative(call.args[0], variable))
        if call is not None and (ratio := log_slope(call)) is not None:
            return multiply(self.monomial(ratio), self.derivative(call.args[-1], variable))
        terms = []
        for symbol in sorted(meaning.free_symbols, key=str):
            if (inner := self._of_symbol(symbol, variable)) != 0:
                outer = differentiate(meaning, symbol)
                if outer.has(sp.Derivative):
                    raise SpecError(
                        f"{quote(str(self.restore(meaning)))} has no derivative in {variable} in "
                        "closed form. Make the argument that involves it a constant."
                    )
                terms.append(multiply(self.polynomial(outer), inner))
        return sp.Add(*terms)
