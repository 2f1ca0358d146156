"""An equation g(θ, x) = c in a covariate x: where it is defined, its solution, and its test."""

from collections.abc import Callable

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference import statuses
from symhoa.inference.batches import interest_tests
from symhoa.inference.pvalues import Tests
from symhoa.inference.question import Question
from symhoa.inference.scalar import Scalar
from symhoa.numerics.links import link, unlink
from symhoa.parameters.functions import Function, Quantity
from symhoa.parameters.links import Ends
from symhoa.solve.estimate import Estimate

#: The scan, in half-widths of the data from their middle: even over the data, and then geometric
#: out to where a statistic that tends to a limit as 1/x has reached it to six digits.
_OUTSIDE = np.r_[np.geomspace(1.25, 40, 14), 1e2, 3e2, 1e3, 1e4, 1e6]
SCAN = np.r_[-_OUTSIDE[::-1], np.linspace(-1, 1, 17), _OUTSIDE]
#: An edge of the domain is found by so many rounds of so many points, which gives it more digits
#: than are kept. A peak in the design that grows by the last factor on the way is a pole.
_ZOOMS, _ZOOM_POINTS, _DIGITS, _POLE = 8, 129, 11, 1e6
#: Within this multiple of the data's size, a negative x at which g is NaN is outside its domain.
_NEAR = 3.0
#: Where r* does not exist, a value is still rejected if |r| exceeds z by this much.
_CLEARLY_OUTSIDE = 3.0
#: A crossing is found when its function is this small, and is a jump if it stays above the second.
ACCURACY, JUMP = 1e-9, 1e-3
#: The search for a jump ends with a bracket this narrow, which takes at most so many passes.
_CLOSED, _PASSES = 1e-8, 60
#: The step, in half-widths, of the difference that gives the delta method its slope in x.
_SLOPE_STEP = 1e-5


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
        inside = link(np.linspace(*span, 101), *ends)
        inside = inside[np.isfinite(inside)] if np.isfinite(inside).any() else np.zeros(1)
        self.ends, self.middle = ends, (inside[0] + inside[-1]) / 2
        self.half_width = (inside[-1] - inside[0]) / 2 or abs(self.middle) or 1.0

    def _last_defined(self, upper: int) -> float:
        """The end of the domain, or where a term such as log(x + 1) or 1/(x + 273) gives out."""
        s = SCAN[SCAN >= 0] * (1 if upper else -1)
        sizes = self._design_size(s)
        peaks = (sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] > sizes[2:])
        breaks = np.isnan(sizes[1:]) | np.r_[peaks, False]
        if np.isnan(sizes[0]) or not breaks.any():
            return self.ends[upper]
        place, before = breaks.argmax() + 1, sizes[breaks.argmax()]
        for _ in range(_ZOOMS):
            s = np.linspace(s[max(place - 1, 0)], s[min(place + 1, len(s) - 1)], _ZOOM_POINTS)
            sizes = self._design_size(s)
            place = sizes.argmax()  # the first NaN, if there is one
        if sizes[place] < _POLE * before:
            return self.ends[upper]
        # The digits that are only the search's own error are dropped, so that 0 is 0.
        edge, middle = self.natural(np.array([s[place], 0]))
        return round(float(edge), _DIGITS - int(np.log10(abs(edge - middle)))) + 0.0

    def _design_size(self, s: Array) -> Array:
        """The size of the rows of the design; NaN where they, or for x ≤ 0 g, are undefined."""
        x = self.natural(s)
        function, sizes = self.build(x), np.zeros(len(s))
        for one in function.quantities:
            if isinstance(one, Quantity):
                sizes += np.abs(one.weights).sum(axis=-1) + np.abs(one.offset)
        values = function.natural(self.estimate.best.u.repeat(len(s), axis=0))[0]
        # Far out, NaN is more likely to come from overflow in g.
        return np.where(np.isnan(values) & (x <= 0) & (x > -_NEAR * self.reach), np.nan, sizes)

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
        gaps = self.gap(SCAN)
        before = np.flatnonzero(np.sign(gaps[:-1]) * np.sign(gaps[1:]) <= 0)
        if not len(before) or not self.estimate.measurable[0]:
            return np.nan, np.nan
        pair = np.array([before, before + 1])
        size = np.fmin(*np.abs(gaps[pair])) + np.finfo(float).tiny
        roots, left = crossings(lambda s, k: self.gap(s) / size[k], SCAN[pair], gaps[pair] / size)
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

    def statistic(self, s: Array, z: float) -> tuple[Array, Array]:
        """The test's statistic, and whether g is undefined or constant.

        Where there is no statistic but x is clearly rejected, r or some such value stands in.
        """
        tests = self.tests(s)
        r, missing = tests.pivots.r, np.isnan(tests.statistic)
        stand_in = np.where(np.abs(r) > z + _CLEARLY_OUTSIDE, r, np.nan)
        if (impossible := tests.status == statuses.UNATTAINABLE).any():
            stand_in[impossible] = np.sign(self.gap(s[impossible])) * (z + _CLEARLY_OUTSIDE)
        return np.where(missing, stand_in, tests.statistic), tests.status == statuses.UNDEFINED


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
