"""Where a walk to a confidence limit begins, and its unit of length.

From a regular maximum those are the maximum and its standard error. An irregular one is an
arbitrary point far out, with no standard error, so a *landmark* on the way to it stands in.
"""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.scalar import Scalar
from symhoa.solve.profile import Points

#: The landmark lies one of these shares of the way from the first guess to the far point: that at
#: which ℓ is nearest to this much below its supremum, which is well within a 95% set.
_SHARES, _FALL = np.r_[0, np.geomspace(1e-6, 0.5, 20)], 1.0
#: A walk towards the landmark begins there if it is more than so many units away.
_RUN_AWAY = 3.0
#: A walk away from it has a unit of at least this share of the distance between them.
_LEAST_SHARE = 1e-6


class Outset(NamedTuple):
    """``scale`` is a unit for each coordinate, in which ψ's gradient has the size ``slope``."""

    start: Points
    unit: Array
    scale: Array
    slope: Array


def setting_out(scalar: Scalar, start: Points, side: Array) -> Outset:
    """The outset of a walk from each of these constrained maxima, towards one ``side``."""
    cases, scale = start.cases, start.at.scale.copy()
    slope = np.linalg.norm(scale * start.at.jacobian[:, 0], axis=1)
    unit = np.exp((start.at.logdet - scalar.estimate.layout.logdet(start.at.information)) / 2)
    unit = np.where(unit > 0, unit, slope)
    at_estimate = (start.at.u == scalar.profile.origin.at.u[cases]).all(axis=1)
    if not len(i := np.flatnonzero(at_estimate & ~scalar.regular[cases])):
        return Outset(start, unit, scale, slope)
    landmark = _landmark(scalar, cases[i])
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
    return Outset(start, unit, scale, slope)


def _landmark(scalar: Scalar, cases: Array) -> Points:
    estimate, sets = scalar.estimate, scalar.sets[cases]
    first, far = estimate.maximum.start[sets, None], estimate.best.u[sets, None]
    way = first + _SHARES[:, None] * (far - first)
    values = estimate.likelihood.value(way.reshape(-1, way.shape[-1]), sets.repeat(len(_SHARES)))
    falls = estimate.best.value[sets, None] - values.reshape(len(sets), -1)
    nearest = np.abs(falls - _FALL).argmin(axis=1)
    return scalar.profile.visit(cases, way[np.arange(len(sets)), nearest])
