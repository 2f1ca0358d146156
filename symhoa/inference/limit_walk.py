"""Confidence limits by walking along the profile, which copes with irregular likelihoods.

The distance t from the start is in standard errors, and the *excess* is how far the statistic is
past z: negative inside the confidence set, and positive outside.
"""

from dataclasses import dataclass

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.rstar import Pivots
from symhoa.inference.scalar import Scalar
from symhoa.numerics.links import unlink
from symhoa.solve.newton import TOLERANCE
from symhoa.solve.profile import Points
from symhoa.solve.solution import Outcome

#: Enough passes to go to `_ENDLESS` by tripling, and then to close a bracket by halving.
_PASSES = 150
#: How often a walk may start again from a higher branch of the profile.
_RESTARTS = 3
#: The first passes only aim the later ones, so their constrained fits have these tolerances.
#: The excess is then uncertain by up to so many times the distance left to the maximum.
_ROUGH, _ROUGH_MARGIN = (1e-4, 1e-8), 10.0
#: Below this, r is mostly rounding error, and so is its slope.
_NO_R = 1e-3
#: From an excess larger than this Newton's method would only crawl back, so the walk bisects.
_FAR_OUTSIDE = 5.0
#: A limit is found when the excess is this small, and the step that is left, times the one
#: before it (which is about the error after it), is this small.
_CLOSE, _ACCURACY = 1e-4, 1e-8
#: A bracket has closed when it is this narrow, relative to t. An excess that is still above
#: `_NOISE` is then a jump in the statistic, and otherwise rounding error.
_CLOSED, _NOISE = 1e-10, 1e-3

#: A step is long if it is this share of the whole way. Only long steps show a level profile.
_LONG_STEP = 0.3
#: A profile is level if a long step, beyond so many standard errors, gains only this share of
#: what is left to z. The first pair is for a walk that could go on, the second for one that cannot.
_LEVEL, _LEVEL_WHEN_STOPPED = (100.0, 1e-6), (20.0, 3e-3)
#: So many e-folds out on a log or logit scale, rounding is about to stop the walk.
_NEAR_ROUNDING = 25.0
#: No limit is sought beyond so many standard errors, or so many e-folds.
_ENDLESS, _ENDLESS_LINKED = 1e13, 200.0
#: A point of the set that agrees with an end of the range to this share settles the limit.
_ROUNDS_TO_END = 1e-9

#: A failed step is shortened until it is this share of the way come, or has failed so often.
#: An edge of the values that ψ can take is itself the limit, so it is sought more exactly.
_GIVE_UP, _GIVE_UP_AT_EDGE = (1e-3, 15), (1e-8, 60)
#: Once steps as short as this fail, other starts are tried, but only so often in a walk.
_RESCUE_RADIUS, _RESCUES = 0.3, 2
#: At such an edge the gradient of ψ vanishes, so the profile's tangent grows at least this much.
_STEEP = 100.0
#: An irregular maximum has no standard error. The unit is then this share of the estimate's
#: size, plus this share of the formal error in case the estimate is 0.
_UNIT_OF_SIZE, _UNIT_OF_ERROR = 1 / 8, 1e-6


class End:
    """How the search for a limit ended."""

    FOUND = 0
    #: The statistic jumps past z.
    JUMP = 1
    #: The interest can go no further, although its range does, and z is not reached.
    EDGE = 2
    #: The set runs to the end of the interest's range.
    OPEN = 3
    #: The constrained maximum reaches a boundary first, where r* is undefined.
    BOUNDARY = 4
    FAILED = 5


@dataclass
class Reached:
    """For each search: where it stopped on the link scale, why, and the pivots there."""

    x: Array
    end: Array
    pivots: Pivots
    #: The last constrained maximum of a walk, in working coordinates.
    points: Points | None = None

    @classmethod
    def nothing(cls, count: int) -> "Reached":
        return cls(np.full(count, np.nan), np.full(count, End.FAILED), Pivots.missing(count))

    def put(self, index: Array, other: "Reached") -> None:
        self.x[index], self.end[index] = other.x, other.end
        self.pivots.put(index, other.pivots)

    def limits(self, side: Array) -> Array:
        """The limits on the link scale: infinite where open, and NaN where lost."""
        lost = np.where(self.end == End.OPEN, side * np.inf, np.nan)
        return np.where(self.end < End.OPEN, self.x, lost)


