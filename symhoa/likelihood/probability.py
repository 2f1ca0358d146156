"""The log-probability that a response lies between two ends, with its derivatives.

The survivor function is 1 - F throughout, so it includes any mass at infinity.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from symhoa.data.samples import Array, Limits, Sets, pick
from symhoa.likelihood.cumulative import (
    NEARLY_ALL,
    SharedTails,
    are_alike,
    can_share,
    least_missing_mass,
)
from symhoa.likelihood.interface import in_blocks
from symhoa.likelihood.jets import jet_size, log_complement, log_difference, log_sum
from symhoa.likelihood.kernel import Compiled, Eta, Row
from symhoa.numerics.expectation import count_range, count_reach
from symhoa.numerics.quadrature import Density, mass_jet, nearer_tail

#: The most counts that are summed at once, in one row or in several.
_LONGEST_SUM = 1_000_000


def log_probability(
    model: Compiled, eta: Eta, row: Row, limits: Limits, mask: Array, order: int
) -> Array:
    """The jet of log P(low ≤ Y ≤ high) for the rows where ``mask`` holds: shape (jet, rows)."""
    if can_share(model, eta, row):
        return SharedIntervals(model, row, limits, mask)(eta, slice(None), order)[:, mask]
    (low, high, *eta), row = _gathered(mask, [*limits, *eta], row)
    if model.discrete:
        return _of_counts(model, model.density(eta, row), np.ceil(low), np.floor(high), order)
    if model.kernel.log_survivor and (high == np.inf).all() and np.isfinite(low).all():
        return model.kernel.log_survivor(eta, {**row, model.responses[0]: low}, order)[..., 0]
    if model.kernel.log_cdf and (low == -np.inf).all() and np.isfinite(high).all():
        return model.kernel.log_cdf(eta, {**row, model.responses[0]: high}, order)[..., 0]
    at_low, at_high = (_each(model, eta, row, end, order) for end in (low, high))
    return _between(*at_low, *at_high, len(eta))


class SharedIntervals:
    """`log_probability` for many evaluations, where `can_share`. It is 0 outside the ``mask``."""

    def __init__(self, model: Compiled, row: Row, limits: Limits, mask: Array) -> None:
        low, high = np.where(mask, limits.low, -np.inf), np.where(mask, limits.high, np.inf)
        self.right_only = bool((high == np.inf).all())
        ends = low if self.right_only else np.hstack(np.broadcast_arrays(low, high))
        self.tails = SharedTails(model, row, ends)

    def __call__(self, eta: Eta, sets: Sets, order: int) -> Array:
        """The jet in every row, with shape (jet, batch, rows)."""
        below, above = self.tails(eta, sets, order)
        if self.right_only:
            return above
        n = below.shape[-1] // 2
        return _between(below[..., :n], above[..., :n], below[..., n:], above[..., n:], len(eta))


def _between(
    below_low: Array, above_low: Array, below_high: Array, above_high: Array, k: int
) -> Array:
    """Subtract within the tail where the interval lies, so that nothing cancels."""
    upper = above_low[0] < below_high[0]
    return log_difference(
        np.where(upper, above_low, below_high), np.where(upper, above_high, below_low), k
    )


def normal_scores(model: Compiled, eta: Eta, row: Row, y: Array) -> Array:
    """Φ⁻¹ of P(Y ≤ y). The links, rows and y broadcast to a matrix.

    It is accurate in both tails, though for counts only as far as a probability of about 1e-15.
    """
    row = {**row, model.responses[0]: y}
    shape = np.broadcast_shapes(*map(np.shape, (*eta, *row.values())))

    def block(sets: Array) -> list[Array]:
        part = {name: pick(value, sets) for name, value in row.items()}
        below, above = _log_tails(model, [pick(e, sets) for e in eta], part, (len(sets), shape[1]))
        return [special.ndtri_exp(np.fmin(below, above)) * np.where(above < below, -1, 1)]

    return in_blocks(block, shape[1], np.arange(shape[0]))[0]


def _log_tails(model: Compiled, eta: Eta, row: Row, shape: tuple[int, int]) -> Sequence[Array]:
    """log P(Y ≤ y) and log P(Y > y), at the response in ``row``."""
    y, endless = row[model.responses[0]], np.full((1, 1), np.inf)
    if can_share(model, eta, row):
        return [tail[0] for tail in SharedTails(model, row, y)(eta, slice(None), 0)]
    if model.discrete and are_alike(model, eta, row) and (tails := _counted(model, eta, row)):
        return tails
    every = np.ones(shape, bool)
    below = log_probability(model, eta, row, Limits(-endless, y), every, 0).reshape(shape)
    above = np.log(-np.expm1(below))
    if (far := ~(below < NEARLY_ALL)).any():
        beyond = Limits(np.floor(y) + 1 if model.discrete else y, endless)
        above[far] = log_probability(model, eta, row, beyond, far, 0)[0]
    return below, above


def _counted(model: Compiled, eta: Eta, row: Row) -> Sequence[Array] | None:
    """The same by one running sum for each distribution of counts; None if they are too wide."""
    y = row[model.responses[0]]
    density, _ = model.density(eta, {**row, model.responses[0]: np.floor(y[:, :1])}).flattened()
    # The extreme parameters usually bound the counts that matter, and the totals will tell.
    low, high = count_range(
        density.take([f(e) for e in density.eta for f in (np.argmin, np.argmax)])
    )
    if not high.max() - low.min() < _LONGEST_SUM:
        return None
    counts = np.arange(low.min(), high.max() + 1)
    passed = np.searchsorted(counts, y, "right")

    def block(rows: Array) -> list[Array]:
        mass = np.pad(np.exp(density.take(rows)(counts)[0]), [(0, 0), (1, 1)])
        index = np.arange(len(rows))[:, None], pick(passed, rows)
        return [mass.cumsum(axis=1)[index], mass[:, :0:-1].cumsum(axis=1)[:, ::-1][index]]

    below, above = in_blocks(block, len(counts), np.arange(len(density.eta[0])))
    complete = (below + above > 1 - least_missing_mass(model)).all()
    return (np.log(below), np.log(above)) if complete else None


def _gathered(mask: Array, eta: Eta, row: Row) -> tuple[list[Array], dict[str, Any]]:
    """The rows where ``mask`` holds, as arrays of shape (rows, 1)."""

    def gather(value: Any) -> Any:
        return np.broadcast_to(value, mask.shape)[mask][:, None] if np.ndim(value) else value

    return [gather(e) for e in eta], {name: gather(value) for name, value in row.items()}


def _each(model: Compiled, eta: Eta, row: Row, end: Array, order: int) -> tuple[Array, Array]:
    """The jets of log F and log(1 - F) at one end of each row."""
    kernel, (below, above) = model.kernel, np.zeros((2, jet_size(len(eta), order), len(end)))
    below[0, end[:, 0] == -np.inf] = above[0, end[:, 0] == np.inf] = -np.inf
    if not (finite := np.isfinite(end)).any():
        return below, above
    eta, row = _gathered(finite, eta, {**row, model.responses[0]: end})
    if kernel.log_cdf and kernel.log_survivor:
        tails = [tail(eta, row, order)[..., 0] for tail in (kernel.log_cdf, kernel.log_survivor)]
    else:
        side, nearer = _nearer_tail(model, eta, row, order)
        farther = log_complement(nearer, len(eta))
        tails = [np.where(side < 0, nearer, farther), np.where(side < 0, farther, nearer)]
    below[:, finite[:, 0]], above[:, finite[:, 0]] = tails
    return below, above


def _nearer_tail(model: Compiled, eta: Eta, row: Row, order: int) -> tuple[Array, Array]:
    """-1 and the jet of log F, or 1 and that of log(1 - F), whichever an integral gives best."""
    density = model.density(eta, row)
    side, jet = nearer_tail(density, order)
    if model.has_atom:
        y, domain = row[density.response][:, 0], model.spec.response[density.response]
        for outwards, beyond in ((-1, y <= domain.low), (1, y >= domain.high)):
            side[beyond], jet[:, beyond], jet[0, beyond] = outwards, 0.0, -np.inf
        for place, atom in model.log_atoms(eta, row, order).items():
            jet = np.where((side < 0) == (place <= y), log_sum(jet, atom[..., 0], len(eta)), jet)
        return side, jet
    if (rows := np.flatnonzero(side > 0)).size:
        _, lower = nearer_tail(density.take(rows), order, np.ones((len(rows), 1), bool))
        short = np.logaddexp(lower[0], jet[0, rows]) < -least_missing_mass(model)
        side[rows[short]], jet[:, rows[short]] = -1, lower[:, short]
    return side, jet


def _of_counts(model: Compiled, density: Density, low: Array, high: Array, order: int) -> Array:
    lowest: Any = density.lowest
    if lowest == -np.inf:
        top = np.minimum(high, count_range(density)[0])
        lowest = top - count_reach(density, top, -1)
    low = np.maximum(low, lowest)
    jet = _summed(density, low, high, order)
    if (rows := np.flatnonzero((high == np.inf) & (low > lowest))).size:
        start = np.broadcast_to(lowest, low.shape)[rows]
        below = _summed(density.take(rows), start, low[rows] - 1, order)
        short = np.logaddexp(below[0], jet[0, rows]) < -least_missing_mass(model)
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
