"""Arrange a SymPy expression as a statistician would: y − μ, √(2π), factors before sums."""

from collections.abc import Sequence
from itertools import pairwise

import sympy as sp
from sympy.printing.printer import Printer

from symhoa.compiler.spec.features import is_feature, own_arguments
from symhoa.typeset.layout import (
    EQUALS,
    GAP,
    INTEGRAL,
    MINUS,
    NEGATIVE,
    PLUS,
    SUM,
    TIMES,
    Fraction,
    Node,
    Prose,
    Row,
    Scripts,
    Token,
    Wrapped,
    brackets,
    call,
    joined,
    row,
    width,
)
from symhoa.typeset.named_calls import Ratio, ShapeDerivative
from symhoa.typeset.names import Names, subscript
from symhoa.typeset.notation import Notation
from symhoa.typeset.ordering import Ordering, is_negative, split_fraction

_CONSTANTS: dict[sp.Basic, Node] = {
    sp.pi: Token("name", "π"),
    sp.oo: Token("number", "∞"),
    sp.E: call(Token("function", "exp"), Token("number", "1")),
}
_FUNCTIONS: dict[str, Node] = {
    "gamma": Token("name", "Γ"),
    "loggamma": row(Token("function", "log"), TIMES, Token("name", "Γ")),
    "zeta": Token("name", "ζ"),
    "beta": Token("function", "B"),
    "normcdf": Token("name", "Φ"),
    "norminv": Scripts(Token("name", "Φ"), above=row(NEGATIVE, Token("number", "1"))),
    **{f"a{name}": Token("function", f"arc{name}") for name in ("sin", "cos", "tan")},
}
_PARTIAL = Token("name", "∂")
_RELATIONS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}


