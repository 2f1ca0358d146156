"""Turn polynomials into a graph of few arithmetic steps.

Sums are nested by Horner's rule, and the pairs of factors that most products share are
multiplied once. In the graph every node is an atom, and so is each of its operands.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import sympy as sp

from symhoa.compiler.codegen.algebra import (
    NUMBER,
    SUM,
    Atom,
    Monomial,
    Number,
    Poly,
    common_factor,
    multiply,
    raised,
)
from symhoa.compiler.codegen.calculus import Calculus
from symhoa.compiler.derive.primitives import Log1mExp

PRODUCT = "product"
RECIPROCAL = "reciprocal"
ROOT = "root"
LOG1P = "log1p"
#: A product that is 0 wherever its first factor is, even if the second is infinite.
ZERO_TIMES = "zero_times"
#: A sum of steps, each with the coefficient 1 or -1.
SIGNED_SUM = "signed_sum"
#: Up to this power, repeated multiplication is quicker than np.power.
_MULTIPLIED_POWER = 8

_Term = tuple[Monomial, Number]


class Graph(NamedTuple):
    """A node for each value asked for, and one or two factors for each sum over rows."""

    values: dict[Poly, Atom]
    factors: dict[Poly, list[Atom]]


def schedule(
    calculus: Calculus, rows: frozenset[str], values: Iterable[Poly], summands: Iterable[Poly] = ()
) -> Graph:
    """Plan ``values``, and single terms to be summed. ``rows`` names the data's symbols."""
    planner = _Planner(calculus, rows)
    nested = {value: planner.prepare(value) for value in values}
    sums = {summand: planner.prepare(summand, keep=2) for summand in summands}
    planner.share_pairs()
    return Graph(
        {value: planner.node(poly) for value, poly in nested.items()},
        {summand: planner.pair(poly) for summand, poly in sums.items()},
    )


