"""Tail integrals of a density, taken in logs so that far tails do not underflow."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from symhoa.numerics.arrays import common_shape


class Density(NamedTuple):
    """The log-density of many rows, as a function of the response.

    Arrays have shape (rows, 1). ``edged`` says that the support may end anywhere.
    """

    terms: Callable[..., Any]
    eta: Sequence[Any]
    row: Mapping[str, Any]
    response: str
    edged: bool

    def __call__(self, y: Any, order: int = 0) -> Any:
        jet = self.terms(self.eta, {**self.row, self.response: y}, order)
        jet[0][~np.isfinite(jet[0])] = -np.inf
        return jet

    def take(self, rows: Any) -> "Density":
        row = {name: value[rows] if np.ndim(value) else value for name, value in self.row.items()}
        return self._replace(eta=[value[rows] for value in self.eta], row=row)

    def flattened(self) -> tuple["Density", tuple[int, ...]]:
        """Bring arrays that broadcast to the shape (rows, 1), and return their common shape."""
        shape = common_shape([*self.eta, *self.row.values()])
        row = {
            name: np.broadcast_to(value, shape).reshape(-1, 1) if np.ndim(value) else value
            for name, value in self.row.items()
        }
        eta = [np.broadcast_to(value, shape).reshape(-1, 1) for value in self.eta]
        return self._replace(eta=eta, row=row), shape


def tail_scale(density: Density, x: Any, side: Any) -> tuple[Any, Any]:
    """How far from x most of the mass on one side lies, and roughly the log of that mass."""
    scale = np.ones_like(x)
    for rungs in (
        2.0 ** np.arange(-288, 289, 48),
        2.0 ** np.arange(-48, 49, 8),
        4.0 ** np.arange(-4, 5),
    ):
        distance = scale * rungs
        mass = density(x + side * distance)[0] + np.log(distance)
        best = mass.argmax(axis=-1, keepdims=True)
        scale = np.take_along_axis(distance, best, -1)
    return scale, np.take_along_axis(mass, best, -1)


def tail_reach(density: Density, x: Any, side: Any, scale: Any) -> Any:
    """The distance to the end of the support, by bisection on a log scale."""
    if not density.edged:
        return np.inf
    near, far = scale, scale * 2.0**40
    ends = np.isinf(density(x + side * far)[0])
    for _ in range(58):
        middle = near * np.sqrt(far / near)
        inside = np.isfinite(density(x + side * middle)[0])
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    return np.where(ends, near, np.inf)


def half_line(scale: Any, reach: Any, t: Any) -> tuple[Any, Any]:
    """The double-exponential map of t to a distance up to ``reach``, and its log-derivative."""
    stretched = scale * np.exp(np.pi / 2 * np.sinh(t))
    damping = 1 + stretched / reach
    return stretched / damping, np.log(np.pi / 2 * np.cosh(t) * stretched / (damping * damping))


def half_line_grid(fine: int) -> Any:
    """The values of t for the trapezoidal rule, with so many to a unit."""
    return np.arange(-15 * fine // 4, 17 * fine // 4 + 1) / fine


def shares(jet: Any, log_weight: Any) -> tuple[Any, Any, Any]:
    """The log of a rule's total, each node's share of it, and the derivatives at the nodes."""
    log_total = special.logsumexp(jet[0] + log_weight, axis=-1, keepdims=True)
    share = np.exp(jet[0] + log_weight - log_total)
    return log_total, share, np.where(share > 0, jet[1:], 0.0)


def mass_jet(jet: Any, log_weight: Any, order: int) -> Any:
    """The log of a weighted sum of densities, with its derivatives up to ``order``."""
    log_total, share, terms = shares(jet, log_weight)
    means = np.vecdot(terms, share)
    if order == 2:
        p = (math.isqrt(8 * len(jet) + 1) - 3) // 2
        centred = terms[:p] - means[:p, ..., None]
        a, b = np.triu_indices(p)
        means[p:] += np.vecdot(centred[a] * share, centred[b])
    return np.concatenate([log_total[None, ..., 0], means])


def tail_jet(density: Density, x: Any, side: Any, scale: Any, order: int, fine: int = 16) -> Any:
    """The log of the mass on one side of x, with derivatives; the rule is refined as needed."""
    distance, log_slope = half_line(
        scale, tail_reach(density, x, side, scale), half_line_grid(fine)
    )
    jet = density(x + side * distance, order)
    result = mass_jet(jet, log_slope - math.log(fine), order)
    coarse = special.logsumexp((jet[0] + log_slope)[:, ::2], axis=-1) - math.log(fine / 2)
    error = np.abs(coarse - result[0]) / (1 + 1e-6 * np.abs(result[0]))
    if fine >= 512:
        result[:, error > 1e-4] = np.nan
    elif (rows := np.flatnonzero(error > 1e-7)).size:
        again = density.take(rows), x[rows], side[rows], scale[rows]
        result[:, rows] = tail_jet(*again, order, 2 * fine)
    return result


def nearer_tail(density: Density, order: int) -> tuple[Any, Any]:
    """For each row: -1 or 1 for the smaller tail beyond its response, and that tail's jet."""
    sides, jets = [], []
    for start in range(0, len(density.eta[0]), 256):
        part = density.take(slice(start, start + 256))
        x = part.row[part.response]
        (left, below), (right, above) = tail_scale(part, x, -1), tail_scale(part, x, 1)
        side = np.where(below < above, -1, 1)
        sides.append(side[:, 0])
        jets.append(tail_jet(part, x, side, np.where(below < above, left, right), order))
    return np.concatenate(sides), np.concatenate(jets, axis=-1)


def quantile_shifts(density: Density) -> Any:
    """-(1/f) ∂F/∂η: how each response moves when its cdf is held fixed. Shape (..., n, p)."""
    density, shape = density.flattened()
    side, jet = nearer_tail(density, 1)
    here = density(density.row[density.response])[0, :, 0]
    return (side * np.exp(jet[0] - here) * jet[1:]).T.reshape(*shape, -1)
