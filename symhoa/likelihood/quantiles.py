"""Invert the cdf of a scalar response whose density is known only as generated code.

A table of each distribution always works, and is the cheapest way when many draws share one.
Otherwise a closed-form cdf is solved by Newton's method, and small counts are added up.
"""

import math

import numpy as np

from symhoa.data.samples import Array, Limits
from symhoa.errors import FitError
from symhoa.likelihood.expectations import is_proper, mass_at_infinity, point_masses, row_density
from symhoa.likelihood.kernel import Compiled, Eta, Row
from symhoa.numerics.expectation import count_range, line_grid, median_of
from symhoa.numerics.quadrature import Density, shares

#: Nodes to a unit of the double-exponential grid, which give the cdf to about 1e-6.
_FINE = 64
#: Tables are built for so many distributions at a time, with so many counts in all at most.
_TABLES_AT_ONCE, _MOST_COUNTS = 256, 50_000_000
#: So few tables cost no more than setting up another way.
FEW_TABLES = 16
#: A table costs about as much as solving for this many draws one by one.
_DRAWS_PER_TABLE = 128
#: Newton's method stops when the logit of the cdf is this close, or gives up after so many steps.
_LOGIT_TOLERANCE, _NEWTON_STEPS = 1e-8, 40
#: Counts are added up in runs of these lengths. Beyond them a table is quicker.
_RUNS = (2, 4, 8, 16, 32, 64, 128)
#: No further run is tried if the rows that are left held this many counts in the last one.
_MOST_ADDED = _MOST_COUNTS // 8


def quantiles(
    model: Compiled,
    eta: Eta,
    row: Row,
    p: Array,
    limits: Limits | None = None,
    infinite: bool = False,
) -> Array:
    """The quantiles at ``p``, a matrix to whose shape the links, rows and limits broadcast.

    The response in ``row`` only says where to begin looking. Where a distribution has mass at
    infinity, quantiles are those of its finite part unless ``infinite``.
    """
    density, which = distinct_rows(model, row_density(model, eta, row, limits), p.shape)
    which, wanted, count = which.ravel(), p.ravel(), len(density.eta[0])
    x = np.full(p.size, np.nan)
    if count > FEW_TABLES and p.size < count * _DRAWS_PER_TABLE and limits is None:
        x = _without_tables(model, density, which, wanted)
    if (left := np.isnan(x)).all():
        x = _from_tables(model, density, which, wanted, infinite)
    elif left.any():
        needed, place = np.unique(which[left], return_inverse=True)
        x[left] = _from_tables(model, density.take(needed), place, wanted[left], infinite)
    y = model.unlink_response(name := model.responses[0], x)
    for atom in model.kernel.ATOMS or ():  # which the link and its inverse may round
        y[x == model.link_response(name, np.float64(atom))] = atom
    return y.reshape(p.shape)


def distinct_rows(
    model: Compiled, density: Density, shape: tuple[int, ...]
) -> tuple[Density, Array]:
    """The different distributions, flattened, and the number of each entry's among them."""
    anchors = {
        name: np.nan_to_num(density.row[name], posinf=0, neginf=0) for name in model.responses
    }
    flat, own = density._replace(row={**density.row, **anchors}).flattened()
    if own[0] > 1:  # links that differ by replicate all differ, and sorting them is slow
        return flat, np.broadcast_to(np.arange(math.prod(own)).reshape(own), shape)
    varying = [v for name, v in flat.row.items() if np.ndim(v) and name not in model.responses]
    keys = np.hstack([*flat.eta, *varying])
    if (keys == keys[0]).all():
        return flat.take(slice(1)), np.zeros(shape, dtype=int)
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return flat.take(first), np.broadcast_to(which.ravel(), shape)


def _from_tables(
    model: Compiled, density: Density, which: Array, p: Array, infinite: bool
) -> Array:
    invert = _count_quantiles if model.discrete else _continuous_quantiles
    x, count = np.empty(len(p)), len(density.eta[0])
    for start in range(0, count, _TABLES_AT_ONCE):
        stop = start + _TABLES_AT_ONCE
        chosen = slice(None) if count <= _TABLES_AT_ONCE else (start <= which) & (which < stop)
        part, own, share = density.take(slice(start, stop)), which[chosen] - start, p[chosen]
        if model.has_atom:
            x[chosen] = _among_atoms(point_masses(model, part), part, own, share)
        elif infinite:
            share = share / (1 - mass_at_infinity(model, part))[own]
            x[chosen] = np.where(share >= 1, np.inf, invert(part, own, np.minimum(share, 1)))
        else:
            x[chosen] = invert(part, own, share)
    return x


def _among_atoms(
    atoms: list[tuple[float, Array, Array]], density: Density, which: Array, p: Array
) -> Array:
    """The cdf jumps at each of the `point_masses`, and between them is the continuous part's."""
    x, continuous = np.full(len(p), np.nan), 1 - sum(mass for _, mass, _ in atoms)
    for place, mass, below in atoms:
        passed = p >= below[which]
        x[np.isnan(x) & passed & (p < (below + mass)[which])] = place
        p = p - passed * mass[which]
    between = _continuous_quantiles(density, which, np.clip(p / np.take(continuous, which), 0, 1))
    return np.where(np.isnan(x), between, x)


