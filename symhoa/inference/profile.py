"""Maxima under a constraint ψ(θ) = ψ₀, reached by continuation from the estimate."""

from dataclasses import dataclass

import numpy as np

from symhoa.data.sample import Array
from symhoa.inference.constraint import Constraint
from symhoa.inference.estimate import Estimate, HigherMaximum
from symhoa.inference.likelihood import Likelihood
from symhoa.inference.newton import TOLERANCE, Solution, maximise
from symhoa.inference.step import Position, constrained_step

_ITERATIONS = 100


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
        step = constrained_step(
            self.constraint, Position(0 * x, jacobian, hessians), 0 * free.score, free.information
        )
        fields = free.u, free.value, free.score, free.information, free.outcome
        return Points(sets, x, Solution(*fields, *step))

    def attempt(
        self, near: Points, x: Array, start: Array | None = None, tolerance: float = TOLERANCE
    ) -> Points:
        """One solve at x, by default from a step along the tangent at ``near``."""
        sets, likelihood = near.sets, self.likelihood
        if start is None:
            start = near.at.u + near.at.tangent * (x - near.x) if x.shape[1] == 1 else near.at.u
        at = maximise(
            lambda u, active: likelihood(u, sets[active]),
            likelihood.coordinates,
            start,
            self.constraint,
            x,
            near.at.scale,
            _ITERATIONS,
            tolerance,
        )
        if likelihood is self.estimate.likelihood:
            self._check_height(sets, at)
        return Points(sets, x, at)

    def _check_height(self, sets: Array, at: Solution) -> None:
        estimate = self.estimate
        excess = at.value - estimate.best.value[sets]
        if (excess > 1e-5).any():
            higher = (
                (excess > 1e-5 + 1e3 * estimate.noise[sets])
                & (at.outcome <= 2)
                & estimate.measurable[sets]
            )
            if higher.any():
                raise HigherMaximum(sets[higher], at.u[higher])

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

    def improve(self, points: Points) -> Array:
        """Try other starts, in place, where there may be other branches. Says where one won."""
        maximum = self.estimate.maximum
        own = self.likelihood is self.estimate.likelihood
        doubtful = ~points.at.attained
        if own and maximum.starts:
            doubtful = doubtful | np.isin(points.sets, list(maximum.starts))
        improved = np.zeros(len(points), dtype=bool)
        if not doubtful.any():
            return improved
        index = np.flatnonzero(doubtful)
        starts = [
            self._other_starts(int(points.sets[j]), own and bool(points.at.attained[j]))
            for j in index
        ]
        owner = index.repeat([len(s) for s in starts])
        trial = self.attempt(
            self.origin[points.sets[owner]], points.x[owner], np.concatenate(starts)
        )
        value = np.where(trial.at.attained, trial.at.value, -np.inf)
        order = np.lexsort((-value, owner))
        best = order[np.searchsorted(owner[order], index)]
        wins = value[best] > np.where(
            points.at.attained[index], points.at.value[index] + 1e-6, -np.inf
        )
        points[index[wins]], improved[index[wins]] = trial[best[wins]], True
        return improved

    def _other_starts(self, one: int, solved: bool) -> Array:
        """Other maxima and starts; after a failure also points far along the coordinates of ψ.

        Those can lie beyond a pole of ψ, such as μ = 0 in σ/μ, which continuation cannot cross.
        """
        maximum, starts = self.estimate.maximum, []
        if self.likelihood is self.estimate.likelihood:
            starts += [maximum.starts[one]] if one in maximum.starts else []
            starts += [maximum.modes[one].u] if one in maximum.modes else []
        if not solved:
            at, layout = self.origin.at[[one]], self.likelihood.coordinates.layout
            errors = np.abs(layout.diagonal(at.information)) ** -0.5
            axes = (self.constraint.columns[:8, None] == np.arange(layout.size)) * errors
            starts += [at.u + size * axes for size in (-30, -8, -2, 2, 8, 30)]
            starts += [at.u * (1 - 2 * (axes != 0))]
        return np.concatenate(starts)
