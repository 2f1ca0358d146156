"""Tail integrals of a density, taken in logs so that far tails do not underflow."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from symhoa.numerics.arrays import Array, Row, common_shape, gradient_length, upper_triangle

#: Rows that are integrated together, so that their nodes stay in the processor's cache.
ROWS_AT_ONCE = 256

#: The trapezoidal rule's error is about the square of that with half the nodes. So it is refined
#: until those two agree to the first figure, and at its finest must agree to the second.
HALVED_RULE_AGREES, HALVED_RULE_DIFFERS = 1e-7, 1e-4

#: The nodes to a unit of the double-exponential variable: at first, and at most.
FIRST_RULE, FINEST_RULE = 16, 512
#: The ends of that variable, at which the distance is 10⁻¹⁵ and 10²⁴ times the scale.
FIRST_NODE, LAST_NODE = -3.75, 4.25
#: A tail's scale is sought on three ladders, each of which fills in a step of the one before.
SCALE_LADDERS = (
    2.0 ** np.arange(-288, 289, 48),
    2.0 ** np.arange(-48, 49, 8),
    4.0 ** np.arange(-4, 5),
)
#: A support's end is sought within so many scales. Each round cuts its bracket into so many parts,
#: which finds five bits, so the rounds find them all.
FARTHEST_END, END_PARTS, END_ROUNDS = 2.0**40, 32, 12
#: A large logarithm has a rounding error in proportion, so the tolerances grow by this share of it.
LARGE_LOG_ALLOWANCE = 1e-6


class Density(NamedTuple):
    """The log-density of many rows, as a function of the response.

    Arrays have shape (rows, 1). ``edged`` says that the support may end anywhere, and ``lowest``
    is the least value of a count.
    """

    terms: Callable[[Sequence[Array], Row, int], Array]
    eta: Sequence[Array]
    row: Row
    response: str
    edged: bool
    lowest: float = 0.0

    def __call__(self, y: Array, order: int = 0) -> Array:
        jet = self.terms(self.eta, {**self.row, self.response: y}, order)
        jet[0][~np.isfinite(jet[0])] = -np.inf
        return jet

    def take(self, rows: Any) -> Self:
        """The rows that an index selects."""
        row = {name: value[rows] if np.ndim(value) else value for name, value in self.row.items()}
        return self._replace(eta=[value[rows] for value in self.eta], row=row)

    def flattened(self) -> tuple[Self, tuple[int, ...]]:
        """Bring arrays that broadcast to the shape (rows, 1), and return their common shape."""
        shape = common_shape([*self.eta, *self.row.values()])
        zero = np.zeros(shape)
        row = {name: (v + zero).reshape(-1, 1) if np.ndim(v) else v for name, v in self.row.items()}
        return self._replace(eta=[(v + zero).reshape(-1, 1) for v in self.eta], row=row), shape


def log_total(logs: Array) -> Array:
    """log Σ exp over the last axis, which stays with length 1. SciPy's takes five times as long."""
    largest = logs.max(axis=-1, keepdims=True, initial=np.finfo(float).min)
    return largest + np.log(np.exp(logs - largest).sum(axis=-1, keepdims=True))


def shares(jet: Array, log_weight: Array) -> tuple[Array, Array, Array]:
    """The log of a rule's total, each node's share of it, and the derivatives at the nodes."""
    mass = jet[0] + log_weight
    share = np.exp(mass - (whole := log_total(mass)))
    return whole, share, np.where(share > 0, jet[1:], 0.0)


def mass_jet(jet: Array, log_weight: Array, order: int) -> Array:
    """The jet of log Σ w f, from that of log f at the nodes.

    Its gradient is the mean of the nodes' gradients, and its Hessian is the mean of their
    Hessians plus the covariance of their gradients.
    """
    whole, share, terms = shares(jet, log_weight)
    means = np.vecdot(terms, share)
    if order == 2:
        p = gradient_length(jet)
        centred = terms[:p] - means[:p, ..., None]
        a, b = upper_triangle(p)
        means[p:] += np.vecdot(centred[a] * share, centred[b])
    return np.concatenate([whole[None, ..., 0], means])


