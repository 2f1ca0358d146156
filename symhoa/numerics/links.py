"""The link of a domain maps it onto the real line: log, logit or none, suitably shifted."""

import math
from typing import Any

import numpy as np
from scipy import special


def link(value: Any, low: float, high: float) -> Any:
    """Map a value between ``low`` and ``high`` to the real line, keeping the order."""
    if high == math.inf:
        return value if low == -math.inf else np.log(value - low)
    return -np.log(high - value) if low == -math.inf else np.log((value - low) / (high - value))


def link_slopes(value: Any, low: float, high: float) -> tuple[Any, Any]:
    """The first two derivatives of `link`."""
    if low == -math.inf and high == math.inf:
        return 1.0, 0.0
    from_low, from_high = 1 / (value - low), 1 / (high - value)
    return from_low + from_high, from_high * from_high - from_low * from_low


def unlink(eta: Any, low: float, high: float) -> tuple[Any, Any, Any]:
    """The inverse of `link`, and its first two derivatives."""
    if high == math.inf:
        if low == -math.inf:
            return eta, 1.0, 0.0
        distance = np.exp(eta)
        return low + distance, distance, distance
    if low == -math.inf:
        distance = np.exp(-eta)
        return high - distance, distance, -distance
    p, q = special.expit(eta), special.expit(-eta)
    slope = (high - low) * p * q
    return low + (high - low) * p, slope, slope * (q - p)
