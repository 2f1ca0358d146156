"""The values of a covariate x at which the test of g(θ, x) = c is not rejected.

That is the confidence set for the solution x(θ) of the equation, since r and r* depend only on
the hypothesis, and not on how it is written. It may be unbounded or in pieces, as Fieller's is.
The statistic is scanned over the whole range of x in one batch, and each crossing is then refined.
"""

from collections.abc import Callable

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference import statuses
from symhoa.inference.batches import interest_tests
from symhoa.inference.intervals import ConfidenceSets, deviate
from symhoa.inference.pvalues import Tests
from symhoa.inference.question import TAILS, Question
from symhoa.inference.rstar import Pivots
from symhoa.inference.scalar import Scalar
from symhoa.numerics.links import link, unlink
from symhoa.parameters.functions import Function
from symhoa.parameters.links import LINE, Ends
from symhoa.solve.diagnosis import CONVERGED
from symhoa.solve.estimate import Estimate

#: The scan, in half-widths of the data from their middle: even over the data, and then geometric
#: out to where a statistic that tends to a limit as 1/x has reached it to six digits.
_OUTSIDE = np.r_[np.geomspace(1.25, 40, 14), 1e2, 3e2, 1e3, 1e4, 1e6]
_SCAN = np.r_[-_OUTSIDE[::-1], np.linspace(-1, 1, 17), _OUTSIDE]
#: A turning point of the statistic that comes this close to ±z might cross it between two points
#: of the scan. Its neighbourhood is scanned again, more finely, so many times.
_NEAR_MISS, _ZOOMS = 0.5, 3
#: Where r* does not exist, a value is still rejected if |r| exceeds z by this much.
_CLEARLY_OUTSIDE = 3.0
#: Where the arithmetic ends the scan early, the set is open if the last step gained under this
#: share of what was left to z.
_LEVEL = 0.1
#: A crossing is found when its function is this small, and is a jump if it stays above the second.
_ACCURACY, _JUMP, _PASSES = 1e-9, 1e-3, 60
#: The step, in half-widths, of the difference that gives the delta method its slope in x.
_SLOPE_STEP = 1e-5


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
    equation = _Equation(estimate, build, target, method, span, ends)
    z, tail = deviate(level, alternative), TAILS[alternative]
    solution, error = equation.solution()
    edges, edge_status, pivots = _edges(equation, max(abs(z), _ACCURACY), solution)
    outermost = [0, -1] if z >= 0 else [-1, 0]
    limits, limit_status = equation.natural(edges[outermost]), edge_status[outermost]
    pieces = [(a, b) for a, b in equation.natural(edges).reshape(-1, 2).tolist()]
    if tail:
        unasked = int(tail > 0)
        limits[unasked], limit_status[unasked] = equation.ends[unasked], statuses.ONE_SIDED
        edge_status = limit_status
    found = (CONVERGED, statuses.OPEN, statuses.JUMP, statuses.ONE_SIDED)
    trouble = sorted(
        {*edge_status} - {*found}, key=lambda status: (status == statuses.UNRELIABLE, status)
    )
    unsolved = [statuses.UNATTAINABLE] if np.isnan(solution) else []
    scalar = equation.scalar(np.zeros(1))
    return ConfidenceSets(
        equation.natural(np.array([solution])),
        np.array([error]),
        limits[None],
        np.array([*trouble, *unsolved, estimate.statuses()[0]][:1], dtype=object),
        limit_status[None],
        pivots.at(np.array([outermost])),
        {0: pieces} if len(pieces) > 1 and not tail else {},
        set(),
        *scalar.phi_used(),
    )


