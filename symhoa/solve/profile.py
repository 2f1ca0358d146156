"""Maxima under a constraint ψ(θ) = ψ₀, reached by continuation from the estimate.

A *case* is one constraint on one data set. A profile has a case for each data set or, if the
constraint varies along a batch, for each of its members on a single data set.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.base import Likelihood
from symhoa.parameters.functions import Constraint
from symhoa.solve.estimate import Estimate
from symhoa.solve.newton import TOLERANCE, maximise
from symhoa.solve.solution import Outcome, Solution
from symhoa.solve.starts import best_of
from symhoa.solve.step import Position, constrained_step

#: Newton passes for one constrained fit. Creeping to a boundary takes about one for each e-fold.
_PASSES = 200
#: A way that fails in one go is tried in at most so many stages, none shorter than this share.
_STAGES, _SHORTEST_STAGE = 60, 1e-9
#: On a log or logit scale, a coordinate this far from its start is on the edge of its domain,
#: and one this near is well inside.
_ON_THE_EDGE, _WELL_INSIDE = 10.0, 2.0
#: Moves of a log-scale parameter that may bring all the data within a moving support.
_WIDENINGS = (0.1, 0.5, 2.0, -0.1, -0.5)
#: A constrained maximum replaces another if its ℓ is higher by more than the solver's error.
_HIGHER = 1e-6
#: After a failure, other starts lie these many standard errors along so many of ψ's coordinates.
_SHIFTS, _MOST_AXES = (-10.0, -2.0, 2.0, 10.0), 4
#: An end of ψ's range is approached to this many e-folds, where ℓ has its limit to 11 digits.
_AT_THE_END = 25.0


@dataclass
class Points:
    """Constrained maxima: the case of each, the value of ψ (batch, d), and the solution."""

    cases: Array
    x: Array
    at: Solution

    def __getitem__(self, index: Any) -> "Points":
        return Points(self.cases[index], self.x[index], self.at[index])

    def __setitem__(self, index: Array, other: "Points") -> None:
        self.x[index], self.at[index] = other.x, other.at

    def __len__(self) -> int:
        return len(self.cases)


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
        summit = estimate.best if summit is None else summit
        #: The data set of each case.
        self.sets = estimate.sets
        if constraint.count is not None:
            self.sets = np.zeros(constraint.count, dtype=int)
            summit = summit[self.sets]
        self.cases = np.arange(len(self.sets))
        #: The estimate of each case.
        self.origin = self.through(self.cases, summit)

    def through(self, cases: Array, free: Solution) -> Points:
        """View unconstrained maxima as constrained ones, at their own values of ψ."""
        points = self._viewed(cases, free.u, free.value, 0 * free.score, free.information)
        points.at.score, points.at.outcome = free.score, free.outcome
        return points

    def visit(self, cases: Array, u: Array) -> Points:
        """Any points, each with the Newton step to the constrained maximum at its own ψ."""
        return self._viewed(cases, u, *self.likelihood(u, self.sets[cases]))

    def _viewed(
        self, cases: Array, u: Array, value: Array, score: Array, information: Array
    ) -> Points:
        constraint = self.constraint.take(cases)
        x, jacobian, hessians = constraint(u)
        position = Position(np.zeros(x.shape), jacobian, hessians)
        step, _ = constrained_step(constraint, position, score, information)
        outcome = np.full(len(u), Outcome.CONVERGED)
        return Points(cases, x, Solution(u, value, score, information, outcome, *step))

    def solve(self, cases: Array, x: Array) -> Points:
        """The highest constrained maxima that can be found. An infinite x is an end of ψ."""
        at_end = np.isinf(x).any(axis=1)
        near = self.origin[cases]
        if not at_end.any():
            points = self.reach(near, x)
            self.improve(points)
            return points
        # The tangent is followed a short way only, since the other parameters settle.
        heading = np.where(np.isinf(x), np.sign(x), 0)
        points = self.solve(cases, np.where(heading, near.x + _WELL_INSIDE * heading, x))
        near, heading = points[at_end], heading[at_end]
        far = heading * np.maximum(heading * near.x, np.minimum(heading * near.x, 0) + _AT_THE_END)
        ends = self.attempt(near, np.where(heading, far, near.x), near.at.u)
        self.improve(ends)
        ends.at.outcome[ends.at.converged] = Outcome.FLAT
        points[at_end] = ends
        return points

    def reach(self, near: Points, x: Array) -> Points:
        """Solve at x, in shorter stages where one attempt fails. The others keep that failure."""
        result = self.attempt(near, x)
        active = np.flatnonzero(~result.at.attained & np.isfinite(x.sum(axis=1)))
        if not len(active):
            return result
        near, share = near[active], np.full((len(active), 1), 1 / 4)
        for _ in range(_STAGES):
            goal = np.where(share < 1, near.x + share * (x[active] - near.x), x[active])
            trial = self.attempt(near, goal)
            moved = trial.at.attained
            arrived = moved & (share[:, 0] == 1)
            near[moved], result[active[arrived]] = trial[moved], trial[arrived]
            share = np.where(moved[:, None], np.minimum(3 * share, 1), share / 5)
            if not (going := ~arrived & (share[:, 0] > _SHORTEST_STAGE)).any():
                break
            active, near, share = active[going], near[going], share[going]
        return result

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
            if self.likelihood.has_moving_support:
                start = self._within_support(near, x, start)
        at = self._maximise(near, x, start, _PASSES, tolerance, regular)
        if self._is_the_estimates:
            self.estimate.check_height(self.sets[near.cases], at, at.u)
        return Points(near.cases, x.copy(), at)

    @property
    def _is_the_estimates(self) -> bool:
        return self.likelihood is self.estimate.likelihood

    def _maximise(self, near: Points, x: Array, start: Array, *options: Any) -> Solution:
        sets, constraint = self.sets[near.cases], self.constraint.take(near.cases)

        def objective(u: Array, active: Array) -> Sequence[Array]:
            return self.likelihood(u, sets[active])

        coordinates = self.likelihood.coordinates
        return maximise(objective, coordinates, start, constraint, x, near.at.scale, *options)

    def _off_the_edge(self, near: Points, start: Array) -> Array:
        """Back away from an edge of the domain, since on it Newton's method cannot turn."""
        if not self._is_the_estimates:
            return start
        home = self.estimate.maximum.start[self.sets[near.cases]]
        stuck = self.likelihood.coordinates.bare_linked & (np.abs(near.at.u - home) > _ON_THE_EDGE)
        stuck &= ~near.at.converged[:, None]
        if (first := self.constraint.functions[0]).linear:
            stuck[:, first.columns] = False
        inside = np.clip(near.at.u, home - _WELL_INSIDE, home + _WELL_INSIDE)
        return np.where(stuck.any(axis=1, keepdims=True), np.where(stuck, inside, near.at.u), start)

    def _within_support(self, near: Points, x: Array, start: Array) -> Array:
        """Where a start leaves data outside the support, a wider scale usually takes them in."""
        lost = np.flatnonzero(~np.isfinite(self._maximise(near, x, start, 0).value))
        units = np.eye(start.shape[1])[self.likelihood.coordinates.bare_linked]
        if not len(lost) or not len(units):
            return start
        moves = np.concatenate([size * units for size in _WIDENINGS])
        points, owner = start[lost, None] + moves, lost.repeat(len(moves))
        tried = self._maximise(near[owner], x[owner], points.reshape(len(owner), -1), 0)
        values = np.where(np.isfinite(tried.value), tried.value, -np.inf).reshape(len(lost), -1)
        start = start.copy()
        start[lost] = best_of(points, values)[:, 0]
        return start

    def may_branch(self, cases: Array) -> Array:
        """Where the likelihood may have several maxima under the constraint."""
        starts = self.estimate.maximum.starts
        if not (starts and self._is_the_estimates):
            return np.zeros(len(cases), dtype=bool)
        return np.isin(self.sets[cases], list(starts))

    def may_improve(self, points: Points) -> Array:
        """Where a solution is irregular, or may not be on the highest branch."""
        doubtful = ~points.at.converged | self.may_branch(points.cases)
        return doubtful & np.isfinite(points.x.sum(axis=1))

    def improve(self, points: Points) -> Array:
        """Try other starts where that may help, in place, and say where one did."""
        improved = np.zeros(len(points), dtype=bool)
        if not len(index := np.flatnonzero(self.may_improve(points))):
            return improved
        converged = points.at.converged
        starts = [self._other_starts(int(points.cases[j]), converged[j]) for j in index]
        owner = index.repeat([len(some) for some in starts])
        near = self.origin[points.cases[owner]]
        trial = self.attempt(near, points.x[owner], np.concatenate(starts))
        # An interior maximum beats an edge of the same height.
        merit, present = (
            np.where(at.attained, at.value + 2 * _HIGHER * at.converged, -np.inf)
            for at in (trial.at, points.at)
        )
        order = np.lexsort((-merit, owner))
        best = order[np.searchsorted(owner[order], index)]
        wins = merit[best] > present[index] + _HIGHER
        points[index[wins]], improved[index[wins]] = trial[best[wins]], True
        return improved

    def _other_starts(self, case: int, converged: bool) -> Array:
        """Other maxima and starts; after a failure, also points far along ψ's own coordinates."""
        maximum, origin, one = self.estimate.maximum, self.origin[[case]], int(self.sets[case])
        u, coordinates = origin.at.u, self.likelihood.coordinates
        starts = [self._off_the_edge(origin, u)]
        if self._is_the_estimates:
            starts += [maximum.start[[one]]]
            starts += [maximum.starts[one]] if one in maximum.starts else []
            starts += [maximum.modes[one].u] if one in maximum.modes else []
        if not converged and not coordinates.layout.grouped:
            errors = np.abs(coordinates.layout.diagonal(origin.at.information)) ** -0.5
            axes = np.eye(coordinates.size)
            own = axes[self.constraint.columns[:_MOST_AXES]] * errors
            starts += [u + shift * own for shift in _SHIFTS]
            starts += [u + _WELL_INSIDE * axes[coordinates.linked][:_MOST_AXES]]
        return np.concatenate(starts)
