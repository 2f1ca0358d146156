"""A confidence limit by the bootstrap: the value at which its test just rejects.

Every value is tested with the same random numbers. The search runs on the scale of r, called the
*reach* when it is measured outwards from the estimate. There the normal deviate of the
bootstrap's tail is nearly linear, with a slope of about 1, so r's own limit is a good start.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from symhoa.inference import statuses
from symhoa.inference.bootstrap import Runner, Tails, scalar_tails
from symhoa.inference.intervals import confidence_sets
from symhoa.inference.scalar import Scalar
from symhoa.numerics.links import unlink
from symhoa.solve.diagnosis import CONVERGED
from symhoa.solve.profile import Points

#: A limit is found when its tail is within this many Monte Carlo errors of the nominal one.
_CLOSE_ENOUGH = 0.5
#: The most values of r that are tried for one limit. Two or three are usual.
_MOST_TRIALS = 30
#: The least value of r, and the least gap between two, that the search tells apart.
_RESOLUTION = 0.05
#: The deviate's slope in r is about 1. An estimate of it needs points this many Monte Carlo
#: errors apart, and is kept within these bounds.
_BASELINE, _SLOPES = 3.0, (0.2, 5.0)
#: A side is open if the limit is predicted this far, in r, beyond where the profile levels off.
_WELL_BEYOND = 0.5
#: Within a bracket a trial stays this share of its width from the ends, so that it shrinks.
_MARGIN = 0.2
#: Newton's method along the profile has so many steps in which to come this close to a reach.
_NEWTON_STEPS, _REACHED = 4, 1e-3
#: It is tried only for a move of at most this much in r.
_LONGEST_MOVE = 1.5


class Limit(NamedTuple):
    """``tails`` are those of the last trial, and ``held`` says that the limit is r's own."""

    value: float
    status: str
    error: float = 0.0
    tails: Tails | None = None
    held: bool = False


class _Place(NamedTuple):
    """Where r has some reach. Without ``points`` there is no such value; see the status."""

    psi: float
    status: str
    points: Points | None = None


class _Trial(NamedTuple):
    """At this reach the bootstrap's deviate is z + ``excess``."""

    reach: float
    excess: float


def bootstrap_limit(scalar: Scalar, side: int, z: float, run: Runner) -> Limit:
    """The lower limit for ``side`` -1, or the upper for 1, at which the tail is Φ(-z).

    If the estimate is at the far end of the range, the test may reject every value. The limit is
    then never drawn in beyond r's.
    """
    end, estimate = scalar.ends[side > 0], scalar.reported_estimate()[0]
    if estimate == end:
        return Limit(end, statuses.OPEN)
    trials: list[_Trial] = []
    last, tails, reach, noise = None, None, z, _RESOLUTION
    # The least reach that the profile is known not to have, and the limit if it lies there.
    ceiling, beyond = np.inf, Limit(np.nan, statuses.FAILED)
    for _ in range(_MOST_TRIALS):
        place = _place(scalar, side, reach, last)
        if place.points is not None:
            found, cause = scalar_tails(scalar, place.points, run)
            tails = found or tails
            if found is not None and cause == statuses.FAILED:  # most replicates have no maximum
                return Limit(np.nan, cause, tails=tails)
            if found is None:
                place = _Place(np.nan, cause)
        if place.points is None or tails is None:
            ceiling, beyond = reach, Limit(place.psi, place.status)
        else:
            last, noise = place, _deviate_error(z, tails)
            trials.append(_Trial(reach, tails.deviate(-side) - z))
            held = estimate == scalar.ends[side < 0] and reach <= z
            if trials[-1].excess > 0 and (held or place.status == statuses.JUMP):
                return Limit(place.psi, place.status, tails=tails, held=held)
        reach, slope, settled = _next_reach(trials, noise) if trials else (z, 1.0, False)
        if settled and reach < ceiling:
            return _finished(scalar, side, reach, noise / slope, last)._replace(tails=tails)
        if reach >= ceiling:
            floor = max((trial.reach for trial in trials if trial.reach < ceiling), default=0.0)
            if ceiling - floor < 2 * _RESOLUTION or (trials and reach > ceiling + _WELL_BEYOND):
                return beyond._replace(tails=tails)
            reach = (floor + ceiling) / 2
    return Limit(np.nan, statuses.FAILED, tails=tails)


