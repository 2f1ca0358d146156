"""Confidence limits by Newton's method on the whole system, with no profiling.

A limit is ψ(θ) at the solution (θ, α) of

    ℓ_θ + α ψ_θ = 0,    |r(θ)| = z - c,

where c is what the method adds to |r|, such as r* - r. Each pass evaluates ℓ and φ once. Its
step has two parts: to the constrained maximum at the present ψ, and along the profile until |r|
is right. c would need third derivatives, so it is refreshed at each pass, with a secant slope.

This is fast but bold. Whatever it cannot vouch for is left to `symhoa.inference.limit_walk`.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.limit_walk import End, Reached
from symhoa.inference.rstar import Pivots
from symhoa.inference.scalar import Scalar

#: Six passes are usual. More than this many means that the system is not well behaved.
_PASSES = 16
#: Nearer to the estimate than this, c is 0/0 and must be interpolated.
_LEAST_R = 0.25
#: A point further from the profile than this, in squared standard errors, might be drawn to
#: another branch. The step that led to it is halved.
_OFF_PROFILE = 2.0
#: No step changes r by more than this.
_LONGEST_STEP = 1.0
#: Where c changes faster than this share of r, the statistic may reach z more than once.
_STEEPEST = 0.6
#: The last step is taken unchecked if the error that it leaves, in standard errors, is about this.
_ACCURACY = 1e-8


def solve_limits(scalar: Scalar, cases: Array, side: Array, z: float) -> Reached:
    """The lower (``side`` -1) or upper (1) limit of each case, where the maximum is regular.

    A limit is `End.FOUND` only if every point on the way to it was close to a regular
    constrained maximum, on its own side of the estimate and where the profile falls outwards.
    """
    profile, result = scalar.profile, Reached.nothing(len(cases))
    origin, active = profile.origin.at, np.arange(len(cases))
    top, centre, base = origin.value[cases], scalar.centre[cases], origin.u[cases]
    move = origin.tangent[cases] * (side * z * scalar.error[cases])[:, None]
    # The last good point's |r| and c, and the slope of c in |r|.
    last_r, last_c, c_slope = (
        np.zeros(len(cases)),
        np.full(len(cases), np.nan),
        np.zeros(len(cases)),
    )
    for _ in range(_PASSES):
        points = profile.visit(cases, base + move)
        at, x = points.at, points.x[:, 0]
        # The step to the constrained maximum will raise ℓ by half its decrement.
        size = np.sqrt(2 * (top - at.value) - at.decrement)
        r = -side * size
        pivots = scalar.corrected(points, r) if scalar.higher else Pivots.first_order(r)
        statistic, pivots = scalar.statistic(points, pivots, -side)
        c, slope = side * (r - statistic), at.profile_slope
        good = at.definite & (at.decrement < _OFF_PROFILE) & (size > _LEAST_R) & np.isfinite(c)
        good &= (side * slope < 0) & (side * (x - centre) >= 0)

        travelled = size - last_r
        secant = (c - last_c) / travelled
        c_slope = np.where(good & (np.abs(secant) < _STEEPEST), secant, c_slope)
        wanted = (z - size - c) / (1 + c_slope)
        wanted = np.minimum(np.maximum(wanted, -_LONGEST_STEP), _LONGEST_STEP)
        shift = -wanted * size / slope  # since d|r|/dψ = -(dℓ/dψ)/|r|

        # A secant's error is about the step before, and c's is the distance from the profile.
        error = np.abs(wanted) * (np.abs(travelled) + np.abs(wanted)) + np.sqrt(at.decrement) / 4
        done = good & (error < _ACCURACY)
        onward = at.step + at.tangent * shift[:, None]
        if good.all():
            base, move, last_r, last_c = at.u, onward, size, c
        else:
            base = np.where(good[:, None], at.u, base)
            move = np.where(good[:, None], onward, move / 2)
            last_r, last_c = np.where(good, size, last_r), np.where(good, c, last_c)
        if not done.any():
            continue
        found, left = active[done], ~done
        result.x[found], result.end[found] = (x + shift)[done], End.FOUND
        result.pivots.put(found, pivots.at(done))
        # Where the likelihood may have other branches, no higher one must pass through the limit.
        if (doubtful := done & profile.may_branch(cases)).any():
            result.end[active[doubtful][profile.improve(points[doubtful])]] = End.FAILED
        if not left.any():
            break
        state = active, cases, side, top, centre, base, move, last_r, last_c, c_slope
        active, cases, side, top, centre, base, move, last_r, last_c, c_slope = (
            array[left] for array in state
        )
    return result
