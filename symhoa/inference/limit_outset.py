"""Where a walk to a confidence limit begins, and its unit of length.

From a regular maximum those are the maximum and its standard error. An irregular one is an
arbitrary point far out, with no standard error, so a *landmark* on the way to it stands in.
"""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.scalar import Scalar
from symhoa.solve.profile import Points

#: The landmark lies one of these shares of the way from the first guess to the far point: the
#: first at which ℓ is within so much of its supremum, as it is in a 95% set; or else the guess.
_SHARES, _FALL = np.r_[0, np.geomspace(1e-12, 0.5, 40)], 2.0
#: A walk towards the landmark begins there if it is more than so many units away.
_RUN_AWAY = 3.0
#: A walk away from it has a unit of at least this share of the distance between them.
_LEAST_SHARE = 1e-6


class Outset(NamedTuple):
    """``scale`` is a unit for each coordinate, in which ψ's gradient has the size ``slope``.

    ``middle`` is an ordinary value of ψ, from which to judge how far out a walk is.
    """

    start: Points
    unit: Array
    scale: Array
    slope: Array
    middle: Array


def setting_out(scalar: Scalar, start: Points, side: Array) -> Outset:
    """The outset of a walk from each of these constrained maxima, towards one ``side``."""
    cases, scale, middle = start.cases, start.at.scale.copy(), start.x[:, 0].copy()
    slope = np.linalg.norm(scale * start.at.jacobian[:, 0], axis=1)
    unit = np.exp((start.at.logdet - scalar.estimate.layout.logdet(start.at.information)) / 2)
    unit = np.where(unit > 0, unit, slope)
    at_estimate = (start.at.u == scalar.profile.origin.at.u[cases]).all(axis=1)
    if not len(i := np.flatnonzero(at_estimate & ~scalar.regular[cases])):
        return Outset(start, unit, scale, slope, middle)
    landmark = _landmark(scalar, cases[i])
    # The way to a curved ridge can pass far from it, and then the landmark may be far out too.
    guess = scalar.profile.visit(cases[i], scalar.estimate.maximum.guess[scalar.sets[cases[i]]])
    middle[i] = np.where(np.abs(guess.x) < np.abs(landmark.x), guess.x, landmark.x)[:, 0]
    scale[i] = landmark.at.scale
    slope[i] = np.linalg.norm(scale[i] * landmark.at.jacobian[:, 0], axis=1)
    unit[i] = np.where(np.isfinite(slope[i]) & (slope[i] > 0), slope[i], unit[i])
    ahead = side[i] * (landmark.x - start.x[i])[:, 0]
    if scalar.linked:
        unit[i] = np.fmin(unit[i], 1)
    else:
        unit[i] = np.fmax(unit[i], -ahead * _LEAST_SHARE)
    if (far := np.isfinite(ahead) & (ahead > _RUN_AWAY * unit[i])).any():
        nearer = scalar.profile.solve(cases[i[far]], landmark.x[far])
        start[i[far][nearer.at.attained]] = nearer[nearer.at.attained]
    return Outset(start, unit, scale, slope, middle)


def _landmark(scalar: Scalar, cases: Array) -> Points:
    estimate, sets = scalar.estimate, scalar.sets[cases]
    first, far = estimate.maximum.guess[sets, None], estimate.best.u[sets, None]
    way = first + _SHARES[:, None] * (far - first)
    values = estimate.likelihood.value(way.reshape(-1, way.shape[-1]), sets.repeat(len(_SHARES)))
    falls = estimate.best.value[sets, None] - values.reshape(len(sets), -1)
    return scalar.profile.visit(cases, way[np.arange(len(sets)), (falls < _FALL).argmax(axis=1)])