class _Equation:
    """g(θ, x) = c in terms of s: the link of x, in half-widths of the data from their middle."""

    def __init__(
        self,
        estimate: Estimate,
        build: Callable[[Array], Function],
        target: float,
        method: str,
        span: tuple[float, float],
        ends: Ends,
    ) -> None:
        self.estimate, self.build, self.target, self.method = estimate, build, target, method
        self._place(span, ends)
        self._place(span, (self._last_defined(0), self._last_defined(1)))

    def _place(self, span: tuple[float, float], ends: Ends) -> None:
        """Centre the scan on the data. A value on an end, such as a dose of 0, is left out."""
        inside = link(np.linspace(*span, 101), *ends)
        inside = inside[np.isfinite(inside)] if np.isfinite(inside).any() else np.zeros(1)
        self.ends, self.middle = ends, (inside[0] + inside[-1]) / 2
        self.half_width = (inside[-1] - inside[0]) / 2 or abs(self.middle) or 1.0

    def _last_defined(self, upper: int) -> float:
        """The end of the domain, or the place at which a formula such as log(x + 1) gives out."""
        s = _SCAN[_SCAN >= 0] * (1 if upper else -1)
        undefined = self._is_undefined(s)
        if undefined[0] or not undefined.any():
            return self.ends[upper]
        for _ in range(9):  # each round gives six more bits
            s = np.linspace(*s[undefined.argmax() - 1 :][:2], 65)
            undefined = self._is_undefined(s)
        # The digits that are only the search's own error are dropped, so that 0 is 0.
        edge, middle = self.natural(np.array([s[0], 0]))
        return round(float(edge), 12 - int(np.log10(abs(edge - middle)))) + 0.0

    def _is_undefined(self, s: Array) -> Array:
        """Where a covariate's transformation is undefined. Overflow in g itself does not count."""
        u = self.estimate.best.u.repeat(len(s), axis=0)
        function = self.build(self.natural(s))
        inputs = [quantity.jet(u)[0] for quantity in function.quantities]
        undefined = np.isnan(function.natural(u)[0]) & ((np.abs(s) < 2) | (self.natural(s) <= 0))
        return np.isnan(inputs).any(axis=0) | undefined

    def natural(self, s: Array) -> Array:
        return np.asarray(unlink(self.middle + self.half_width * s, *self.ends)[0])

    def scalar(self, s: Array) -> Scalar:
        return Scalar(self.estimate, Question(self.build(self.natural(s)), self.method))

    def gap(self, s: Array) -> Array:
        """The fitted g less c, on g's link scale."""
        function = self.build(self.natural(s))
        fitted = function.jet(self.estimate.best.u.repeat(len(s), axis=0))[0]
        return np.asarray(fitted - link(self.target, *function.ends))

    def solution(self) -> tuple[float, float]:
        """Where the fitted g equals c, and the standard error of that x; NaN if it never does."""
        gaps = self.gap(_SCAN)
        before = np.flatnonzero(np.sign(gaps[:-1]) * np.sign(gaps[1:]) <= 0)
        if not len(before) or not self.estimate.measurable[0]:
            return np.nan, np.nan
        pair = np.array([before, before + 1])
        size = np.fmin(*np.abs(gaps[pair])) + np.finfo(float).tiny
        roots, left = _crossings(lambda s, k: self.gap(s) / size[k], _SCAN[pair], gaps[pair] / size)
        if not len(roots := roots[np.abs(left) < _JUMP]):
            return np.nan, np.nan
        root = roots[np.abs(roots).argmin()]
        beside = root + _SLOPE_STEP * max(abs(root), 1) * np.array([-1, 1])
        slope = np.diff(self.gap(beside)) / np.diff(self.natural(beside))
        error = self.scalar(root[None]).error / np.abs(slope)
        return float(root), error.item() if self.estimate.regular[0] else np.nan

    def tests(self, s: Array) -> Tests:
        return interest_tests(
            self.estimate, [self.build(self.natural(s))], self.method, self.target
        )

    def statistic(self, s: Array, z: float) -> Array:
        """The test's statistic, or a stand-in where there is none but x is clearly rejected."""
        tests = self.tests(s)
        r, missing = tests.pivots.r, np.isnan(tests.statistic)
        stand_in = np.where(np.abs(r) > z + _CLEARLY_OUTSIDE, r, np.nan)
        if (impossible := tests.status == statuses.UNATTAINABLE).any():
            stand_in[impossible] = np.sign(self.gap(s[impossible])) * (z + _CLEARLY_OUTSIDE)
        return np.where(missing, stand_in, tests.statistic)


