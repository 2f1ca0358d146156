"""Both tails at many points of one distribution, from a single cumulative quadrature.

The two outermost tails take a double-exponential rule each. The panels between neighbouring
points are short, so a few Gauss-Legendre nodes do for each, and their masses are added up.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.jets import exponential, log_complement, log_sum, logarithm
from symhoa.numerics.quadrature import (
    Density,
    half_line,
    half_line_grid,
    mass_jet,
    tail_jet,
    tail_scale,
)

#: Nodes and weights for a panel, and a coarser rule with which to check them.
_RULE, _CHECK = np.polynomial.legendre.leggauss(10), np.polynomial.legendre.leggauss(6)
#: Distances into a tail, in units of the spread, and their weights; every other one is the check.
_FINE = 16
_DISTANCES, _LOG_SLOPES = half_line(1.0, np.inf, half_line_grid(_FINE))
_TAIL_WEIGHTS = np.exp(_LOG_SLOPES) / _FINE
NODES_PER_PANEL, NODES_PER_TAIL = len(_RULE[0]) + len(_CHECK[0]), len(_DISTANCES)
#: When a rule and its check agree so well, the rule's own error is about 1e-10.
_AGREEMENT = 1e-6
#: A smaller tail must be summed in logs.
_SMALLEST = 1e-200
#: A rough panel is cut into so many parts, so many times at most.
_PARTS, _MOST_CUTS = 4, 8
#: If all the parts are still rough after so many cuts, the density is noisy, and cutting is futile.
_NOISY_CUTS = 3
#: A density whose total is further than this from 1 has the rest of its mass at infinity.
_MISSING_MASS = 1e-8


def shared_tails(density: Density, x: Array, spread: Array, order: int) -> tuple[Array, Array]:
    """The jets of log F and log(1 - F), each of shape (jet, distributions, points).

    ``density`` is flattened, and ``x`` has any finite points of each on the linked scale.
    ``spread`` is a guess at the width of each, which affects only the speed.
    """
    k, (points, place) = len(density.eta), _distinct(x)
    tails, accurate = _in_one_pass(density, points, spread, order)
    if not accurate.all():
        rest = np.flatnonzero(~accurate)
        tails[:, :, rest] = _adaptively(density.take(rest), points[rest], order)
    below, above = tails[:, 0], tails[:, 1]
    # The smaller tail is the accurate one, but no integral finds mass that lies at infinity.
    proper = ~(np.abs(np.logaddexp(below[0], above[0])) > _MISSING_MASS)
    upper = proper & (above[0] < np.log(0.5))
    nearer = np.where(upper, above, below)
    farther = log_complement(nearer, k)
    index = slice(None), np.arange(len(x))[:, None], place
    return np.where(upper, farther, nearer)[index], np.where(upper, nearer, farther)[index]


def _in_one_pass(density: Density, points: Array, spread: Array, order: int) -> tuple[Array, Array]:
    """Log-integrals below and above each point, shape (jet, 2, ...), and where they are right."""
    k, count, half = len(density.eta), len(points), np.diff(points, axis=-1) / 2
    inner = points[:, :-1, None] + half[..., None] * (1 + np.r_[_RULE[0], _CHECK[0]])
    outer = points[:, :1] - spread * _DISTANCES, points[:, -1:] + spread * _DISTANCES
    f = exponential(density(np.hstack([*outer, inner.reshape(count, -1)]), order), k)
    f[1:, f[0] == 0] = 0
    tails = f[..., : 2 * NODES_PER_TAIL].reshape(len(f), count, 2, -1)
    panels = f[..., 2 * NODES_PER_TAIL :].reshape(len(f), *inner.shape)

    def sums(tails: Array, panels: Array) -> Array:
        ends, panels = tails * spread, panels * half
        below = np.concatenate([ends[..., :1], panels], axis=-1).cumsum(axis=-1)
        above = np.concatenate([ends[..., 1:], panels[..., ::-1]], axis=-1).cumsum(axis=-1)
        return np.stack([below, above[..., ::-1]], axis=-3)

    n = len(_RULE[0])
    found = sums(tails @ _TAIL_WEIGHTS, panels[..., :n] @ _RULE[1])
    check = sums(tails[0, ..., ::2] @ (2 * _TAIL_WEIGHTS[::2]), panels[0, ..., n:] @ _CHECK[1])
    accurate = (np.abs(check / found[0] - 1) < _AGREEMENT) & (found[0] > _SMALLEST)
    return logarithm(found, k), accurate.all(axis=(0, 2))


def _adaptively(density: Density, points: Array, order: int) -> Array:
    """The same in logs, with each tail's own scale, and with rough panels cut up."""
    k, count = len(density.eta), len(points)
    both = density.take(np.tile(np.arange(count), 2))
    ends, side = np.r_[points[:, :1], points[:, -1:]], np.repeat([[-1], [1]], count, axis=0)
    outer = _tidied(tail_jet(both, ends, side, tail_scale(both, ends, side)[0], order))
    below, above = outer[:, :count, None], outer[:, count:, None]
    if points.shape[1] > 1:
        panels = _panels(density, points, order)
        below = _running_sums(np.concatenate([below, panels], axis=-1), k)
        above = _running_sums(np.concatenate([above, panels[..., ::-1]], axis=-1), k)[..., ::-1]
    return np.stack([below, above], axis=1)


