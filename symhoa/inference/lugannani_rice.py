"""The Lugannani-Rice formula for a tail probability."""

import numpy as np
from scipy import special

from symhoa.data.samples import Array
from symhoa.inference.rstar import Pivots


def lugannani_rice(pivots: Pivots) -> Array:
    """The normal deviate of p = Φ(r) + ϕ(r)(1/r - 1/q).

    It is found from the log of the smaller tail, and is NaN where p is outside (0, 1).
    """
    r, correction = pivots.r, pivots.correction
    gap = correction * special.exprel(-r * correction)  # 1/r - 1/q, which is smooth at r = 0
    side = np.copysign(1, r)
    mills = np.sqrt(np.pi / 2) * special.erfcx(np.abs(r) / np.sqrt(2))  # Φ(-|r|)/ϕ(r)
    log_density = -r * r / 2 - np.log(2 * np.pi) / 2
    return -side * special.ndtri_exp(np.log(mills - side * gap) + log_density)
