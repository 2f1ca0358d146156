"""Confidence limits by walking along the profile, which copes with irregular likelihoods.

The distance t from the start is in standard errors, and the *excess* is how far the statistic is
past z: negative inside the confidence set, and positive outside. A point found inside is proof,
but one that seems outside, or cannot be solved, may only have been tried from too far away. So it
becomes a *barrier*, which the walk closes in on by halves and tries again from nearer.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.limit_ends import End, Reached
from symhoa.inference.limit_outset import Outset, setting_out
from symhoa.inference.rstar import Pivots, signed_root
from symhoa.inference.scalar import Scalar
from symhoa.numerics.links import unlink
from symhoa.solve.newton import TOLERANCE
from symhoa.solve.profile import Points
from symhoa.solve.solution import Outcome

#: Enough passes to go to `_ENDLESS` by tripling, and then to close in on several barriers.
_PASSES = 120
#: How often a walk may go on from a higher branch, and try other starts at a barrier.
_RESTARTS, _RESCUES = 3, 2
#: The first passes only aim the later ones, so their constrained fits have these tolerances.
#: The excess is then uncertain by up to so many times the distance left to the maximum.
_ROUGH, _ROUGH_MARGIN = (1e-4, 1e-8), 10.0
#: Below this, r is mostly rounding error, and so is its slope.
_NO_R = 1e-3
#: The walk moves to a point outside the set only if its excess is below this.
_JUST_OUTSIDE = 0.25
#: A step this short should not fail from a good start.
_SHORT_STEP = 0.25
#: A stalled climb gives only a bound on |r|, so it is not used this close to the limit.
_STALL_MARGIN = 0.05
#: A barrier is tried again whenever so many points in a row have fallen inside.
_DOUBT_AFTER = 2
#: A limit is found when the excess is this small, and the step that is left, times the one
#: before it (which is about the error after it), is this small.
_CLOSE, _ACCURACY = 1e-4, 1e-8
#: The walk ends this close to a barrier, relative to t: if it is a limit, and if it is a failure.
_AT_A_LIMIT, _AT_A_FAILURE = 1e-7, 1e-3
#: It also ends when its trust radius is a tenth of the first of those.
_LEAST_RADIUS = _AT_A_LIMIT / 10
#: It ends short of a boundary once the way left is this share of the way to z.
_OUT_OF_REACH = 0.25
#: For those shares, t counts as at least this.
_SHORTEST_WAY = 0.1
#: An excess that is then still below this is rounding error, and not a jump.
_NOISE = 1e-3
#: Where ψ can go no further, its gradient has fallen below this share of what it was.
_STATIONARY = 0.01
#: A gradient that has grown this much belongs to a ψ that becomes infinite at a finite θ, as a
#: median does at a cure fraction of ½. A square root's cannot grow so much before rounding.
_DIVERGING = 1e9

#: The profile's gain is measured over stretches that are at least this share of the whole way.
_LONG_STRETCH = 0.25
#: A profile is level if a stretch, beyond so many standard errors, gains only this share of
#: what is left to z. The first pair is for a walk that could go on, the second for one that cannot.
_LEVEL, _LEVEL_WHEN_STOPPED = (100.0, 1e-6), (20.0, 3e-3)
#: So many e-folds out on a log or logit scale, rounding may soon stop the walk. No step is longer
#: than the second number until then, so that none lands far inside the rounding error.
_NEAR_ROUNDING, _MOST_FOLDS = 15.0, 6.0
#: No limit is sought beyond so many standard errors, or so many e-folds.
_ENDLESS, _ENDLESS_LINKED = 1e13, 200.0
#: A point of the set that agrees with an end of the range to this share settles the limit.
_ROUNDS_TO_END = 1e-9


def walk_to_limits(
    scalar: Scalar, start: Points, side: Array, z: float, from_rival: bool = False
) -> Reached:
    """Walk from each start to the lower (``side`` -1) or upper (1) limit at the deviate z.

    A walk ``from_rival`` maxima may pass the estimate, so it takes no notice of the sign of r.
    """
    walk = _Walk(scalar, setting_out(scalar, start, side), side, z, from_rival)
    walk.run(np.arange(len(start)))
    for _ in range(_RESTARTS):
        # On a higher branch the limit lies further out.
        points = walk.points[index := np.flatnonzero(walk.end == End.FOUND)]
        if not (higher := scalar.profile.improve(points)).any():
            break
        walk.restart(index[higher], points[higher])
    return Reached(walk.x, walk.end, walk.pivots, walk.points)


class _Walk:
    """Newton's method on the excess, within a trust radius and short of the barrier.

    The slope of r is exact, and a secant supplies that of the rest of the statistic.
    """

    def __init__(
        self, scalar: Scalar, outset: Outset, side: Array, z: float, from_rival: bool
    ) -> None:
        self.scalar, self.z, self.side, self.from_rival = scalar, z, side, from_rival
        start, unit, self.scale, self.first_slope, self.middle = outset
        self.points, n = start, len(start)
        self.home, self.stride = start.x[:, 0].copy(), side * unit
        self.x, self.end, self.pivots = self.home.copy(), np.full(n, End.FAILED), Pivots.missing(n)
        size = np.sqrt(2 * np.abs(scalar.profile.origin.at.value[start.cases] - start.at.value))
        self.pivots.r[:], self.t, self.slope = -side * size, np.zeros(n), np.ones(n)
        self.excess, self.radius = np.minimum(size - z, -_NO_R), np.full(n, max(z, 1.0))
        #: The furthest t known to be inside, the nearest found outside, and the nearest barrier.
        self.inner, self.outer, self.barrier = np.outer([-1, 1, 1], np.full(n, np.inf))
        self.by_r = scalar.question.method == "r" and z > 0
        if self.by_r:  # then the excess at the start is known
            self.excess, self.inner[size < z] = size - z, 0
            self.outer[size > z] = self.barrier[size > z] = 0
        #: How the fit at the barrier ended.
        self.outcome = np.full(n, Outcome.CONVERGED)
        #: The place, r and excess at which the present stretch began, and the last one's gain.
        self.mark, self.gain = np.array([self.t, self.pivots.r, self.excess]), np.full(n, np.inf)
        self.measured = np.zeros(n, dtype=bool)
        self.rescues, self.inside_in_a_row = np.zeros((2, n))

    def restart(self, i: Array, points: Points) -> None:
        """Go on gently from better points at the same places."""
        self.points[i], self.end[i], self.measured[i] = points, End.FAILED, False
        self.inner[i], self.outer[i], self.barrier[i] = -np.inf, np.inf, np.inf
        self.excess[i], self.radius[i] = -_NO_R, 0.5
        self.run(i)

    def run(self, i: Array) -> None:
        for number in range(_PASSES):
            if not len(i):
                return
            t, rough = self.next(i), number < len(_ROUGH)
            trial = self.solve(i, t, _ROUGH[number] if rough else TOLERANCE)
            excess, pivots = self.assess(i, trial)
            margin = rough * _ROUGH_MARGIN * np.sqrt(trial.at.decrement) * trial.at.converged
            self.bracket(i, t, excess < -margin, excess >= margin, np.isnan(excess), trial)
            found = np.zeros(len(i), dtype=bool)
            near = excess < np.where(np.isinf(self.inner[i]), np.inf, _JUST_OUTSIDE)
            if near.any():
                found[near] = self.move(
                    i[near], t[near], trial[near], excess[near], pivots.at(near)
                )
            self.radius[i[~near]] = np.abs(t - self.t[i])[~near] / 2
            i = i[~self.conclude(i, found & (not rough))]

    def next(self, i: Array) -> Array:
        t, excess, slope, radius = self.t[i], self.excess[i], self.slope[i], self.radius[i]
        inner, barrier = self.inner[i], self.barrier[i]
        step = np.where(slope > 0, -excess / slope, np.copysign(radius, -excess))
        trusted = (inner < t + step) & (t + step < barrier)
        halfway = (np.where(np.isinf(inner), t, inner) + barrier) / 2
        step = np.where(
            trusted | np.isinf(barrier) | (step < 0) & np.isinf(inner), step, halfway - t
        )
        if self.scalar.linked:
            fold = 1 / np.abs(self.stride[i])
            radius = np.minimum(radius, np.where(t > _NEAR_ROUNDING * fold, t, _MOST_FOLDS * fold))
        doubted = (self.inside_in_a_row[i] >= _DOUBT_AFTER) & ~trusted & (barrier - t < radius)
        return np.where(doubted, barrier, t + np.clip(step, -radius, radius))

    def solve(self, i: Array, t: Array, tolerance: float) -> Points:
        profile, x = self.scalar.profile, self.home[i] + self.stride[i] * t
        trial = profile.attempt(self.points[i], x[:, None], None, tolerance)
        # Other starts are tried where a short step fails, and always if a limit must lie ahead.
        short = (np.abs(t - self.t[i]) < _SHORT_STEP) & (self.rescues[i] < _RESCUES)
        # Where there are rival maxima, one of them may be the regular one that r* needs.
        strict = self.scalar.higher and self.scalar.estimate.maximum.modes
        usable = trial.at.converged if strict else trial.at.attained
        if (stuck := ~usable & (short | self.by_r & np.isfinite(self.outer[i]))).any():
            self.rescues[i[stuck]] += 1
            profile.improve(points := trial[stuck])
            trial[stuck] = points
        return trial

    def assess(self, i: Array, trial: Points) -> tuple[Array, Pivots]:
        """The excess, which is NaN where it is not known, and the pivots."""
        side, scalar = self.side[i], self.scalar
        statistic, pivots = scalar.assess(trial, side=-side)
        if self.by_r:
            # Even a climb that stalled shows that its place is inside, if it got high enough.
            top = scalar.profile.origin.at.value[trial.cases]
            bound = signed_root(top, trial.at.value, scalar.centre[trial.cases], trial.x[:, 0])
            proof = (trial.at.outcome == Outcome.STALLED) & (trial.at.value <= top)
            proof &= np.abs(bound) < self.z - _STALL_MARGIN
            pivots.r[proof] = bound[proof]
            statistic = pivots.r[:] = -side * np.abs(pivots.r) if self.from_rival else pivots.r
        return np.where(np.isfinite(statistic), -side * statistic - self.z, np.nan), pivots

    def bracket(
        self, i: Array, t: Array, inside: Array, outside: Array, failed: Array, trial: Points
    ) -> None:
        """Note what the trials show about where each limit lies."""
        self.inner[i[inside]], self.outer[i[outside]] = t[inside], t[outside]
        self.outer[i[inside & (t >= self.outer[i])]] = np.inf
        cleared, blocked = inside & (t >= self.barrier[i]), outside | failed & (t > self.t[i])
        self.barrier[i] = np.select([blocked, cleared], [t, self.outer[i]], self.barrier[i])
        self.outcome[i[blocked | failed]] = trial.at.outcome[blocked | failed]
        self.inside_in_a_row[i] = (self.inside_in_a_row[i] + 1) * inside

    def move(self, i: Array, t: Array, trial: Points, excess: Array, pivots: Pivots) -> Array:
        """Move to points that were solved, and say where they give the limit."""
        at, side, measured = trial.at, self.side[i], self.measured[i]
        step, rise = t - self.t[i], excess - self.excess[i]
        slope = side * self.stride[i] * at.profile_slope / pivots.r
        slope += measured * (rise - side * (self.pivots.r[i] - pivots.r)) / step
        # On an edge the profile's slope is mostly rounding error.
        slope = np.where((np.abs(pivots.r) > _NO_R) & at.converged, slope, rise / step)
        self.points[i], self.t[i], self.measured[i] = trial, t, True
        self.excess[i], self.slope[i] = excess, slope
        self.pivots.put(i, pivots)
        self.radius[i] = np.maximum(3 * np.abs(step), np.minimum(self.radius[i], 1))
        here = np.array([t, pivots.r, excess])
        stretch, of_r, of_excess = here - self.mark[:, i]
        long = (excess < 0) & (stretch > _LONG_STRETCH * t)
        self.gain[i[long]] = np.maximum(np.abs(of_r), of_excess)[long]
        self.mark[:, i[long]] = here[:, long]
        last = -excess / slope
        found = (
            measured & (slope > 0) & (np.abs(excess) < _CLOSE) & (np.abs(last * step) < _ACCURACY)
        )
        self.x[i] = trial.x[:, 0] + np.where(found | (excess == 0), self.stride[i] * last, 0)
        return found | (excess == 0)

    def conclude(self, i: Array, found: Array) -> Array:
        """Record how each walk would end here, and say which are over."""
        t, outcome = self.t[i], self.outcome[i]
        # A walk that began far out and came inwards has a large t, but is not far out itself.
        out = np.fmin(t, (self.points.x[i, 0] - self.middle[i]) / self.stride[i])
        way = np.minimum(np.abs(t), np.abs(out)) + _SHORTEST_WAY
        inner = np.where(np.isinf(self.inner[i]) & (self.excess[i] < 0), t, self.inner[i])
        outside, blocked = self.outer[i] == self.barrier[i], outcome == Outcome.INFEASIBLE
        finest = way * np.where(outside | blocked, _AT_A_LIMIT, _AT_A_FAILURE)
        # r* ends where the constrained maximum meets a boundary. That place is no limit.
        shortfall = -self.excess[i] / np.fmax(self.slope[i], 1)
        finest = np.where(
            ~outside & (outcome == Outcome.FLAT), np.fmax(finest, _OUT_OF_REACH * shortfall), finest
        )
        stopped = (self.barrier[i] - inner < finest) | (self.radius[i] < way * _LEAST_RADIUS)
        pinned = stopped & (self.outer[i] - inner < 2 * way * _AT_A_FAILURE)
        slope = np.linalg.norm(self.scale[i] * self.points.at.jacobian[i, 0], axis=1)
        growth = slope / self.first_slope[i]
        likelihood = self.scalar.estimate.likelihood
        causes = {
            End.FOUND: found | pinned & (np.abs(self.excess[i]) < _NOISE),
            # r* jumps when it changes branch, and then it is not to be trusted on either side.
            # At a kink only the information jumps, on one branch.
            End.JUMP: pinned & (self.by_r or not likelihood.is_smooth),
            End.OPEN: self.is_open(
                i,
                out,
                stopped | np.isfinite(self.barrier[i]) & (out > _LEVEL[0]),
                growth > _DIVERGING,
            ),
            End.EDGE: blocked & (growth < _STATIONARY) & np.isinf(self.outer[i]),
            End.BOUNDARY: ~outside
            & (outcome != Outcome.CONVERGED)
            & (outcome <= (Outcome.STALLED if likelihood.has_moving_support else Outcome.FLAT)),
        }
        over = found | stopped | causes[End.OPEN]
        self.end[i[over]] = np.select(list(causes.values()), list(causes), End.FAILED)[over]
        return over

    def is_open(self, i: Array, t: Array, stopped: Array, diverging: Array) -> Array:
        """Whether the set runs to the end of the range: the one test for a level profile."""
        endless, rounding = t > _ENDLESS, diverging
        if self.scalar.linked:
            folds, ends = t * np.abs(self.stride[i]), self.scalar.ends
            end = np.where(self.side[i] < 0, *ends)
            gap = np.abs(unlink(self.points.x[i, 0], *ends)[0] - end)
            endless = (folds > _ENDLESS_LINKED) | (gap < _ROUNDS_TO_END * np.abs(end))
            endless &= (self.excess[i] < 0) & self.measured[i]
            rounding = diverging | (folds > _NEAR_ROUNDING)
        distance, share = np.where((rounding | stopped)[:, None], _LEVEL_WHEN_STOPPED, _LEVEL).T
        # A profile that is still near its maximum may only be beginning to fall.
        size = np.abs(self.pivots.r[i])
        size = np.where(stopped & (rounding | (t > _LEVEL[0])), 1, np.where(size > _NO_R, size, 0))
        level = self.gain[i] < share * np.minimum(np.minimum(-self.excess[i], size), 1)
        return np.isinf(self.outer[i]) & (endless | level & (rounding | (t > distance)))
