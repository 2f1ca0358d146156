"""The log-probability that a response lies between two ends, with its derivatives.

The survivor function is 1 - F throughout, so it includes any mass at infinity.
"""

from typing import Any

import numpy as np
from scipy import special

from symhoa.data.samples import Array, Limits
from symhoa.likelihood.cumulative import shared_tails
from symhoa.likelihood.jets import jet_size, log_complement, log_difference
from symhoa.likelihood.kernel import Compiled, Eta, Row
from symhoa.numerics.expectation import count_range, count_reach
from symhoa.numerics.quadrature import Density, mass_jet, nearer_tail

#: The most counts that are summed at once, in one row or in several.
_LONGEST_SUM = 1_000_000
#: Counts whose probabilities add up to less than 1 by this much have the rest at infinity.
_MISSING_MASS = 1e-8
#: About how many times a distribution's width the range of a sample from it is.
_RANGE_IN_WIDTHS = 4


def log_probability(
    model: Compiled, eta: Eta, row: Row, limits: Limits, mask: Array, order: int
) -> Array:
    """The jet of log P(low ≤ Y ≤ high) for the rows where ``mask`` holds: shape (jet, rows)."""
    kernel, name, k = model.kernel, model.responses[0], len(eta)
    if can_share(model, eta):
        (below_low, above_low), (below_high, above_high) = _shared(
            model, eta, row, limits, mask, order
        )
    else:
        (low, high, *eta), row = _gathered(mask, [*limits, *eta], row)
        if model.discrete:
            return _of_counts(model, model.density(eta, row), np.ceil(low), np.floor(high), order)
        if kernel.log_survivor and (high == np.inf).all() and np.isfinite(low).all():
            return kernel.log_survivor(eta, {**row, name: low}, order)[..., 0]
        (below_low, above_low), (below_high, above_high) = (
            _each(model, eta, row, end, order) for end in (low, high)
        )
    # Subtract within the tail where the interval lies, so that nothing cancels.
    upper = above_low[0] < below_high[0]
    return log_difference(
        np.where(upper, above_low, below_high), np.where(upper, above_high, below_low), k
    )


def normal_scores(model: Compiled, eta: Eta, row: Row, y: Array) -> Array:
    """Φ⁻¹ of P(Y ≤ y), accurate in both tails. The links, rows and y broadcast to a matrix."""
    row, endless = {**row, model.responses[0]: y}, np.full((1, 1), np.inf)
    mask = np.ones(np.broadcast_shapes(*map(np.shape, (*eta, *row.values()))), dtype=bool)
    below, above = (
        log_probability(model, eta, row, Limits(*ends), mask, 0).reshape(mask.shape)
        for ends in ((-endless, y), (np.floor(y) + 1 if model.discrete else y, endless))
    )
    return special.ndtri_exp(np.fmin(below, above)) * np.where(above < below, -1, 1)


def can_share(model: Compiled, eta: Eta) -> bool:
    """Whether the tails need quadrature, and the rows of a data set have one distribution."""
    by_quadrature = not (model.discrete or model.kernel.log_cdf)
    alike = not (model.spec.covariates or model.lags) and all(e.shape[-1] == 1 for e in eta)
    return by_quadrature and alike


def shared_directions(model: Compiled, eta: Eta, row: Row) -> Array:
    """V = -(∂F/∂η)/f where `can_share`, with shape (parameters, data sets, rows)."""
    y = row[model.responses[0]]
    y = np.broadcast_to(y, (max(len(y), *map(len, eta)), y.shape[1]))
    below, above = _shared_at(model, eta, row, y, np.isfinite(y), 1)
    lower = below[0] < above[0]
    tail = np.where(lower, below, above)
    ratio = np.exp(tail[0] - model.kernel.log_density(eta, row, 0)[0])
    return np.where(lower, -ratio, ratio) * tail[1:]


def _gathered(mask: Array, eta: Eta, row: Row) -> tuple[list[Array], dict[str, Any]]:
    """The rows where ``mask`` holds, as arrays of shape (rows, 1)."""

    def gather(value: Any) -> Any:
        return np.broadcast_to(value, mask.shape)[mask][:, None] if np.ndim(value) else value

    return [gather(e) for e in eta], {name: gather(value) for name, value in row.items()}