def tail_scale(density: Density, x: Array, side: Any) -> tuple[Array, Array]:
    """How far from x most of the mass on one side lies, and roughly the log of that mass."""
    scale = np.ones_like(x)
    for rungs in SCALE_LADDERS:
        distance = scale * rungs
        mass = density(x + side * distance)[0] + np.log(distance)
        best = np.arange(len(mass)), mass.argmax(axis=-1), None
        scale = distance[best]
    return scale, mass[best]


def tail_reach(density: Density, x: Array, side: Any, scale: Array) -> Any:
    """The distance to the end of the support, or infinity if none is found."""
    if not density.edged:
        return np.inf
    near, far, steps = scale, scale * FARTHEST_END, np.arange(END_PARTS + 1) / END_PARTS
    ends = np.isinf(density(x + side * far)[0])
    for _ in range(END_ROUNDS if ends.any() else 0):
        distance = near * (far / near) ** steps
        inside = np.isfinite(density(x + side * distance[:, 1:-1])[0])
        rows, last = np.arange(len(distance)), np.cumprod(inside, axis=-1).sum(axis=-1)
        near, far = distance[rows, last, None], distance[rows, last + 1, None]
    return np.where(ends, near, np.inf)


def half_line(scale: Array, reach: Any, t: Array) -> tuple[Array, Array]:
    """The double-exponential map of t to a distance up to ``reach``, and its log-derivative."""
    stretched = scale * np.exp(np.pi / 2 * np.sinh(t))
    damping = 1 + stretched / reach
    return stretched / damping, np.log(np.pi / 2 * np.cosh(t) * stretched / (damping * damping))


def half_line_grid(fine: int) -> Array:
    """The values of t for the trapezoidal rule, with so many to a unit."""
    return np.arange(FIRST_NODE * fine, LAST_NODE * fine + 1) / fine


def tail_jet(
    density: Density, x: Array, side: Array, scale: Array, order: int, fine: int = FIRST_RULE
) -> Array:
    """The jet of the log of the density's integral on one side of x, refined as needed."""
    distance, log_slope = half_line(
        scale, tail_reach(density, x, side, scale), half_line_grid(fine)
    )
    jet = density(x + side * distance, order)
    result = mass_jet(jet, log_slope - math.log(fine), order)
    halved = log_total((jet[0] + log_slope)[:, ::2])[:, 0] - math.log(fine / 2)
    error = np.abs(halved - result[0]) / (1 + LARGE_LOG_ALLOWANCE * np.abs(result[0]))
    if fine >= FINEST_RULE:
        result[:, error > HALVED_RULE_DIFFERS] = np.nan
    elif (rows := np.flatnonzero(error > HALVED_RULE_AGREES)).size:
        again = density.take(rows), x[rows], side[rows], scale[rows]
        result[:, rows] = tail_jet(*again, order, 2 * fine)
    return result


def nearer_tail(density: Density, order: int, lower: Array | None = None) -> tuple[Array, Array]:
    """For each row: -1 or 1 for the smaller tail beyond its response, and the jet of its log.

    The tails are the density's own integrals, with no mass at infinity. The rows that ``lower``
    marks get their lower tail, whatever its size.
    """
    sides, jets = [], []
    for start in range(0, len(density.eta[0]), ROWS_AT_ONCE):
        part = density.take(rows := slice(start, start + ROWS_AT_ONCE))
        x = part.row[part.response]
        (left, below), (right, above) = tail_scale(part, x, -1), tail_scale(part, x, 1)
        side = np.where((below < above) | (lower is not None and lower[rows]), -1, 1)
        sides.append(side[:, 0])
        jets.append(tail_jet(part, x, side, np.where(side < 0, left, right), order))
    return np.concatenate(sides), np.concatenate(jets, axis=-1)
