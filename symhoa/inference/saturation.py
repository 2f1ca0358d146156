"""Limits for an interest that does not seem to change with the parameters at the estimate.

Either it is constant, as the survival at time 0 is, or it has rounded to an end of its range, as
a survival far in the tail does. Probing round the estimate tells them apart.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.limit_ends import End, Reached
from symhoa.inference.limit_walk import walk_to_limits
from symhoa.inference.scalar import Scalar

#: Probes lie so many standard errors each way along each axis. The last is beyond any usual
#: confidence region.
_RADII = np.geomspace(0.25, 8, 11)
#: An interest has digits to spare within so many e-folds of an end: of one such as 1, to which it
#: rounds at 37, and of 0, where the squares of its derivatives underflow at 350.
_CLEAR, _CLEAR_OF_ZERO = 20.0, 200.0


def _clear_range(scalar: Scalar) -> Array:
    """The values on the link scale between which the interest has digits to spare."""
    sizes = [np.inf if np.isinf(end) else _CLEAR if end else _CLEAR_OF_ZERO for end in scalar.ends]
    return np.multiply(sizes, [-1, 1])


def rounded_side(scalar: Scalar, x: Array) -> Array:
    """-1 or 1 where a value on the link scale is all but at that end of the range, else 0."""
    low, high = _clear_range(scalar)
    return (x > high) * 1.0 - (x < low)


def saturated_limits(scalar: Scalar, cases: Array, side: Array, z: float) -> Reached:
    """Limits where the estimate is degenerate, or has all but reached an end of its range."""
    profile, centre, result = scalar.profile, scalar.centre[cases], Reached.nothing(len(cases))
    probes = _probes(scalar, scalar.sets[cases])
    every, flat = cases.repeat(probes.shape[1]), probes.reshape(-1, probes.shape[-1])
    x = profile.constraint.take(every)(flat)[0].reshape(len(cases), -1)
    end, clear = rounded_side(scalar, centre), np.isfinite(x) & (rounded_side(scalar, x) == 0)
    constant = (x == centre[:, None]).all(axis=1) | (end != 0) & ~clear.any(axis=1)
    result.x[:], result.end[constant & ~np.isnan(x).all(axis=1)] = centre, End.FOUND
    result.end[~constant & (side == end)] = End.OPEN
    if not len(i := np.flatnonzero(~constant & (side == -end))):
        return result
    # Go from the likeliest probe that is clear of the end to the last clear value. If that is
    # outside the set, the limit is the end, to rounding. Otherwise the walk goes on from there.
    values = profile.likelihood.value(flat, scalar.sets[every]).reshape(x.shape)
    near = profile.visit(cases[i], probes[i, np.where(clear, values, -np.inf)[i].argmax(axis=1)])
    last_clear = _clear_range(scalar)[(end[i] > 0).astype(int), None]
    start = profile.reach(profile.attempt(near, near.x, near.at.u), last_clear)
    excess = -side[i] * scalar.assess(start, side=-side[i])[0] - z
    result.end[i[excess > 0]] = End.FOUND
    if (inside := excess <= 0).any():
        result.put(i[inside], walk_to_limits(scalar, start[inside], side[i[inside]], z))
    return result


def _probes(scalar: Scalar, sets: Array) -> Array:
    """Points round each estimate, where each of ψ's coordinates is most extreme for the radius."""
    layout, best, columns = (
        scalar.estimate.layout,
        scalar.estimate.best,
        scalar.profile.constraint.columns,
    )
    axes = (np.arange(layout.size)[:, None] == columns) + np.zeros((len(sets), 1, 1))
    covariance = layout.solve(best.information[sets], axes)[0].mT
    moves = covariance / np.sqrt(covariance[..., columns].diagonal(0, 1, 2))[..., None]
    moves = np.concatenate([radius * moves for radius in (*_RADII, *-_RADII)], axis=1)
    return best.u[sets, None] + moves
