"""The likelihood and φ of rows that are not independent."""

from typing import Literal

import sympy as sp

from symhoa.compiler.derived import Derived
from symhoa.typeset.layout import Equations, Node, Prose, Section
from symhoa.typeset.markup import maths
from symhoa.typeset.typeset import Typesetter
from symhoa.typeset.worksheet import Worksheet

#: How the rows combine: jointly "normal" through random effects or a correlation, or
#: "integrated" over a random intercept.
Rows = Literal["independent", "normal", "integrated"]


def correlation_formulas(sheet: Worksheet) -> tuple[sp.Expr, sp.Matrix, sp.Matrix]:
    """The correlation of rows i and j, with its gradient and Hessian in its own parameters."""
    model, notation, atoms = sheet.model, sheet.notation, sheet.atoms
    names, value = model.correlation_parameters, atoms.given(model.correlation)
    first = [atoms.derivative(value, name) for name in names]
    second = [[atoms.derivative(entry, name) for name in names] for entry in first]

    def for_pair(polynomial: sp.Expr) -> sp.Expr:
        return notation.in_pair(sheet.formula(polynomial))

    gradient, hessian = sp.ImmutableMatrix(first), sp.ImmutableMatrix(second)
    return (
        notation.in_pair(model.correlation),
        gradient.applyfunc(for_pair),
        hessian.applyfunc(for_pair),
    )


def jointly_normal(derived: Derived, show: Typesetter, random: bool) -> list[Section]:
    """The likelihood of a normal vector, and Skovgaard's form of φ, which is closed."""
    model, notation = derived.model, show.notation
    (y,), normal = model.responses, derived.normal
    response = show(sp.log(y) if model.domains[y].bounded else y)
    given = {
        "theta": show.names.unused("θ", "ϑ"),
        "i": show(notation.index),
        "j": show(notation.other_index),
    }

    def written(text: str) -> Node:
        return maths(text, y=response, **given)

    covariance = "sd_$i sd_$j" + (" R_{$i, $j}" if model.correlation is not None else " δ_{$i, $j}")
    prose: Prose = ("The vector ", response, " is normal, with covariance ", written("Ω"), ".")
    if random:
        covariance += " + ∑_k z_{$i, k}^⊤ G_k z_{$j, k}"
        prose += (" The sum is over the random terms ", written("k"), " in which the two rows ")
        prose += ("share a level, with covariates ", written("z"), " and covariance ")
        prose += (written("G"), ".")
    parts = normal._asdict() if normal else {}
    equations: Equations = (
        *((written(f"{name}_$i"), show(notation.in_row(e))) for name, e in parts.items()),
        (written("Ω_{$i, $j}"), written(covariance)),
        (
            written("ℓ($theta)"),
            written("−{1÷2} (log det Ω + ($y − mean)^⊤ Ω^{−1} ($y − mean)) + constant"),
        ),
    )
    phi = "−(∂meanˆ/∂a)^⊤ Ω^{−1} (meanˆ − mean) − {1÷2} tr(Ω^{−1} {∂Ωˆ÷∂a})"
    note = ("This is Skovgaard's form, for each parameter ", written("a"), ". A hat marks a value ")
    return [
        Section("Log-likelihood", prose, equations),
        Section(
            "Canonical parameter",
            (*note, "at the estimate."),
            ((written("𝜑_a($theta)"), written(phi)),),
        ),
    ]


def integrated(show: Typesetter) -> list[Section]:
    """The likelihood with a normal random intercept, and Skovgaard's form of φ."""

    def written(text: str) -> Node:
        return maths(text, theta=show.names.unused("θ", "ϑ"), i=show(show.notation.index))

    prose = (
        *("Here ", written("g"), " is a cluster, ", written("η"), " is the linear predictor that "),
        *("has the random intercept, ", written("τ"), " is its standard deviation, and "),
        *(written("ϕ"), " is the standard normal density. The integral is by adaptive quadrature."),
    )
    cluster = "log ∫ exp(∑_$i log f(y_$i; η_$i + τ z)) ϕ(z) d{z}"
    likelihood = (written("ℓ($theta)"), written("∑_g ℓ_g")), (written("ℓ_g"), written(cluster))
    phi = written("∑_g cov_{$thetaˆ}({∂ℓ_g($thetaˆ; Y)÷∂$theta}, ℓ_g($theta; Y))")
    note = (
        "This is Skovgaard's form, which is accurate to second order. The covariance is over data ",
        *(written("Y"), " from the fitted model, simulated with a fixed seed."),
    )
    return [
        Section("Log-likelihood", prose, likelihood),
        Section("Canonical parameter", note, ((written("𝜑($theta)"), phi),)),
    ]
