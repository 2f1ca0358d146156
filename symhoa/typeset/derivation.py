"""The formulas of higher-order inference for a model, as a statistician would write them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from symhoa import limits
from symhoa.compiler.derive.expected import expected_information
from symhoa.compiler.derived import Derived, derive_model
from symhoa.compiler.spec.record import read_keys
from symhoa.compiler.spec.symbolic import Symbolic, interpret
from symhoa.stored import reduced
from symhoa.typeset.as_latex import write_latex, write_markdown
from symhoa.typeset.as_mathml import write_mathml
from symhoa.typeset.as_text import write_text
from symhoa.typeset.dependence import Rows, correlation_formulas
from symhoa.typeset.derivation_page import derivation_page
from symhoa.typeset.features import closed_prior, feature_formulas
from symhoa.typeset.layout import Page
from symhoa.typeset.named_calls import Ratio
from symhoa.typeset.notation import Notation
from symhoa.typeset.tangent import Tangent, density_definitions, derive_tangent
from symhoa.typeset.worksheet import Worksheet


@dataclass(frozen=True, repr=False, eq=False)
class Derivation:
    """The likelihood quantities of a sample, as SymPy objects that print as mathematics.

    Responses, covariates and definitions that involve them carry the row as an index: ``y[i]``.
    Quantities at the estimate end in ``hat``: ``muhat``, ``zhat[i]``. The attributes are those of
    independent rows. Where rows are correlated or clustered, the page has their likelihood.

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
    correlation : tuple or None
        The correlation of rows i and j, and its gradient and Hessian in its own parameters.

    Examples
    --------
    >>> formulas = symhoa.load_spec("normal").derive()
    >>> formulas.directions
    Matrix([[1, (-muhat + y[i])/sigmahat]])
    >>> formulas.default_prior
    1/sigma
    """

    loglik: sp.Expr
    score: sp.ImmutableMatrix
    information: sp.ImmutableMatrix
    definitions: dict[sp.Expr, sp.Expr]
    notation: Notation
    correlation: tuple[sp.Expr, sp.Matrix, sp.Matrix] | None
    derived: Derived
    tangent: Tangent
    rows: Rows

    @property
    def directions(self) -> sp.ImmutableMatrix | None:
        """V for row i, d × p for d responses. With lags it is a recursion in ``V[i - k, r]``.

        None for a vector response without pivots or means.
        """
        return self.tangent.directions

    @property
    def phi(self) -> sp.ImmutableMatrix | None:
        """The canonical parameter φ, p × 1, or None if it needs pivots that the spec lacks.

        Where V is an integral or a recursion, it appears by name as ``V[i, r]``. For counts whose
        score is not linear in them, and for a vector without pivots, φ does not involve V.
        """
        return None if self.tangent.entries is None else self.tangent.entries[:, 0]

    @property
    def phi_theta(self) -> sp.ImmutableMatrix | None:
        """∂φ_r/∂θ_c at ``[r, c]``, or None when `phi` is."""
        return None if self.tangent.entries is None else self.tangent.entries[:, 1:]

    @cached_property
    def default_prior(self) -> sp.Expr | None:
        """|det ℓ_θ;y(θ̂) V(θ)| up to a constant, or None unless it is free of the data."""
        model, directions = self.notation.model, self.directions
        if directions is None or model.lags or model.spec.discrete or directions.has(sp.Integral):
            return None
        with limits.bounded_work(f"Deriving the default prior of {model.spec.name}"):
            plain = self.notation.for_one_row(directions).applyfunc(model.expand)
            return closed_prior(self.notation, plain)

    @cached_property
    def features(self) -> dict[str, sp.Expr]:
        """The mean, variance, cdf and so on: closed forms, or integrals or sums of the density."""
        with limits.bounded_work(f"Deriving the features of {self.notation.model.spec.name}"):
            return feature_formulas(self.derived, self.notation)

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
        """Replace the names in a formula by their definitions.

        Parameters
        ----------
        expression : sympy.Expr or matrix

        Returns
        -------
        sympy.Expr or matrix
            The same in the parameters and the data alone.

        Examples
        --------
        >>> formulas = symhoa.load_spec("gumbel").derive()
        >>> formulas.written_out(formulas.directions[1])
        (-muhat + y[i])/sigmahat
        """
        for name, meaning in reversed(self.definitions.items()):
            if name.is_Function:
                expression = expression.replace(name.func, sp.Lambda(name.args, meaning))
            else:
                expression = expression.xreplace({name: meaning})
        return expression

    @cached_property
    def _page(self) -> Page:
        with limits.bounded_work(f"Showing the formulas of {self.notation.model.spec.name}"):
            return derivation_page(self)

    def text(self) -> str:
        """The formulas in Unicode, for a terminal of 100 columns.

        Returns
        -------
        str

        Examples
        --------
        >>> print(symhoa.load_spec("exponential").derive().text())
        Formulas for exponential
        ...
          ℓ(μ) = −n log(μ) − (1/μ) Σᵢ yᵢ
        ...
        """
        return write_text(self._page)

    def latex(self, standalone: bool = False) -> str:
        r"""The formulas in LaTeX.

        Parameters
        ----------
        standalone : bool
            Give a whole document for pdflatex, rather than a fragment that needs amsmath.

        Returns
        -------
        str

        Examples
        --------
        >>> symhoa.load_spec("exponential").derive().latex(standalone=True).splitlines()[0]
        '\\documentclass{article}'
        """
        return write_latex(self._page, standalone)

    def markdown(self) -> str:
        """The formulas in Markdown, with the mathematics between dollar signs.

        Returns
        -------
        str

        Examples
        --------
        >>> symhoa.load_spec("exponential").derive().markdown().splitlines()[0]
        '### Formulas for exponential'
        """
        return write_markdown(self._page)

    def mathml(self) -> str:
        """The formulas as a fragment of HTML with MathML, which needs no script.

        Returns
        -------
        str

        Examples
        --------
        >>> symhoa.load_spec("exponential").derive().mathml().splitlines()[1]
        '<h2>Formulas for exponential</h2>'
        """
        return write_mathml(self._page)

    def __repr__(self) -> str:
        return self.text()

    def _repr_markdown_(self) -> str:
        return self.markdown()

    def _repr_latex_(self) -> str:
        return self.latex()

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {"spec": self.notation.model.spec.as_written(), "rows": self.rows}
        return reduced("Derivation", fields)

    @classmethod
    def _restored(cls, fields: dict[str, Any]) -> "Derivation":
        return derive(interpret(read_keys(fields["spec"])), fields["rows"])


def derive(model: Symbolic, rows: Rows = "independent") -> Derivation:
    """Derive ℓ, the score, the information, V, φ and φ_θ for a sample from a model.

    Parameters
    ----------
    model : Symbolic
        The model of one observation.
    rows : {"independent", "normal", "integrated"}
        Whether random effects make the rows jointly normal, or are integrated out. A spec's own
        correlation is shown in any case.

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
        derived, sheet = derive_model(model), Worksheet(Notation(model))
        loglik = sheet.total_loglik()
        score = sp.ImmutableMatrix([sheet.total(entry) for entry in sheet.score])
        information = _information(sheet)
        tangent = derive_tangent(sheet, derived)
        return Derivation(
            loglik=loglik,
            score=score,
            information=information,
            correlation=None if model.correlation is None else correlation_formulas(sheet),
            definitions=_definitions(sheet),
            notation=sheet.notation,
            derived=derived,
            tangent=tangent,
            rows=rows,
        )


def _information(sheet: Worksheet) -> sp.ImmutableMatrix:
    parameters = sheet.model.parameters
    upper = {
        (r, c): sheet.total(-sheet.atoms.derivative(entry, parameters[c]))
        for r, entry in enumerate(sheet.score)
        for c in range(r, len(parameters))
    }
    size = len(parameters)
    return sp.ImmutableMatrix(size, size, lambda r, c: upper[min(r, c), max(r, c)])


def _definitions(sheet: Worksheet) -> dict[sp.Expr, sp.Expr]:
    notation, given = sheet.notation, sheet.model.definitions.items()
    used = {type(e) for e in sheet.atoms.meanings.values() if isinstance(e, Ratio)}
    x = sp.Dummy("x", positive=True)
    ratios = {ratio(x): ratio.meaning(x) for ratio in sorted(used, key=str)}
    plain = {notation.in_row(s): notation.in_row(e) for s, e in given}
    hatted = {notation.at_estimate(s): notation.at_estimate(e) for s, e in given}
    return plain | hatted | ratios | density_definitions(sheet)