def walk_to_limits(
    scalar: Scalar, start: Points, side: Array, z: float, from_rival: bool = False
) -> Reached:
    """Walk from each start to the lower (``side`` -1) or upper (1) limit at the deviate z.

    A walk ``from_rival`` maxima may pass the estimate, so it takes no notice of the sign of r.
    """
    walk = _Walk(scalar, start, side, z, from_rival)
    walk.run(np.arange(len(start)))
    for _ in range(_RESTARTS):
        # On a higher branch the limit lies further out. And a bracket closes on nothing if one of
        # its ends was on a lower branch.
        misled = walk.closed(slice(None)) & (walk.end == End.FAILED)
        doubtful = ((walk.end <= End.JUMP) | misled) & scalar.profile.may_improve(walk.points)
        if not len(index := np.flatnonzero(doubtful)):
            break
        points = walk.points[index]
        if not (again := scalar.profile.improve(points) | misled[index]).any():
            break
        walk.restart(index[again], points[again])
    return Reached(walk.x, walk.end, walk.pivots, walk.points)


class _Walk:
    """Newton's method on the excess, within a trust radius, and within a bracket once it has one.

    The slope of r is exact, and a secant supplies that of the rest of the statistic.
    """

    def __init__(
        self, scalar: Scalar, start: Points, side: Array, z: float, from_rival: bool
    ) -> None:
        self.scalar, self.z, self.side, self.from_rival = scalar, z, side, from_rival
        self.points, n = start, len(start)
        self.home, self.stride = start.x[:, 0].copy(), side * _unit(scalar, start)
        self.x, self.end, self.pivots = self.home.copy(), np.full(n, End.FAILED), Pivots.missing(n)
        top = scalar.profile.origin.at.value[start.cases]
        self.pivots.r[:] = -side * np.sqrt(2 * np.abs(top - start.at.value)) * from_rival
        self.t, self.slope = np.zeros(n), np.ones(n)
        self.excess = np.minimum(np.abs(self.pivots.r) - z, -_NO_R)
        #: The furthest t known to be inside, and the nearest known to be outside.
        self.inner, self.outer = np.full(n, -np.inf), np.full(n, np.inf)
        self.radius = np.full(n, max(z, 1.0))
        #: How much the last long step gained.
        self.gain = np.full(n, np.inf)
        #: Whether the excess has been evaluated, and whether the fit at `inner` was irregular.
        self.measured, self.irregular_inside = np.zeros(n, dtype=bool), ~start.at.converged
        self.rescues, self.setbacks = np.zeros((2, n))

    def restart(self, i: Array, points: Points) -> None:
        """Go on gently from better points at the same places."""
        self.points[i], self.end[i], self.measured[i] = points, End.FAILED, False
        self.inner[i], self.outer[i], self.excess[i], self.radius[i] = -np.inf, np.inf, -_NO_R, 0.5
        self.run(i)

    def run(self, i: Array) -> None:
        for number in range(_PASSES):
            if not len(i):
                return
            t, rough = self.next(i), number < len(_ROUGH)
            trial = self.solve(i, t, _ROUGH[number] if rough else TOLERANCE)
            statistic, pivots = self.scalar.assess(trial, side=-self.side[i])
            if self.from_rival:
                statistic = pivots.r[:] = -self.side[i] * np.abs(pivots.r)
            excess = -self.side[i] * statistic - self.z
            if (good := np.isfinite(excess)).all():
                i = i[~self.advance(i, t, trial, excess, pivots, rough)]
                continue
            over, kept = np.empty(len(i), dtype=bool), pivots.at(good)
            over[good] = self.advance(i[good], t[good], trial[good], excess[good], kept, rough)
            over[~good] = self.retreat(i[~good], t[~good], trial.at.outcome[~good])
            i = i[~over]

    def next(self, i: Array) -> Array:
        t, excess, slope, radius = self.t[i], self.excess[i], self.slope[i], self.radius[i]
        inner, outer = self.inner[i], self.outer[i]
        step = np.where(slope > 0, -excess / slope, np.copysign(radius, -excess))
        trusted = (inner < t + step) & (t + step < outer) & (excess < _FAR_OUTSIDE)
        step = np.where(trusted | np.isinf(outer - inner), step, (inner + outer) / 2 - t)
        return t + np.clip(step, -radius, radius)

    def solve(self, i: Array, t: Array, tolerance: float) -> Points:
        profile, x = self.scalar.profile, self.home[i] + self.stride[i] * t
        trial = profile.attempt(self.points[i], x[:, None], None, tolerance)
        stuck = (self.radius[i] < _RESCUE_RADIUS) & (self.rescues[i] < _RESCUES)
        if (stuck := stuck & ~trial.at.converged).any():
            self.rescues[i[stuck]] += 1
            profile.improve(points := trial[stuck])
            trial[stuck] = points
        return trial

    def advance(
        self, i: Array, t: Array, trial: Points, excess: Array, pivots: Pivots, rough: bool
    ) -> Array:
        """Move to points that were solved, and say which walks are over."""
        at, side, measured = trial.at, self.side[i], self.measured[i]
        step, rise = t - self.t[i], excess - self.excess[i]
        rise_of_r = side * (self.pivots.r[i] - pivots.r)
        slope = side * self.stride[i] * at.profile_slope / pivots.r
        slope += measured * (rise - rise_of_r) / step
        # On an edge the profile's slope is mostly rounding error.
        slope = np.where((np.abs(pivots.r) > _NO_R) & at.converged, slope, rise / step)
        self.points[i], self.t[i], self.measured[i] = trial, t, True
        self.excess[i], self.slope[i] = excess, slope
        self.pivots.put(i, pivots)
        self.radius[i] = np.maximum(3 * np.abs(step), np.minimum(2 * self.radius[i], 1))
        long = np.abs(step) > _LONG_STEP * np.abs(t)
        self.gain[i[long]] = np.maximum(np.abs(rise_of_r), rise)[long]

        margin = rough * (at.decrement > TOLERANCE) * _ROUGH_MARGIN * np.sqrt(at.decrement)
        inside, outside = excess < -margin, excess >= margin
        self.inner[i[inside]], self.outer[i[outside]] = t[inside], t[outside]
        self.irregular_inside[i[inside]] = ~at.converged[inside]

        closed, last = self.closed(i), -excess / slope
        found = measured & (margin == 0) & (slope > 0) & (np.abs(excess) < _CLOSE)
        found = np.where(closed, np.abs(excess) < _NOISE, found & (np.abs(last * step) < _ACCURACY))
        self.x[i] = trial.x[:, 0] + np.where(found & ~closed, self.stride[i] * last, 0)
        # Only a supremum at an edge can jump. Between regular maxima, a branch has been missed.
        jumped = closed & self.irregular_inside[i]
        opened = self.is_open(i, stopped=False)
        self.end[i] = np.select(
            [found, jumped, opened], [End.FOUND, End.JUMP, End.OPEN], End.FAILED
        )
        return found | closed | opened

    def retreat(self, i: Array, t: Array, outcome: Array) -> Array:
        """Shorten the steps that failed, and say which walks can go no further."""
        self.setbacks[i] += 1
        self.radius[i], tangent = np.abs(t - self.t[i]) / 4, np.abs(self.points.at.tangent[i])
        at_estimate = np.abs(self.scalar.profile.origin.at.tangent[self.points.cases[i]])
        blocked = outcome == Outcome.INFEASIBLE
        edge = blocked & (tangent.max(axis=1) > _STEEP * at_estimate.max(axis=1))
        moving_support = self.scalar.estimate.likelihood.has_moving_support
        boundary = outcome <= (Outcome.STALLED if moving_support else Outcome.FLAT)
        opened = self.is_open(i, stopped=True)
        self.end[i] = np.select(
            [opened, edge, boundary], [End.OPEN, End.EDGE, End.BOUNDARY], End.FAILED
        )
        finest, most = np.where(blocked[:, None], _GIVE_UP_AT_EDGE, _GIVE_UP).T
        hopeful = (self.radius[i] > finest * (_NO_R + np.abs(self.t[i]))) & (
            self.setbacks[i] <= most
        )
        return opened | ~hopeful

    def closed(self, i: Array | slice) -> Array:
        return self.outer[i] - self.inner[i] < _CLOSED * (1 + np.abs(self.t[i]))

    def is_open(self, i: Array, stopped: bool) -> Array:
        """Whether the set runs to the end of the range: the one test for a level profile."""
        t, endless, rounding = self.t[i], self.t[i] > _ENDLESS, np.zeros(len(i), dtype=bool)
        if self.scalar.linked:
            folds, ends = t * np.abs(self.stride[i]), self.scalar.ends
            end = np.where(self.side[i] < 0, *ends)
            gap = np.abs(unlink(self.points.x[i, 0], *ends)[0] - end)
            endless = (folds > _ENDLESS_LINKED) | (gap < _ROUNDS_TO_END * np.abs(end))
            rounding = folds > _NEAR_ROUNDING
        distance, share = np.where((rounding | stopped)[:, None], _LEVEL_WHEN_STOPPED, _LEVEL).T
        level = (self.gain[i] < share * np.minimum(-self.excess[i], 1)) & (
            rounding | (t > distance)
        )
        # A profile that is still at its maximum has not begun to fall, and may yet.
        level &= stopped | (np.abs(self.pivots.r[i]) > _NO_R)
        return np.isinf(self.outer[i]) & (level | endless)


def _unit(scalar: Scalar, start: Points) -> Array:
    """The standard error at each start, or a modest step where it is not a regular maximum."""
    cases, layout = start.cases, scalar.estimate.layout
    error = np.exp((start.at.logdet - layout.logdet(start.at.information)) / 2)
    error = np.where(error > 0, error, scalar.error[cases])
    size = _UNIT_OF_SIZE * np.abs(start.x[:, 0]) + _UNIT_OF_ERROR * error
    return np.where(scalar.regular[cases], error, np.fmin(error, 1.0 if scalar.linked else size))
