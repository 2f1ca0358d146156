"""Nodes and weights for a ``Sum`` or an ``Integral`` that is written inside an expression.

The nodes run along a new first axis, so the summand and its derivatives are ordinary array code.
A summand is a function of the variable and of some arguments. It returns g and s, and stands for
s exp(g), so that it neither overflows nor underflows. A rule is its nodes and the logs of their
weights. The weights are NaN where the rule does not converge.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from symhoa.numerics.arrays import Array

Summand = Callable[..., tuple[Any, Any]]

#: A part that is this far below the total, on the log scale, cannot change a float.
NEGLIGIBLE_LOG = 45.0
PANEL_NODES = 20
#: The first panels. They avoid 0 and whole numbers, where an integrand may be written as 0/0.
PANEL_EDGES = np.array([-1e6, -700, -30, -6, -2, 0, 2, 6, 30, 700, 1e6]) + 0.0137
#: The error that one panel may add, as a share of the total.
PANEL_TOLERANCE = 3e-14
#: The same, for a panel that cannot be halved further.
WORST_PANEL = 1e-10
#: An integrand that is above this share of the total where it ends has not converged.
CUT_OFF_SHARE = 1e-7
#: Beyond this the variable is exp(30) from its ends, so a zero may be an overflow in disguise.
FAR_NODE = 30.0
MOST_PANELS = 1000
#: A panel is not halved once its nodes are only a few floats apart.
NARROWEST_PANEL = 1e-13
#: A sum is taken term by term if no more than this many terms matter.
MOST_DIRECT_TERMS = 1000
#: Otherwise the terms this near an end or the largest term are summed, and the rest integrated.
ISLAND_RADIUS = 64
#: The distances, up to 1e15, at which a sum is probed for terms that matter.
PROBE_STEPS = np.r_[0.0, np.unique(np.round(1.5 ** np.arange(86)))]


def log_node_total(log_terms: Array) -> Array:
    """log Σ exp over the nodes."""
    top = np.max(log_terms, axis=0)
    top = np.where(np.isfinite(top), top, 0.0)
    return top + np.log(np.exp(log_terms - top).sum(axis=0))


def node_mean(shares: Array, values: Any) -> Array:
    """The mean over the nodes. A node without weight adds nothing, whatever its value."""
    return np.where(shares == 0, 0.0, shares * values).sum(axis=0)


def log_size(summand: Summand, x: Array, arguments: list[Array]) -> tuple[Array, Array]:
    """The log of a summand's absolute value, and its sign, in the shape of x."""
    exponent, factor = summand(x, *arguments)
    log_factor = np.log(np.abs(factor)) + np.zeros(x.shape)
    return np.where(exponent == -np.inf, -np.inf, exponent + log_factor), np.sign(factor)


@cache
def lobatto_rule() -> tuple[Array, Array, Array]:
    """Nodes and weights on [0, 1], and the rows that give the last Legendre coefficients.

    The nodes include the ends, so a peak on the border of two panels is seen by both.
    """
    degree = PANEL_NODES - 1
    nodes = np.r_[-1, special.roots_jacobi(degree - 1, 1, 1)[0], 1]
    legendre = np.polynomial.legendre.legvander(nodes, degree)
    weights = 1 / (PANEL_NODES * degree * legendre[:, -1] ** 2)
    return (nodes + 1) / 2, weights, np.linalg.inv(legendre)[-2:]


