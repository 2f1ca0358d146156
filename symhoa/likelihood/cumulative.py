"""Both tails at many points of one distribution, from a single cumulative quadrature.

The two outermost tails take a double-exponential rule each. The panels between neighbouring
points are short, so a few Gauss-Legendre nodes do for each, and their masses are added up.
"""

from functools import cached_property

import numpy as np

from symhoa.data.samples import Array, Sets, pick
from symhoa.likelihood.jets import exponential, jet_size, log_complement, log_sum, logarithm
from symhoa.likelihood.kernel import Compiled, Eta, Row
from symhoa.numerics.features import LEAST_MISSING_MASS
from symhoa.numerics.quadrature import (
    FIRST_RULE,
    Density,
    half_line,
    half_line_grid,
    log_total,
    mass_jet,
    tail_jet,
    tail_scale,
)

#: Nodes and weights for a panel, and a coarser rule with which to check them.
_RULE, _CHECK = np.polynomial.legendre.leggauss(10), np.polynomial.legendre.leggauss(6)
_OFFSETS = 1 + np.r_[_RULE[0], _CHECK[0]]
#: Distances into a tail, in units of the spread, and their weights; every other one is the check.
_DISTANCES, _LOG_SLOPES = half_line(np.ones(1), np.inf, half_line_grid(FIRST_RULE))
_TAIL_WEIGHTS = np.exp(_LOG_SLOPES) / FIRST_RULE
NODES_PER_PANEL, NODES_PER_TAIL = len(_RULE[0]) + len(_CHECK[0]), len(_DISTANCES)
#: When a rule and its check agree so well, the rule's own error is about 1e-10.
_AGREEMENT = 1e-6
#: A smaller tail must be summed in logs.
_SMALLEST = 1e-200
#: A rough panel is cut into so many parts, so many times at most.
_PARTS, _MOST_CUTS = 4, 8
#: If all the parts are still rough after so many cuts, the density is noisy, and cutting is futile.
_NOISY_CUTS = 3
#: The least shortfall in total mass that these rules can tell from their error at a kink or edge.
_ROUGHLY_MISSING = 1e-4
#: Whether mass is ever missing is judged at so many points, with links of at most this size.
_PROBES, _PROBED_LINKS = 32, 1.0
#: The logs of a tail that is the smaller one, and of one whose complement still has its digits.
_HALF, NEARLY_ALL = np.log(0.5), np.log(0.99)
#: From so many rows on, one quadrature beats an incomplete gamma or beta function in each.
_MANY_ROWS = 100
#: About how many times a distribution's width the range of a sample from it is.
_RANGE_IN_WIDTHS = 4


def are_alike(model: Compiled, eta: Eta, row: Row) -> bool:
    """Whether the shapes show that all the rows of a data set have one distribution."""
    given = (*eta, *(row[name] for name in model.spec.covariates))
    return not model.lags and all(np.shape(x)[-1:] <= (1,) for x in given)


def can_share(model: Compiled, eta: Eta, row: Row) -> bool:
    """Whether one quadrature will do for all the rows of a data set, and is the quickest way."""
    rows = np.shape(row[model.responses[0]])[-1]
    quickest = model.kernel.log_cdf is None or (model.has_slow_tails and rows >= _MANY_ROWS)
    return quickest and not (model.discrete or model.has_atom) and are_alike(model, eta, row)


def least_missing_mass(model: Compiled) -> float:
    """A density whose total is short of 1 by this much has the rest of its mass at infinity."""
    smooth = model.kernel.SMOOTH and not model.kernel.EDGED
    return LEAST_MISSING_MASS if smooth else _ROUGHLY_MISSING


