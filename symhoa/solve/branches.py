"""Starts from which to look for a higher branch of a profile likelihood."""

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.interests import Constraint, Function, Quantity
from symhoa.parameters.links import LINE
from symhoa.solve.contest import Maximum
from symhoa.solve.newton import maximise
from symhoa.solve.solution import Solution

#: A constrained maximum replaces another if its ℓ is higher by more than the solver's error.
HIGHER = 1e-6
#: A climb that is this far above the estimate has shown all it can, and may never end.
RUNAWAY = 10.0
#: After a failure, other starts lie these many standard errors along ψ's own coordinates, and this
#: far up each log scale. Only so many coordinates of each kind are tried.
_SHIFTS, _WIDER, _MOST_AXES = (-10.0, -2.0, 2.0, 10.0), 2.0, 4
#: Two rough climbs whose ℓ differ by less than this have reached the same maximum.
_SAME = 1e-4
#: A maximum on the tangent plane may gain about this much in ℓ on a curved constraint itself.
_PLANE_SLACK = 3.0


def merit(at: Solution) -> Array:
    """The height of each maximum. An interior one beats an edge of the same height."""
    return np.where(at.attained, at.value + 2 * HIGHER * at.converged, -np.inf)


def other_starts(
    maximum: Maximum | None,
    sets: Array,
    summits: Solution,
    failed: Array,
    coordinates: Coordinates,
    columns: Array,
) -> tuple[Array, Array]:
    """Starts for a batch of constrained fits, each with the number of the fit that it is for.

    They are the free maxima (``summits``), what the search for those saw, and for fits that
    ``failed``, points far along the constraint's ``columns`` or at a wider scale.
    """
    every = np.arange(len(sets))
    groups = [(every, summits.u)]
    if maximum is not None:
        moved = (maximum.start[sets] != maximum.guess[sets]).any(axis=1)
        groups += [(every, maximum.guess[sets]), (every[moved], maximum.start[sets[moved]])]
        for j, one in enumerate(sets.tolist()):
            seen = [maximum.starts[one]] if one in maximum.starts else []
            seen += [maximum.modes[one].u] if one in maximum.modes else []
            groups += [(np.full(len(u), j), u) for u in seen]
    if failed.any() and not coordinates.layout.grouped:
        index, u, axes = every[failed], summits.u[failed], np.eye(coordinates.size)
        errors = np.abs(coordinates.layout.diagonal(summits.information[failed])) ** -0.5
        own, wider = axes[columns[:_MOST_AXES]], axes[coordinates.linked][:_MOST_AXES]
        groups += [(index, u + shift * errors * axis) for shift in _SHIFTS for axis in own]
        groups += [(index, u + _WIDER * axis) for axis in wider]
    owner, starts = map(np.concatenate, zip(*groups))
    usable = np.isfinite(starts).all(axis=1)
    return owner[usable], starts[usable]


def promising(
    likelihood: Likelihood, constraint: Constraint, sets: Array, found: Solution, starts: Array
) -> tuple[Array, Array]:
    """Which starts may lead higher than the maxima ``found``, and better starts in their place.

    Each is climbed roughly on the plane that is tangent to the one constraint at that maximum,
    which costs nothing to evaluate. Where the maximum is irregular, every start is kept as it is.
    """
    kept, starts = ~found.converged, starts.copy()
    if not len(i := np.flatnonzero(found.converged)):
        return kept, starts
    gradient, coordinates = found.jacobian[i, 0][:, constraint.slots[0]], likelihood.coordinates
    plane = Function([Quantity(constraint.columns, gradient, LINE)], None, LINE)
    ends = maximise(
        lambda u, active: likelihood(u, sets[i[active]]),
        coordinates,
        starts[i],
        Constraint([plane], coordinates),
        plane.jet(found.u[i])[0][:, None],
        found.scale[i],
        tolerance=HIGHER,
        abandon=lambda best, active: best.value > found.value[i[active]] + RUNAWAY,
    )
    gain, slack = ends.value - found.value[i], _PLANE_SLACK * (not constraint.functions[0].linear)
    other = np.flatnonzero((gain > HIGHER) | ends.converged & (-slack < gain) & (gain < -_SAME))
    # Many starts lead to each of the other maxima, and one of them is enough.
    ties = np.c_[found.u[i[other]], np.round(gain[other] / _SAME)]
    kept[i[other[np.unique(ties, axis=0, return_index=True)[1]]]] = True
    starts[i] = ends.u
    return kept, starts
