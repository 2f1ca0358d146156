"""Sparse polynomials in shared sub-expressions.

An expression is a polynomial whose variables are *atoms*: symbols, function calls and sums that
stay in brackets. Derivatives of such polynomials use the same few atoms, so transcendentals are
shared, like terms cancel exactly, and the factors that involve no data are in plain view.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from symhoa.compiler.codegen.calls import LOG_TOTAL, NODE_MEAN

#: An int, a Fraction or a float.
Number = Any

SYMBOL = "symbol"
SUM = "sum"
NUMBER = "number"
_OVER_NODES = (LOG_TOTAL, NODE_MEAN)


@dataclass(eq=False)
class Atom:
    """A symbol, a number, a bracketed sum, or an operation on polynomials.

    ``operation`` is `SYMBOL`, `SUM`, `NUMBER`, a key of the tables in `calls`, a step of the
    schedule, or a `Summand`, for the rule that gives its nodes. ``rank`` counts earlier atoms.
    """

    rank: int
    operation: Any
    arguments: tuple[Poly, ...]
    name: str
    #: The names of the symbols that it depends on.
    symbols: frozenset[str]


Monomial = tuple[tuple[Atom, Number], ...]


def multiply(left: Monomial, right: Monomial) -> Monomial:
    if not left or not right:
        return left or right
    powers = dict(left)
    for atom, power in right:
        powers[atom] = powers.get(atom, 0) + power
    return tuple(sorted((item for item in powers.items() if item[1]), key=lambda i: i[0].rank))


def raised(monomial: Monomial, exponent: Number) -> Monomial:
    return tuple((atom, power * exponent) for atom, power in monomial)


def common_factor(monomials: Iterable[Monomial]) -> Monomial:
    first, *others = monomials
    common = dict(first)
    for powers in map(dict, others):
        common = {
            atom: min(power, powers[atom], key=abs)
            for atom, power in common.items()
            if power * powers.get(atom, 0) > 0
        }
    return tuple(common.items())


class Poly:
    """An immutable sum of monomials with numeric coefficients."""

    def __init__(self, terms: Iterable[tuple[Monomial, Number]] = ()) -> None:
        total: dict[Monomial, Number] = {}
        for monomial, coefficient in terms:
            total[monomial] = total.get(monomial, 0) + coefficient
        self.terms = {monomial: c for monomial, c in total.items() if c}

    @classmethod
    def of(cls, value: Poly | Atom | Number) -> Poly:
        if isinstance(value, Poly):
            return value
        return cls([(((value, 1),), 1) if isinstance(value, Atom) else ((), value)])

    @classmethod
    def sum(cls, parts: Iterable[Poly]) -> Poly:
        return cls(term for part in parts for term in part.terms.items())

    @cached_property
    def ordered(self) -> tuple[tuple[Monomial, Number], ...]:
        """The terms in an order that depends only on when their atoms were made."""
        return tuple(sorted(self.terms.items(), key=lambda t: [(a.rank, p) for a, p in t[0]]))

    @cached_property
    def symbols(self) -> frozenset[str]:
        return frozenset().union(*(atom.symbols for atom in self.atoms()))

    @property
    def constant(self) -> Number:
        return self.terms.get((), 0)

    @property
    def atom(self) -> Atom | None:
        """The atom that this polynomial is, if it is just that."""
        match self.ordered:
            case [([(atom, 1)], 1)]:
                return atom
        return None

    def atoms(self) -> Iterator[Atom]:
        return (atom for monomial in self.terms for atom, _ in monomial)

    def walk(self) -> list[Atom]:
        """Every atom in this polynomial, at any depth outside its sums and integrals."""
        found: dict[Atom, None] = {}
        waiting = [self]
        while waiting:
            for atom in waiting.pop().atoms():
                if atom not in found:
                    found[atom] = None
                    waiting.extend(() if atom.operation in _OVER_NODES else atom.arguments)
        return list(found)

    def __len__(self) -> int:
        return len(self.terms)

    def __hash__(self) -> int:
        return hash(self.ordered)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Poly) and self.terms == other.terms

    def __add__(self, other: Poly | Number) -> Poly:
        return Poly.sum((self, Poly.of(other)))

    def __neg__(self) -> Poly:
        return self * -1

    def __sub__(self, other: Poly | Number) -> Poly:
        return self + -other

    def __mul__(self, other: Poly | Number) -> Poly:
        return Poly(
            (multiply(left, right), a * b)
            for left, a in self.terms.items()
            for right, b in Poly.of(other).terms.items()
        )


class Algebra:
    """Makes each distinct atom once, which is what eliminates common subexpressions."""

    def __init__(self) -> None:
        self._atoms: dict[Hashable, Atom] = {}

    def atom(self, operation: Any, *arguments: Poly, name: str = "") -> Atom:
        key = operation, arguments, name
        if key not in self._atoms:
            own = frozenset([name] if operation == SYMBOL else [])
            symbols = own.union(*(argument.symbols for argument in arguments))
            self._atoms[key] = Atom(len(self._atoms), operation, arguments, name, symbols)
        return self._atoms[key]

    def symbol(self, name: str) -> Poly:
        return Poly.of(self.atom(SYMBOL, name=name))

    def number(self, value: Number) -> Atom:
        """A number that takes no part in the arithmetic here, as infinity and NaN must not."""
        return self.atom(NUMBER, name=repr(float(value)))

    def bracket(self, poly: Poly) -> Poly:
        """Make a sum into one term, so that it is not multiplied out: (y - μ)² must not be."""
        if len(poly) < 2:
            return poly
        common, scale = common_factor(poly.terms), poly.ordered[0][1]
        if any(abs(c) != abs(scale) for c in poly.terms.values()):
            # Dividing by anything else would round, and spoil an exact difference.
            scale = 1 if scale > 0 else -1
        inner = Poly(
            (multiply(monomial, raised(common, -1)), _divide(c, scale))
            for monomial, c in poly.ordered
        )
        return Poly([(common, scale)]) * Poly.of(self.atom(SUM, inner))

    def power(self, base: Poly, exponent: int | Fraction) -> Poly:
        if not base:
            return Poly.of(0 if exponent > 0 else self.number(math.inf) if exponent < 0 else 1)
        if exponent == 1:
            return base
        if exponent.denominator != 1 and base.atom is None:
            # A root may not be taken factor by factor, as two of them may be negative.
            base = Poly.of(self.atom(SUM, base))
        ((monomial, coefficient),) = self.bracket(base).terms.items()
        if coefficient != 1:
            exact = Fraction(coefficient) if isinstance(coefficient, int) else coefficient
            coefficient = exact ** int(exponent)
        return Poly([(raised(monomial, exponent) if exponent else (), coefficient)])


def _divide(a: Number, b: Number) -> Number:
    return (1 if a == b else -1) if abs(a) == abs(b) else a * b
