"""Confidence limits by Newton's method on the whole system, with no profiling.

A limit is ψ(θ) at the solution (θ, α) of

    ℓ_θ + α ψ_θ = 0,    |r(θ)| = z - c,

where c is what the method adds to |r|, such as r* - r. Each pass evaluates ℓ and φ once. Its
step has two parts: to the constrained maximum at the present ψ, and along the profile until |r|
is right. c would need third derivatives, so it is refreshed at each pass, with a secant slope.

This is fast but bold. Whatever it cannot vouch for is left to `symhoa.inference.limit_walk`.
"""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.limit_ends import End, Reached
from symhoa.inference.rstar import Pivots
from symhoa.inference.scalar import Scalar
from symhoa.solve.profile import Points

#: Five or six passes are usual. More than this many means that the system is not well behaved.
_PASSES = 14
#: Nearer to the estimate than this, c is 0/0 and must be interpolated.
_LEAST_R = 0.25
#: A point further from the profile than this, in standard errors, might be drawn to another
#: branch. The step that led to it is halved.
_OFF_PROFILE = 1.5
#: No step changes r by more than this.
_LONGEST_STEP = 1.0
#: A generous bound on the error in c, for each standard error that a point is off the profile.
_SENSITIVITY = 0.25
#: A secant is used only if that error changes it by less than this.
_CLEAN_SECANT = 0.1
#: Where c changes faster than this share of r, the statistic may reach z more than once.
_STEEPEST = 0.6
#: The last step is taken unchecked if it leaves at most this error, in standard errors.
_ACCURACY = 2e-8


class _Last(NamedTuple):
    """The last good point of each search: |r|, c and its slope, and how far off the profile."""

    u: Array
    size: Array
    c: Array
    c_slope: Array
    off: Array


def solve_limits(
    scalar: Scalar, cases: Array, side: Array, z: Array | float, past_pole: bool = False
) -> Reached:
    """The lower (``side`` -1) or upper (1) limit of each case, where the maximum is regular.

    A limit is `End.FOUND` only if every point on the way to it was close to a regular
    constrained maximum, on its own side of the estimate and where the profile falls outwards.
    A limit that is known to lie ``past_pole`` of the interest is on the other side.
    """
    profile, result = scalar.profile, Reached.nothing(len(cases))
    origin, active, zeros = profile.origin.at, np.arange(len(cases)), np.zeros(len(cases))
    last = _Last(origin.u[cases], zeros, zeros, zeros, zeros + np.inf)
    move = origin.tangent[cases] * (side * z * scalar.error[cases])[:, None]
    unchecked, goal = [], z + zeros
    for _ in range(_PASSES):
        points = profile.visit(cases, last.u + move)
        at, x = points.at, points.x[:, 0]
        # The step to the constrained maximum will raise ℓ by half its decrement.
        size = np.sqrt(2 * (origin.value[cases] - at.value) - at.decrement)
        r, off, slope = -side * size, np.sqrt(at.decrement), at.profile_slope
        pivots = scalar.corrected(points, r) if scalar.higher else Pivots.first_order(r)
        statistic, pivots = scalar.statistic(points, pivots, -side)
        c = side * (r - statistic)
        good = at.definite & (off < _OFF_PROFILE) & (size > _LEAST_R) & np.isfinite(c)
        good &= (side * slope < 0) & ((side * (x - scalar.centre[cases]) >= 0) | past_pole)

        travelled = np.abs(size - last.size)
        secant, blur = (c - last.c) / (size - last.size), _SENSITIVITY * last.off / travelled
        clean = (blur < _CLEAN_SECANT) & (travelled > _ACCURACY)
        c_slope = np.where(clean, secant, last.c_slope)
        wanted = (goal - size - c) / (1 + c_slope)  # the change in |r|
        wanted = np.minimum(np.maximum(wanted, -_LONGEST_STEP), _LONGEST_STEP)
        shift = -wanted * size / slope  # the change in ψ, since d|r|/dψ = -(dℓ/dψ)/|r|
        error = np.abs(wanted) * np.fmin(travelled + blur, 1) + _SENSITIVITY * off

        here, onward = _Last(at.u, size, c, c_slope, off), at.step + at.tangent * shift[:, None]
        if good.all():
            last, move = here, onward
        else:
            last = _Last(*(np.where(good, new.T, old.T).T for new, old in zip(here, last)))
            move = np.where(good[:, None], onward, move / 2)
        gentle = np.abs(last.c_slope) < _STEEPEST
        done = good & gentle & (error < _ACCURACY)
        if (left := gentle & ~done).all():
            continue
        result.x[active[done]], result.end[active[done]] = (x + shift)[done], End.FOUND
        result.pivots.put(active[done], pivots.at(done))
        if (doubtful := done & profile.may_branch(cases)).any():
            unchecked.append((active[doubtful], points[doubtful]))
        if not left.any():
            break
        active, cases, side, move = active[left], cases[left], side[left], move[left]
        last, goal = _Last(*(array[left] for array in last)), goal[left]
    if unchecked:  # where the profile may have other branches, none must be higher at the limit
        numbers, parts = zip(*unchecked)
        higher = profile.improve(Points.joined(parts), quick=True)
        result.end[np.concatenate(numbers)[higher]] = End.FAILED
    return result