class SharedTails:
    """The tails at some ``ends`` in each data set, where `can_share`. They are sorted only once.

    ``ends`` has shape (data sets, any), and may be infinite or beyond the domain.
    """

    def __init__(self, model: Compiled, row: Row, ends: Array) -> None:
        name = model.responses[0]
        highest = model.spec.response[name].high
        finite = (model.lowest < ends) & (ends < highest)
        self.model = model
        self.given = {key: row[key] for key in (*model.spec.covariates, *model.spec.constants)}
        x = model.link_response(name, ends)
        # An infinite end repeats a finite one, and so adds no panel.
        spare = np.where(finite, x, -np.inf).max(axis=-1, keepdims=True)
        self.points, place = _distinct(np.where(finite, x, np.nan_to_num(spare, neginf=0)))
        #: Each end's column among the points, after which come one for -∞ and one for +∞.
        self.place = np.where(finite, place, self.points.shape[1] + (ends >= highest))
        spread = np.ptp(model.link_response(name, row[name]), axis=-1, keepdims=True)
        #: A guess at each distribution's width, which affects only the speed.
        self.spread = np.where((spread > 0) & (spread < np.inf), spread / _RANGE_IN_WIDTHS, 1.0)

    def __call__(self, eta: Eta, sets: Sets, order: int) -> tuple[Array, Array]:
        """The jets of log F and log(1 - F), each of shape (jet, batch, ends)."""
        k = len(eta)
        points, place, spread = (pick(a, sets) for a in (self.points, self.place, self.spread))
        density = self._density(eta, sets, points)
        points = points + np.zeros_like(density.eta[0])
        tails = _in_one_pass(density, points, spread, order)
        if (unknown := np.isnan(tails[0])).any():
            # In a proper distribution either tail gives the other, unless it is nearly 1.
            lost = ~(tails[0] < NEARLY_ALL).any(axis=0) if self._always_proper else unknown.any(0)
            if len(rest := np.flatnonzero(lost.any(axis=-1))):
                part = density.take(rest)
                tails[:, :, rest] = _adaptively(part, points[rest], order, self._always_proper)
        # The smaller tail is the accurate one, but no integral finds mass that lies at infinity.
        short = np.logaddexp(*tails[0]) < -least_missing_mass(self.model)
        upper = ~short & ((tails[0, 1] < _HALF) | np.isnan(tails[0, 0]))
        nearer = np.where(upper, tails[:, 1], tails[:, 0])
        both = np.zeros((*tails.shape[:-1], points.shape[1] + 2))
        both[..., :-2] = np.where(
            [~upper, upper], nearer[:, None], log_complement(nearer, k)[:, None]
        )
        both[0, 0, :, -2] = both[0, 1, :, -1] = -np.inf
        found = both[:, :, np.arange(len(points))[:, None], place]
        return found[:, 0], found[:, 1]

    def _density(self, eta: Eta, sets: Sets, points: Array) -> Density:
        """One flattened row for each element of the batch."""
        kernel, name = self.model.kernel, self.model.responses[0]
        row = {key: pick(value, sets) for key, value in self.given.items()} | {name: points[:, :1]}
        return Density(kernel.linked_log_density, eta, row, name, kernel.EDGED).flattened()[0]

    @cached_property
    def _always_proper(self) -> bool:
        """Whether the total is 1 at scattered parameters, so that it need not be checked anew."""
        shape = len(self.model.spec.parameters), _PROBES, 1
        eta = list(np.random.default_rng(0).uniform(-_PROBED_LINKS, _PROBED_LINKS, shape))
        points = np.zeros((_PROBES, 1))
        totals = np.logaddexp(*_adaptively(self._density(eta, slice(1), points), points, 0)[0])
        known = np.isfinite(totals)
        return bool(known.mean() > 1 / 2 and (totals[known] > -_ROUGHLY_MISSING).all())


def shared_directions(model: Compiled, eta: Eta, row: Row) -> Array:
    """V = -(∂F/∂η)/f where `can_share`, with shape (parameters, data sets, rows)."""
    below, above = SharedTails(model, row, row[model.responses[0]])(eta, slice(None), 1)
    lower = below[0] < above[0]
    tail = np.where(lower, below, above)
    ratio = np.exp(tail[0] - model.kernel.log_density(eta, row, 0)[0])
    return np.where(lower, -ratio, ratio) * tail[1:]


def _in_one_pass(density: Density, points: Array, spread: Array, order: int) -> Array:
    """The log-integrals below and above each point, shape (jet, 2, ...); NaN if inaccurate."""
    k, count, half = len(density.eta), len(points), np.diff(points, axis=-1) / 2
    inner = points[:, :-1, None] + half[..., None] * _OFFSETS
    outer = points[:, :1] - spread * _DISTANCES, points[:, -1:] + spread * _DISTANCES
    f = exponential(density(np.hstack([*outer, inner.reshape(count, -1)]), order), k)
    np.copyto(f, 0.0, where=f[0] == 0)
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
    return logarithm(np.where(accurate, found, np.nan), k)


def _adaptively(density: Density, points: Array, order: int, proper: bool = False) -> Array:
    """The same in logs, with each tail's own scale, and with rough panels cut up.

    If the distribution is known to be ``proper``, an outer tail with most of the mass is left NaN.
    """
    k, count = len(density.eta), len(points)
    both = density.take(np.tile(np.arange(count), 2))
    ends, side = np.r_[points[:, :1], points[:, -1:]], np.repeat([[-1], [1]], count, axis=0)
    scale, rough = tail_scale(both, ends, side)
    outer = np.full((jet_size(k, order), 2 * count, 1), np.nan)
    panels = _panels(density, points, order) if points.shape[1] > 1 else outer[:, :count, :0]

    def integrate(rows: Array) -> None:
        if len(rows):
            jet = tail_jet(both.take(rows), ends[rows], side[rows], scale[rows], order)
            outer[:, rows, 0] = _tidied(jet)

    smaller = np.arange(count) + count * (rough[count:, 0] < rough[:count, 0])
    integrate(smaller)
    covered = log_total(np.hstack([outer[0, smaller], panels[0]]))[:, 0]
    integrate(((smaller + count) % (2 * count))[~(proper & (covered < _HALF))])
    below, above = outer[:, :count], outer[:, count:]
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
    own = log_total(jet[0]) if cuts else jet[0]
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