def measured_panels(summand: Summand, left: Array, width: Array, arguments: list[Array]) -> Array:
    """Rows: each panel's start and width, and the logs of its mass, its error and any cut end."""
    nodes, weights, last_coefficients = lobatto_rule()
    x = left + width * nodes[:, None]
    size, sign = log_size(summand, x, arguments)
    undefined = ~(size < np.inf) | ((size == -np.inf) & (np.abs(x) > FAR_NODE))
    size[undefined] = -np.inf
    top = size.max(axis=0)
    values = np.exp(size - np.where(top > -np.inf, top, 0.0))
    mean = weights @ values
    mass = np.log(mean * width) + top
    roughness = np.abs(last_coefficients @ np.where(values > 0, values * sign, 0.0)).max(axis=0)
    # A large exponent is known only to its rounding, which no finer panel would reduce.
    roughness = np.maximum(roughness - 10 * np.spacing(np.abs(top)), 0.0)
    # The rule's error is about the square of its interpolant's; the power 1.5 leaves a margin.
    error = np.where(top > -np.inf, mass + 1.5 * np.log(roughness / mean), -np.inf)
    cut = np.where(undefined.any(axis=0), top, -np.inf)
    for end in (0, -1):
        cut = np.where(np.abs(x[end]) > 0.999 * PANEL_EDGES[-1], np.maximum(cut, size[end]), cut)
    return np.stack([left, width, mass, error, cut])


def log_totals_by_owner(log_parts: Array, owner: Array, count: int) -> Array:
    """log Σ exp over the parts that belong to each of ``count`` integrals."""
    top = np.full(count, -np.finfo(float).max)
    np.maximum.at(top, owner, log_parts)
    return top + np.log(np.bincount(owner, np.exp(log_parts - top[owner]), count))


