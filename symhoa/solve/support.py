"""Look for a supremum where a parameter reaches the end of its domain on a moving support.

At ξ = −1 the generalised Pareto density no longer falls to 0 at the end of its support. The
likelihood always has a local supremum there, which can be higher than a maximum inside.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.solve.newton import Abandon
from symhoa.solve.ridge import holding
from symhoa.solve.solution import Solution
from symhoa.solve.starts import best_of, values_at

#: An end of the domain is within reach if it is fewer standard errors away than this.
_REACH = 5.0
#: The parameter is held at e⁻⁴, or 2%, of its distance from the end.
_APPROACH = 4.0
#: Moves of another parameter on its log scale, one of which should keep the data in the support.
_WIDENINGS = 0.0, 0.1, 0.25, 0.5, 1.0
#: Before the others are fitted, a point that is worse by this much a row is hopeless.
_HOPELESS_PER_ROW = 1.0
#: After they are fitted, the last 2% of the way can add about this much to ℓ.
_LAST_GAIN = 0.3
#: That comparison needs only a rough maximum.
_ROUGH, _PASSES = 1e-3, 25


def starts_beside_the_edge(likelihood: Likelihood, at: Solution, sets: Array) -> Array:
    """Starts of shape (data sets, ends, size), or NaN where an end cannot beat ``at``."""
    coordinates = likelihood.coordinates
    ends = [
        (span.start, side)
        for one, span in zip(coordinates.predictors, coordinates.spans)
        for side, end in zip((-1, 1), one.domain[:2])
        if one.basis is None and np.isfinite(end)
    ]
    starts = np.full((len(sets), len(ends), coordinates.size), np.nan)
    if not len(sets):
        return starts
    identity = np.eye(coordinates.size)
    variances = coordinates.layout.solve(at.information, np.tile(identity, (len(sets), 1, 1)))[0]
    for k, (column, side) in enumerate(ends):
        # On a log scale, the standard error is relative to the distance from the end.
        if not len(j := np.flatnonzero(variances[:, column, column] > _REACH**-2)):
            continue
        others = identity[coordinates.bare_linked & (identity[column] == 0)]
        moves = np.concatenate([0 * identity[:1], *(size * others for size in _WIDENINGS[1:])])
        points = at.u[j, None] + side * _APPROACH * identity[column] + moves
        values = values_at(likelihood, points, sets[j])
        drop = _HOPELESS_PER_ROW * likelihood.sample.counts()[sets[j]]
        if (hopeful := values.max(axis=1) > at.value[j] - drop).any():
            j, points = j[hopeful], best_of(points, values)[hopeful, 0]
            floor, columns = at.value[j] - _LAST_GAIN, np.full(len(j), column)
            held = holding(likelihood, points, sets[j], columns, _PASSES, _enough(floor))
            close = held.value + held.decrement > floor
            starts[j[close], k] = held.u[close]
    return starts


def _enough(floor: Array) -> Abandon:
    """Stop at a rough maximum, or when it is plain that the value will stay below ``floor``."""

    def enough(run: Solution, active: Array) -> Array:
        low = run.value + run.decrement < floor[active]
        return run.definite & (low | (run.decrement < _ROUGH))

    return enough