def _at_infinite_ends(end: Array, size: int) -> tuple[Array, Array]:
    """The jets of log F and log(1 - F), which are right where ``end`` is infinite."""
    below, above = np.zeros((2, size, len(end)))
    below[0, end == -np.inf] = above[0, end == np.inf] = -np.inf
    return below, above


def _each(model: Compiled, eta: Eta, row: Row, end: Array, order: int) -> tuple[Array, Array]:
    """The jets of log F and log(1 - F) at one end of each row."""
    kernel, (below, above) = model.kernel, _at_infinite_ends(end[:, 0], jet_size(len(eta), order))
    if not (finite := np.isfinite(end)).any():
        return below, above
    eta, row = _gathered(finite, eta, {**row, model.responses[0]: end})
    if kernel.log_cdf and kernel.log_survivor:
        tails = [tail(eta, row, order)[..., 0] for tail in (kernel.log_cdf, kernel.log_survivor)]
    else:
        side, nearer = nearer_tail(model.density(eta, row), order)
        farther = log_complement(nearer, len(eta))
        tails = [np.where(side < 0, nearer, farther), np.where(side < 0, farther, nearer)]
    below[:, finite[:, 0]], above[:, finite[:, 0]] = tails
    return below, above


def _shared(
    model: Compiled, eta: Eta, row: Row, limits: Limits, mask: Array, order: int
) -> list[tuple[Array, Array]]:
    """The same at both ends, from one quadrature for each data set."""
    ends = np.stack([np.broadcast_to(end, mask.shape) for end in limits], axis=1)
    wanted = mask[:, None] & np.isfinite(ends)
    tails = [_at_infinite_ends(ends[:, j][mask], jet_size(len(eta), order)) for j in (0, 1)]
    if (used := wanted.any(axis=0)).any():
        found = _shared_at(model, eta, row, ends[:, used], wanted[:, used], order)
        sets, rows = np.nonzero(mask)
        column = (used.cumsum() - 1).reshape(used.shape)
        for j in (0, 1):
            finite = wanted[sets, j, rows]
            for whole, part in zip(tails[j], found):
                whole[:, finite] = part[:, sets[finite], column[j, rows[finite]]]
    return tails


def _shared_at(
    model: Compiled, eta: Eta, row: Row, y: Array, wanted: Array, order: int
) -> tuple[Array, Array]:
    """The jets of log F and log(1 - F) at y, of shape (data sets, points), where ``wanted``."""
    name = model.responses[0]
    x = model.link_response(name, y)
    # Points that are not wanted repeat one that is, and so add no panel.
    spare = np.where(wanted, x, -np.inf).max(axis=-1, keepdims=True)
    x = np.where(wanted, x, np.where(np.isfinite(spare), spare, 0.0))
    spread = np.ptp(model.link_response(name, row[name]), axis=-1, keepdims=True) / _RANGE_IN_WIDTHS
    density = model.density(eta, {**row, name: y[:, :1]}).flattened()[0]
    return shared_tails(density, x, np.where((spread > 0) & (spread < np.inf), spread, 1.0), order)


def _of_counts(model: Compiled, density: Density, low: Array, high: Array, order: int) -> Array:
    lowest = model.spec.response[density.response].low
    if lowest == -np.inf:
        top = np.minimum(high, count_range(density)[0])
        lowest = top - count_reach(density, top, -1)
    low = np.maximum(low, lowest)
    jet = _summed(density, low, high, order)
    if (rows := np.flatnonzero((high == np.inf) & (low > lowest))).size:
        start = np.broadcast_to(lowest, low.shape)[rows]
        below = _summed(density.take(rows), start, low[rows] - 1, order)
        short = np.logaddexp(below[0], jet[0, rows]) < -_MISSING_MASS
        jet[:, rows[short]] = log_complement(below[:, short], len(density.eta))
    return jet


def _summed(density: Density, low: Array, high: Array, order: int) -> Array:
    """The jet of the log of the sum from ``low`` to ``high``; NaN if that is too long."""
    high = np.minimum(high, low + count_reach(density, low, 1))
    length = np.clip(np.max(high - low) + 1, 1, _LONGEST_SUM)
    parts = []
    for start in range(0, len(low), step := int(_LONGEST_SUM // length)):
        rows = slice(start, start + step)
        counts = low[rows] + np.arange(length)
        jet = mass_jet(density.take(rows)(counts, order), np.log(counts <= high[rows]), order)
        parts.append(np.where(counts[:, -1] < high[rows, 0], np.nan, jet))
    return np.concatenate(parts, axis=-1)