@np.errstate(all="ignore")
def integral_rule(summand: Summand, *arguments: Any) -> tuple[Array, Array]:
    """A rule for the whole real line, whose panels are halved until each integral settles."""
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    columns, count = [np.broadcast_to(a, shape).ravel() for a in arguments], math.prod(shape)
    owner = np.arange(count).repeat(len(PANEL_EDGES) - 1)
    left, width = np.tile(PANEL_EDGES[:-1], count), np.tile(np.diff(PANEL_EDGES), count)
    panels = measured_panels(summand, left, width, [column[owner] for column in columns])
    while True:
        left, width, mass, error, cut = panels
        total = log_totals_by_owner(mass, owner, count)[owner]
        matters = (mass >= total - NEGLIGIBLE_LOG) & (mass > -np.inf)
        split = (error - total > math.log(PANEL_TOLERANCE)) | (matters & (cut > -np.inf))
        split &= np.bincount(owner, minlength=count)[owner] < MOST_PANELS
        split &= width > NARROWEST_PANEL * (1 + np.abs(left))
        if not split.any():
            break
        start, half, whose = left[split], width[split] / 2, np.tile(owner[split], 2)
        halves = measured_panels(
            summand, np.r_[start, start + half], np.tile(half, 2), [c[whose] for c in columns]
        )
        panels, owner = np.hstack([panels[:, ~split], halves]), np.r_[owner[~split], whose]
    unsettled = (error - total > math.log(WORST_PANEL)) | (cut - total >= math.log(CUT_OFF_SHARE))
    failed = np.bincount(owner, unsettled, count) > 0
    kept = np.flatnonzero(matters & (cut == -np.inf) & ~failed[owner])
    kept = kept[np.argsort(owner[kept], kind="stable")]
    rank = np.arange(len(kept)) - np.searchsorted(owner[kept], owner[kept])
    # Integrals with fewer panels are padded with panels of no width, at their first node.
    starts, widths = np.zeros((2, rank.max(initial=0) + 1, 1, count))
    starts[:] = PANEL_EDGES[len(PANEL_EDGES) // 2]
    starts[:, 0, owner[kept[rank == 0]]] = left[kept[rank == 0]]
    starts[rank, 0, owner[kept]], widths[rank, 0, owner[kept]] = left[kept], width[kept]
    nodes, weights, _ = lobatto_rule()
    log_weights = np.where(failed, np.nan, np.log(widths * weights[:, None]))
    size = len(starts) * PANEL_NODES
    return (starts + widths * nodes[:, None]).reshape(size, *shape), log_weights.reshape(
        size, *shape
    )


@np.errstate(all="ignore")
def sum_rule(
    summand: Summand, smooth: bool, low: Any, high: Any, *arguments: Any
) -> tuple[Array, Array]:
    """A rule for the sum from ``low`` to ``high`` in steps of 1; either may be infinite.

    A long sum needs a ``smooth`` summand, one that interpolates its terms without corners or waves.
    """
    shape = np.broadcast_shapes(*map(np.shape, (low, high, *arguments)))
    low, high, *columns = (np.broadcast_to(a, shape).ravel() + 0.0 for a in (low, high, *arguments))
    origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
    high = origin + np.floor(high - origin)
    first, last = low, high
    if np.any(high - low > ISLAND_RADIUS):
        steps = PROBE_STEPS if np.isfinite(low).all() else np.r_[-PROBE_STEPS[:0:-1], PROBE_STEPS]
        probes = np.clip(origin + steps[:, None], low, high)
        size = log_size(summand, probes, columns)[0]
        size[~(size < np.inf)] = -np.inf
        mass = size + np.log1p(np.abs(probes - origin))  # a probe stands for its neighbours too
        matters = (mass > mass.max(axis=0) - NEGLIGIBLE_LOG) | (probes == origin) & (
            mass.max(axis=0) == -np.inf
        )
        fenced, each = np.vstack([low, probes, high]), np.arange(len(low))
        first = fenced[matters.argmax(axis=0), each]
        last = fenced[len(fenced) - 1 - matters[::-1].argmax(axis=0), each]
    long = last - first >= MOST_DIRECT_TERMS
    length = np.where(long | np.isnan(last - first), 0, last - first + 1)
    offsets = np.arange(max(length.max(initial=1), 1))[:, None]
    nodes = np.where(long, origin, first) + np.minimum(offsets, np.maximum(length - 1, 0))
    log_weights = np.where(offsets < length, np.where(long, np.nan, 0.0), -np.inf)
    log_weights[:, np.isnan(last - first) | (long & (not smooth))] = np.nan
    if smooth and long.any():
        best = size[:, long].argmax(axis=0)
        own = [column[long] for column in columns]
        around = probes[np.clip([best - 1, best + 1], 0, len(probes) - 1), each[long]]
        peak = largest_term(summand, *around, own)
        far_nodes, far_weights = long_sum_rule(summand, low[long], high[long], peak, own)
        extra = ((0, max(len(far_nodes) - len(nodes), 0)), (0, 0))
        nodes = np.pad(nodes, extra, mode="edge")
        log_weights = np.pad(log_weights, extra, constant_values=-np.inf)
        nodes[:, long] = peak
        nodes[: len(far_nodes), long], log_weights[: len(far_nodes), long] = far_nodes, far_weights
    return nodes.reshape(len(nodes), *shape), log_weights.reshape(len(nodes), *shape)


def largest_term(summand: Summand, low: Array, high: Array, arguments: list[Array]) -> Array:
    """Where the summand peaks between two of its terms, by repeated subdivision."""
    parts, each = 16, np.arange(len(low))
    while True:
        points = low + np.round((high - low) * np.arange(parts + 1)[:, None] / parts)
        size = log_size(summand, points, arguments)[0]
        best = np.where(size < np.inf, size, -np.inf).argmax(axis=0)
        if not np.any(high - low > parts * np.maximum(np.spacing(np.abs(high)), 1)):
            return points[best, each]
        low, high = points[np.clip([best - 1, best + 1], 0, parts), each]


def log_open_water(x: Array, low: Array, high: Array, peak: Array) -> Array:
    """The log of a smooth weight that rises from 0, at the ends and the peak, to 1 far from them.

    Each rise is a normal distribution function, 8 standard deviations from both of its limits.
    """
    distances = (x - low, high - x, np.abs(x - peak))
    return sum(special.log_ndtr(16 * distance / ISLAND_RADIUS - 8) for distance in distances)


def long_sum_rule(
    summand: Summand, low: Array, high: Array, peak: Array, arguments: list[Array]
) -> tuple[Array, Array]:
    """Sum the terms on islands around the ends and the peak, and integrate between them.

    A smooth function's sum equals its integral, by Poisson's formula, once the weight has removed
    its ends. If the terms alternate in sign then that integral is 0.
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
