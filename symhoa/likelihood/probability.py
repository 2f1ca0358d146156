"""The log-probability that a response lies between two ends, with its derivatives."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symhoa.data.samples import Array, Limits
from symhoa.likelihood.kernel import Compiled
from symhoa.numerics.expectation import count_reach
from symhoa.numerics.quadrature import Density, mass_jet, nearer_tail

_LONGEST_SUM = 1_000_000


def jet_size(k: int, order: int) -> int:
    """The number of entries in a jet in k parameters."""
    return (1, 1 + k, (k + 1) * (k + 2) // 2)[order]


def on_rows(
    mask: Array, eta: Sequence[Array], row: Mapping[str, Any]
) -> tuple[list[Array], dict[str, Any]]:
    """Gather the rows where ``mask`` holds, as arrays of shape (rows, 1)."""

    def gather(value: Any) -> Any:
        return np.broadcast_to(value, mask.shape)[mask][:, None] if np.ndim(value) else value

    return [gather(e) for e in eta], {name: gather(value) for name, value in row.items()}


def log_probability(
    model: Compiled,
    eta: Sequence[Array],
    row: Mapping[str, Any],
    limits: Limits,
    mask: Array,
    order: int,
) -> Array:
    """The jet of log P(low ≤ Y ≤ high) for the rows where ``mask`` holds: shape (jet, rows)."""
    (low, high, *eta), row = on_rows(mask, [*limits, *eta], row)
    if model.discrete:
        return _summed(model.density(eta, row), np.maximum(np.ceil(low), 0), np.floor(high), order)
    kernel, name, k = model.kernel, model.responses[0], len(eta)
    if kernel.log_survivor and (high == np.inf).all() and np.isfinite(low).all():
        return np.asarray(kernel.log_survivor(eta, row | {name: low}, order)[..., 0])

    def tails(end: Array) -> tuple[Array, Array]:
        """log F and log(1 - F) at one end of each row."""
        below, above = np.zeros((2, jet_size(k, order), len(end)))
        below[0, end[:, 0] == -np.inf] = above[0, end[:, 0] == np.inf] = -np.inf
        if (finite := np.isfinite(end)).any():
            part = on_rows(finite, eta, row | {name: end})
            below[:, finite[:, 0]], above[:, finite[:, 0]] = _tails(model, *part, order)
        return below, above

    (below_low, above_low), (below_high, above_high) = tails(low), tails(high)
    # Subtract within the tail where the interval lies, so that nothing cancels.
    upper = above_low[0] < below_high[0]
    return log_difference(
        np.where(upper, above_low, below_high), np.where(upper, above_high, below_low), k
    )


def _tails(
    model: Compiled, eta: Sequence[Array], row: Mapping[str, Any], order: int
) -> tuple[Array, Array]:
    kernel = model.kernel
    if kernel.log_cdf and kernel.log_survivor:
        return kernel.log_cdf(eta, row, order)[..., 0], kernel.log_survivor(eta, row, order)[..., 0]
    side, nearer = nearer_tail(model.density(eta, row), order)
    farther = log_difference(np.zeros_like(nearer), nearer, len(eta))
    return np.where(side < 0, nearer, farther), np.where(side < 0, farther, nearer)


def log_difference(larger: Array, smaller: Array, k: int) -> Array:
    """The jet of log(A - B), from those of log A and log B, in k parameters."""
    gap = larger - smaller
    odds = 1 / np.expm1(gap[0])  # B/(A - B)
    gap = np.where(odds > 0, gap, 0.0)
    result = larger + odds * gap
    result[0] = larger[0] - np.log1p(odds)
    if len(result) > 1 + k:
        a, b = np.triu_indices(k)
        result[1 + k :] -= (odds * gap[1 + a]) * ((1 + odds) * gap[1 + b])
    return result


def _summed(density: Density, low: Array, high: Array, order: int) -> Array:
    high = np.minimum(high, low + count_reach(density, low, 1))
    length = min(np.max(high - low) + 1, _LONGEST_SUM)
    parts = []
    for start in range(0, len(low), step := int(_LONGEST_SUM // length)):
        rows = slice(start, start + step)
        counts = low[rows] + np.arange(length)
        jet = mass_jet(density.take(rows)(counts, order), np.log(counts <= high[rows]), order)
        parts.append(np.where(counts[:, -1] < high[rows, 0], np.nan, jet))
    return np.concatenate(parts, axis=-1)
