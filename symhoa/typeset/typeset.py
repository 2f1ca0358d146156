"""Arrange a SymPy expression as a statistician would: y − μ, √(2π), factors before sums."""

from collections.abc import Sequence
from itertools import pairwise

import sympy as sp
from sympy.core.function import AppliedUndef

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
    "beta": Token("function", "B"),
    "normcdf": Token("name", "Φ"),
    "norminv": Scripts(Token("name", "Φ"), above=row(NEGATIVE, Token("number", "1"))),
    **{f"a{name}": Token("function", f"arc{name}") for name in ("sin", "cos", "tan")},
}
_RELATIONS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}


class Typesetter:
    """Turns the expressions of one model into layout."""

    def __init__(self, notation: Notation) -> None:
        self.names = Names(notation)
        self._notation = notation
        self._order = Ordering(notation)

    def __call__(self, e: sp.Basic) -> Node:
        if e in _CONSTANTS:
            return _CONSTANTS[e]
        if e is sp.EulerGamma:
            return self.names.unused("γ", "EulerGamma")
        if isinstance(e, sp.Indexed):
            return self._indexed(e)
        if e.is_Symbol:
            return self.names(e)
        if not isinstance(e, sp.Expr):
            return self._condition(e)
        if e.is_Add or is_negative(e):
            return self._sum(e)
        if e.is_Integer or e.is_Float:
            return Token("number", str(e) if e.is_Integer else f"{float(e):.15g}")
        if e.is_Mul or e.is_Rational or (e.is_Pow and e.exp.is_Number and e.exp < 0):
            return self._product(e)
        if e.is_Pow:
            return self._power(e.base, e.exp)
        if isinstance(e, sp.Sum | sp.Integral):
            return self._accumulation(e)
        return self._cases(e) if isinstance(e, sp.Piecewise) else self._function(e)

    def glossary(self, *formulas: sp.Basic | None) -> tuple[str | Node, ...]:
        """Sentences that explain the letters in these formulas that a reader may not know."""
        given = [formula for formula in formulas if formula is not None]
        letters = {
            sp.polygamma: (self._polygamma(0), " is the digamma function."),
            sp.EulerGamma: (self(sp.EulerGamma), " is Euler's constant."),
        }
        used = (
            (letter, words)
            for e, (letter, words) in letters.items()
            if width(letter) < 1 and any(formula.has(e) for formula in given)
        )
        return tuple(part for letter, words in used for part in (" Here ", letter, words))

    def _indexed(self, e: sp.Indexed) -> Node:
        """The second index of V is shown as its parameter."""
        node = subscript(self.names(e.base.label), self(e.indices[0]))
        for r in e.indices[1:]:
            node = subscript(node, self(self._notation.model.parameters[r]))
        return node

    def _sum(self, e: sp.Expr) -> Node:
        denominators = {term.as_coeff_Mul(rational=True)[0].q for term in sp.Add.make_args(e)}
        if len(e.args) == 2 and e.is_Add and e.args[0].is_Rational and len(denominators) == 1:
            (shared,) = denominators
            if shared > 1:  # SymPy turns (ν + 1)/2 into ν/2 + 1/2
                return Fraction(self(e * shared), self(sp.Integer(shared)))
        items: list[Node] = []
        for term in self._order.terms(e):
            negative = is_negative(term)
            items += [MINUS if negative else PLUS] if items else [NEGATIVE] * negative
            items.append(self._product(term) if term != -sp.oo else self(sp.oo))
        return Row(tuple(items), "sum")

    def _product(self, e: sp.Expr) -> Node:
        """A product without its sign."""
        above, below, after = (self._order.factors(part) for part in split_fraction(e))
        if not below:
            return self._side_by_side(self._order.factors([*above, *after]))
        fraction = Fraction(self._side_by_side(above), self._side_by_side(below))
        if not after:
            return fraction
        return Row((fraction, TIMES, *_spaced([self._factor(f) for f in after])), "product")

    def _side_by_side(self, factors: Sequence[sp.Expr]) -> Node:
        if len(factors) < 2:
            return self(factors[0] if factors else sp.S.One)
        return Row(_spaced([self._factor(factor) for factor in factors]), "product")

    def _factor(self, e: sp.Expr) -> Node:
        node = self(e)
        return brackets(node) if isinstance(node, Row) and node.kind == "sum" else node

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Node:
        if exponent == sp.S.Half:
            return Wrapped("root", self(base))
        node = self(base)
        if isinstance(node, Scripts) and node.above is None:
            return Scripts(node.base, node.below, self(exponent))
        bare = isinstance(node, Token) or (isinstance(node, Wrapped) and node.kind != "root")
        bare = bare or isinstance(base, sp.log | sp.gamma | sp.polygamma)
        return Scripts(node if bare else brackets(node), above=self(exponent))

    def _accumulation(self, e: sp.Sum | sp.Integral) -> Node:
        node = self._factor(e.function)
        for variable, low, high in e.limits:
            if isinstance(e, sp.Sum):
                sign = Scripts(SUM, row(self(variable), EQUALS, self(low)), self(high))
                node = Row((sign, TIMES, node), "product")
            else:
                sign, step = Scripts(INTEGRAL, self(low), self(high)), Token("name", "d")
                node = Row((sign, TIMES, node, GAP, row(step, self(variable))), "product")
        return node

    def _function(self, e: sp.Expr) -> Node:
        name, arguments = type(e).__name__, [self(argument) for argument in e.args]
        if isinstance(e, AppliedUndef):
            return call(subscript(self.names(name), arguments[0]), *arguments[1:])
        if isinstance(e, sp.Abs):
            return Wrapped("bars", arguments[0])
        if isinstance(e, sp.binomial):
            return Fraction(arguments[0], arguments[1], binomial=True)
        if isinstance(e, sp.factorial):
            bare = e.args[0].is_Symbol or e.args[0].is_Indexed
            return row(arguments[0] if bare else brackets(arguments[0]), Token("sign", "!"))
        if isinstance(e, sp.polygamma) and e.args[0] in (0, 1):
            return call(self._polygamma(int(e.args[0])), arguments[1])
        if isinstance(e, sp.betainc_regularized) and e.args[2] == 0:
            return call(Scripts(Token("name", "I"), arguments[3]), *arguments[:2])
        return call(_FUNCTIONS.get(name, Token("function", name)), *arguments)

    def _polygamma(self, order: int) -> Node:
        """The name of the digamma or trigamma function."""
        letter = self.names.unused("ψ", ("digamma", "trigamma")[order])
        return row(letter, Token("sign", "′")) if order and letter.text == "ψ" else letter

    def _cases(self, e: sp.Piecewise) -> Node:
        cases = [
            row(self(value), Token("words", " otherwise"))
            if condition == sp.true
            else row(self(value), Token("words", " if "), self(condition))
            for value, condition in e.args
        ]
        return brackets(joined(cases))

    def _condition(self, e: sp.Basic) -> Node:
        if isinstance(e, sp.Rel):
            relation = Token("operator", _RELATIONS.get(e.rel_op, e.rel_op))
            return row(self(e.lhs), relation, self(e.rhs))
        if isinstance(e, sp.And | sp.Or):
            parts = [self(x) if x.is_Relational else brackets(self(x)) for x in e.args]
            return joined(parts, Token("words", f" {type(e).__name__.lower()} "))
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