def _deviate_error(z: float, tails: Tails) -> float:
    """The Monte Carlo standard error of the deviate, at a limit."""
    return tails.error(special.ndtr(-z)) * float(np.sqrt(2 * np.pi) * np.exp(z * z / 2))


def _next_reach(trials: list[_Trial], noise: float) -> tuple[float, float, bool]:
    """Where the excess is expected to be 0, its slope, and whether that is good enough."""
    last = trials[-1]
    apart = [trial for trial in trials if abs(trial.reach - last.reach) > _BASELINE * noise]
    slope = (last.excess - apart[-1].excess) / (last.reach - apart[-1].reach) if apart else 1.0
    slope = float(np.clip(slope, *_SLOPES))
    root = last.reach - last.excess / slope
    if abs(last.excess) < _CLOSE_ENOUGH * noise:
        return root, slope, True
    inner = max((trial for trial in trials if trial.excess < 0), default=None)
    outer = min((trial for trial in trials if trial.excess > 0), default=None)
    if inner is None or outer is None:
        return root, slope, False
    # Counts make the tail jump, so the excess may never come close to 0.
    width, share = outer.reach - inner.reach, inner.excess / (inner.excess - outer.excess)
    if width < _CLOSE_ENOUGH * noise:
        return inner.reach + share * width, slope, True
    return inner.reach + float(np.clip(share, _MARGIN, 1 - _MARGIN)) * width, slope, False


def _finished(scalar: Scalar, side: int, reach: float, error: float, last: _Place | None) -> Limit:
    """The limit at this reach. Its ``error`` on the scale of r is carried over to ψ."""
    limit, step = _place(scalar, side, reach, last), max(error, 2 * _RESOLUTION)
    if limit.points is None:
        return Limit(limit.psi, limit.status)
    beside = _place(scalar, side, reach - step if reach > 2 * step else reach + step, limit)
    gap = np.nan if beside.points is None else abs(limit.psi - beside.psi)
    return Limit(limit.psi, limit.status, gap * error / step)


def _place(scalar: Scalar, side: int, reach: float, near: _Place | None) -> _Place:
    """The value at which r has this reach: from one nearby, or else as a limit of r."""
    smooth = near is not None and near.status == CONVERGED
    if (
        near
        and near.points
        and smooth
        and (points := _by_newton(scalar, near.points, -side * reach))
    ):
        return _Place(float(unlink(points.x[0, 0], *scalar.ends)[0]), CONVERGED, points)
    upper, level = side * reach > 0, special.ndtr(max(abs(reach), _RESOLUTION))
    found = confidence_sets(scalar, float(level), "less" if upper else "greater")
    psi, status = float(found.limits[0, int(upper)]), found.limit_status[0, int(upper)]
    if status not in (CONVERGED, statuses.JUMP):
        return _Place(psi, status)
    return _Place(psi, status, scalar.solve(scalar.cases, np.array([psi])))


def _by_newton(scalar: Scalar, points: Points, target: float) -> Points | None:
    """Solve r = ``target`` along the profile, whose slope is -r dr/dψ; None if that is slow."""
    for _ in range(1 + _NEWTON_STEPS):
        r = scalar.pivots(points, False).r[0]
        if abs(r - target) < _REACHED:
            branching = scalar.profile.may_branch(points.cases)[0]
            return None if branching and scalar.profile.improve(points)[0] else points
        if not (abs(r - target) < _LONGEST_MOVE and r * target > 0):
            break
        step = (r - target) * r / points.at.profile_slope[0]
        points = scalar.profile.attempt(points, points.x + step)
    return None
