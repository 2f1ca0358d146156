"""Parse an expression into SymPy objects. The text is never executed."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from symhoa.compiler.spec import guards
from symhoa.compiler.spec.cursor import Cursor
from symhoa.compiler.spec.functions import (
    CONSTANTS,
    FACTORIAL_LIKE,
    FUNCTIONS,
    Callee,
    Integral,
    Sum,
)
from symhoa.compiler.spec.tokens import BINDERS, Token, bound_variables
from symhoa.errors import SpecError, listing, quote, suggest

_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "=": sp.Eq, "!=": sp.Ne}
_INFINITE = ("inf", "oo")
#: The longest number, in characters, and the largest power of ten: both are past any float's.
_MOST_DIGITS = 400
_LOGIC = {"Eq": sp.Eq, "Ne": sp.Ne, "And": sp.And, "Or": sp.Or, "Not": sp.Not}


@dataclass(frozen=True)
class Scope:
    """What the names in an expression mean, beyond the built-in functions and constants."""

    names: Mapping[str, sp.Basic]
    functions: Mapping[str, Callee] = field(default_factory=dict)
    #: The data that SymPy takes to be positive, though a value may be exactly 0.
    may_be_zero: Collection[sp.Symbol] = ()


def parse(text: str, scope: Scope, key: str) -> sp.Expr:
    """Parse an expression whose value is a number; ``key`` locates it in a message."""
    parser = _Parser(text, scope, key)
    return parser.whole(lambda: parser.numeric(parser.disjunction))


def parse_condition(text: str, scope: Scope, key: str) -> sp.Basic:
    """Parse an inequality, or several joined by ``&``."""
    parser = _Parser(text, scope, key)
    return parser.whole(lambda: parser.logical(parser.disjunction))


def parse_equation(text: str, scope: Scope, key: str) -> list[sp.Expr]:
    """Parse ``a = b``, or a chain ``a = b = c``, into its sides."""
    parser = _Parser(text, scope, key)

    def sides() -> list[sp.Expr]:
        found = [parser.numeric(parser.sum)]
        while parser.take("="):
            found.append(parser.numeric(parser.sum))
        if len(found) == 1:
            raise parser.fault("expected '='. Write an equation, such as a*b = 1.")
        return found

    return parser.whole(sides)


class _Parser(Cursor):
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, text: str, scope: Scope, key: str) -> None:
        super().__init__(text, key, scope.names)
        self.scope = scope
        #: The variables of the sums and integrals that are open.
        self.bound: dict[str, sp.Dummy] = {}
        #: Whether comparisons must allow that a positive column can be exactly 0.
        self.reaches_zero = False

    def disjunction(self) -> Any:
        return self.joined(self.conjunction, sp.Or, "|", "or")

    def conjunction(self) -> Any:
        return self.joined(self.comparison, sp.And, "&", "and")

    def joined(self, rule: Callable[[], Any], join: Callable[..., Any], *words: str) -> Any:
        start, value = self.token, rule()
        while self.take(*words):
            value = self.build(start, join, self.as_condition(value, start), self.logical(rule))
        return value

    def comparison(self) -> Any:
        start, left = self.token, self.sum()
        relations = []
        while operator := self.take(*_RELATIONS):
            right = self.numeric(self.sum)
            relation = _RELATIONS[operator]
            relations.append(self.relation(start, relation, self.as_number(left, start), right))
            left = right
        return sp.And(*relations) if relations else left

    def relation(self, token: Token, kind: Callable[..., Any], *sides: sp.Expr) -> Any:
        value = self.build(token, kind, *sides)
        if not (self.reaches_zero and value in (sp.true, sp.false)):
            return value
        hidden = {x: sp.UnevaluatedExpr(x) for x in self.scope.may_be_zero}
        return self.build(token, kind, *(side.xreplace(hidden) for side in sides))

    def sum(self) -> Any:
        start, terms = self.token, [self.product()]
        while operator := self.take("+", "-"):
            term = self.numeric(self.product)
            terms.append(term if operator == "+" else -term)
        if len(terms) == 1:
            return terms[0]
        return self.build(start, sp.Add, self.as_number(terms[0], start), *terms[1:])

    def product(self) -> Any:
        start, factors = self.token, [self.signed()]
        while operator := self.take("*", "/"):
            token, factor = self.token, self.numeric(self.signed)
            factors.append(
                factor if operator == "*" else self.build(token, guards.power, factor, -1)
            )
        if len(factors) == 1:
            return factors[0]
        return self.build(start, sp.Mul, self.as_number(factors[0], start), *factors[1:])

    def signed(self) -> Any:
        if operator := self.take("+", "-", "~"):
            with self.nested():
                if operator == "~":
                    return sp.Not(self.logical(self.signed))
                value = self.numeric(self.signed)
            return -value if operator == "-" else value
        start, base = self.token, self.atom()
        if not self.take("^"):
            return base
        with self.nested():
            return self.build(
                start, guards.power, self.as_number(base, start), self.numeric(self.signed)
            )

    def atom(self) -> Any:
        token = self.token
        if token.kind == "number":
            self.position += 1
            return self.build(token, _number, token.text)
        if token.kind == "name":
            self.position += 1
            return self.call(token) if self.take("(") else self.name(token)
        if not self.take("("):
            raise self.unexpected("a name, a number or '('")
        with self.nested():
            value = self.disjunction()
        self.expect(")")
        return value

    def name(self, token: Token) -> sp.Basic:
        for known in (self.bound, self.scope.names, CONSTANTS, {"True": sp.true}):
            if token.text in known:
                return known[token.text]
        if token.text in self.scope.functions or token.text in FUNCTIONS:
            advice = f"It is a function: write {token.text}(...)."
        elif token.text in _INFINITE:
            advice = "Infinity can only be an end of the range of a Sum or an Integral."
        elif token.text in ("e", "E"):
            advice = "For Euler's number write exp(1)."
        else:
            advice = suggest(token.text, [*self.scope.names, *self.scope.functions])
        raise self.fault(f"{quote(token.text)} is not declared. {advice}", token)

    def call(self, token: Token) -> Any:
        with self.nested():
            if token.text == "Piecewise":
                return self.piecewise(token)
            if token.text in BINDERS:
                return self.accumulation(token)
            if token.text in ("Eq", "Ne"):
                sides = self.arguments(lambda: self.numeric(self.disjunction))
                return self.relation(token, _LOGIC[token.text], *sides)
            if token.text in _LOGIC:
                arguments = self.arguments(lambda: self.logical(self.disjunction))
                return self.build(token, _LOGIC[token.text], *arguments)
            callee = self.callee(token)
            arguments = self.arguments(lambda: self.numeric(self.disjunction))
        if not callee.fewest <= len(arguments) <= callee.most:
            wanted = callee.fewest if len(arguments) < callee.fewest else callee.most
            raise self.fault(f"{token.text} takes {wanted} here, not {len(arguments)}.", token)
        if token.text in FACTORIAL_LIKE and token.text not in self.scope.functions:
            self.build(token, guards.check_factorial, *arguments)
        self.build(token, guards.check_logarithms, *arguments)
        return self.build(token, callee.build, *arguments)

    def callee(self, token: Token) -> Callee:
        known = {**FUNCTIONS, **self.scope.functions}
        if token.text in known:
            return known[token.text]
        advice = "To multiply, write *." if token.text in self.scope.names else ""
        advice = advice or suggest(token.text, known)
        if advice.startswith("Choose"):  # the built-in ones are too many to list
            advice = f"Beyond the manual's, there are: {listing(self.scope.functions) or 'none'}."
        raise self.fault(f"{quote(token.text)} is not a known function. {advice}", token)

    def arguments(self, rule: Callable[[], Any]) -> list[Any]:
        found = [rule()]
        while self.take(","):
            found.append(rule())
        self.expect(")")
        return found

    def piecewise(self, token: Token) -> sp.Expr:
        def branch() -> tuple[sp.Expr, sp.Basic]:
            self.expect("(")
            value = self.numeric(self.sum)
            self.expect(",")
            outer, self.reaches_zero = self.reaches_zero, True
            condition = self.logical(self.disjunction)
            self.reaches_zero = outer
            self.expect(")")
            return value, condition

        branches = self.arguments(branch)
        whole = self.build(token, sp.Piecewise, *branches)
        # A branch that only says "0 at the end of the domain" changes no density.
        bare = {sp.UnevaluatedExpr(x): x for x in self.scope.may_be_zero}
        plain = self.build(token, sp.Piecewise, *((v, c.xreplace(bare)) for v, c in branches))
        # Which branches are reached shows in their positions, since two may have one value.
        numbered = [(k, condition) for k, (_, condition) in enumerate(branches)]
        reached, kept = (
            _branch_values(
                self.build(token, sp.Piecewise, *((k, c.xreplace(r)) for k, c in numbered))
            )
            for r in ({}, bare)
        )
        return plain if all(branches[int(k)][0] == 0 for k in reached - kept) else whole

    def accumulation(self, token: Token) -> sp.Expr:
        """``Sum(term, (j, low, high))`` or the like `Integral`, with the innermost range first."""
        kind = Sum if token.text == "Sum" else Integral
        variables = bound_variables(self.tokens, self.position - 1)
        if not variables:
            raise self.fault(f"give a range, as in {token.text}(x^j, (j, 0, inf)).", token)
        for variable in variables:
            if variable.text in self.bound or variable.text in self.scope.names:
                problem = f"{quote(variable.text)} is already in use. Choose another name."
                raise self.fault(problem, variable)
            self.bound[variable.text] = sp.Dummy(variable.text, real=True)
        value = self.numeric(self.sum)
        for variable in variables:
            for text in (",", "(", variable.text, ","):
                self.expect(text)
            symbol = self.bound.pop(variable.text)
            low = self.end()
            self.expect(",")
            high = self.end()
            self.expect(")")
            if kind is Sum and (low == sp.oo or high == -sp.oo):
                raise self.fault("this range is empty. Put the lower end first.", variable)
            if low.is_nonnegative and (kind is Sum or high.is_extended_nonnegative):
                signed = sp.Dummy(variable.text, nonnegative=True)
                value, symbol = value.xreplace({symbol: signed}), signed
            value = self.build(token, kind, value, (symbol, low, high))
        self.expect(")")
        return value

    def end(self) -> sp.Expr:
        """An end of a range, which may be infinite."""
        before, sign = self.position, self.take("-", "+")
        if self.token.text not in self.scope.names and self.take(*_INFINITE):
            return -sp.oo if sign == "-" else sp.oo
        self.position = before
        return self.numeric(self.sum)


def _branch_values(expression: sp.Expr) -> set[sp.Expr]:
    return {v for v, _ in expression.args} if isinstance(expression, sp.Piecewise) else {expression}


def _number(text: str) -> sp.Rational:
    if len(text) > _MOST_DIGITS or abs(int(text.lower().partition("e")[2] or 0)) > _MOST_DIGITS:
        raise SpecError("this number is too large or too long.")
    return sp.Rational(text)
