"""The formulas of higher-order inference for a model, as a statistician would write them."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symhoa import limits
from symhoa.compiler.derive.expected import expected_information
from symhoa.compiler.spec.symbolic import Symbolic
from symhoa.typeset.as_latex import write_latex, write_markdown
from symhoa.typeset.as_mathml import write_mathml
from symhoa.typeset.as_text import write_text
from symhoa.typeset.derivation_page import derivation_page
from symhoa.typeset.layout import Page
from symhoa.typeset.notation import Notation
from symhoa.typeset.tangent import Tangent, derive_tangent
from symhoa.typeset.worksheet import Worksheet


@dataclass(frozen=True, repr=False, eq=False)
class Derivation:
    """The likelihood quantities of a sample, as SymPy objects that print as mathematics.

    Responses, covariates and definitions that involve them carry the row as an index: ``y[i]``.
    Quantities at the estimate end in ``hat``: ``muhat``, ``zhat[i]``.

    Attributes
    ----------
    loglik : sympy.Expr
        The log-likelihood ℓ.
    score : sympy.ImmutableMatrix
        ℓ_θ, p × 1.
    information : sympy.ImmutableMatrix
        The observed information j = −ℓ_θθ, p × p.
    definitions : dict
        The meaning of each name in the formulas, in order. `written_out` applies them.
    notation : Notation
        The index, the sample size and the symbols with hats.
    """

    loglik: sp.Expr
    score: sp.ImmutableMatrix
    information: sp.ImmutableMatrix
    definitions: dict[sp.Expr, sp.Expr]
    notation: Notation
    _tangent: Tangent

    @property
    def directions(self) -> sp.ImmutableMatrix | None:
        """V for row i, d × p for d responses. With lags it is a recursion in ``V[i - k, r]``.

        None for a vector response without pivots or means.
        """
        return self._tangent.directions

    @property
    def phi(self) -> sp.ImmutableMatrix | None:
        """The canonical parameter φ, p × 1, or None if it needs pivots that the spec lacks.

        Where V is an integral or a recursion, it appears by name as ``V[i, r]``. For counts whose
        score is not linear in them, φ is an expectation that does not involve V.
        """
        return self._tangent.phi

    @property
    def phi_theta(self) -> sp.ImmutableMatrix | None:
        """∂φ_r/∂θ_c at ``[r, c]``, or None when `phi` is."""
        return self._tangent.phi_theta

    @cached_property
    def expected_information(self) -> sp.ImmutableMatrix | None:
        """The sample's expected information, or None if no closed form is found.

        With lags, each row's term is conditional on the rows before it.
        """
        model = self.notation.model
        if (single := expected_information(model)) is None:
            return None
        with limits.bounded_work(f"Deriving the expected information of {model.spec.name}"):
            sheet = Worksheet(self.notation)
            names = {e: s for s in model.definitions if not (e := model.expand(s)).is_Atom}
            return single.applyfunc(
                lambda entry: sheet.total(sheet.tidier.rebracket(entry.xreplace(names)))
            )

    def written_out(self, expression: sp.Basic) -> sp.Basic:
        """Replace the names in a formula, or a matrix of them, by their definitions."""
        for name, meaning in reversed(self.definitions.items()):
            if name.is_Function:
                expression = expression.replace(name.func, sp.Lambda(name.args, meaning))
            else:
                expression = expression.xreplace({name: meaning})
        return expression

    @cached_property
    def _page(self) -> Page:
        expected = self.expected_information
        with limits.bounded_work(f"Showing the formulas of {self.notation.model.spec.name}"):
            likelihood = (self.loglik, self.score, self.information, expected)
            return derivation_page(self.notation, self.definitions, self._tangent, *likelihood)

    def text(self) -> str:
        """The formulas in Unicode, for a terminal of 100 columns."""
        return write_text(self._page)

    def latex(self, standalone: bool = False) -> str:
        """The formulas in LaTeX.

        Parameters
        ----------
        standalone : bool
            Give a whole document for pdflatex, rather than a fragment that needs amsmath.
        """
        return write_latex(self._page, standalone)

    def markdown(self) -> str:
        """The formulas in Markdown, with the mathematics between dollar signs."""
        return write_markdown(self._page)

    def mathml(self) -> str:
        """The formulas as a fragment of HTML with MathML, which needs no script."""
        return write_mathml(self._page)

    def __repr__(self) -> str:
        return self.text()

    def _repr_markdown_(self) -> str:
        return self.markdown()

    def _repr_latex_(self) -> str:
        return self.latex()


def derive(model: Symbolic) -> Derivation:
    """Derive ℓ, the score, the information, V, φ and φ_θ for a sample from a model.

    Parameters
    ----------
    model : Symbolic
        The model of one observation.

    Returns
    -------
    Derivation

    Raises
    ------
    SpecError
        If a derivative has no closed form, the pivots do not determine the responses, or the work
        passes the time limit.
    """
    with limits.bounded_work(f"Deriving the formulas of {model.spec.name}"):
        sheet = Worksheet(Notation(model))
        loglik = sheet.total_loglik()
        score = sp.ImmutableMatrix([sheet.total(entry) for entry in sheet.score])
        information = _information(sheet)
        tangent = derive_tangent(sheet)
        definitions = _definitions(sheet.notation, tangent)
        return Derivation(loglik, score, information, definitions, sheet.notation, tangent)


def _information(sheet: Worksheet) -> sp.ImmutableMatrix:
    parameters = sheet.model.parameters
    upper = {
        (r, c): sheet.total(-sheet.atoms.derivative(entry, parameters[c]))
        for r, entry in enumerate(sheet.score)
        for c in range(r, len(parameters))
    }
    size = len(parameters)
    return sp.ImmutableMatrix(size, size, lambda r, c: upper[min(r, c), max(r, c)])


def _definitions(notation: Notation, tangent: Tangent) -> dict[sp.Expr, sp.Expr]:
    given = notation.model.definitions.items()
    plain = {notation.in_row(s): notation.in_row(e) for s, e in given}
    hatted = {notation.at_estimate(s): notation.at_estimate(e) for s, e in given}
    return plain | hatted | tangent.definitions
