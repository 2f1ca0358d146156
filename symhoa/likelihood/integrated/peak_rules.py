"""Adaptive rules for ∫ exp{h(z)} ϕ(z) dz, for many functions h at once.

Gauss–Hermite rules, centred and scaled at each integrand's peak, serve nearly always. They converge
slowly where the integrand ends in a cliff, as for a cluster with no events when τ is large. The
larger rules are therefore trapezoidal, in t with z = centre + width sinh(t).
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from symhoa.data.samples import Array

#: The numbers of nodes. Each rule is checked against the one before it.
NODES = (11, 16, 25, 40, 80, 160, 320, 640, 1280)
_MOST_HERMITE = 40
#: A concave h leaves nothing of the integrand this far from its peak, where ϕ has fallen by 1e-16.
_RANGE = 8.6
#: Two rules agree if their logs differ by less. The larger rule is then good to about 1e-10.
AGREEMENT = 1e-7

#: A rule hardly changes when its centre moves by this many of its standard deviations.
_CENTRED = 0.1
#: A step in z may reach this far beyond twice the way that has been come.
_REACH = 3.0
#: A step that loses height is cut to this share.
_RETREAT = 0.25
_PASSES = 60
#: The curvature of h plus 1 is at least 1 for a concave h. A flatter top is given this much.
_LEAST_CURVATURE = 0.5

#: The value of h and its first two derivatives, each with the shape of z.
Integrand = Callable[[Array], tuple[Array, Array, Array]]


class Peak(NamedTuple):
    """The mode of each integrand, and the width that its curvature there implies."""

    centre: Array
    width: Array


def find_peaks(h: Integrand, shape: tuple[int, ...]) -> Peak:
    """Newton's method from z = 0. No element's result depends on the others."""
    z, step, curvature = np.zeros(shape), np.zeros(shape), np.ones(shape)
    height, done = np.full(shape, -np.inf), np.zeros(shape, dtype=bool)
    for number in range(_PASSES):
        trial = z + step
        value, slope, bend = h(trial)
        value = value - trial**2 / 2
        better = ~done & (value >= height) & np.isfinite(value + slope + bend)
        z, height = np.where(better, trial, z), np.where(better, value, height)
        curvature = np.where(better, np.maximum(1 - bend, _LEAST_CURVATURE), curvature)
        reach = _REACH + np.abs(z)
        newton = np.clip((slope - z) / curvature, -reach, reach)
        step = np.where(better, newton, np.where(done, step, step * _RETREAT))
        # Where h is undefined at 0, as beyond the end of a support, look to both sides in turn.
        if (lost := np.isinf(height)).any() and number < 2 * _REACH + 2:
            step[lost] = (-1) ** number * (1 + number // 2)
            done |= ~lost & (step**2 * curvature < _CENTRED**2)
        else:
            done |= lost | (step**2 * curvature < _CENTRED**2)
        if done.all():
            break
    return Peak(z + step * done, curvature**-0.5)


@cache
def _hermite_rule(count: int) -> tuple[Array, Array]:
    """Nodes x and log weights w, with ∫ f(x) dx ≈ Σ exp(w) f(x) for an f that is nearly ϕ."""
    nodes, weights = special.roots_hermitenorm(count)
    return nodes, np.log(weights) + nodes**2 / 2


def placed_rule(count: int, peak: Peak) -> tuple[Array, Array]:
    """Nodes z and log weights w, on a new first axis, with ∫ exp(h) ϕ ≈ Σ exp{h(z) + w}."""
    shape = (count, *[1] * peak.centre.ndim)
    if count <= _MOST_HERMITE:
        x, log_weights = (a.reshape(shape) for a in _hermite_rule(count))
    else:
        end = np.arcsinh(_RANGE / peak.width)
        t = np.linspace(-1, 1, count).reshape(shape) * end
        x, log_weights = np.sinh(t), np.log(np.cosh(t) * (2 * end / (count - 1)))
    z = peak.centre + peak.width * x
    return z, log_weights + np.log(peak.width / np.sqrt(2 * np.pi)) - z**2 / 2


def normalised(logs: Array) -> tuple[Array, Array]:
    """log Σ exp over the first axis, and each node's share. An undefined node has none."""
    logs = np.fmax(logs, -np.inf)
    top = logs.max(axis=0)
    heights = np.exp(logs - top)
    total = heights.sum(axis=0)
    return top + np.log(total), heights / total
