"""Find where a statistic reaches a value, by walking along the profile."""

from dataclasses import dataclass

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.rstar import LARGEST_CORRECTION, Pivots, Scalar
from symhoa.solve.newton import TOLERANCE
from symhoa.solve.profile import Points
from symhoa.solve.solution import Outcome

_PASSES = 150
#: The first passes only aim the later ones, so their constrained fits need not be exact.
_ROUGH = (1e-4, 1e-8)


class End:
    """How a walk ended."""

    FOUND = 0
    #: The value is never reached, however far the interest goes.
    OPEN = 1
    #: The interest cannot go further, and the value is not reached.
    EDGE = 2
    #: The constrained maximum reaches a boundary first, where r* is undefined.
    BOUNDARY = 3
    FAILED = 4


@dataclass
class Reached:
    """Where each walk ended on the link scale and why, its last point, and the pivots there."""

    x: Array
    end: Array
    points: Points
    pivots: Pivots


def find_limits(scalar: Scalar, start: Points, side: Array, z: float) -> Reached:
    """Walk from each start to the lower (``side`` -1) or upper (1) limit at the deviate z."""
    walk = _Walk(scalar, start, side, z)
    walk.run(np.arange(len(start)))
    for _ in range(3):
        # A bracket closes on nothing if one of its ends was on a lower branch of the profile.
        misled = (walk.end == End.FAILED) & (walk.outer - walk.inner < 1e-6)
        misled &= ~(np.abs(walk.pivots.correction) > LARGEST_CORRECTION)
        # On a higher branch, the limit lies further out.
        ended = (walk.end == End.FOUND) | misled
        if not len(index := np.flatnonzero(ended & scalar.profile.may_improve(walk.points))):
            break
        points = walk.points[index]
        if not (again := scalar.profile.improve(points) | misled[index]).any():
            break
        walk.restart(index[again], points[again])
    return Reached(walk.x, walk.end, walk.points, walk.pivots)


