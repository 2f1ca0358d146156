"""Follow a curved ridge that leads to a limiting model.

As a three-parameter Weibull's shape grows, its scale grows and its threshold falls in proportion.
Newton's steps are straight, so they crawl. Here one coordinate is moved and held, and the others
are fitted from a prediction. Each of them is about a + b·t or a + b·exp(±t) in the one that is
moved, so its differences form a geometric series, which predicts it well.
"""

from collections.abc import Sequence

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.solve.newton import Abandon, maximise
from symhoa.solve.solution import Outcome, Solution
from symhoa.solve.tolerances import STIFFNESS

#: The first stride on the log scale is short enough for a straight prediction. It then doubles.
_FIRST_STRIDE, _DOUBLINGS = 0.02, 5
#: Enough strides to multiply the parameter by 1e8.
_MOST_STRIDES = 35
#: A full stride gains about as much as is left. Going on below this would only meet rounding error.
_LEVEL = 2e-6
#: From a good prediction each fit takes a few passes. Its error is magnified by the next one.
_PASSES, _TOLERANCE = 15, 1e-13


def holding(
    likelihood: Likelihood,
    u: Array,
    sets: Array,
    columns: Array,
    passes: int = _PASSES,
    abandon: Abandon | None = None,
) -> Solution:
    """The maximum of each element with one coordinate, on a log scale, held where it is."""
    places = likelihood.coordinates.layout.position(columns, columns)

    def objective(u: Array, active: Array) -> Sequence[Array]:
        (value, score, information), every = likelihood(u, sets[active]), np.arange(len(u))
        score[every, columns[active]], information[every, places[active]] = 0, STIFFNESS
        return value, score, information

    space = likelihood.coordinates
    return maximise(objective, space, u, passes=passes, tolerance=_TOLERANCE, abandon=abandon)


def follow_ridge(likelihood: Likelihood, end: Solution, sets: Array) -> Solution:
    """Go on from unfinished climbs, in the direction of their longest step on a log scale.

    One that levels off is `Outcome.FLAT`, with its last stride for a step. Any other is left
    `Outcome.STALLED`, at the highest point that it reached.
    """
    size = np.abs(end.step * likelihood.coordinates.linked)
    lead, stride = size.argmax(axis=1), _FIRST_STRIDE
    first = holding(likelihood, end.u, sets, lead).u
    second = holding(
        likelihood, first + stride * end.step / size.max(axis=1)[:, None], sets, lead
    ).u
    last = holding(likelihood, 2 * second - first, sets, lead)
    points, value = np.stack([first, second, last.u]), last.value
    gain, going = np.full(len(sets), np.nan), last.attained & (last.value > end.value)
    level, lost = np.zeros(len(sets), dtype=bool), ~going
    for number in range(_MOST_STRIDES):
        if not len(j := going.nonzero()[0]):
            break
        before, now = np.diff(points[:, j], axis=0)
        ratio = np.fmin(np.fmax(now / before, np.exp(-2 * stride)), np.exp(2 * stride))
        doubling = number < _DOUBLINGS
        ahead = points[2, j] + now * ratio * (1 + ratio * doubling)
        stride *= 1 + doubling
        found = holding(likelihood, ahead, sets[j], lead[j])
        going[j] = rising = found.attained & (found.value > value[j])
        j, found = j[rising], found[rising]
        points[:, j] = points[0 if doubling else 1, j], points[2, j], found.u
        gain[j], value[j] = found.value - value[j], found.value
        level[j] = (gain[j] < _LEVEL) & (not doubling)
        going &= ~level
    u = np.where(lost[:, None], end.u, points[2])
    result = maximise(lambda u, _: likelihood(u, sets), likelihood.coordinates, u, passes=0)
    result.outcome[:] = np.where(level, Outcome.FLAT, Outcome.STALLED)
    result.step[level], result.decrement[level] = (points[2] - points[1])[level], gain[level]
    result.definite[level] = True
    return result