def _scanned(equation: _Equation, z: float, solution: float) -> tuple[Array, Array]:
    """Places in order, and the statistic at each; those at which it is unknown are left out."""
    s, values, new = (
        np.empty(0),
        np.empty(0),
        np.r_[_SCAN, [solution][: int(np.isfinite(solution))]],
    )
    for _ in range(1 + _ZOOMS):
        found = equation.statistic(new, z)
        s, first = np.unique(np.r_[s, new[np.isfinite(found)]], return_index=True)
        values = np.r_[values, found[np.isfinite(found)]][first]
        rises, size = np.diff(values), np.abs(values[1:-1])
        bulge = np.abs(rises[:-1]) + np.abs(rises[1:])
        turning = (rises[:-1] * rises[1:] < 0) & (np.abs(size - z) < np.minimum(bulge, _NEAR_MISS))
        if not turning.any():
            break
        new = np.linspace(s[:-2][turning], s[2:][turning], 10)[1:-1].ravel()
    return s, values


def _edges(equation: _Equation, z: float, solution: float) -> tuple[Array, Array, Pivots]:
    """The ends of all the pieces in order, the status of each, and the pivots there."""
    estimate = equation.estimate
    usable = estimate.measurable[0] if equation.method == "r" else estimate.regular[0]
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
        edges, left = _crossings(
            lambda at, k: equation.statistic(at, z) - goal[k], s[pair], values[pair] - goal
        )
        tests = equation.tests(edges)
        status, pivots = np.where(np.isnan(tests.statistic), tests.status, CONVERGED), tests.pivots
        status[tests.status == statuses.UNRELIABLE] = statuses.UNRELIABLE
        status[np.abs(left) > _JUMP] = statuses.JUMP
        edges[np.isnan(left)] = np.nan
    for end, inward in ((0, 1), (-1, -2)):
        if len(s) and not zone[end]:
            gain = abs(values[end] - values[inward]) if len(s) > 1 else np.inf
            is_open = s[end] == _SCAN[end] or gain < _LEVEL * (z - abs(values[end]))
            place = len(edges) if end else 0
            edges = np.insert(edges, place, np.sign(_SCAN[end]) * np.inf if is_open else np.nan)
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


def _crossings(
    function: Callable[[Array, Array], Array], brackets: Array, values: Array
) -> tuple[Array, Array]:
    """A root in each bracket by the Illinois method, and the function's value there.

    ``function(s, k)`` evaluates at a place in each of the brackets k. Both arrays have shape
    (2, brackets). SciPy's own search on a batch needs a later version than we ask for.
    """
    (a, b), (at_a, at_b) = brackets.copy(), values.copy()
    k = np.arange(len(a))
    for _ in range(_PASSES):
        if not len(k := k[np.abs(at_b[k]) > _ACCURACY]):
            break
        # A straight line is no guide between values as far apart as a pole's.
        share = at_b[k] / (at_b[k] - at_a[k])
        lopsided = np.abs(at_b[k]) + np.abs(at_a[k]) > 1 / _JUMP
        s = b[k] + np.where(lopsided | np.isnan(share), 0.5, share) * (a[k] - b[k])
        value = function(s, k)
        crossed = value * at_b[k] < 0
        a[k], at_a[k] = np.where(crossed, b[k], a[k]), np.where(crossed, at_b[k], at_a[k] / 2)
        b[k], at_b[k] = s, value
    return b, at_b