def _cell(cumulative: Array, which: Array, p: Array) -> Array:
    """The first column of each row's cumulative probabilities that exceeds p."""
    if not np.isfinite(cumulative).all():
        raise FitError(
            "The model cannot be simulated: its density is undefined at these parameters."
        )
    rows, width = cumulative.shape
    # Lifting each row above the one before lets one search serve them all.
    lifted = (cumulative + 2 * np.arange(rows)[:, None]).ravel()
    place = np.searchsorted(lifted, p + 2 * which, "right")
    return np.minimum(place - width * which, width - 1)


def _count_quantiles(density: Density, which: Array, p: Array) -> Array:
    low, high = count_range(density)
    if not (length := np.max(high - low) + 1) * len(low) < _MOST_COUNTS:
        raise FitError(
            "The counts spread too widely to be simulated. Give calibrate or simulate a sampler, "
            "or use method='r'."
        )
    counts = low + np.arange(length)
    cumulative = shares(density(counts), 0 * low)[1].cumsum(axis=-1)
    return low[which, 0] + _cell(cumulative / cumulative[:, -1:], which, p)


def _continuous_quantiles(density: Density, which: Array, p: Array) -> Array:
    """Tabulate the cdf on the quadrature's grid, and interpolate its inverse."""
    nodes, log_slope = line_grid(density, median_of(density), _FINE)
    height = shares(density(nodes), log_slope)[1]
    # The trapezoidal rule with its end correction, which makes it fourth order.
    cumulative = height.cumsum(axis=-1) - height / 2 - np.gradient(height, axis=-1) / 12
    cumulative = np.maximum.accumulate(np.clip(cumulative, 0, 1), axis=-1)
    right = np.maximum(_cell(cumulative, which, p), 1) + which * nodes.shape[1]
    left = right - 1
    (c0, c1), (h0, h1), (x0, x1), (s0, s1) = (
        (table.take(left), table.take(right))
        for table in (cumulative, height, nodes, np.exp(log_slope) / _FINE)
    )
    # Within a cell the density is taken as linear, and the map as cubic.
    share = np.clip((p - c0) / (c1 - c0), 0, 1)
    f = share * (h0 + h1) / (h0 + np.sqrt(h0 * h0 + share * (h1 * h1 - h0 * h0)))
    f[np.isnan(f)] = 0
    rise = x1 - x0
    return x0 + f * (s0 + f * (3 * rise - 2 * s0 - s1 + f * (s0 + s1 - 2 * rise)))


def _without_tables(model: Compiled, density: Density, which: Array, p: Array) -> Array:
    """Quantiles on the linked scale, with NaN for those that are left to a table."""
    first, lowest = density.take(slice(1)), density.lowest
    solvable = np.isfinite(lowest) if model.discrete else model.kernel.cdf and not density.edged
    if not (solvable and is_proper(model, first)):
        return np.full(len(p), np.nan)
    if model.discrete:
        return _added_up(density, which, p, lowest)
    start = _continuous_quantiles(first, 0 * which, p)
    low, high = _continuous_quantiles(first, np.zeros(2, int), np.array([0.25, 0.75]))
    return _by_newton(model, density, which, p, start, high - low)


def _added_up(density: Density, which: Array, p: Array, lowest: float) -> Array:
    x, active, rest = np.full(len(p), np.nan), np.arange(len(p)), p
    for run in _RUNS:
        below = np.exp(
            density.take(which[active])(np.arange(lowest, lowest + run, dtype=float))[0]
        ).cumsum(axis=-1)
        reached = below[:, -1] > rest
        x[active[reached]] = lowest + (below[reached] <= rest[reached, None]).sum(axis=-1)
        active, rest, lowest = active[~reached], (rest - below[:, -1])[~reached], lowest + run
        if not 0 < len(active) * run < _MOST_ADDED:
            break
    return x


def _by_newton(
    model: Compiled, density: Density, which: Array, p: Array, x: Array, spread: float
) -> Array:
    """Solve logit F(x) = logit p, which is nearly linear in both tails, within a bracket."""
    assert model.kernel.cdf is not None
    found, active, name = np.full(len(p), np.nan), np.arange(len(p)), density.response
    low, high, target = np.full(len(p), -np.inf), np.full(len(p), np.inf), np.log(p / (1 - p))
    for number in range(_NEWTON_STEPS):
        part = density.take(which[active])
        row = {**part.row, name: model.unlink_response(name, x[:, None])}
        cdf = model.kernel.cdf(part.eta, row)[:, 0]
        gap = np.log(cdf / (1 - cdf)) - target[active]
        done = np.abs(gap) < _LOGIT_TOLERANCE
        found[active[done]] = x[done]
        low, high = np.where(gap < 0, x, low), np.where(gap > 0, x, high)
        newton = x - gap * cdf * (1 - cdf) * np.exp(-part(x[:, None])[0, :, 0])
        longest = spread * 2.0 ** (number + 1)
        safe = np.where(np.isfinite(low + high), (low + high) / 2, x - np.sign(gap) * longest)
        x = np.where((low < newton) & (newton < high) & (abs(newton - x) < longest), newton, safe)
        going = ~done & ~np.isnan(gap)
        active, x, low, high = active[going], x[going], low[going], high[going]
        if not len(active):
            break
    return found