def _distinct(x: Array) -> tuple[Array, Array]:
    """Each row's different values in order, padded with the last, and where each of x is."""
    order, rows = np.argsort(x, axis=-1), np.arange(len(x))[:, None]
    ordered, place = x[rows, order], np.zeros(x.shape, dtype=int)
    rank = (np.diff(ordered, axis=-1, prepend=ordered[:, :1]) > 0).cumsum(axis=-1)
    points = ordered[:, -1:].repeat(rank.max() + 1, axis=-1)
    points[rows, rank], place[rows, order] = ordered, rank
    return points, place


def _tidied(jet: Array) -> Array:
    """A mass of 0 has no derivatives, and must not spoil the sums that it enters."""
    jet[1:, jet[0] == -np.inf] = 0
    return jet


def _panels(
    density: Density, edges: Array, order: int, whole: Array | float = -np.inf, cuts: int = 0
) -> Array:
    """The jet of the log-mass between neighbouring edges: shape (jet, distributions, panels).

    If the panels are parts of a larger one, errors are measured against its log-mass, ``whole``.
    """
    half = np.diff(edges, axis=-1)[..., None] / 2

    def by(rule: tuple[Array, Array], order: int) -> Array:
        nodes = edges[:, :-1, None] + half * (1 + rule[0])
        jet = density(nodes.reshape(len(nodes), -1), order).reshape(-1, *nodes.shape)
        return _tidied(mass_jet(jet, np.log(half * rule[1]), order))

    jet, check = by(_RULE, order), by(_CHECK, 0)[0]
    own = np.logaddexp.reduce(jet[0], axis=-1, keepdims=True) if cuts else jet[0]
    whole = np.maximum(whole, np.broadcast_to(own, check.shape))
    # Of a large logarithm only the relative error matters.
    rough = np.abs(np.exp(jet[0] - whole) - np.exp(check - whole)) > _AGREEMENT * (1 - whole)
    futile = rough & ((cuts == _MOST_CUTS) | (cuts >= _NOISY_CUTS) & rough.all(-1, keepdims=True))
    jet[:, futile] = np.nan
    if (rough := rough & ~futile).any():
        rows, columns = np.nonzero(rough)
        finer = np.linspace(edges[rows, columns], edges[rows, columns + 1], _PARTS + 1, axis=-1)
        parts = _panels(density.take(rows), finer, order, whole[rough][:, None], cuts + 1)
        jet[:, rough] = mass_jet(parts, np.zeros(_PARTS), order)
    return _tidied(jet)


def _running_sums(jets: Array, k: int) -> Array:
    """The jets of the logs of cumulative sums along the last axis, by recursive doubling."""
    reach = 1
    while reach < jets.shape[-1]:
        jets[..., reach:] = log_sum(jets[..., reach:], jets[..., :-reach], k)
        reach *= 2
    return jets
