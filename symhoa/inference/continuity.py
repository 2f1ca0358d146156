"""The continuity correction for counts on a lattice."""

import numpy as np
from scipy import special

from symhoa.data.samples import Array

#: Below this |r| the formula is rounding error over r, and its limit is as accurate.
_AT_THE_ESTIMATE = 1e-5


def continuity_correction(r: Array, departure: Array, per_error: Array, tail: Array) -> Array:
    """What r* gains when q is multiplied by (1 - e^-δ)/δ.

    δ is the ``departure`` of the canonical parameter from its estimate, times the lattice's step,
    and ``per_error`` is its size for each standard error. That is for the upper ``tail`` (1) with
    the observed count in it. For the lower tail (-1), δ changes sign.
    """
    delta = tail * np.copysign(departure, r)
    away = np.log(special.exprel(-delta)) / r
    return np.where(np.abs(r) > _AT_THE_ESTIMATE, away, -tail * per_error / 2)
