"""Maxima under a constraint ψ(θ) = ψ₀, reached by continuation from the estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.independent import Likelihood
from symhoa.parameters.functions import Constraint
from symhoa.solve.estimate import Estimate
from symhoa.solve.newton import TOLERANCE, maximise
from symhoa.solve.solution import Solution
from symhoa.solve.starts import best_of
from symhoa.solve.step import Position, constrained_step

_PASSES = 200


@dataclass
class Points:
    """Constrained maxima: the data set of each, the value of ψ (batch, d), and the solution."""

    sets: Array
    x: Array
    at: Solution

    def __getitem__(self, index: Any) -> "Points":
        return Points(self.sets[index], self.x[index], self.at[index])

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
        regular = None
        if start is None:
            regular = near.at.converged
            start = near.at.u + near.at.tangent * (x - near.x) if x.shape[1] == 1 else near.at.u
            if not regular.all():
                start = self._off_the_edge(near, start)
            if self.likelihood.model.module.EDGED:
                start = self._within_support(near, x, start)
        at = self._maximise(near, x, start, _PASSES, tolerance, regular)
        if self.likelihood is self.estimate.likelihood:
            self.estimate.check_height(near.sets, at, at.u)
        return Points(near.sets, x.copy(), at)

    def _maximise(self, near: Points, x: Array, start: Array, *options: Any) -> Solution:
        def objective(u: Array, active: Array) -> Sequence[Array]:
            return self.likelihood(u, near.sets[active])

        coordinates = self.likelihood.coordinates
        return maximise(objective, coordinates, start, self.constraint, x, near.at.scale, *options)

    def _off_the_edge(self, near: Points, start: Array) -> Array:
        """Back away from an edge of the domain, since on it Newton's method cannot turn."""
        if self.likelihood is not self.estimate.likelihood:
            return start
        home, first = self.estimate.maximum.start[near.sets], self.constraint.functions[0]
        stuck = self.likelihood.coordinates.bare_linked & (np.abs(near.at.u - home) > 10)
        stuck &= ~near.at.converged[:, None]
        if first.linear:
            stuck[:, first.columns] = False
        inside = np.where(stuck, np.clip(near.at.u, home - 2, home + 2), near.at.u)
        return np.where(stuck.any(axis=1, keepdims=True), inside, start)

    def _within_support(self, near: Points, x: Array, start: Array) -> Array:
        """Where a start leaves data outside the support, a wider scale usually takes them in."""
        lost = np.flatnonzero(~np.isfinite(self._maximise(near, x, start, 0).value))
        units = np.eye(start.shape[1])[self.likelihood.coordinates.bare_linked]
        if not len(lost) or not len(units):
            return start
        moves = np.concatenate([size * units for size in (0.1, 0.5, 2, -0.1, -0.5)])
        points, owner = start[lost, None] + moves, lost.repeat(len(moves))
        tried = self._maximise(near[owner], x[owner], points.reshape(len(owner), -1), 0)
        values = np.where(np.isfinite(tried.value), tried.value, -np.inf).reshape(len(lost), -1)
        start = start.copy()
        start[lost] = best_of(points, values)[:, 0]
        return start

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
            starts += [at.u + 2 * np.eye(coordinates.size)[coordinates.linked][:4]]
        return np.concatenate([self._off_the_edge(self.origin[[one]], at.u), *starts])