class Typesetter(Printer):
    """A SymPy printer that turns the expressions of one model into layout, not into a string."""

    def __init__(self, notation: Notation) -> None:
        super().__init__()
        self.names, self.notation = Names(notation), notation
        self._order = Ordering(notation)

    def __call__(self, e: sp.Basic) -> Node:
        if e in _CONSTANTS:
            return _CONSTANTS[e]
        if isinstance(e, sp.Expr) and is_negative(e):
            return self._print_Add(e)
        node: Node = self._print(e)
        return node

    def glossary(self, *formulas: sp.Basic | None) -> Prose:
        """Sentences that explain the letters in these formulas that a reader may not know."""
        given = [formula for formula in formulas if formula is not None]
        letters = {
            sp.polygamma: (self._polygamma(0), " is the digamma function."),
            sp.EulerGamma: (self(sp.EulerGamma), " is Euler's constant."),
            ShapeDerivative: (
                subscript(_PARTIAL, Token("name", "k")),
                " is the derivative in a function's argument number k.",
            ),
        }
        used = (
            (letter, words)
            for e, (letter, words) in letters.items()
            if width(letter) < 1.2 and any(formula.has(e) for formula in given)
        )
        return tuple(part for letter, words in used for part in (" Here ", letter, words))

    def _print_Symbol(self, e: sp.Symbol) -> Node:
        return self.names(e)

    def _print_EulerGamma(self, _: sp.Expr) -> Node:
        return self.names.unused("γ", "EulerGamma")

    def _print_Integer(self, e: sp.Integer) -> Node:
        return Token("number", str(e))

    def _print_Float(self, e: sp.Float) -> Node:
        return Token("number", f"{float(e):.15g}")

    def _print_UnevaluatedExpr(self, e: sp.Expr) -> Node:
        return self(e.args[0])

    def _print_Tuple(self, e: sp.Tuple) -> Node:
        return brackets(joined(map(self, e)))

    def _print_Indexed(self, e: sp.Indexed) -> Node:
        """The second index of V is shown as its parameter."""
        node = subscript(self.names(e.base.label), self(e.indices[0]))
        for r in e.indices[1:]:
            node = subscript(node, self(self.notation.model.parameters[r] if r.is_Integer else r))
        return node

    def _print_Add(self, e: sp.Expr) -> Node:
        denominators = {term.as_coeff_Mul(rational=True)[0].q for term in sp.Add.make_args(e)}
        if len(e.args) == 2 and e.is_Add and e.args[0].is_Rational and len(denominators) == 1:
            (shared,) = denominators
            if shared > 1:  # SymPy turns (ν + 1)/2 into ν/2 + 1/2
                return Fraction(self(e * shared), self(sp.Integer(shared)))
        items: list[Node] = []
        for term in self._order.terms(e):
            negative = is_negative(term)
            items += [MINUS if negative else PLUS] if items else [NEGATIVE] * negative
            items.append(self._print_Mul(term) if term != -sp.oo else self(sp.oo))
        return Row(tuple(items), "sum")

    def _print_Mul(self, e: sp.Expr) -> Node:
        """A product without its sign."""
        above, below, after = (self._order.factors(part) for part in split_fraction(e))
        if not below:
            return self._side_by_side(self._order.factors([*above, *after]))
        fraction = Fraction(self._side_by_side(above), self._side_by_side(below))
        if not after:
            return fraction
        return Row((fraction, TIMES, *_spaced([self._factor(f) for f in after])), "product")

    _print_Rational = _print_Mul

    def _side_by_side(self, factors: Sequence[sp.Expr]) -> Node:
        if len(factors) < 2:
            return self(factors[0] if factors else sp.S.One)
        return Row(_spaced([self._factor(factor) for factor in factors]), "product")

    def _factor(self, e: sp.Expr) -> Node:
        node = self(e)
        return brackets(node) if isinstance(node, Row) and node.kind == "sum" else node

    def _print_Pow(self, e: sp.Pow) -> Node:
        base, exponent = e.args
        if exponent.is_Number and exponent < 0:
            return self._print_Mul(e)
        if exponent == sp.S.Half:
            return Wrapped("root", self(base))
        node = self(base)
        if isinstance(node, Scripts) and node.above is None:
            return Scripts(node.base, node.below, self(exponent))
        bare = isinstance(node, Token) or (isinstance(node, Wrapped) and node.kind != "root")
        bare = bare or (base.is_Function and not isinstance(base, sp.exp | sp.factorial))
        return Scripts(node if bare else brackets(node), above=self(exponent))

    def sum_sign(self, variable: sp.Symbol, low: sp.Expr, high: sp.Expr) -> Node:
        """Σ with its range."""
        start = (self(variable), EQUALS, self(low))
        rows = variable == self.notation.index
        return Scripts(SUM, Row(start, "rows" if rows else "plain"), self(high))

    def _print_Sum(self, e: sp.Sum) -> Node:
        node = self._factor(e.function)
        for limits in e.limits:
            node = Row((self.sum_sign(*limits), TIMES, node), "product")
        return node

    def _print_Integral(self, e: sp.Integral) -> Node:
        node = self._factor(e.function)
        for variable, low, high in e.limits:
            sign, step = Scripts(INTEGRAL, self(low), self(high)), Token("name", "d")
            node = Row((sign, TIMES, node, GAP, row(step, self(variable))), "product")
        return node

    def _print_Function(self, e: sp.Expr) -> Node:
        return call(self._function_name(type(e)), *map(self, e.args))

    _print_MinMaxBase = _print_Function

    def _function_name(self, function: type) -> Node:
        if issubclass(function, Ratio):
            return self.names.unused(*function.letters)
        if issubclass(function, ShapeDerivative):
            marks = [
                Scripts(_PARTIAL, self(sp.S(j)), self(sp.S(order)) if order > 1 else None)
                for j, order in enumerate(function.orders, 1)
                if order
            ]
            return row(*marks, self._function_name(function.of))
        return _FUNCTIONS.get(function.__name__, Token("function", function.__name__))

    def _print_AppliedUndef(self, e: sp.Expr) -> Node:
        name, arguments = e.func.__name__, [self(argument) for argument in e.args]
        if is_feature(e):
            label = Token("function", name)
            return call(label, arguments[0]) if own_arguments(e) else label
        if e.func == self.notation.density:
            return call(subscript(self.names(name), arguments[0]), *arguments[1:])
        return call(self.names(name), *arguments)

    def _print_Abs(self, e: sp.Abs) -> Node:
        return Wrapped("bars", self(e.args[0]))

    def _print_binomial(self, e: sp.binomial) -> Node:
        return Fraction(self(e.args[0]), self(e.args[1]), binomial=True)

    def _print_factorial(self, e: sp.factorial) -> Node:
        (x,) = e.args
        return row(
            self(x) if x.is_Symbol or x.is_Indexed else brackets(self(x)), Token("sign", "!")
        )

    def _print_polygamma(self, e: sp.polygamma) -> Node:
        order, x = e.args
        return (
            call(self._polygamma(int(order)), self(x))
            if order in (0, 1)
            else self._print_Function(e)
        )

    def _print_betainc_regularized(self, e: sp.Expr) -> Node:
        a, b, _, high = map(self, e.args)
        return (
            self._print_Function(e)
            if e.args[2] != 0
            else call(Scripts(Token("name", "I"), high), a, b)
        )

    def _polygamma(self, order: int) -> Node:
        """The name of the digamma or trigamma function."""
        letter = self.names.unused("ψ", ("digamma", "trigamma")[order])
        return row(letter, Token("sign", "′")) if order and letter.text == "ψ" else letter

    def _print_Piecewise(self, e: sp.Piecewise) -> Node:
        cases = [
            row(self(value), Token("words", " otherwise"))
            if condition == sp.true
            else row(self(value), Token("words", " if "), self(condition))
            for value, condition in e.args
        ]
        return brackets(joined(cases))

    def _print_Relational(self, e: sp.Rel) -> Node:
        relation = Token("operator", _RELATIONS.get(e.rel_op, e.rel_op))
        return row(self(e.lhs), relation, self(e.rhs))

    def _print_And(self, e: sp.Basic) -> Node:
        parts = [self(x) if x.is_Relational else brackets(self(x)) for x in e.args]
        return joined(parts, Token("words", f" {type(e).__name__.lower()} "))

    _print_Or = _print_And

    def emptyPrinter(self, e: sp.Basic) -> Node:
        name = Token("function", type(e).__name__)
        return call(name, *map(self, e.args)) if e.args else name


def _spaced(factors: list[Node]) -> tuple[Node, ...]:
    items = [factors[0]]
    for left, right in pairwise(factors):
        items += [GAP if _is_word(left) or _is_word(right) else TIMES, right]
    return tuple(items)


def _is_word(node: Node) -> bool:
    if isinstance(node, Scripts):
        return _is_word(node.base)
    if isinstance(node, Wrapped):
        return node.kind == "hat" and _is_word(node.body)
    return isinstance(node, Token) and node.kind == "name" and len(node.text) > 1
