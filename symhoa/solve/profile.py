"""Maxima under a constraint ψ(θ) = ψ₀, reached by continuation from the estimate.

A *case* is one constraint on one data set. A profile has a case for each data set or, if the
constraint varies along a batch, for each of its members on a single data set.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.parameters.interests import Constraint
from symhoa.solve.branches import HIGHER, RUNAWAY, merit, other_starts, promising
from symhoa.solve.contest import climb, mirrored
from symhoa.solve.estimate import Estimate
from symhoa.solve.newton import TOLERANCE, Abandon, maximise
from symhoa.solve.solution import Outcome, Solution
from symhoa.solve.starts import best_of
from symhoa.solve.step import Position, constrained_step
from symhoa.solve.tolerances import SAME_PLACE

#: Newton passes for one constrained fit. Creeping to a boundary takes about one for each e-fold.
_PASSES = 200
#: A way that fails in one go is tried in at most so many stages, none shorter than this share.
_STAGES, _SHORTEST_STAGE = 60, 1e-9
#: The first stage is this share of the way. The next grows after a success, or else shrinks.
_FIRST_STAGE, _GROWTH, _SHRINKAGE = 1 / 4, 3, 5
#: On a log or logit scale, a coordinate this far from its start is on the edge of its domain,
#: and one this near is well inside.
_ON_THE_EDGE, _WELL_INSIDE = 10.0, 2.0
#: Of two climbs to one goal, one is given up if its ℓ is this far behind after so many passes.
_OUTRUN, _HEAD_START = 5.0, 10
#: So is one from an edge that is still this far below where it came from: |r| would be over 10.
_HOPELESS = 50.0
#: Moves of a log-scale parameter that may bring all the data within a moving support.
_WIDENINGS = (0.1, 0.5, 2.0, -0.1, -0.5)
#: An end of ψ's range is approached to this many e-folds, where ℓ has its limit to 11 digits.
_AT_THE_END = 25.0
#: A profile that has fallen this many times less than its quadratic model may be another peak's.
_SHALLOW = 25.0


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

    @staticmethod
    def joined(parts: Sequence["Points"]) -> "Points":
        cases, x = (np.concatenate([getattr(p, name) for p in parts]) for name in ("cases", "x"))
        return Points(cases, x, Solution.joined([p.at for p in parts]))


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
        near, share = near[active], np.full((len(active), 1), _FIRST_STAGE)
        for _ in range(_STAGES):
            goal = np.where(share < 1, near.x + share * (x[active] - near.x), x[active])
            trial = self.attempt(near, goal)
            moved = trial.at.attained
            arrived = moved & (share[:, 0] == 1)
            near[moved], result[active[arrived]] = trial[moved], trial[arrived]
            share = np.where(moved[:, None], np.minimum(_GROWTH * share, 1), share / _SHRINKAGE)
            if not (going := ~arrived & (share[:, 0] > _SHORTEST_STAGE)).any():
                break
            active, near, share = active[going], near[going], share[going]
        return result

    def attempt(
        self, near: Points, x: Array, start: Array | None = None, tolerance: float = TOLERANCE
    ) -> Points:
        """One solve at x, by default from a step along the tangent at ``near``."""
        if start is not None:
            at = self._maximise(near, x, start, _PASSES, tolerance)
        elif (regular := near.at.converged).all() or not self._is_the_estimates:
            at = self._maximise(near, x, self._ahead(near, x), _PASSES, tolerance, regular)
        else:
            at = self._from_two_starts(near, x, tolerance)
        if self._is_the_estimates:
            self.estimate.check_height(self.sets[near.cases], at, at.u)
        return Points(near.cases, x.copy(), at)

    def _from_two_starts(self, near: Points, x: Array, tolerance: float) -> Solution:
        """On an edge Newton's method cannot turn, so start from well inside as well."""
        n, edge = len(near), np.flatnonzero(~near.at.converged)
        both = np.r_[np.arange(n), edge]
        starts = Points.joined([near, self._inland(near[edge])])
        heights, passes = np.full(n, -np.inf), itertools.count()
        hopeless = np.full(len(both), -np.inf)
        hopeless[edge] = near.at.value[edge] - _HOPELESS

        def outrun(best: Solution, active: Array) -> Array:
            np.fmax.at(heights, both[active], best.value)
            least = np.maximum(heights[both[active]] - _OUTRUN, hopeless[active])
            return (best.value < least) & (next(passes) > _HEAD_START)

        start = self._ahead(starts, x[both])
        at = self._maximise(starts, x[both], start, _PASSES, tolerance, None, outrun)
        wins = np.flatnonzero(merit(at)[n:] > merit(at)[edge])
        at[edge[wins]] = at[n + wins]
        return at[:n]

    @property
    def _is_the_estimates(self) -> bool:
        return self.likelihood is self.estimate.likelihood

    def _maximise(
        self,
        near: Points,
        x: Array,
        start: Array,
        passes: int,
        tolerance: float = TOLERANCE,
        regular: Array | None = None,
        abandon: Abandon | None = None,
    ) -> Solution:
        sets, constraint = self.sets[near.cases], self.constraint.take(near.cases)
        ceiling = self.estimate.best.value[sets] + RUNAWAY

        def objective(u: Array, active: Array) -> Sequence[Array]:
            return self.likelihood(u, sets[active])

        def given_up(best: Solution, active: Array) -> Array:
            too_high = best.value > ceiling[active]
            return too_high if abandon is None else too_high | abandon(best, active)

        options = near.at.scale, passes, tolerance, regular, given_up
        at = maximise(objective, self.likelihood.coordinates, start, constraint, x, *options)
        at.outcome[at.value > ceiling] = Outcome.STALLED
        return at

    def _ahead(self, near: Points, x: Array) -> Array:
        """A start for x. The tangent is followed only from a regular maximum."""
        start = near.at.u
        if x.shape[1] == 1:
            start = np.where(
                near.at.converged[:, None], start + near.at.tangent * (x - near.x), start
            )
        return self._within_support(near, x, start) if self.likelihood.has_moving_support else start

    def _inland(self, near: Points) -> Points:
        """Points like these irregular ones, but away from the edges of the domain.

        A parameter that has gone to an edge is brought back. If none has, coefficients are running
        away together, and the point is the first guess at the maximum.
        """
        home, u = self.estimate.maximum.guess[self.sets[near.cases]], near.at.u
        stuck = self.likelihood.coordinates.bare_linked & (np.abs(u - home) > _ON_THE_EDGE)
        back = np.where(stuck, np.clip(u, home - _WELL_INSIDE, home + _WELL_INSIDE), u)
        points = self.visit(near.cases, np.where(stuck.any(axis=1, keepdims=True), back, home))
        points.at.outcome[:] = Outcome.STALLED
        return points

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

    def improve(self, points: Points, quick: bool = False) -> Array:
        """Try other starts, in place, and say where one led higher.

        That is done where a solution is irregular, or may not be on the highest branch. If the
        likelihood has shown no other maximum, a ``quick`` search takes the constraint as flat.
        """
        improved = np.zeros(len(points), dtype=bool)
        doubtful = ~points.at.converged | self.may_branch(points.cases)
        if not len(index := np.flatnonzero(doubtful & np.isfinite(points.x.sum(axis=1)))):
            return improved
        cases, maximum = points.cases[index], self.estimate.maximum
        owner, starts = other_starts(
            maximum if self._is_the_estimates else None,
            self.sets[cases],
            self.origin.at[cases],
            ~points.at.attained[index],
            self.likelihood.coordinates,
            self.constraint.columns,
        )
        owner, (first, *others) = index[owner], self.constraint.functions
        if not others and (first.linear or first.is_costly or (quick and not maximum.modes)):
            sets = self.sets[points.cases[owner]]
            kept, starts = promising(
                self.likelihood, self.constraint, sets, points.at[owner], starts
            )
            owner, starts = owner[kept], starts[kept]
        if not len(owner):
            return improved
        near = self.origin[points.cases[owner]]
        if (irregular := ~near.at.converged).any():  # whose information is no guide to the scale
            near.at.scale[irregular] = self.visit(near.cases[irregular], starts[irregular]).at.scale
        trial = self.attempt(near, points.x[owner], starts)
        heights = merit(trial.at)
        if self._is_the_estimates:
            rivals = np.flatnonzero(
                (heights > merit(points.at)[owner] + HIGHER) & points.at.attained[owner]
            )
            heights[rivals[self._of_a_mirror_image(trial[rivals])]] = -np.inf
        order = np.lexsort((-heights, owner))
        index, places = np.unique(owner[order], return_index=True)
        best = trial[order[places]]
        wins = heights[order[places]] > merit(points.at)[index] + HIGHER
        points[index[wins]], improved[index[wins]] = best[wins], True
        return improved

    def relabelled(self, points: Points) -> Array:
        """Whether maxima under one constraint have slid over to a mirror image of the estimate."""
        estimate, origin, found = self.estimate, self.origin, np.zeros(len(points), dtype=bool)
        if self.likelihood.is_full_family:
            return found
        cases, sets = points.cases, self.sets[points.cases]
        variance = np.exp(origin.at.logdet[cases] - estimate.best.logdet[sets])
        drop = origin.at.value[cases] - points.at.value
        shallow = _SHALLOW * 2 * drop + 1 < (points.x - origin.x[cases])[:, 0] ** 2 / variance
        index = np.flatnonzero(shallow & points.at.converged & estimate.regular[sets])
        found[index] = self._of_a_mirror_image(points[index])
        return found

    def _of_a_mirror_image(self, points: Points) -> Array:
        """Whether constrained maxima belong to the same fit as the estimate, with labels swapped.

        There ψ means something else, such as the other asymptote of a logistic curve. A point
        belongs to an image if it climbs to it, and its ψ is nearer to the image's than to ψ̂.
        """
        if not len(points):
            return np.zeros(0, dtype=bool)
        sets, origin = self.sets[points.cases], self.origin[points.cases]
        tops = climb(self.likelihood, points.at.u, sets).u
        same_fit = mirrored(self.likelihood, tops, origin.at.u, sets, self.estimate.noise[sets])
        x = self.constraint.take(points.cases)(tops)[0]
        to_image, to_estimate = (np.abs(points.x - one).sum(axis=1) for one in (x, origin.x))
        return same_fit & (to_image < (1 - SAME_PLACE) * to_estimate)
