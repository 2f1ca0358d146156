"""Draw responses from a density that is known only as generated code."""

import numpy as np

from symhoa.data.samples import Array
from symhoa.errors import FitError
from symhoa.numerics.expectation import at_points, count_range, line_grid, located, median_of
from symhoa.numerics.quadrature import Density, shares

_FINE = 64
_MOST_COUNTS = 50_000_000
_ROWS_AT_ONCE = 256


def quantiles(density: Density, row: Array, p: Array, discrete: bool) -> Array:
    """Invert the cdf of each ``row`` of a flattened density at ``p``, on the linked scale."""
    result = np.empty(p.shape)
    for start in range(0, len(density.eta[0]), _ROWS_AT_ONCE):
        chosen = (row >= start) & (row < start + _ROWS_AT_ONCE)
        part = density.take(slice(start, start + _ROWS_AT_ONCE))
        invert = _count_quantiles if discrete else _continuous_quantiles
        result[..., chosen] = invert(part, row[chosen] - start, p[..., chosen])
    return result


def _cell(cumulative: Array, row: Array, p: Array) -> Array:
    """The first column of each row's cumulative probabilities that exceeds p."""
    if not np.isfinite(cumulative).all():
        raise FitError(
            "The model cannot be simulated: its density is undefined at these parameters."
        )
    rows, width = cumulative.shape
    place = np.searchsorted(
        (cumulative + 2 * np.arange(rows)[:, None]).ravel(), p + 2 * row, "right"
    )
    return np.minimum(place - width * row, width - 1)


def _count_quantiles(density: Density, row: Array, p: Array) -> Array:
    low, high = count_range(density)
    if not (length := np.max(high - low) + 1) * len(low) < _MOST_COUNTS:
        raise FitError("The counts spread too widely to be simulated. Give a sampler.")
    counts = low + np.arange(length)
    cumulative = shares(density(counts), 0.0)[1].cumsum(axis=-1)
    return counts[row, _cell(cumulative / cumulative[:, -1:], row, p)]


def _continuous_quantiles(density: Density, row: Array, p: Array) -> Array:
    """Tabulate the cdf on the quadrature's grid, and interpolate its inverse."""
    nodes, log_slope = line_grid(density, median_of(density), _FINE)
    height = shares(density(nodes), log_slope)[1]
    # The trapezoidal rule with its end correction, which makes it fourth order.
    cumulative = height.cumsum(axis=-1) - height / 2 - np.gradient(height, axis=-1) / 12
    cumulative = np.maximum.accumulate(np.clip(cumulative, 0, 1), axis=-1)
    right = np.maximum(_cell(cumulative, row, p), 1)
    (c0, c1), (h0, h1), (x0, x1), (s0, s1) = (
        (table[row, right - 1], table[row, right])
        for table in (cumulative, height, nodes, np.exp(log_slope) / _FINE)
    )
    # Within a cell the density is taken as linear, and the map as cubic.
    share = np.clip((p - c0) / (c1 - c0), 0, 1)
    f = np.nan_to_num(share * (h0 + h1) / (h0 + np.sqrt(h0 * h0 + share * (h1 * h1 - h0 * h0))))
    rise = x1 - x0
    return x0 + f * (s0 + f * (3 * rise - 2 * s0 - s1 + f * (s0 + s1 - 2 * rise)))


def vector_draws(
    density: Density, responses: tuple[str, ...], count: int, rng: np.random.Generator
) -> Array:
    """Draws of shape (count, d) from one row, by rejection from a Cauchy fitted to it."""
    d = len(responses)

    def proposal(size: int, source: np.random.Generator) -> tuple[Array, Array]:
        z = (
            np.sqrt(d)
            * source.standard_normal((size, d))
            / np.abs(source.standard_normal((size, 1)))
        )
        return z, -(d + 1) / 2 * np.log1p(np.vecdot(z, z) / d)

    def log_ratio(z: Array, log_proposal: Array) -> tuple[Array, Array]:
        points = centre[:, None] + z @ root.mT
        return points[0], at_points(density, responses, points, 0)[0, 0] - log_proposal

    pilot = proposal(4000 * d, np.random.default_rng(0))
    centre, root = located(density, responses, pilot[0], -pilot[1])
    bound, kept = log_ratio(*pilot)[1].max() + 0.2, np.empty((0, d))
    for _ in range(1000):
        points, ratio = log_ratio(*proposal(4 * count + 100, rng))
        if ratio.max() > bound:  # the envelope was too low, so the draws so far are void
            bound, kept = ratio.max() + 0.2, kept[:0]
        kept = np.concatenate([kept, points[np.log(rng.random(len(ratio))) < ratio - bound]])
        if len(kept) >= count:
            return kept[:count]
    raise FitError("This vector response cannot be simulated from its density. Give a sampler.")
