"""The values of a covariate x at which the test of g(θ, x) = c is not rejected.

That is the confidence set for the solution x(θ) of the equation, since r and r* depend only on
the hypothesis, and not on how it is written. It may be unbounded or in pieces, as Fieller's is.
The statistic is scanned over the whole range of x in one batch, and each crossing is then refined.
"""

from collections.abc import Callable

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference import statuses
from symhoa.inference.equation import ACCURACY, JUMP, Equation, crossings
from symhoa.inference.intervals import ConfidenceSets, deviate
from symhoa.inference.limiting_model import in_the_limit
from symhoa.inference.question import TAILS
from symhoa.inference.rstar import Pivots
from symhoa.parameters.interests import Function
from symhoa.parameters.links import LINE, Ends
from symhoa.solve.diagnosis import CONVERGED
from symhoa.solve.estimate import Estimate

#: A turning point of the statistic that comes this close to ±z might cross it between two points
#: of the scan. Its neighbourhood is scanned again, so many times and with so many points.
_NEAR_MISS, _ZOOMS, _ZOOM_POINTS = 0.5, 3, 10
#: Where the arithmetic ends the scan early, the set is open if the last step gained under this
#: share of what was left to z.
_LEVEL = 0.1
#: The statuses that a set takes from its limits, the gravest first.
_TROUBLE = (statuses.FAILED, statuses.NULL_BOUNDARY, statuses.UNATTAINABLE, statuses.UNRELIABLE)


def solution_set(
    estimate: Estimate,
    build: Callable[[Array], Function],
    target: float,
    method: str,
    level: float,
    alternative: str,
    span: tuple[float, float],
    ends: Ends = LINE,
) -> ConfidenceSets:
    """The confidence set for x, as a single case.

    ``build(x)`` gives g, with a member for each value of x. ``span`` is the range of x in the
    data, and ``ends`` its domain. Of several solutions, the estimate is that nearest to the data.
    """
    equation = Equation(estimate, build, target, method, span, ends)
    z, tail = deviate(level, alternative), TAILS[alternative]
    solution, error = equation.solution()
    edges, edge_status, pivots = _edges(equation, max(abs(z), ACCURACY), solution)
    outermost = [0, -1] if z >= 0 else [-1, 0]
    limits, limit_status = equation.natural(edges[outermost]), edge_status[outermost]
    pieces = [(a, b) for a, b in equation.natural(edges).reshape(-1, 2).tolist()]
    if tail:
        unasked = int(tail > 0)
        limits[unasked], limit_status[unasked] = equation.ends[unasked], statuses.ONE_SIDED
        edge_status = limit_status
    trouble = [status for status in _TROUBLE if status in edge_status]
    trouble += [statuses.UNATTAINABLE] * bool(np.isnan(solution))
    scalar = equation.scalar(np.zeros(1))
    scalar = in_the_limit(scalar) or scalar
    return ConfidenceSets(
        equation.natural(np.array([solution])),
        np.array([error]),
        limits[None],
        np.array([*trouble, scalar.estimate.statuses()[0]][:1], dtype=object),
        limit_status[None],
        pivots.at(np.array([outermost])),
        {0: pieces} if len(pieces) > 1 and not tail else {},
        set(),
        *scalar.phi_used(),
    )


def _scanned(equation: Equation, z: float, solution: float) -> tuple[Array, Array]:
    """Places in order, and the statistic at each; those at which it is unknown are left out."""
    s, values = np.empty((2, 0))
    new = equation.scan if np.isnan(solution) else np.append(equation.scan, solution)
    for _ in range(1 + _ZOOMS):
        found, undefined = equation.screened(new, z)
        # Outside the data, nothing counts that lies beyond a place where g is undefined.
        low, high = (np.abs(new[undefined & (k * new > 1)]).min(initial=np.inf) for k in (-1, 1))
        known = np.isfinite(found) & (-low < new) & (new < high)
        s, first = np.unique(np.r_[s, new[known]], return_index=True)
        values = np.r_[values, found[known]][first]
        rises, size = np.diff(values), np.abs(values[1:-1])
        bulge = np.abs(rises[:-1]) + np.abs(rises[1:])
        turning = (rises[:-1] * rises[1:] < 0) & (np.abs(size - z) < np.minimum(bulge, _NEAR_MISS))
        if not turning.any():
            break
        new = np.linspace(s[:-2][turning], s[2:][turning], _ZOOM_POINTS)[1:-1].ravel()
    return s, values


def _edges(equation: Equation, z: float, solution: float) -> tuple[Array, Array, Pivots]:
    """The ends of all the pieces in order, the status of each, and the pivots there."""
    estimate = equation.estimate
    scalar = equation.scalar(np.zeros(1))
    usable = (in_the_limit(scalar) or scalar).usable[0]
    s, values = _scanned(equation, z, solution) if usable else (np.empty(0), np.empty(0))
    # -1 below -z, 0 within the set, and 1 above z.
    zone = np.sign(values) * (np.abs(values) > z)
    steps = [
        (j, z * (lower + upper))
        for j in np.flatnonzero(np.diff(zone))
        for lower, upper in _passed(int(zone[j]), int(zone[j + 1]))
    ]
    edges, status, pivots = np.empty(0), np.empty(0, dtype=object), Pivots.missing(0)
    if steps:
        before, goal = map(np.array, zip(*steps))
        pair = np.array([before, before + 1])
        edges, left = crossings(
            lambda at, k: equation.statistic(at, z) - goal[k], s[pair], values[pair] - goal
        )
        tests = equation.tests(edges)
        status, pivots = np.where(np.isnan(tests.statistic), tests.status, CONVERGED), tests.pivots
        status[tests.status == statuses.UNRELIABLE] = statuses.UNRELIABLE
        status[np.abs(left) > JUMP] = statuses.JUMP
        edges[np.isnan(left)] = np.nan
        status[np.isnan(left) & (status != statuses.NULL_BOUNDARY)] = statuses.FAILED
    for end, inward in ((0, 1), (-1, -2)):
        if len(s) and not zone[end]:
            gain = abs(values[end] - values[inward]) if len(s) > 1 else np.inf
            is_open = s[end] == equation.scan[end] or gain < _LEVEL * (z - abs(values[end]))
            place = len(edges) if end else 0
            edges = np.insert(
                edges, place, np.sign(equation.scan[end]) * np.inf if is_open else np.nan
            )
            status = np.insert(status, place, statuses.OPEN if is_open else statuses.FAILED)
            pivots = Pivots(*map(np.insert, pivots, [place] * len(pivots), Pivots.missing(1)))
    if len(edges):
        return edges, status, pivots
    cause = statuses.UNATTAINABLE if len(s) else statuses.FAILED
    status = np.full(2, cause if usable else estimate.statuses()[0], dtype=object)
    return np.full(2, np.nan), status, Pivots.missing(2)


def _passed(first: int, last: int) -> list[tuple[int, int]]:
    """The pairs of neighbouring zones whose borders lie between two zones, in order."""
    step = 1 if last > first else -1
    return [(zone, zone + step) for zone in range(first, last, step)]
