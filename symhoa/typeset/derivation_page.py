"""What a derivation shows, and in which order."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import sympy as sp

from symhoa.compiler.spec.features import FEATURES
from symhoa.typeset.dependence import integrated, jointly_normal
from symhoa.typeset.layout import (
    EQUALS,
    Equations,
    Node,
    Page,
    Prose,
    Scripts,
    Section,
    Token,
    brackets,
    call,
    joined,
    row,
    width,
)
from symhoa.typeset.markup import maths
from symhoa.typeset.names import subscript
from symhoa.typeset.repeats import abbreviations
from symhoa.typeset.typeset import Typesetter

if TYPE_CHECKING:
    from symhoa.typeset.derivation import Derivation

_WIDEST_VECTOR, _WIDEST_SOURCES = 26, 18  # ems


def derivation_page(derivation: "Derivation") -> Page:
    """Lay out the formulas, each definition beside the first formulas that need it."""
    writer, name = _Writer(derivation), derivation.notation.model.spec.name
    if derivation.rows == "integrated":
        sections = integrated(writer.typeset)
    elif derivation.rows == "normal" or derivation.correlation is not None:
        sections = jointly_normal(writer.derived, writer.typeset, derivation.rows == "normal")
        sections[1:1] = writer.correlation()
    else:
        sections = [*writer.likelihood(), *writer.tangent(), *writer.prior()]
    return Page(f"Formulas for {name}", (*sections, *writer.features()))


class _Writer:
    def __init__(self, derivation: "Derivation") -> None:
        self.derivation, self.derived = derivation, derivation.derived
        self.notation, self.model = derivation.notation, derivation.notation.model
        self.typeset = Typesetter(self.notation)
        self.theta = self.typeset.names.theta
        self.recursive = bool(self.model.lags) and not self.model.spec.discrete
        self.unexplained = dict(derivation.definitions)
        self.short: dict[sp.Expr, sp.Expr] = {}

    def maths(self, text: str, **given: Node) -> Node:
        notation, show = self.notation, self.typeset
        rows = show.sum_sign(notation.index, sp.S(notation.first), notation.size)
        return maths(text, theta=self.theta, i=show(notation.index), rows=rows, **given)

    def abbreviate(self, *formulas: sp.Basic) -> None:
        """Name what repeats in the formulas that are about to be shown."""
        self.short = abbreviations(formulas, self.notation)
        for k, (meaning, name) in enumerate(pairs := list(self.short.items())):
            for inner, its_name in pairs[k + 1 :]:
                meaning = meaning.xreplace({inner: its_name})
            self.unexplained[name] = meaning

    def section(
        self, heading: str, prose: Prose, equations: Iterable[tuple[Node, sp.Expr]], *also: sp.Expr
    ) -> Section:
        """Equations, followed by the definitions that they need and that were not shown before."""
        sides = [(left, self.shortened(right)) for left, right in equations]
        used = [*(right for _, right in sides), *also]
        needed: dict[sp.Expr, sp.Expr] = {}
        for formula in used:  # the list grows as definitions need others
            for name in list(self.unexplained):
                if formula.has(name.func if name.is_Function else name):
                    used.append(needed.setdefault(name, self.unexplained.pop(name)))
        order = [*self.derivation.definitions, *self.short.values()]
        sides += [(self.typeset(name), needed[name]) for name in order if name in needed]
        return Section(heading, prose, tuple((left, self.typeset(right)) for left, right in sides))

    def shortened(self, formula: sp.Expr) -> sp.Expr:
        for meaning, name in self.short.items():
            formula = formula.xreplace({meaning: name})
        return formula

    def likelihood(self) -> Iterator[Section]:
        found, notation, show = self.derivation, self.notation, self.typeset
        names, tangent, expected = self.model.parameters, found.tangent, found.expected_information
        rows = joined([show(sp.S(notation.first)), Token("sign", "…"), show(notation.size)])
        prose: Prose = ("The rows are ", row(show(notation.index), EQUALS, rows))
        if self.model.lags:
            prose += (", given the earlier ones",)
        if len(names) > 1:
            prose += (", and ", row(self.theta, EQUALS, brackets(joined(map(show, names)))))
        prose += (".", *show.glossary(found.information, expected, tangent.directions))
        information = list(self.symmetric("j_{$a, $b}", names, found.information))
        shown = (*found.score, *(entry for _, entry in information), *tangent.in_vectors)
        self.abbreviate(
            found.loglik, *shown, *(tangent.directions or () if tangent.in_vectors else ())
        )
        yield self.section("Log-likelihood", prose, [(self.maths("ℓ($theta)"), found.loglik)])
        yield self.section("Score", (), self.derivatives("ℓ", names, found.score))
        yield self.section("Observed information", (), information)
        if expected is not None:
            notes = ["Each term is conditional on the earlier rows."] * bool(self.model.lags)
            notes += ["Entries not shown are zero."] * any(entry == 0 for entry in expected)
            entries = [x for x in self.symmetric("i_{$a, $b}", names, expected) if x[1] != 0]
            yield self.section("Expected information", (" ".join(notes),) * bool(notes), entries)

    def derivatives(
        self, of: str, names: Iterable[sp.Symbol], formulas: Iterable[sp.Expr]
    ) -> list[tuple[Node, sp.Expr]]:
        pairs = zip(names, formulas)
        return [(self.maths(f"{{∂{of}÷∂$a}}", a=self.typeset(x)), entry) for x, entry in pairs]

    def symmetric(
        self, label: str, names: tuple[sp.Symbol, ...], matrix: sp.ImmutableMatrix
    ) -> Iterator[tuple[Node, sp.Expr]]:
        for r, a in enumerate(names):
            for c, b in enumerate(names[r:], r):
                yield self.maths(label, a=self.typeset(a), b=self.typeset(b)), matrix[r, c]

    def tangent(self) -> Iterator[Section]:
        tangent = self.derivation.tangent
        if self.derived.phi == "none":
            advice = (
                "The support moves with the parameters, so a pivot is needed for each response. "
                "Add them to the spec to get the directions and the canonical parameter."
            )
            yield Section("Sufficient directions", (advice,))
        elif self.derived.phi != "directions":
            yield self.without_directions()
        else:
            yield self.section(
                "Sufficient directions", self.origin(), self.directions(), *tangent.sources
            )
            phi, *columns = tangent.in_vectors
            equations = self.derivatives("𝜑", self.model.parameters, columns)
            later = ("Each response contributes through its own term and the later ones.",)
            yield self.section(
                "Canonical parameter",
                later * self.recursive,
                [(self.maths("𝜑($theta)"), phi), *equations],
            )

    def origin(self) -> Prose:
        model, show, kind = self.model, self.typeset, self.derived.source.kind
        given = self.derivation.tangent.sources
        sources = joined(map(show, given))
        word = "cdf" if kind == "pivot" and not model.pivots else kind
        prose: Prose = (f"From the {word}{'s' * (len(given) > 1)}",)
        if kind == "density":
            prose += (", as the derivative of the mean" if model.spec.discrete else "",)
        elif width(sources) <= _WIDEST_SOURCES:
            prose += (", through " if word == "cdf" else " ", sources)
        if self.recursive:
            start = show(self.notation.index < self.notation.first)
            prose += (", by a recursion that starts from zero for ", start)
        if len(model.responses) > 1:
            prose += ("; one vector for each of ", joined(map(show, model.responses)))
        return (*prose, ". A hat marks a value at the estimate.")

    def directions(self) -> Iterator[tuple[Node, sp.Expr]]:
        i, show, matrix = self.notation.index, self.typeset, self.derivation.directions
        assert matrix is not None
        for j, base in enumerate(self.notation.directions):
            vector = sp.Tuple(*matrix[j, :]) if matrix.cols > 1 else matrix[j, 0]
            if matrix.cols == 1 or (width(show(vector)) <= _WIDEST_VECTOR and not self.recursive):
                yield show(base[i]), vector
            else:
                yield from ((show(base[i, r]), entry) for r, entry in enumerate(matrix[j, :]))

    def without_directions(self) -> Section:
        """φ from the score at the estimate, with or without the expectation."""
        model, names, i = self.model, self.typeset.names, self.typeset(self.notation.index)
        expected = self.derived.phi == "covariance"
        letters = [y.name.upper() if expected else y.name for y in model.responses]
        y = joined(subscript(names(letter), i) for letter in letters)
        if not expected:
            full = self.derived.rank == len(model.parameters) and not model.covariates
            reason = (
                "The model is a full exponential family, and this is its canonical parameter."
                if full
                else "There are no directions, so this is Skovgaard's form, with the data in "
                "place of the expectation."
            )
        elif model.spec.discrete:
            reason = (
                "The score is not linear in the counts, so the score variable takes their place."
            )
        else:
            reason = "There are no pivots, so this is Skovgaard's form."
        prose: Prose = (f"{reason} Here ", self.maths("ℓ($theta; $y)", y=y))
        prose += (
            " is the log-likelihood of one row, and ",
            self.maths("$thetaˆ"),
            " the estimate.",
        )
        product = "$rows E_{$thetaˆ}(%s)" if expected else "$rows %s"
        equations = tuple(
            (self.maths(left), self.maths(product % f"ℓ_$theta($thetaˆ; $y) {factor}", y=y))
            for left, factor in (
                ("𝜑($theta)", "ℓ($theta; $y)"),
                ("{∂𝜑÷∂$theta}", "ℓ_$theta($theta; $y)^⊤"),
            )
        )
        return Section("Canonical parameter", prose, equations)

    def prior(self) -> Iterator[Section]:
        if self.derived.phi == "directions" and not self.model.spec.discrete:
            closed = self.derivation.default_prior
            general = "[det $rows ℓ_{$theta; y_$i}($thetaˆ) V_$i($theta)]"
            prose = ("Up to a constant, with ", self.maths("V($theta)"), " taken at ", self.theta)
            right = self.maths(
                general if closed is None else f"{general} ∝ $closed",
                closed=self.typeset(closed or sp.S.One),
            )
            yield Section(
                "Default prior",
                (*prose, " and not at the estimate."),
                ((self.maths("π($theta)"), right),),
            )

    def correlation(self) -> Iterator[Section]:
        if self.derivation.correlation is None:
            return
        (value, gradient, hessian), notation = self.derivation.correlation, self.notation
        names = self.model.correlation_parameters
        label = Scripts(
            Token("name", "R"), joined(map(self.typeset, (notation.index, notation.other_index)))
        )
        second = list(self.symmetric("{∂^2R÷∂$a ∂$b}", names, hessian))
        self.abbreviate(value, *gradient, *(entry for _, entry in second))
        equations = [(label, value), *self.derivatives("R", names, gradient), *second]
        yield self.section("Correlation of two rows", (), equations)

    def features(self) -> Iterator[Section]:
        formulas, notation, show = self.derivation.features, self.notation, self.typeset
        if not formulas:
            return
        arguments = {"t": show(notation.threshold), "p": show(notation.probability)}
        equations: Equations = ()
        for name, formula in formulas.items():
            label = Token("function", name)
            equations += (
                (
                    call(label, arguments[FEATURES[name]]) if FEATURES[name] else label,
                    show(formula),
                ),
            )
        f, u = show.names(notation.law.__name__), show(notation.dummies[0])
        kind = "sum" if self.model.spec.discrete else "integral"
        used = any(formula.has(notation.law) for formula in formulas.values())
        prose: Prose = ("Here ", f, " is the density.") if used else ()
        if any(formula.has(sp.Sum, sp.Integral) for formula in formulas.values()):
            rule = self.maths("∂$f($u)/∂$theta = $f($u) ℓ_$theta($theta; $u)", f=f, u=u)
            prose += (f" Derivatives are taken under the {kind}, with ", rule, ".")
        if not self.model.spec.discrete and self.derived.features.closed("quantile") is None:
            equation = self.maths("F(q) = $p", p=arguments["p"])
            prose += (" The quantile solves ", equation, ", and so ")
            prose += (self.maths("∂q/∂$theta = −(∂F/∂$theta)/$f(q)", f=f), ".")
        yield Section("Features", prose, equations)