class _Walk:
    """Newton's method on the excess of the statistic over z, which rises with the distance t.

    The slope of r is exact, and a secant supplies that of the rest. Steps stay within a trust
    radius, and within the bracket once there is one.
    """

    def __init__(self, scalar: Scalar, start: Points, side: Array, z: float) -> None:
        self.scalar, self.z, self.sign = scalar, z, -side
        self.points, n = start, len(start)
        self.home, self.stride = start.x[:, 0].copy(), side * _unit(scalar, start)
        self.x, self.end = np.full(n, np.nan), np.full(n, End.FAILED)
        self.pivots = Pivots.zeros(n)
        self.t, self.excess, self.slope = np.zeros(n), np.full(n, -max(z, 1e-3)), np.ones(n)
        self.inner, self.outer = np.full(n, -np.inf), np.full(n, np.inf)
        self.radius = np.full(n, max(z, 1.0))
        #: How much r changed over the last long step.
        self.change = np.full(n, np.inf)
        self.seen, self.rescues, self.setbacks = np.zeros(n, bool), np.zeros(n), np.zeros(n)

    def restart(self, index: Array, points: Points) -> None:
        self.points[index] = points
        self.inner[index], self.outer[index], self.seen[index] = -np.inf, np.inf, False
        self.excess[index], self.radius[index], self.end[index] = -1e-3, 0.5, End.FAILED
        self.run(index)

    def run(self, active: Array) -> None:
        for number in range(_PASSES):
            if not len(active):
                return
            t = self.next(active)
            x = self.home[active] + self.stride[active] * t
            self.rough = number < len(_ROUGH)
            tolerance = _ROUGH[number] if self.rough else TOLERANCE
            trial = self.scalar.profile.attempt(self.points[active], x[:, None], None, tolerance)
            if not trial.at.converged.all():
                self.rescue(active, trial)
            statistic, pivots = self.scalar.assess(trial, side=self.sign[active])
            if (good := np.isfinite(statistic)).all():
                active = active[~self.advance(active, t, trial, statistic, pivots)]
                continue
            done, kept = np.empty(len(active), dtype=bool), pivots.at(good)
            done[good] = self.advance(active[good], t[good], trial[good], statistic[good], kept)
            done[~good] = self.retreat(active[~good], t[~good], trial.at.outcome[~good])
            active = active[~done]

    def rescue(self, i: Array, trial: Points) -> None:
        """A few times in a walk, try other starts where shorter steps have not helped."""
        stuck = ~trial.at.converged & (self.radius[i] < 0.3) & (self.rescues[i] < 2)
        if stuck.any():
            self.rescues[i[stuck]] += 1
            points = trial[stuck]
            self.scalar.profile.improve(points)
            trial[stuck] = points

    def next(self, i: Array) -> Array:
        t, excess, slope, radius = self.t[i], self.excess[i], self.slope[i], self.radius[i]
        step = np.where(slope > 0, -excess / slope, np.copysign(radius, -excess))
        inner, outer = self.inner[i], self.outer[i]
        goal = t + step
        # From far outside, Newton's method would only crawl back.
        trusted = (inner < goal) & (goal < outer) & (excess < 5)
        step = np.where(trusted | np.isinf(outer - inner), step, (inner + outer) / 2 - t)
        return t + np.minimum(np.maximum(step, -radius), radius)

    def advance(self, i: Array, t: Array, trial: Points, statistic: Array, pivots: Pivots) -> Array:
        """Move to points that were solved, and say which walks are over."""
        sign, stride, seen = self.sign[i], self.stride[i], self.seen[i]
        excess, step = sign * statistic - self.z, t - self.t[i]
        rise, change = excess - self.excess[i], sign * (pivots.r - self.pivots.r[i])
        slope = seen * (rise - change) / step - sign * stride * trial.at.profile_slope / pivots.r
        # On an edge the profile's slope is mostly rounding error.
        slope = np.where((np.abs(pivots.r) > 1e-3) & trial.at.converged, slope, rise / step)
        self.points[i], self.t[i], self.seen[i] = trial, t, True
        self.excess[i], self.slope[i] = excess, slope
        for stored, new in zip(self.pivots, pivots):
            stored[i] = new
        margin = 10 * np.sqrt(trial.at.decrement) * (trial.at.decrement > TOLERANCE) * self.rough
        self.inner[i] = inner = np.where(excess < -margin, t, self.inner[i])
        self.outer[i] = outer = np.where(excess >= margin, t, self.outer[i])
        self.radius[i] = np.maximum(3 * np.abs(step), np.minimum(2 * self.radius[i], 1))
        last = -excess / slope
        # The last step is not taken: its error is about its length times the one before.
        found = (
            seen
            & (margin == 0)
            & (slope > 0)
            & (np.abs(excess) < 1e-4)
            & (np.abs(last * step) < 1e-8)
        )
        if (tight := outer - inner < 1e-10 * (1 + np.abs(t))).any():
            # A statistic that jumps past z has no limit, but one that is only noisy has.
            last, found = np.where(tight, 0.0, last), np.where(tight, np.abs(excess) < 1e-3, found)
        self.x[i], self.end[i[found]] = trial.x[:, 0] + stride * last, End.FOUND
        if not (np.abs(t) > 5).any():
            return found | tight
        self.change[i] = np.where(np.abs(step) > 0.3 * np.abs(t), np.abs(change), self.change[i])
        level = (self.change[i] < 1e-6) & (rise < 1e-5) & (np.abs(pivots.r) > 1e-3) & (t > 100)
        if self.scalar.linked:
            # Any further, and the interest would meet the end of its range in rounding.
            settled = np.maximum(self.change[i], rise) < 3e-3 * np.minimum(-excess, 1)
            level |= settled & (np.abs(stride * t) > 25) & (np.abs(pivots.r) > 0.1)
        beyond = np.abs(stride * t) > 200 if self.scalar.linked else np.abs(t) > 1e13
        opened = ~found & np.isinf(outer) & (level | beyond)
        self.end[i[opened]] = End.OPEN
        return found | tight | opened

    def retreat(self, i: Array, t: Array, outcome: Array) -> Array:
        """Shorten the steps that failed, and say which walks can go no further."""
        self.setbacks[i] += 1
        self.radius[i], here = np.abs(t - self.t[i]) / 4, self.points[i]
        # Far out the arithmetic gives way, by when r has levelled off well short of z.
        level = (self.change[i] < 1e-3 * np.minimum(-self.excess[i], 1)) & (self.t[i] > 20)
        if self.scalar.linked:
            level |= (np.abs(self.t[i] * self.stride[i]) > 25) & (self.change[i] < 0.01)
        level &= np.isinf(self.outer[i])
        # At an end of its range the gradient of the interest vanishes, and the tangent grows.
        origin = self.scalar.profile.origin.at.tangent[here.sets]
        steep = np.abs(here.at.tangent).max(axis=1) > 100 * np.abs(origin).max(axis=1)
        blocked = outcome == Outcome.INFEASIBLE
        bounded = outcome <= Outcome.FLAT
        if self.scalar.estimate.likelihood.model.module.EDGED:
            bounded |= outcome == Outcome.STALLED
        causes = [level, blocked & steep, bounded]
        self.end[i] = np.select(causes, [End.OPEN, End.EDGE, End.BOUNDARY], End.FAILED)
        self.x[i] = here.x[:, 0]
        finest = np.where(blocked, 1e-8, 1e-3) * (1e-3 + np.abs(self.t[i]))
        return level | ~(self.radius[i] > finest) | (self.setbacks[i] > np.where(blocked, 60, 15))


def _unit(scalar: Scalar, start: Points) -> Array:
    """The standard error, or a modest step where the maximum is not regular and has none."""
    error, regular = scalar.error[start.sets], scalar.estimate.regular[start.sets]
    if regular.all():
        return error
    modest = 1.0 if scalar.linked else np.abs(start.x[:, 0]) / 8 + 1e-6 * error
    return np.where(regular, error, np.fmin(error, modest))
