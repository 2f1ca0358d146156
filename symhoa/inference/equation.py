"""An equation g(θ, x) = c in a covariate x: where it is defined, its solution, and its test."""

from collections.abc import Callable

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference import statuses
from symhoa.inference.batches import interest_tests
from symhoa.inference.limit_newton import solve_limits
from symhoa.inference.pvalues import Tests
from symhoa.inference.question import Question
from symhoa.inference.scalar import Scalar
from symhoa.numerics.links import link, unlink
from symhoa.parameters.interests import Function, Quantity
from symhoa.parameters.links import LINE, Ends
from symhoa.solve.estimate import Estimate

#: The scan, in half-widths of the data from their middle: even over the data, and then geometric
#: out to where a statistic that tends to a limit as 1/x has reached it to six digits.
_OUTSIDE = np.r_[np.geomspace(1.25, 40, 14), 1e2, 3e2, 1e3, 1e4, 1e6]
_SCAN = np.r_[-_OUTSIDE[::-1], np.linspace(-1, 1, 17), _OUTSIDE]
#: The scan keeps this share of its size away from an end of the domain, which may be a pole; and
#: within so many e-folds of 1, so that x² is a number.
_MARGIN, _MOST_FOLDS = 1e-6, 300.0
#: An edge of the domain is found by so many rounds of so many points, which gives it more digits
#: than are kept. A peak that varies by less than the last factor over a round is not a pole.
_ZOOMS, _ZOOM_POINTS, _DIGITS, _SMOOTH = 7, 129, 11, 1.5
#: Within this multiple of the data's size, a negative x at which g is NaN is outside its domain.
_NEAR = 3.0
#: A value is rejected, with no need for r*, if it is this many standard errors beyond a limit or
#: if |r| exceeds z by this much.
_CLEARLY_OUTSIDE = 3.0
#: A crossing is found when its function is this small, and is a jump if it stays above the second.
ACCURACY, JUMP = 1e-9, 1e-3
#: The search for a jump ends with a bracket this narrow, which takes at most so many passes.
_CLOSED, _PASSES = 1e-8, 60
#: The step, in half-widths, of the difference that gives the delta method its slope in x.
_SLOPE_STEP = 1e-5
#: The data's range is tried at so many points, to find the part of it that has a link.
_SPAN_POINTS = 101


