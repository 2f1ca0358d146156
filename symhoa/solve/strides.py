"""How far to step, and along what path, where a plain Newton step would overshoot or creep.

*Towards an edge* of the parameter space, ℓ ≈ ℓ₀ − cε, and each Newton step in u = log ε divides
ε by about e. Several steps are then taken at once, in a *leap*. *In a curved valley*, a straight
step leaves the floor, and a *repair* returns to it.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.solve.solution import Solution

#: If ℓ is quadratic in ε, its maximum is at ε = 0 just when the Newton step in log ε is longer
#: than 1/2. A standard deviation that tends to 0 approaches 1/2 itself, from below.
EDGE_STEP = 0.45
#: Beside the end of a moving support the valley is so narrow that steps are shorter.
NARROW_EDGE_STEP = 0.1
#: Long steps mean an edge only once they promise little. Before that they mean a poor start.
_EDGE_DECREMENT = 1.0
#: A leap that succeeds is followed by one of this many times as many steps.
_LEAP_GROWTH = 3.0
#: More steps than this at once could pass from signal deep into rounding error.
_LONGEST_LEAP = 6.0
#: The most that log ε may fall in a narrow valley, if the leap is to land inside the support.
_LONGEST_NARROW_LEAP = 2.5

#: After a failure the step is cut to between these shares, as is usual for a line search.
_SHORTENING = 0.1, 0.5
#: The share after a trial where ℓ is undefined, which says nothing of how far to go back.
_BLIND_SHORTENING = 0.25

#: A trial that gains within this share of what was promised needs no repair.
_TOLERATED_SHORTFALL = 0.02
#: A shortfall that is smaller than this is rounding error.
_LEAST_SHORTFALL = 1e-10
#: The gain that a repair promises must be between these multiples of the shortfall.
_EXPLAINED = 0.7, 1.5


def heading_for_edge(now: Solution, before: Solution, linked: Array, narrow: Array) -> Array:
    """Whether a coordinate on a log or logit scale repeats a long step that gains little."""
    shorter = np.minimum(np.abs(now.step), np.abs(before.step))
    long = shorter > np.where(narrow, NARROW_EDGE_STEP, EDGE_STEP)[:, None]
    repeated = linked & long & (now.step * before.step > 0)
    return repeated.any(axis=1) & (now.decrement < _EDGE_DECREMENT)


def leap_length(step: Array, last: Array, linked: Array, narrow: Array) -> Array:
    """How many steps to take at once, after ``last`` of them succeeded."""
    rate = np.abs(step * linked).max(axis=1)
    longest = np.where(narrow, _LONGEST_NARROW_LEAP / rate, _LONGEST_LEAP)
    return np.minimum(_LEAP_GROWTH * last, longest)


def leap(step: Array, decrement: Array, length: Array, linked: Array) -> Array:
    """The move that ``length`` Newton steps would add up to, on the way to an edge.

    The *leading* coordinates are multiples of log ε, and take the same step every time. The
    others differ from their limits by multiples of ε, so their steps die away. The two kinds of
    step are of order 1 and of the order of the decrement, whose root lies between.
    """
    size = np.abs(step * linked)
    rate = size.max(axis=1)
    leading = size >= np.minimum(np.sqrt(decrement), np.minimum(rate, EDGE_STEP))[:, None]
    dying = -np.expm1(-length * rate) / rate
    return step * np.where(leading, length[:, None], dying[:, None])


def shortened(length: Array, gain: Array, promised: Array) -> Array:
    """The length to try after a failure: the top of the parabola through what is known."""
    top = np.clip(promised / (promised - gain) / 2, *_SHORTENING)
    shorter = length * np.where(np.isfinite(gain), top, _BLIND_SHORTENING)
    return np.where(length > 1, np.maximum(length / _LEAP_GROWTH, 1), shorter)


def back_to_floor(
    score: Array, curvature: Array, spans: list[slice], gain: Array, promised: Array
) -> Array:
    """A Newton step in one parameter alone where that explains a trial's shortfall, or else 0.

    Shortening the step instead would only creep along the valley, as in Box-Cox with large data.
    """
    step, shortfall = np.where(curvature > 0, score / curvature, 0.0), promised / 2 - gain
    wanted = shortfall > _TOLERATED_SHORTFALL * promised + _LEAST_SHORTFALL
    repair = np.zeros_like(step)
    for span in spans:
        share = np.vecdot(step[:, span], score[:, span]) / 2 / shortfall
        chosen = wanted & (share > _EXPLAINED[0]) & (share < _EXPLAINED[1])
        repair[chosen, span], wanted = step[chosen, span], wanted & ~chosen
    return repair
