"""Find where a statistic reaches a value, by walking along the profile."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from symhoa.data.sample import Array
from symhoa.inference.newton import Outcome
from symhoa.inference.pivots import Pivots, Scalar
from symhoa.inference.profile import Points

_PASSES = 150


class End(IntEnum):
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


def find_limits(
    scalar: Scalar, start: Points, side: Array, z: float, turned: Array | float = 1.0
) -> Reached:
    """Walk from each start to the lower (``side`` -1) or upper (1) limit at the deviate z.

    ``turned`` is -1 for a walk towards the estimate from another piece of the confidence set.
    """
    walk = _Walk(scalar, start, side, z, turned * np.ones(len(start)))
    walk.run(np.arange(len(start)))
    for _ in range(3):
        # On a higher branch of the profile, the limit lies further out.
        found = np.flatnonzero(walk.end == End.FOUND)
        if not scalar.estimate.maximum.starts or not len(found):
            break
        points = walk.points[found]
        if not (better := scalar.profile.improve(points)).any():
            break
        walk.restart(found[better], points[better])
    return Reached(walk.x, walk.end, walk.points, walk.pivots)


class _Walk:
    """Newton's method on the excess of the statistic over z, which rises with the distance t.

    The slope of r is exact, and a secant supplies that of the rest. Steps stay within a trust
    radius, and within the bracket once there is one.
    """

    def __init__(self, scalar: Scalar, start: Points, side: Array, z: float, turned: Array) -> None:
        self.scalar, self.side, self.z, self.sign = scalar, side, z, -side * turned
        self.points, n = start, len(start)
        self.unit = _unit(scalar, start)
        self.home = start.x[:, 0].copy()
        self.x, self.end = np.full(n, np.nan), np.full(n, End.FAILED.value)
        self.pivots = Pivots(np.zeros(n), np.zeros(n), np.ones(n, dtype=bool))
        self.t, self.excess, self.slope = np.zeros(n), np.full(n, -z), np.ones(n)
        self.inner, self.outer = np.full(n, -np.inf), np.full(n, np.inf)
        self.radius, self.change = np.full(n, max(z, 1.0)), np.full(n, np.inf)
        self.bend, self.seen = np.zeros(n), np.zeros(n, dtype=bool)

    def restart(self, index: Array, points: Points) -> None:
        self.points[index] = points
        self.inner[index], self.outer[index], self.seen[index] = -np.inf, np.inf, False
        self.excess[index], self.radius[index], self.end[index] = -1e-3, 0.5, End.FAILED
        self.run(index)

    def run(self, active: Array) -> None:
        for _ in range(_PASSES):
            if not len(active):
                return
            near, t = self.points[active], self.next(active)
            x = self.home[active] + self.side[active] * self.unit[active] * t
            trial = self.scalar.profile.attempt(near, x[:, None])
            statistic, pivots = self.scalar.assess(trial, side=self.sign[active])
            if (good := np.isfinite(statistic)).all():
                active = active[~self.advance(active, t, trial, statistic, pivots)]
                continue
            done = np.empty(len(active), dtype=bool)
            done[good] = self.advance(
                active[good],
                t[good],
                trial[good],
                statistic[good],
                Pivots(*(a[good] for a in pivots)),
            )
            done[~good] = self.retreat(active[~good], t[~good], trial.at.outcome[~good])
            active = active[~done]

    def next(self, i: Array) -> Array:
        t, excess, slope, radius = self.t[i], self.excess[i], self.slope[i], self.radius[i]
        step = np.where(slope > 0, -excess / slope, -np.sign(excess) * radius)
        goal = t + np.minimum(np.maximum(step, -radius), radius)
        inner, outer = self.inner[i], self.outer[i]
        return np.where((inner < goal) & (goal < outer), goal, (inner + outer) / 2)

    def advance(self, i: Array, t: Array, trial: Points, statistic: Array, pivots: Pivots) -> Array:
        """Move to points that were solved, and say which walks are over."""
        sign, scale = self.sign[i], self.side[i] * self.unit[i]
        excess, step, seen = sign * statistic - self.z, t - self.t[i], self.seen[i]
        rise, change = excess - self.excess[i], np.abs(pivots.r - self.pivots.r[i])
        rest = np.where(seen, (rise - sign * (pivots.r - self.pivots.r[i])) / step, 0.0)
        slope = sign * scale * trial.at.multiplier[:, 0] / pivots.r + rest
        slope = np.where(np.abs(pivots.r) > 1e-3, slope, rise / step)
        self.points[i], self.t[i], self.excess[i], self.slope[i], self.seen[i] = (
            trial,
            t,
            excess,
            slope,
            True,
        )
        for stored, new in zip(self.pivots, pivots):
            stored[i] = new
        self.inner[i] = inner = np.where(excess < 0, t, self.inner[i])
        self.outer[i] = outer = np.where(excess < 0, self.outer[i], t)
        self.radius[i] = np.maximum(3 * np.abs(step), np.minimum(self.radius[i], 1))
        last = np.where(slope > 0, -excess / slope, np.inf)
        # The last step is not taken: its error is about its length times the one before.
        found = seen & (np.abs(excess) < 1e-4) & (np.abs(last * step) < 1e-9 * (1 + t * t))
        if (tight := outer - inner < 1e-10 * (1 + np.abs(t))).any():
            # A statistic that jumps past z has no limit, but one that is only noisy has.
            last, found = np.where(tight, 0.0, last), np.where(tight, np.abs(excess) < 1e-3, found)
        self.x[i], self.end[i[found]] = trial.x[:, 0] + scale * last, End.FOUND
        self.change[i] = np.where(seen & (np.abs(step) > 0.3 * np.abs(t)), change, self.change[i])
        if not (np.abs(t) > 5).any():
            return found | tight
        level = (self.change[i] < 1e-7) & (rise < 1e-6) & (np.abs(pivots.r) > 1e-3) & (t > 100)
        beyond = (
            np.abs(t) > 1e13 if self.scalar.ends == (-np.inf, np.inf) else np.abs(scale * t) > 200
        )
        opened = ~found & np.isinf(outer) & (level | beyond)
        self.end[i[opened]] = End.OPEN
        return found | tight | opened

    def retreat(self, i: Array, t: Array, outcome: Array) -> Array:
        """Shorten the steps that failed, and say which walks can go no further."""
        self.radius[i] = np.abs(t - self.t[i]) / 4
        # Far out the arithmetic gives way, by when r has long since levelled off.
        level = (self.change[i] < 1e-4) & (self.t[i] > 100) & np.isinf(self.outer[i])
        if np.isfinite(self.scalar.ends).any():
            level |= (np.abs(self.t[i] * self.unit[i]) > 25) & np.isinf(self.outer[i])
        causes = [level, outcome == Outcome.INFEASIBLE, outcome <= Outcome.FLAT]
        self.end[i] = np.select(causes, [End.OPEN, End.EDGE, End.BOUNDARY], End.FAILED)
        self.x[i] = self.points.x[i, 0]
        finest = np.where(outcome == Outcome.INFEASIBLE, 1e-8, 1e-3)
        return level | ~(self.radius[i] > finest * (1e-3 + np.abs(self.t[i])))


def _unit(scalar: Scalar, start: Points) -> Array:
    """The standard error, or a modest step where the maximum is not regular and has none."""
    error, regular = scalar.error[start.sets], scalar.estimate.regular[start.sets]
    if regular.all():
        return error
    modest = 1.0 if np.isfinite(scalar.ends).any() else np.abs(start.x[:, 0]) / 8 + 1e-6 * error
    return np.where(regular, error, np.fmin(error, modest))