class Equation:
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
        self.reach = max(map(abs, span))
        self._place(span, ends)
        self._place(span, (self._last_defined(0), self._last_defined(1)))

    def _place(self, span: tuple[float, float], ends: Ends) -> None:
        """Centre the scan on the data. A value on an end, such as a dose of 0, is left out."""
        inside = link(np.linspace(*span, _SPAN_POINTS), *ends)
        inside = inside[np.isfinite(inside)] if np.isfinite(inside).any() else np.zeros(1)
        self.ends, self.middle = ends, (inside[0] + inside[-1]) / 2
        self.half_width = (inside[-1] - inside[0]) / 2 or abs(self.middle) or 1.0
        self.scan = _SCAN
        if ends != LINE:
            nearest = link(np.add(ends, _MARGIN * np.abs(ends) * [1, -1]), *ends)
            bounds = np.where(np.isfinite(nearest), nearest, [-_MOST_FOLDS, _MOST_FOLDS])
            self.scan = np.unique(np.clip(_SCAN, *(bounds - self.middle) / self.half_width))

    def _last_defined(self, upper: int) -> float:
        """The end of the domain, or where log(x + 1), 1/(x + 273) or x/(K + x) gives out."""
        scan = self.scan[self.scan >= 0] if upper else self.scan[self.scan <= 0][::-1]
        edges = [self._first_break(measure, scan) for measure in (self._of_design, self._of_fit)]
        if np.isnan(edges).all():
            return self.ends[upper]
        # The digits that are only the search's own error are dropped, so that 0 is 0.
        edge, middle = self.natural(np.array([edges[np.nanargmin(np.abs(edges))], 0]))
        return round(float(edge), _DIGITS - int(np.log10(abs(edge - middle)))) + 0.0

    def _first_break(self, measure: Callable[[Array], Array], s: Array) -> float:
        """The first place at which a size is NaN or has a pole; NaN if there is none."""
        sizes = measure(self.natural(s))
        peaks = (sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] > sizes[2:])
        breaks = np.isnan(sizes[1:]) | np.r_[peaks, False]
        if np.isnan(sizes[0]) or not breaks.any():
            return np.nan
        place = breaks.argmax() + 1
        for _ in range(_ZOOMS):
            s = np.linspace(s[max(place - 1, 0)], s[min(place + 1, len(s) - 1)], _ZOOM_POINTS)
            sizes = measure(self.natural(s))
            if sizes.max() <= _SMOOTH * sizes.min() or np.isinf(sizes[[0, -1]]).any():
                return np.nan
            place = sizes.argmax()  # the first NaN, if there is one
        return float(s[place])

    def _of_design(self, x: Array) -> Array:
        rows = [one for one in self.build(x).quantities if isinstance(one, Quantity)]
        return sum((np.abs(q.weights).sum(axis=-1) + np.abs(q.offset) for q in rows), 0 * x)

    def _of_fit(self, x: Array) -> Array:
        """|g|. Far out, a NaN is more likely to come from overflow than from the domain."""
        sizes = np.abs(self.build(x).natural(self.estimate.best.u.repeat(len(x), axis=0))[0])
        return np.where(np.isnan(sizes) & ((x > 0) | (x < -_NEAR * self.reach)), np.inf, sizes)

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
        gaps = self.gap(self.scan)
        before = np.flatnonzero(np.sign(gaps[:-1]) * np.sign(gaps[1:]) <= 0)
        if not len(before) or not self.estimate.measurable[0]:
            return np.nan, np.nan
        pair = np.array([before, before + 1])
        size = np.fmin(*np.abs(gaps[pair])) + np.finfo(float).tiny
        roots, left = crossings(
            lambda s, k: self.gap(s) / size[k], self.scan[pair], gaps[pair] / size
        )
        if not len(roots := roots[np.abs(left) < JUMP]):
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

    def screened(self, s: Array, z: float) -> tuple[Array, Array]:
        """The statistic or a stand-in, and whether g is undefined or constant.

        A constrained fit far from the estimate is slow, and is not needed where c lies well beyond
        a confidence limit for g, which is quick to find.
        """
        scalar, values = self.scalar(s), np.full(len(s), np.nan)
        if (cases := np.flatnonzero(scalar.regular & ~scalar.degenerate)).size and (
            scalar.higher or self.method == "r"
        ):
            target = link(self.target, *scalar.ends)
            side = np.where(target < scalar.centre[cases], -1.0, 1.0)
            limits = solve_limits(scalar, cases, side, z).limits(side)
            beyond = side * (target - limits) / scalar.error[cases]
            values[cases] = np.where(
                beyond > _CLEARLY_OUTSIDE, -side * (z + _CLEARLY_OUTSIDE), np.nan
            )
        if (left := np.isnan(values) & ~scalar.degenerate).any():
            values[left] = self.statistic(s[left], z)
        return values, scalar.degenerate

    def statistic(self, s: Array, z: float) -> Array:
        """The test's statistic, or a stand-in where there is none but x is clearly rejected."""
        tests = self.tests(s)
        r, missing = tests.pivots.r, np.isnan(tests.statistic)
        stand_in = np.where(np.abs(r) > z + _CLEARLY_OUTSIDE, r, np.nan)
        if (impossible := tests.status == statuses.UNATTAINABLE).any():
            stand_in[impossible] = np.sign(self.gap(s[impossible])) * (z + _CLEARLY_OUTSIDE)
        return np.where(missing, stand_in, tests.statistic)


def crossings(
    function: Callable[[Array, Array], Array], brackets: Array, values: Array
) -> tuple[Array, Array]:
    """A root in each bracket by the Illinois method, and the function's value there.

    ``function(s, k)`` evaluates at a place in each of the brackets k. Both arrays have shape
    (2, brackets). SciPy's own search on a batch needs a later version than we ask for.
    """
    (a, b), (at_a, at_b) = brackets.copy(), values.copy()
    k = np.arange(len(a))
    for _ in range(_PASSES):
        wide = np.abs(b - a)[k] > _CLOSED * (1 + np.abs(b[k]))
        if not len(k := k[wide & (np.abs(at_b[k]) > ACCURACY)]):
            break
        # A straight line is no guide between values as far apart as a pole's.
        share = at_b[k] / (at_b[k] - at_a[k])
        lopsided = np.abs(at_b[k]) + np.abs(at_a[k]) > 1 / JUMP
        s = b[k] + np.where(lopsided | np.isnan(share), 0.5, share) * (a[k] - b[k])
        value = function(s, k)
        crossed = value * at_b[k] < 0
        a[k], at_a[k] = np.where(crossed, b[k], a[k]), np.where(crossed, at_b[k], at_a[k] / 2)
        b[k], at_b[k] = s, value
    return b, at_b
