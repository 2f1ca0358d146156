"""The maximum under a vector hypothesis, which null formulas, equations or both may state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symhoa.data.samples import Array
from symhoa.errors import SpecError
from symhoa.likelihood.interface import Likelihood
from symhoa.linalg.small_matrices import unit_scale
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.interests import Constraint, Function
from symhoa.solve.estimate import Estimate
from symhoa.solve.maximum import climb, find_maximum
from symhoa.solve.profile import Profile
from symhoa.solve.solution import Solution
from symhoa.solve.step import Position, constrained_step

#: The climb from the full estimate is a second opinion, so it is short. It wins only by more
#: than the solver's error.
_SECOND_PASSES, _HIGHER = 40, 1e-7
#: Nesting and independence are also checked this far aside, where nothing vanishes by accident:
#: in e-folds, in standard errors, or as a share of a coefficient.
_ASIDE = 0.01
#: A predictor is reproduced if to this share of its spread, where a constant one's spread is
#: taken as the second share of its size. Both allow for rounding in an ill-conditioned design.
_NESTED, _LEAST_SPREAD = 1e-7, 1e-4
#: An equation is implied by others if this share of its gradient is outside their span.
_DEPENDENT = 1e-9
#: It must then hold to this share of a standard error, or to rounding in the coordinates.
_CONSISTENT, _ROUNDING = 1e-5, 1e-9


@dataclass(frozen=True)
class Hypothesis:
    """``coordinates`` are those of the null formulas, if any; the ``equations`` are 0 in them."""

    coordinates: Coordinates | None
    equations: Sequence[Function]


@dataclass
class Null:
    """``at`` is in the null's own coordinates, and ``u`` is the same point in the model's."""

    df: int
    likelihood: Likelihood
    constraint: Constraint | None
    at: Solution
    u: Array
    redundant: int

    def logdet(self, sets: Array, score: Array, information: Array) -> Array:
        """The log-determinant of an information within the null surface, curvature included."""
        if self.constraint is None:
            return self.likelihood.coordinates.layout.logdet(information)
        values, jacobian, hessians = self.constraint(self.at.u[sets])
        step, _ = constrained_step(
            self.constraint, Position(0 * values, jacobian, hessians), score, information
        )
        return np.where(step.definite, step.logdet, np.nan)


def fit_null(estimate: Estimate, hypothesis: Hypothesis) -> Null:
    """The highest maximum that can be found under the hypothesis, for each data set."""
    full, own = estimate.likelihood, hypothesis.coordinates
    likelihood, at = full, estimate.best
    if own is not None:
        likelihood = full.replaced(coordinates=own)
        at = _maximum_of(likelihood, estimate)
        _check_nested(full.coordinates, own, at.u[np.isfinite(at.u).all(axis=1)][:1])
    equations, constraint = hypothesis.equations, None
    if equations:
        constraint = _independent(equations, likelihood.coordinates, at[estimate.measurable][:1])
        sets = estimate.sets[estimate.measurable]
        profile = Profile(estimate, constraint, likelihood, at)
        points = profile.solve(sets, np.zeros((len(sets), constraint.size)))
        at = profile.origin.at[estimate.sets]
        at[sets] = points.at
        _check_consistent(equations, likelihood.coordinates, points.at[points.at.attained][:1])
    df = (
        full.coordinates.size - likelihood.coordinates.size + (constraint.size if constraint else 0)
    )
    if df == 0:
        raise SpecError(
            "The null hypothesis is the same as the model, so there is nothing to test. Remove "
            "a term."
        )
    u = at.u if own is None else full.coordinates.nearest(own.links(at.u).eta)
    estimate.check_height(estimate.sets, at, u)
    return Null(
        df, likelihood, constraint, at, u, len(equations) - (constraint.size if constraint else 0)
    )


def _maximum_of(likelihood: Likelihood, estimate: Estimate) -> Solution:
    """The better of a fresh search and a climb from the point nearest to the full estimate."""
    at = find_maximum(likelihood, skip=~estimate.measurable).best
    start = likelihood.coordinates.nearest(
        estimate.likelihood.coordinates.links(estimate.best.u).eta
    )
    other = climb(likelihood, start, estimate.sets, _SECOND_PASSES)
    better = other.converged & (~at.attained | (other.value > at.value + _HIGHER))
    at[better] = other[better]
    return at


def _check_nested(full: Coordinates, null: Coordinates, u: Array) -> None:
    """Each of the null's predictors must be one that the model's formula can give."""
    for size in (0.0, _ASIDE):
        moved = u + size * np.where(null.linked, 1, np.abs(u)) * np.cos(np.arange(null.size))
        eta = null.links(moved).eta
        for one, wanted, given in zip(full.predictors, eta, full.links(full.nearest(eta)).eta):
            gap = np.abs(wanted - given)[np.isfinite(wanted + np.zeros_like(given))]
            scale = np.ptp(wanted, axis=1).max(initial=0) + _LEAST_SPREAD * (
                np.abs(wanted).max(initial=0) + one.domain.bounded
            )
            if not np.all(gap <= _NESTED * scale):
                raise SpecError(
                    f"The null formula for {one.name} is not nested in the fitted model: it gives "
                    "values that the model cannot. Fit a model that includes its terms, offset "
                    "and link."
                )


def _independent(
    equations: Sequence[Function], coordinates: Coordinates, at: Solution
) -> Constraint:
    """Leave out the equations that the earlier ones imply, near the estimate."""
    everything = Constraint(equations, coordinates)
    if not len(at):
        return everything
    scale = unit_scale(
        everything.layout.reduce(everything.convert(at.information), at.score).corner
    )[0]
    # Just beside the estimate, where no gradient vanishes by accident.
    beside = at.u.copy()
    beside[:, everything.layout.border] += (
        _ASIDE
        * np.fmin(scale, 1 + np.abs(beside[:, everything.layout.border]))
        * np.cos(np.arange(len(scale)))
    )
    rows = everything(beside)[1][0] * scale
    if not np.isfinite(rows).all():
        raise SpecError("A constraint is undefined at the estimate. Write it another way.")
    kept: list[int] = []
    basis = np.empty_like(rows)
    for j, row in enumerate(rows):
        rest = row
        for _ in range(2):
            rest = rest - (basis[: len(kept)] @ rest) @ basis[: len(kept)]
        if np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(row):
            basis[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(j)
    if not kept:
        raise SpecError("The constraints involve no parameter, so there is nothing to test.")
    return (
        everything
        if len(kept) == len(rows)
        else Constraint([equations[j] for j in kept], coordinates)
    )


def _check_consistent(
    equations: Sequence[Function], coordinates: Coordinates, at: Solution
) -> None:
    """The equations that were left out must hold as well, to well within a standard error."""
    errors = np.abs(coordinates.layout.diagonal(at.information)) ** -0.5 + _ROUNDING * np.abs(at.u)
    for equation in equations:
        value, gradient, _ = equation.jet(at.u)
        if np.any(
            np.abs(value) > _CONSISTENT * np.vecdot(np.abs(gradient), errors[:, equation.columns])
        ):
            raise SpecError(
                "The constraints are inconsistent: they contradict one another. Correct or "
                "remove one."
            )