class _Planner:
    def __init__(self, calculus: Calculus, rows: frozenset[str]) -> None:
        self.calculus, self.rows = calculus, rows
        self.operands: dict[Atom, tuple[object, list[Poly]]] = {}
        #: The factors of each term; a dot product keeps two of them apart.
        self.factors: dict[tuple[_Term, int], list[Atom]] = {}
        self.nodes: dict[Atom, Atom] = {}

    def step(self, operation: object, *operands: Atom) -> Atom:
        return self.calculus.atom(operation, *map(Poly.of, operands))

    def per_row(self, atom: Atom) -> bool:
        return not self.rows.isdisjoint(atom.symbols)

    def prepare(self, poly: Poly, keep: int = 1, nest: bool = True) -> Poly:
        poly = self.guard(poly)
        poly = self.nest(poly) if nest else poly
        for monomial, coefficient in poly.ordered:
            key = (monomial, abs(coefficient)), keep
            if key not in self.factors:
                factors = [f for atom, power in monomial for f in self.power(atom, power)]
                if abs(coefficient) != 1 or not factors:
                    factors.append(self.calculus.number(abs(coefficient)))
                self.factors[key] = factors
                for atom, _ in monomial:
                    self.prepare_operands(atom)
        return poly

    def prepare_operands(self, atom: Atom) -> None:
        if atom in self.operands or not atom.arguments:
            return
        operation, arguments = atom.operation, atom.arguments
        if operation is sp.log and arguments[0].constant == 1:
            operation, arguments = LOG1P, (arguments[0] - 1,)
        self.operands[atom] = operation, [self.prepare(a, nest=operation != SUM) for a in arguments]

    def may_be_infinite(self, atom: Atom, power: Number) -> bool:
        if atom.operation == SUM and power > 0:
            terms = atom.arguments[0].terms
            return any(self.may_be_infinite(*factor) for term in terms for factor in term)
        return atom in self.calculus.guarded and (power > 0) == (
            atom.operation in (sp.log, Log1mExp)
        )

    def guard(self, poly: Poly) -> Poly:
        if not self.calculus.guarded:
            return poly
        groups: dict[Monomial, list[_Term]] = {}
        for monomial, coefficient in poly.ordered:
            infinite = tuple(factor for factor in monomial if self.may_be_infinite(*factor))
            rest = multiply(monomial, raised(infinite, -1))
            if not rest:
                infinite, rest = (), monomial
            groups.setdefault(infinite, []).append((rest, coefficient))
        return Poly.sum(
            Poly.of(self.calculus.atom(ZERO_TIMES, Poly(terms), Poly([(infinite, 1)])))
            if infinite
            else Poly(terms)
            for infinite, terms in groups.items()
        )

    def nest(self, poly: Poly) -> Poly:
        """Horner's rule, taking out the commonest factor first."""
        done, terms = [], list(poly.ordered)
        while len(terms) > 1:
            counts = Counter((atom, power > 0) for monomial, _ in terms for atom, power in monomial)
            atom, positive = max(counts, key=lambda key: (counts[key], self.per_row(key[0])))
            if counts[atom, positive] == 1:
                break
            sharing = {m: c for m, c in terms if dict(m).get(atom, 0) * (2 * positive - 1) > 0}
            terms = [term for term in terms if term[0] not in sharing]
            common = common_factor(sharing)
            inner = Poly((multiply(m, raised(common, -1)), c) for m, c in sharing.items())
            done.append(Poly([(common, 1)]) * self.calculus.bracket(self.nest(inner)))
        return Poly.sum([*done, Poly(terms)])

    def power(self, atom: Atom, power: Number) -> list[Atom]:
        if abs(power) > _MULTIPLIED_POWER or (2 * power) % 1:
            return [self.step(sp.Pow, atom, self.calculus.number(power))]
        base = atom if power > 0 else self.step(RECIPROCAL, atom)
        return [base] * int(abs(power)) + ([self.step(ROOT, base)] if power % 1 else [])

    def share_pairs(self) -> None:
        """Replace the commonest pair of factors by its product, until none is shared."""
        pending = [(factors, keep) for (_, keep), factors in self.factors.items()]
        while pending := [(factors, keep) for factors, keep in pending if len(factors) > keep]:
            counts = Counter(pair for factors, _ in pending for pair in _pairs(factors))
            best = max(counts, key=lambda pair: (counts[pair], -sum(map(self.per_row, pair))))
            if counts[best] == 1:
                return
            product = self.step(PRODUCT, *best)
            for factors, keep in pending:
                while len(factors) > keep and best in _pairs(factors):
                    factors.remove(best[0])
                    factors.remove(best[1])
                    factors.append(product)

    def chain(self, factors: Sequence[Atom]) -> Atom:
        """Multiply, taking numbers and parameters first, so that few steps run over the rows."""
        first, *others = sorted(
            factors,
            key=lambda f: (self.per_row(f), f.operation != NUMBER, f.operation == RECIPROCAL),
        )
        for factor in others:
            first = self.step(PRODUCT, first, factor)
        return self.resolve(first)

    def node(self, poly: Poly) -> Atom:
        total = Poly(
            (((self.chain(self.factors[(monomial, abs(c)), 1]), 1),), -1 if c < 0 else 1)
            for monomial, c in poly.ordered
        )
        return total.atom or (
            self.calculus.atom(SIGNED_SUM, total) if total else self.calculus.number(0)
        )

    def pair(self, poly: Poly) -> list[Atom]:
        first, *others = self.factors[poly.ordered[0], 2]
        return [self.resolve(first), *([self.chain(others)] if others else [])]

    def resolve(self, atom: Atom) -> Atom:
        """The node for an atom, with nodes for its operands."""
        if not atom.arguments:
            return atom
        if atom not in self.nodes:
            if atom in self.operands:
                operation, polys = self.operands[atom]
                operands = [self.node(poly) for poly in polys]
            else:
                operation, operands = atom.operation, [self.resolve(a) for a in operands_of(atom)]
            self.nodes[atom] = operands[0] if operation == SUM else self.step(operation, *operands)
        return self.nodes[atom]


def operands_of(node: Atom) -> list[Atom]:
    return [atom for argument in node.arguments for atom in argument.atoms()]


def _pairs(factors: Sequence[Atom]) -> dict[tuple[Atom, Atom], None]:
    return dict.fromkeys(combinations(sorted(factors, key=lambda atom: atom.rank), 2))
