"""Every decision about a model, made once, in the record that all its writers read."""

from dataclasses import dataclass
from typing import Literal

import sympy as sp

from symhoa.compiler.codegen.family import family_of
from symhoa.compiler.codegen.lowered import Lowered
from symhoa.compiler.codegen.smoothness import Smoothness, smoothness_of
from symhoa.compiler.derive.closed_forms import Normal, normal_form
from symhoa.compiler.derive.directions import Source, source_of_directions
from symhoa.compiler.derive.features import Features
from symhoa.compiler.derive.stabilised import Stabilised, stabilise
from symhoa.compiler.derive.support import point_masses, support_conditions
from symhoa.compiler.spec.symbolic import Symbolic

#: The forms of φ(θ), each a sum over the rows:
#:
#: - "directions": V ∂ℓ/∂y.
#: - "covariance": cov{ℓ_θ(θ̂; Y), ℓ(θ; Y)} under θ̂. This is Skovgaard's form, and for counts
#:   that of the score variable.
#: - "empirical": ℓ_θ(θ̂; y) ℓ(θ; y), the same with the data in place of the expectation. In a full
#:   exponential family it is the canonical parameter.
#: - "none": a vector response without pivots, whose support moves.
Phi = Literal["directions", "covariance", "empirical", "none"]

#: A product rule over more continuous responses than this would have too many nodes.
_MOST_INTEGRATED_RESPONSES = 3


@dataclass(frozen=True)
class Derived:
    """A model, and what has been decided about it."""

    model: Symbolic
    stable: Stabilised
    #: Where V comes from.
    source: Source
    phi: Phi
    #: Whether the score is linear in the response, as it is for Poisson and binomial counts.
    linear: bool
    #: In an exponential family, the number of canonical statistics; otherwise 0.
    rank: int
    smoothness: Smoothness
    #: Whether the density can be 0 inside the response's domain.
    edged: bool
    #: Whether the place where it is 0 depends on the parameters.
    moving_support: bool
    #: The places of a continuous response's point masses; None for one that is not a number.
    atoms: tuple[float | None, ...]
    normal: Normal | None
    features: Features


def derive_model(model: Symbolic) -> Derived:
    """Make the decisions about a model."""
    stable = stabilise(model)
    lowered, source = Lowered(stable), source_of_directions(model)
    conditions = support_conditions(model, stable.log_density)
    moving = any(condition.has(*model.parameters) for condition in conditions)
    family = None if moving else family_of(lowered)
    linear, rank = _is_linear(lowered), family.rank if family else 0
    atoms = tuple(float(x) if x.is_number else None for x in sp.ordered(point_masses(model)))
    return Derived(
        model=model,
        stable=stable,
        source=source,
        # A response at a point mass cannot move, and no integral covers it.
        phi="empirical" if atoms else _form_of_phi(model, source, linear, rank, moving),
        linear=linear,
        rank=rank if stable.outside is sp.false else 0,
        smoothness=smoothness_of(lowered),
        edged=stable.outside is not sp.false or stable.log_density.has(-sp.oo, sp.oo),
        moving_support=moving,
        atoms=atoms,
        normal=normal_form(model),
        features=Features(model, stable),
    )


def _form_of_phi(model: Symbolic, source: Source, linear: bool, rank: int, moving: bool) -> Phi:
    counts, responses = model.spec.discrete, len(model.responses)
    if source.kind != "none" and (linear or not counts):
        return "directions"
    if responses == 1:
        return "covariance"
    if counts or (rank == len(model.parameters) and not (model.covariates or model.lags)):
        return "empirical"
    if moving:
        return "none"
    return "covariance" if responses <= _MOST_INTEGRATED_RESPONSES else "empirical"


def _is_linear(lowered: Lowered) -> bool:
    """A score that jumps with the response is not linear in it, though its derivative may be."""
    calculus = lowered.calculus
    responses = lowered.identifiers(lowered.model.responses)
    scores = [calculus.diff(lowered.log_density, name) for name in lowered.eta]
    switches = (
        atom.arguments[0]
        for score in scores
        for atom in score.walk()
        if atom.operation in (sp.Piecewise, sp.floor, sp.ceiling)
    )
    return not any(switch.symbols & set(responses) for switch in switches) and not any(
        calculus.diff(calculus.diff(score, y), other)
        for score in scores
        for y in responses
        for other in responses
    )
