"""Nodes and weights for an ``Integral`` that is written inside an expression; see also `series`.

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
#: So many panels keep their arrays in the processor's cache.
PANELS_AT_ONCE = 700
#: A panel is not halved once its nodes are only a few floats apart.
NARROWEST_PANEL = 1e-13
#: A large exponent is known only to so many of its last places, which no finer panel would mend.
EXPONENT_ROUNDING = 10
#: A rule's error is about the square of its interpolant's. This smaller power leaves a margin.
ERROR_POWER = 1.5
#: A node beyond this is the first or the last of the whole rule.
OUTERMOST_NODE = 0.999 * PANEL_EDGES[-1]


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
    size = np.add(exponent, np.log(np.abs(factor)), out=np.empty(x.shape))
    if np.ndim(factor):  # which may overflow where the exponent has long since won
        size[np.broadcast_to(exponent == -np.inf, x.shape)] = -np.inf
    return size, np.sign(factor)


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
    if len(left) > PANELS_AT_ONCE:
        parts = (slice(at, at + PANELS_AT_ONCE) for at in range(0, len(left), PANELS_AT_ONCE))
        each = (
            measured_panels(summand, left[p], width[p], [a[p] for a in arguments]) for p in parts
        )
        return np.hstack(list(each))
    nodes, weights, last_coefficients = lobatto_rule()
    x = left + width * nodes[:, None]
    size, sign = log_size(summand, x, arguments)
    undefined = np.where(np.abs(left + width / 2) > FAR_NODE, ~np.isfinite(size), ~(size < np.inf))
    size[undefined] = -np.inf
    top = size.max(axis=0)
    values = np.exp(size - np.where(top > -np.inf, top, 0.0))
    mean = weights @ values
    mass = np.log(mean * width) + top
    signed = np.where(values > 0, values * sign, 0.0) if np.ndim(sign) else values
    roughness = np.abs(last_coefficients @ signed).max(axis=0)
    roughness = np.maximum(roughness - EXPONENT_ROUNDING * np.spacing(np.abs(top)), 0.0)
    error = np.where(top > -np.inf, mass + ERROR_POWER * np.log(roughness / mean), -np.inf)
    cut = np.where(undefined.any(axis=0), top, -np.inf)
    for end in (0, -1):
        cut = np.where(np.abs(x[end]) > OUTERMOST_NODE, np.maximum(cut, size[end]), cut)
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
