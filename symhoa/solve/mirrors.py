"""Choose among mirror images: points that give exactly the same fit, as b and −b do in b²."""

from itertools import combinations

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.solve.contest import Maximum, climb, mirrored, stationary
from symhoa.solve.rounding import DOUBT, rounding_noise
from symhoa.solve.tolerances import SAME_HEIGHT

#: The most changes of sign that are tried for one point at a time.
_MOST_FLIPS = 64
#: Points that were found roughly may be this much lower than the image that they lead to.
_ROUGHLY = 1e-3
#: The share of a value that stands for a small one of the same kind.
_SMALL = 0.01


def move_to_nearest_mirror(
    likelihood: Likelihood,
    maximum: Maximum,
    one: int,
    given: Array | None,
    others: Array | None = None,
) -> None:
    """Move a data set's maximum to its image that is nearest to the start that was ``given``.

    With no start, small positive values are wanted, which also avoids a frequency's aliases.
    The candidates are ``others``, and the points that changes of sign lead to.
    """
    sets, linked = np.array([one]), likelihood.coordinates.linked
    best = maximum.best[sets]
    noise = rounding_noise(likelihood, best, sets)
    floor = best.value[0] - _ROUGHLY - DOUBT * noise[0]
    points = best.u if others is None else np.r_[best.u, others]
    small = np.where(linked, points.min(axis=0), np.abs(points).min(axis=0) * _SMALL)
    wanted = small if given is None else given[0]
    for _ in range(len(wanted)):
        points = np.vstack([points, *(_flipped(point, wanted, linked) for point in points)])
        if len(points) > 1:
            high = likelihood.value(points[1:], sets.repeat(len(points) - 1)) > floor
            points = points[np.r_[True, high]]
        # Gaps are relative, so that the units do not matter.
        gaps = (points - wanted) / np.where(linked, 1, np.abs(wanted) + np.abs(points).min(axis=0))
        nearest = np.nansum(gaps[:, ~_alike(points)] ** 2, axis=1).argmin()
        points = points[[nearest]]
        if nearest == 0:
            break
    if (points != best.u).any():
        image = climb(likelihood, points, sets)
        same = mirrored(likelihood, image.u, best.u, sets, noise)
        if same[0] and stationary(image, noise)[0]:
            maximum.best[sets], maximum.start[sets] = image, points


def _alike(points: Array) -> Array:
    """The coordinates in which all the points agree, but for the accuracy of their search."""
    return np.ptp(points, axis=0) <= np.sqrt(SAME_HEIGHT) * np.abs(points).max(axis=0)


def _flipped(point: Array, wanted: Array, linked: Array) -> Array:
    """The point with one, two or all of the signs changed that differ from those wanted."""
    wrong = np.flatnonzero(~linked & (point * wanted < 0)).tolist()
    choices = [tuple(wrong), *combinations(wrong, 1), *combinations(wrong, 2)] if wrong else []
    points = np.tile(point, (min(len(choices), _MOST_FLIPS), 1))
    for flipped, chosen in zip(points, choices):
        flipped[list(chosen)] *= -1
    return points
