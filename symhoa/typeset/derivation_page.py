"""What a derivation shows, and in which order."""

from collections.abc import Iterable, Iterator, Mapping

import sympy as sp

from symhoa.typeset.layout import (
    EQUALS,
    GAP,
    SUM,
    TIMES,
    Fraction,
    Node,
    Page,
    Row,
    Scripts,
    Section,
    Token,
    brackets,
    call,
    joined,
    row,
    width,
)
from symhoa.typeset.names import hat, subscript
from symhoa.typeset.notation import Notation
from symhoa.typeset.tangent import Tangent
from symhoa.typeset.typeset import Typesetter

_ELL, _PHI, _PARTIAL = Token("name", "ℓ"), Token("name", "𝜑"), Token("name", "∂")
_WIDEST_VECTOR, _WIDEST_SOURCES = 26, 18  # ems

Prose = tuple[str | Node, ...]
Equations = tuple[tuple[Node, Node], ...]


def derivation_page(
    notation: Notation,
    definitions: Mapping[sp.Expr, sp.Expr],
    tangent: Tangent,
    loglik: sp.Expr,
    score: sp.ImmutableMatrix,
    information: sp.ImmutableMatrix,
    expected: sp.ImmutableMatrix | None,
) -> Page:
    """Lay out the formulas, each definition beside the first formulas that need it."""
    writer = _Writer(notation, definitions)
    sections = [
        writer.loglik(loglik, writer.show.glossary(information, expected, *tangent.in_vectors)),
        Section("Score", equations=writer.derivatives(_ELL, score)),
        Section("Observed information", equations=writer.symmetric("j", information)),
        *([] if expected is None else [writer.expected(expected)]),
        *writer.tangent(tangent),
    ]
    return Page(f"Formulas for {notation.model.spec.name}", tuple(sections))


