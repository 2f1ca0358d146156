"""Maxima under a constraint ψ(θ) = ψ₀, reached by continuation from the estimate."""

from dataclasses import dataclass

import numpy as np

from symhoa.data.sample import Array
from symhoa.inference.constraint import Constraint
from symhoa.inference.estimate import Estimate
from symhoa.inference.likelihood import Likelihood
from symhoa.inference.newton import TOLERANCE, maximise
from symhoa.inference.solution import Solution
from symhoa.inference.step import Position, constrained_step

_PASSES = 100


@dataclass
class Points:
    """Constrained maxima: the data set of each, the value of ψ (batch, d), and the solution."""

    sets: Array
    x: Array
    at: Solution

    def __getitem__(self, index: object) -> "Points":
        return Points(self.sets[index], self.x[index], self.at[index])  # type: ignore[call-overload]

    def __setitem__(self, index: Array, other: "Points") -> None:
        self.x[index], self.at[index] = other.x, other.at

    def __len__(self) -> int:
        return len(self.sets)


class Profile:
    """Values x of the constraint are on the link scale of its functions.

    ``likelihood`` and ``summit`` are the estimate's unless a null formula gives others.
    """

    def __init__(
        self,
        estimate: Estimate,
        constraint: Constraint,
        likelihood: Likelihood | None = None,
        summit: Solution | None = None,
    ) -> None:
        self.estimate, self.constraint = estimate, constraint
        self.likelihood = likelihood or estimate.likelihood
        self.origin = self.through(estimate.sets, estimate.best if summit is None else summit)

    def through(self, sets: Array, free: Solution) -> Points:
        """View unconstrained maxima as constrained ones, at their own values of ψ."""
        x, jacobian, hessians = self.constraint(free.u)
        step, _ = constrained_step(
            self.constraint, Position(0 * x, jacobian, hessians), 0 * free.score, free.information
        )
        fields = free.u, free.value, free.score, free.information, free.outcome
        return Points(sets, x, Solution(*fields, *step))

    def attempt(
        self, near: Points, x: Array, start: Array | None = None, tolerance: float = TOLERANCE
    ) -> Points:
        """One solve at x, by default from a step along the tangent at ``near``."""
        sets, likelihood = near.sets, self.likelihood
        regular = None
        if start is None:
            regular = near.at.converged
            start = near.at.u + near.at.tangent * (x - near.x) if x.shape[1] == 1 else near.at.u
        at = maximise(
            lambda u, active: likelihood(u, sets[active]),
            likelihood.coordinates,
            start,
            self.constraint,
            x,
            near.at.scale,
            _PASSES,
            tolerance,
            regular,
        )
        if likelihood is self.estimate.likelihood:
            self.estimate.check_height(sets, at, at.u)
        return Points(sets, x.copy(), at)

    def reach(self, near: Points, x: Array) -> Points:
        """Solve at x, in shorter stages where one attempt fails. The others keep that failure."""
        result = self.attempt(near, x)
        active = np.flatnonzero(~result.at.attained & np.isfinite(x.sum(axis=1)))
        if len(active):
            near, share = near[active], np.full((len(active), 1), 0.25)
        for _ in range(60):
            if not len(active):
                break
            trial = self.attempt(
                near, np.where(share < 1, near.x + share * (x[active] - near.x), x[active])
            )
            moved = trial.at.attained
            arrived = moved & (share[:, 0] == 1)
            near[moved], result[active[arrived]] = trial[moved], trial[arrived]
            share = np.where(moved[:, None], np.minimum(3 * share, 1), share / 5)
            going = ~arrived & (share[:, 0] > 1e-9)
            active, near, share = active[going], near[going], share[going]
        return result

    def solve(self, sets: Array, x: Array) -> Points:
        """The highest constrained maxima that can be found."""
        points = self.reach(self.origin[sets], x)
        self.improve(points)
        return points

    def may_improve(self, points: Points) -> Array:
        """Where a solution is irregular, or the likelihood may have other branches."""
        doubtful, starts = ~points.at.converged, self.estimate.maximum.starts
        if starts and self.likelihood is self.estimate.likelihood:
            doubtful |= np.isin(points.sets, list(starts))
        return doubtful & np.isfinite(points.x.sum(axis=1))

    def improve(self, points: Points) -> Array:
        """Try other starts where that may help, in place, and say where one did."""
        improved = np.zeros(len(points), dtype=bool)
        if not len(index := np.flatnonzero(self.may_improve(points))):
            return improved
        starts = [self._other_starts(int(points.sets[j]), points.at.converged[j]) for j in index]
        owner = index.repeat([len(some) for some in starts])
        near = self.origin[points.sets[owner]]
        trial = self.attempt(near, points.x[owner], np.concatenate(starts))
        # An interior maximum beats an edge of the same height.
        merit, present = (
            np.where(at.attained, at.value + 2e-6 * at.converged, -np.inf)
            for at in (trial.at, points.at)
        )
        order = np.lexsort((-merit, owner))
        best = order[np.searchsorted(owner[order], index)]
        wins = merit[best] > present[index] + 1e-6
        points[index[wins]], improved[index[wins]] = trial[best[wins]], True
        return improved

    def _other_starts(self, one: int, converged: bool) -> Array:
        """Other maxima and starts; after a failure, also points far along ψ's own coordinates."""
        maximum, at, starts = self.estimate.maximum, self.origin.at[[one]], []
        if self.likelihood is self.estimate.likelihood:
            starts += [maximum.start[[one]]]
            starts += [maximum.starts[one]] if one in maximum.starts else []
            starts += [maximum.modes[one].u] if one in maximum.modes else []
        coordinates = self.likelihood.coordinates
        if not converged and not coordinates.layout.grouped:
            errors = np.abs(coordinates.layout.diagonal(at.information)) ** -0.5
            axes = (self.constraint.columns[:4, None] == np.arange(coordinates.size)) * errors
            starts += [at.u + size * axes for size in (-10, -2, 2, 10)]
            # A wider scale brings the data back inside a support that moves.
            starts += [at.u + 2 * np.eye(coordinates.size)[coordinates.linked][:4]]
        return np.concatenate([at.u, *starts])
