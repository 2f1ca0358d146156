"""Nodes and weights for a ``Sum`` that is written inside an expression; see `nodes`.

A short sum is taken term by term. A long one equals an integral, by Poisson's summation formula,
wherever its terms vary smoothly and it does not end.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from symhoa.numerics.arrays import Array
from symhoa.numerics.nodes import CUT_OFF_SHARE, NEGLIGIBLE_LOG, Summand, integral_rule, log_size

#: The distances, up to 1e15, at which a sum is probed for terms that matter.
PROBE_STEPS = np.r_[0.0, np.unique(np.round(1.5 ** np.arange(18))), 1000 * 4.0 ** np.arange(1, 21)]
#: A sum with up to this many terms that matter is taken term by term.
MOST_DIRECT_TERMS = 160
#: The same, where the summand is not smooth and there is no other way.
MOST_ROUGH_TERMS = 2000
#: The nodes for a hump of terms. Half as many would be exact to rounding for a normal curve.
HUMP_NODES = 80
#: The terms this near an end or the peak of any other long sum are summed; the rest, integrated.
ISLAND_RADIUS = 64
#: Where a long window is probed, to narrow it.
WINDOW_FRACTIONS = np.linspace(0, 1, 17)[:, None]
#: The two halves of a hump's rule must agree to this, beyond so many last places of the exponent.
#: The whole rule's error is about the square.
HUMP_AGREES, HUMP_ROUNDING = 1e-9, 1000
#: A hump's first and last nodes lie just inside the terms that matter, so less is asked of them.
HUMP_DEPTH = 0.75 * NEGLIGIBLE_LOG


@np.errstate(all="ignore")
def sum_rule(
    summand: Summand, smooth: bool, low: Any, high: Any, *arguments: Any
) -> tuple[Array, Array]:
    """A rule for the sum from ``low`` to ``high`` in steps of 1; either may be infinite.

    A ``smooth`` summand is one that interpolates its terms without corners or waves.
    """
    shape = np.broadcast_shapes(*map(np.shape, (low, high, *arguments)))
    low, high, *columns = (np.broadcast_to(a, shape).ravel() + 0.0 for a in (low, high, *arguments))
    origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
    high = origin + np.floor(high - origin)
    first, last, peak = low, high, origin
    if np.any(high - low >= MOST_DIRECT_TERMS):
        first, last, peak = terms_that_matter(summand, low, high, origin, columns)
    span = last - first
    left = (span >= (MOST_DIRECT_TERMS if smooth else MOST_ROUGH_TERMS)) | np.isnan(span)
    length = np.where(left, 0, span + 1)
    offsets = np.arange(length.max(initial=1))[:, None]
    nodes = np.where(left, origin, first) + np.minimum(offsets, np.maximum(length - 1, 0))
    log_weights = np.where(offsets < length, 0.0, np.where(left, np.nan, -np.inf))
    rules: list[tuple[Any, ...]] = [(hump_rule, first, last), (island_rule, low, high, peak)]
    for rule, *ends in rules:
        which = np.flatnonzero(np.isnan(log_weights[0]) & ~np.isnan(span) & smooth)
        if not which.size:
            break
        own_nodes, own_weights = rule(
            summand, *(e[which] for e in ends), [c[which] for c in columns]
        )
        extra = ((0, max(len(own_nodes) - len(nodes), 0)), (0, 0))
        nodes = np.pad(nodes, extra, mode="edge")
        log_weights = np.pad(log_weights, extra, constant_values=-np.inf)
        nodes[:, which], log_weights[:, which] = peak[which], -np.inf
        nodes[: len(own_nodes), which], log_weights[: len(own_nodes), which] = (
            own_nodes,
            own_weights,
        )
    return nodes.reshape(len(nodes), *shape), log_weights.reshape(len(nodes), *shape)


def terms_that_matter(
    summand: Summand, low: Array, high: Array, origin: Array, arguments: list[Array]
) -> Array:
    """The first and the last term that can change each sum, and the largest.

    They are NaN where the terms are still growing at the farthest probe.
    """
    steps = PROBE_STEPS if np.isfinite(low).all() else np.r_[-PROBE_STEPS[:0:-1], PROBE_STEPS]
    probes = np.clip(origin + steps[:, None], low, high)
    found = bracket_of_terms(summand, probes, low, high, origin, arguments)
    found[:, np.abs(found[2] - origin) >= PROBE_STEPS[-1]] = np.nan
    # Zoom in while that narrows a long window, and then on its largest term.
    for rows, renewed in (((0, 1), slice(0, 5)), ((3, 4), slice(2, 5))):
        span = np.full_like(low, np.inf)
        while True:
            (start, end), before = found[rows,], span
            span = end - start
            wide = (found[1] - found[0] >= MOST_DIRECT_TERMS) & (span > 2)
            if not (which := np.flatnonzero(wide & (span < before / 2))).size:
                break
            points = start[which] + np.round(span[which] * WINDOW_FRACTIONS)
            ends = start[which], end[which], origin[which]
            closer = bracket_of_terms(summand, points, *ends, [a[which] for a in arguments])
            found[renewed, which] = closer[renewed]
    return found[:3]


def bracket_of_terms(
    summand: Summand, points: Array, low: Array, high: Array, origin: Array, arguments: list[Array]
) -> Array:
    """Rows: the points just outside those that matter; the largest; the points on either side."""
    size = log_size(summand, points, arguments)[0]
    size[~(size < np.inf)] = -np.inf
    mass = size + np.log1p(np.abs(points - origin))  # a point stands for its neighbours too
    matters = mass > mass.max(axis=0) - NEGLIGIBLE_LOG
    first, last = matters.argmax(axis=0), len(points) - 1 - matters[::-1].argmax(axis=0)
    best = size.argmax(axis=0)
    places = np.array([first - 1, last + 1, best, best - 1, best + 1])
    found = np.take_along_axis(np.vstack([low, points, high]), places + 1, axis=0)
    return np.where(matters.any(axis=0), found, np.clip(origin, low, high))


def hump_rule(
    summand: Summand, first: Array, last: Array, arguments: list[Array]
) -> tuple[Array, Array]:
    """The trapezoidal rule for terms that rise from nothing and fall to nothing; otherwise NaN."""
    step = (last - first) / HUMP_NODES
    # The nodes avoid whole numbers, so that terms which alternate in sign are undefined there.
    nodes = first + step * (np.arange(HUMP_NODES)[:, None] + 1 / np.pi)
    size, sign = log_size(summand, nodes, arguments)
    top = size.max(axis=0)
    values = np.exp(size - top) * sign
    tolerance = HUMP_AGREES + HUMP_ROUNDING * np.spacing(np.abs(top))
    halves_agree = np.abs(values[::2].sum(axis=0) - values[1::2].sum(axis=0)) < tolerance
    ends_vanish = np.maximum(size[0], size[-1]) < top - HUMP_DEPTH
    return nodes, np.where(halves_agree & ends_vanish, np.log(step), np.nan) + np.zeros(nodes.shape)


def log_open_water(x: Array, low: Array, high: Array, peak: Array) -> Array:
    """The log of a smooth weight that rises from 0, at the ends and the peak, to 1 far from them.

    Each rise is a normal distribution function, 8 standard deviations from both of its limits.
    """
    distances = (x - low, high - x, np.abs(x - peak))
    return special.log_ndtr(16 * np.array(distances) / ISLAND_RADIUS - 8).sum(axis=0)


def island_rule(
    summand: Summand, low: Array, high: Array, peak: Array, arguments: list[Array]
) -> tuple[Array, Array]:
    """Sum the terms on islands around the ends and the peak, and integrate between them.

    If the terms alternate in sign then that integral is 0.
    """
    offsets = np.arange(-ISLAND_RADIUS, ISLAND_RADIUS + 1)[:, None]
    inwards = offsets[ISLAND_RADIUS:]
    islands = np.sort(np.vstack([low + inwards, high - inwards, peak + offsets]), axis=0)
    counted = np.isfinite(islands) & (islands >= low) & (islands <= high)
    counted[1:] &= islands[1:] != islands[:-1]
    islands = np.where(counted, islands, peak)
    on_land = np.where(
        counted, np.log(-np.expm1(log_open_water(islands, low, high, peak))), -np.inf
    )

    def between(t: Array, low: Array, high: Array, peak: Array, *arguments: Array) -> Any:
        x = peak + np.sinh(t)
        exponent, factor = summand(x, *arguments)
        weighted = exponent + log_open_water(x, low, high, peak) + np.log(np.cosh(t))
        return np.where((x < low) | (x > high), -np.inf, weighted), factor

    t, log_weights = integral_rule(between, low, high, peak, *arguments)
    water = np.clip(peak + np.sinh(t), low, high)
    log_weights = log_weights + log_open_water(water, low, high, peak) + np.log(np.cosh(t))

    side = np.where(high - peak > peak - low, 1, -1)
    # Terms that alternate are undefined between whole numbers, as at 2.5.
    ahead = peak + side * np.array([0, 1, 2, 2.5, 3, PROBE_STEPS[-1]])[:, None]
    size, sign = log_size(summand, ahead, arguments)
    sign = sign + np.zeros(size.shape)
    alternates = np.isnan(size[3]) & (sign[2] == -sign[1]) & (sign[4] == sign[1])
    fades = np.isfinite(high - low) | (size[-1] < size[0] + math.log(CUT_OFF_SHARE))
    log_weights[:, alternates] = np.where(fades[alternates], -np.inf, np.nan)
    log_weights[:, np.isnan(size[3]) & ~alternates] = np.nan
    return np.vstack([islands, np.where(alternates, peak, water)]), np.vstack(
        [on_land, log_weights]
    )