class _Writer:
    def __init__(self, notation: Notation, definitions: Mapping[sp.Expr, sp.Expr]) -> None:
        self.notation, self.model = notation, notation.model
        self.show = Typesetter(notation)
        self.theta = self.show.names.theta
        self.parameters = [self.show(parameter) for parameter in self.model.parameters]
        self.recursive = bool(self.model.lags) and not self.model.spec.discrete
        self.unexplained = dict(definitions)

    def explain(self, formulas: Iterable[sp.Basic]) -> Equations:
        """The definitions that these formulas need, unless they were shown before."""
        used, needed = list(formulas), []
        for name, meaning in reversed(self.unexplained.copy().items()):
            if any(formula.has(name.func if name.is_Function else name) for formula in used):
                used.append(self.unexplained.pop(name))
                needed.append((self.show(name), self.show(meaning)))
        return tuple(reversed(needed))

    def loglik(self, loglik: sp.Expr, glossary: Prose) -> Section:
        notation, show = self.notation, self.show
        rows = joined([show(sp.S(notation.first)), Token("sign", "…"), show(notation.size)])
        prose: Prose = ("The rows are ", row(show(notation.index), EQUALS, rows))
        if self.model.lags:
            prose += (", given the earlier ones",)
        if len(self.parameters) > 1:
            prose += (", and ", row(self.theta, EQUALS, brackets(joined(self.parameters))))
        equations = ((call(_ELL, self.theta), show(loglik)), *self.explain([loglik]))
        return Section("Log-likelihood", (*prose, ".", *glossary), equations)

    def derivatives(self, of: Node, formulas: Iterable[sp.Expr]) -> Equations:
        return tuple((_ratio(of, x), self.show(f)) for x, f in zip(self.parameters, formulas))

    def symmetric(self, letter: str, matrix: sp.ImmutableMatrix, zeros: bool = True) -> Equations:
        names = self.parameters
        return tuple(
            (Scripts(Token("name", letter), joined([names[r], names[c]])), self.show(matrix[r, c]))
            for r in range(matrix.rows)
            for c in range(r, matrix.cols)
            if zeros or matrix[r, c] != 0
        )

    def expected(self, matrix: sp.ImmutableMatrix) -> Section:
        notes = ["Each term is conditional on the earlier rows."] * bool(self.model.lags)
        notes += ["Entries not shown are zero."] * any(entry == 0 for entry in matrix)
        prose = (" ".join(notes),) if notes else ()
        return Section("Expected information", prose, self.symmetric("i", matrix, zeros=False))

    def tangent(self, tangent: Tangent) -> Iterator[Section]:
        if tangent.kind == "none":
            key = "mean" if self.model.spec.discrete else "pivot"
            advice = (
                f"A {key} is needed for each response, with elementary derivatives. Add them to "
                "the spec to get the directions and the canonical parameter."
            )
            yield Section("Sufficient directions", (advice,))
        elif tangent.kind == "score" or tangent.directions is None:
            yield self.score_variable()
        else:
            equations = (*self.directions(tangent.directions),)
            equations += self.explain([tangent.directions, *tangent.sources])
            yield Section("Sufficient directions", self.origin(tangent), equations)
            phi, *columns = tangent.in_vectors
            equations = ((call(_PHI, self.theta), self.show(phi)), *self.derivatives(_PHI, columns))
            later = ("Each response contributes through its own term and the later ones.",)
            yield Section("Canonical parameter", later if self.recursive else (), equations)

    def origin(self, tangent: Tangent) -> Prose:
        model, show = self.model, self.show
        sources = joined(map(show, tangent.sources))
        word = "cdf" if tangent.kind == "pivot" and not model.pivots else tangent.kind
        prose: Prose = (f"From the {word}{'s' * (len(tangent.sources) > 1)}",)
        if tangent.kind == "density":
            prose += (", as the derivative of the mean" if model.spec.discrete else "",)
        elif width(sources) <= _WIDEST_SOURCES:
            prose += (", through " if word == "cdf" else " ", sources)
        if self.recursive:
            start = show(self.notation.index < self.notation.first)
            prose += (", by a recursion that starts from zero for ", start)
        if len(model.responses) > 1:
            prose += ("; one vector for each of ", joined(map(show, model.responses)))
        return (*prose, ". A hat marks a value at the estimate.")

    def directions(self, matrix: sp.ImmutableMatrix) -> Iterator[tuple[Node, Node]]:
        i = self.notation.index
        for j, base in enumerate(self.notation.directions):
            entries = [self.show(entry) for entry in matrix[j, :]]
            vector = brackets(joined(entries)) if len(entries) > 1 else entries[0]
            if len(entries) == 1 or (width(vector) <= _WIDEST_VECTOR and not self.recursive):
                yield self.show(base[i]), vector
            else:
                yield from ((self.show(base[i, r]), entry) for r, entry in enumerate(entries))

    def score_variable(self) -> Section:
        i, theta = self.show(self.notation.index), self.theta
        counts = [subscript(self.show.names(y.name.upper()), i) for y in self.model.responses]
        rows = row(i, EQUALS, self.show(sp.S(self.notation.first)))
        total = Scripts(SUM, rows, self.show(self.notation.size))

        def term(function: Node, at: Node) -> Node:
            return row(function, brackets(row(at, Token("sign", ";"), joined(counts))))

        def expectation(factor: Node) -> Node:
            product = Row((term(Scripts(_ELL, theta), hat(theta)), GAP, factor), "product")
            return row(total, TIMES, call(Scripts(Token("function", "E"), hat(theta)), product))

        transposed = Scripts(term(Scripts(_ELL, theta), theta), above=Token("function", "T"))
        prose = (
            "The score is not linear in the counts, so the score variable takes their place. Here ",
            call(_ELL, row(theta, Token("sign", ";"), joined(counts))),
            " is the log-likelihood of one row, and each expectation is a sum over the possible "
            "counts, at the estimate ",
            hat(theta),
            ".",
        )
        phi = call(_PHI, theta), expectation(term(_ELL, theta))
        phi_theta = _ratio(_PHI, theta), expectation(transposed)
        return Section("Canonical parameter", prose, (phi, phi_theta))


def _ratio(above: Node, below: Node) -> Fraction:
    return Fraction(row(_PARTIAL, above), row(_PARTIAL, below))
