"""Limits for a new observation Y, by calibrating its fitted distribution.

Let Z(y; θ) = Φ⁻¹ F(y; θ) be a normal score. The plug-in limit solves Z(y; θ̂) = Φ⁻¹(α), and is too
close, since it ignores the error in θ̂. Instead we find the w at which

    G(w) = P{Z(Y; θ*) ≤ w} = α,

where Y and the data behind θ* are drawn at θ̂, and solve Z(y; θ̂) = w. That is exact where Z(Y; θ̂)
is a pivot, as in location-scale models. Only θ* is simulated: Y is integrated out.
"""

import bisect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import brentq

from symhoa.data.samples import Array

#: The scores of the values of Y at which each replicate is tabulated. Between them a score is
#: so nearly linear in another that interpolation errs by far less than the simulation.
GRID = np.linspace(-5.5, 5.5, 45)
#: A larger score is beyond the smallest double, and stands for the end of the support.
_LARGEST = 38.0
#: A bracket that has doubled so often has left the range of the link scale.
_DOUBLINGS = 60
#: A score is found to well within its Monte Carlo error, and a limit to this share of the grid.
_SCORE_ACCURACY, _LIMIT_ACCURACY = 1e-7, 1e-12


class Calibrated(NamedTuple):
    """``fitted`` has the scores of some values of Y at θ̂, and ``replicates`` those at each θ*."""

    fitted: Array
    replicates: Array

    @classmethod
    def of(cls, fitted: Array, replicates: Array) -> "Calibrated":
        return cls(*(np.clip(scores, -_LARGEST, _LARGEST) for scores in (fitted, replicates)))

    def chances(self, w: float) -> Array:
        """P{Z(Y; θ*) ≤ w} for each θ*, by interpolating its scores."""
        table, rows = self.replicates, np.arange(len(self.replicates))
        passed = (table <= w).sum(axis=1)
        left, right = np.maximum(passed - 1, 0), np.minimum(passed, len(self.fitted) - 1)
        rise = table[rows, right] - table[rows, left]
        share = np.where(rise > 0, (w - table[rows, left]) / rise, 0.0)
        score = self.fitted[left] + share * (self.fitted[right] - self.fitted[left])
        return np.where(passed > 0, special.ndtr(score), 0.0)

    def score_for(self, tail: float) -> tuple[float, float]:
        """The w at which G(w) is ``tail``, and again one Monte Carlo error further in.

        It is infinite if Y falls outside the fitted support more often than the tail allows.
        """
        w = self._inverse(tail)
        if not np.isfinite(w):
            return w, w
        chances = self.chances(w)
        error = chances.std() / np.sqrt(len(chances))
        return w, self._inverse(tail + np.copysign(error, 0.5 - tail))

    def _inverse(self, tail: float) -> float:
        def excess(w: float) -> float:
            return float(self.chances(w).mean() - tail)

        inside = _LARGEST - 1
        if excess(-inside) > 0 or excess(inside) < 0:
            return float(np.copysign(np.inf, excess(0.0) * -1))
        return float(brentq(excess, -inside, inside, xtol=_SCORE_ACCURACY))


def value_with_score(score: Callable[[float], float], w: float, grid: Array, counts: bool) -> float:
    """The least x with ``score(x)`` ≥ w, for a rising score that is about 0 amid the ``grid``."""
    if not np.isfinite(w):
        return w
    low, high = float(grid[0]), float(grid[-1])
    for doubling in range(_DOUBLINGS):
        step = (grid[-1] - grid[0] + counts) * 2.0**doubling
        if score(low) >= w:
            low -= step
        elif score(high) < w:
            high += step
        elif counts:
            candidates = range(int(low), int(high) + 1)
            return float(candidates[bisect.bisect_left(candidates, w, key=score)])
        else:
            tolerance = _LIMIT_ACCURACY * (grid[-1] - grid[0])
            return float(
                brentq(
                    lambda x: np.clip(score(x), -_LARGEST, _LARGEST) - w, low, high, xtol=tolerance
                )
            )
    return np.nan
