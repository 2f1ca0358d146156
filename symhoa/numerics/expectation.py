"""Rules that integrate or sum over the whole distribution of each row."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from symhoa.numerics.arrays import Array
from symhoa.numerics.quadrature import (
    FINEST_RULE,
    FIRST_RULE,
    ROWS_AT_ONCE,
    Density,
    half_line,
    half_line_grid,
    log_total,
    nearer_tail,
    shares,
    tail_reach,
    tail_scale,
)

#: A term this far below the largest, in logs, is lost to rounding in their sum.
NEGLIGIBLE = 40.0

#: A sum hands over to an integral along a normal ramp over so many counts, which is 16 standard
#: deviations. The ramp is then smooth enough for the integral to equal the sum that it replaces.
RAMP_COUNTS = 64

#: Beyond so many counts, a rise in the probabilities is rounding error and not another mode.
FARTHEST_MODE = 1e6

#: The largest count that floats hold exactly, with room to spare.
LARGEST_COUNT = 1e15

#: A total that is short of 1 by less than this may be a rule's own error at a kink.
RULE_SHORTFALL = 1e-6

#: A rule for the whole line is refined until it agrees this well with half of its nodes.
LINE_RULE_AGREES = 1e-8

#: A node with less probability than this adds nothing to an expectation.
NEGLIGIBLE_SHARE = 1e-22
#: The distances at which a tail of counts is probed, and those by which a mode is sought. Both run
#: to about 10¹³, beyond which log-gammas keep too few digits.
TAIL_STEPS = np.r_[0.0, np.unique(np.round(1.5 ** np.arange(72)))]
MODE_STEPS = np.r_[0.0, 2.0 ** np.arange(44)]
#: The most moves towards a mode and towards a median. Each covers most of the way that is left.
MODE_MOVES, MEDIAN_MOVES = 20, 40
#: The nodes of a wide distribution: on a log scale beyond the ramp, or evenly for signed counts.
SPACED_COUNTS, THINNED_COUNTS = 160, 1024
#: Few models lack mass, so every row is checked for it only if one of so many does.
PROBED_FOR_MASS = 8
#: Nodes to a unit of the grid on which a median is sought, and how far from ½ its cdf may be. It
#: only centres a rule, so neither need be fine.
MEDIAN_GRID, MEDIAN_SLACK = 8, 0.3
#: A vector's mean and covariance are matched so many times. Points beyond the square root of the
#: second figure count less, so that those moments exist, and the third keeps the matrix definite.
MATCHING_ROUNDS, DAMPED_BEYOND, MATCHING_RIDGE = 8, 100, 1e-3
#: A product rule reaches sinh(5), or 74 standard deviations.
PRODUCT_REACH = 5
#: Its nodes to a unit: for matching moments, and for two and for three responses. The cost grows
#: as that power.
MATCHING_FINENESS, PRODUCT_FINENESS = 3, {2: 12, 3: 6}


def log_ramp(distance: Array) -> Array:
    """The log of the integral's share at a distance from the first count."""
    return special.log_ndtr((distance - RAMP_COUNTS / 2) / (RAMP_COUNTS / 16))


def count_reach(density: Density, y: Array, side: int, power: int = 0) -> Array:
    """How many counts on one side of y hold all but a negligible part of that side's mass.

    With a ``power``, the mass is weighted by that power of the distance.
    """
    steps = TAIL_STEPS
    counts = np.maximum(y + side * steps, density.lowest)
    mass = density(counts)[0] + (1 + power) * np.log1p(np.abs(counts - y))
    matters = mass > mass.max(axis=-1, keepdims=True) - NEGLIGIBLE
    # A rise leads to another mode, which may lie between two steps.
    matters[:, 1:] |= (mass[:, 1:] > mass[:, :-1]) & (steps[1:] < FARTHEST_MODE)
    reach = np.r_[steps[1:], np.inf][(matters * np.arange(len(steps))).max(axis=-1, keepdims=True)]
    return np.minimum(reach, y - density.lowest) if side < 0 else reach


def count_mode(density: Density, y: Array) -> Array:
    """Move from a count, which may be far in a tail, to one near the mode."""
    for _ in range(MODE_MOVES):
        counts = np.maximum(y + np.r_[MODE_STEPS, -MODE_STEPS], density.lowest)
        mass = density(counts)[0]
        far = mass.max(axis=-1, keepdims=True) > mass[:, :1] + 1
        if not far.any():
            break
        y = np.where(far, np.take_along_axis(counts, mass.argmax(axis=-1, keepdims=True), -1), y)
    return y


def count_range(density: Density) -> tuple[Array, Array]:
    """The least and the greatest count that matter in each row's distribution."""
    y = count_mode(density, density.row[density.response])
    return y - count_reach(density, y, -1), y + count_reach(density, y, 1)


def count_rule(density: Density) -> tuple[Array, Array]:
    """Nodes that sum over each row's distribution, and the logs of their weights.

    Away from 0 a wide distribution is smooth, so there the sum equals an integral, which is
    taken on a log scale. A ramp hands over to it from the first counts. Signed counts have no
    such end, and are thinned evenly.
    """
    low, high = count_range(density)
    first, count = RAMP_COUNTS, SPACED_COUNTS
    if density.lowest < 0:
        stride = np.ceil((high - low + 1) / THINNED_COUNTS)
        steps = np.arange(np.nanmax((high - low) / stride, initial=0) + 1)
        return low + stride * steps, np.log(stride)
    wide = high - low >= first + count
    counts = low + np.arange(first + count if wide.any() else np.nanmax(high - low, initial=0) + 1)
    if not wide.any():
        return counts, 0 * low
    start = np.maximum(low, 4)
    step = np.log(np.minimum(high, LARGEST_COUNT) / start) / (count - 1)
    summed, spaced = np.arange(first) + 0 * low, start * np.exp(step * np.arange(count))
    nodes = np.hstack([summed, spaced])
    log_weight = np.hstack([log_ramp(first - summed), log_ramp(spaced) + np.log(spaced * step)])
    return np.where(wide, nodes, counts), np.where(wide, log_weight, 0.0)


def mean_shifts(density: Density) -> Array:
    """∂E(y)/∂η for counts, by summation. Shape (..., n, p)."""
    density, shape = density.flattened()
    counts, log_weight = count_rule(density)
    _, share, score = shares(density(counts, 1), log_weight)
    return np.vecdot(score, share * (counts - density.row[density.response])).T.reshape(*shape, -1)


def quantile_shifts(density: Density) -> Array:
    """-(1/f) ∂F/∂η: how each response moves when its cdf is held fixed. Shape (..., n, p).

    The smaller tail gives it more accurately, but the upper one only if the density's total is 1.
    """
    density, shape = density.flattened()
    rows = len(density.eta[0])
    some_lack_mass = lacks_mass(density.take(slice(0, rows, 1 + rows // PROBED_FOR_MASS))).any()
    side, jet = nearer_tail(density, 1, lacks_mass(density) if some_lack_mass else None)
    here = density(density.row[density.response])[0, :, 0]
    return (side * np.exp(jet[0] - here) * jet[1:]).T.reshape(*shape, -1)


def lacks_mass(density: Density) -> Array:
    """Whether each row's total is short of 1."""
    totals = []
    for start in range(0, len(density.eta[0]), ROWS_AT_ONCE):
        part = density.take(slice(start, start + ROWS_AT_ONCE))
        nodes, log_weight = line_rule(part)
        totals.append(log_total(part(nodes)[0] + log_weight))
    return np.concatenate(totals) < -RULE_SHORTFALL


def line_grid(density: Density, x: Array, fine: int) -> tuple[Array, Array]:
    """Increasing nodes on both sides of x, and the log-derivative of the map that gives them."""
    halves = []
    for side in (-1, 1):
        scale, _ = tail_scale(density, x, side)
        reach = tail_reach(density, x, side, scale)
        distance, log_slope = half_line(scale, reach, half_line_grid(fine)[::side])
        halves.append((x + side * distance, log_slope))
    nodes, log_slopes = zip(*halves)
    return np.concatenate(nodes, axis=-1), np.concatenate(log_slopes, axis=-1)


def median_of(density: Density) -> Array:
    """Move from each row's response, which may be far in a tail, to about its median."""
    x = density.row[density.response]
    for _ in range(MEDIAN_MOVES):
        nodes, log_slope = line_grid(density, x, MEDIAN_GRID)
        below = shares(density(nodes), log_slope)[1].cumsum(axis=-1)
        if np.all(np.abs(below[:, nodes.shape[-1] // 2 - 1] - 0.5) < MEDIAN_SLACK):
            break
        x = np.take_along_axis(nodes, (below >= 0.5).argmax(axis=-1, keepdims=True), -1)
    return x


def line_rule(density: Density, fine: int = FIRST_RULE) -> tuple[Array, Array]:
    """Nodes and log-weights for a continuous scalar response, refined until they agree."""
    x = median_of(density)
    while True:
        nodes, log_slope = line_grid(density, x, fine)
        mass = density(nodes)[0] + log_slope
        error = log_total(mass) - log_total(mass[:, ::2])
        if fine >= FINEST_RULE or not np.any(np.abs(error - math.log(2)) > LINE_RULE_AGREES):
            return nodes, log_slope - math.log(fine)
        fine *= 2


def located(
    density: Density, responses: Sequence[str], points: Array, log_volume: Array
) -> tuple[Array, Array]:
    """A centre (rows, d) and a matrix (rows, d, d) that standardise a vector response.

    They match the moments that the rule with these standard ``points`` (K, d) finds.
    """
    centres, widths = [], []
    for name in responses:
        density = density._replace(response=name)
        x = median_of(density)
        density = density._replace(row={**density.row, name: x})
        centres.append(x)
        widths.append((tail_scale(density, x, -1)[0] + tail_scale(density, x, 1)[0]) / 2)
    centre = np.concatenate(centres, axis=-1)
    root = np.concatenate(widths, axis=-1)[..., None] * np.eye(len(responses))
    for _ in range(MATCHING_ROUNDS):
        jet = at_points(density, responses, centre[:, None] + points @ root.mT, 0)
        share = shares(jet, log_volume - 2 * np.log1p(np.vecdot(points, points) / DAMPED_BEYOND))[1]
        mean = share @ points
        spread = (points - mean[:, None]) * np.sqrt(share)[..., None]
        centre = centre + (root @ mean[..., None])[..., 0]
        root = root @ np.linalg.cholesky(
            spread.mT @ spread + MATCHING_RIDGE * np.eye(len(responses))
        )
    return centre, root


def at_points(density: Density, responses: Sequence[str], points: Array, order: int) -> Array:
    """The log-density at points of shape (rows, K, d)."""
    row = {**density.row, **{name: points[..., j] for j, name in enumerate(responses)}}
    return density._replace(row=row)(row[density.response], order)


def product_grid(d: int, fine: int) -> tuple[Array, Array]:
    """Standard points (K, d) that thin out in the tails, and their log-weights."""
    t = np.arange(-PRODUCT_REACH * fine, PRODUCT_REACH * fine + 1) / fine
    grid = np.stack(np.meshgrid(*[t] * d), axis=-1).reshape(-1, d)
    return np.sinh(grid), np.log(np.cosh(grid) / fine).sum(axis=-1)


def response_rule(
    density: Density, responses: Sequence[str], discrete: bool
) -> tuple[Array, Array]:
    """Points (rows, K, d) and log-weights for expectations in each row's distribution."""
    d = len(responses)
    if d == 1:
        nodes, log_weight = count_rule(density) if discrete else line_rule(density)
        return nodes[..., None], log_weight
    if discrete or d not in PRODUCT_FINENESS:
        raise ValueError("Expectations are available for one count or three continuous responses.")
    centre, root = located(density, responses, *product_grid(d, MATCHING_FINENESS))
    points, log_volume = product_grid(d, PRODUCT_FINENESS[d])
    return centre[:, None] + points @ root.mT, log_volume + np.linalg.slogdet(root)[1][:, None]


def scored_points(
    density: Density, responses: Sequence[str], discrete: bool
) -> Iterator[tuple[Array, Array, Array]]:
    """For a few rows at a time: points (rows, K, d), their probabilities, and the scores there."""
    step = ROWS_AT_ONCE if len(responses) == 1 else 4
    for start in range(0, len(density.eta[0]), step):
        part = density.take(slice(start, start + step))
        points, log_weight = response_rule(part, responses, discrete)
        _, share, score = shares(at_points(part, responses, points, 1), log_weight)
        yield points, share[..., None], np.moveaxis(score[: len(density.eta)], 0, -1)


def score_covariance(density: Density, responses: Sequence[str], discrete: bool) -> Array:
    """The expected information of each row in η, with shape (..., n, p, p)."""
    density, shape = density.flattened()
    scored = scored_points(density, responses, discrete)
    each = np.concatenate([(share * score).mT @ score for _, share, score in scored])
    return each.reshape(*shape, *each.shape[1:])


def score_rule(density: Density, responses: Sequence[str], discrete: bool) -> tuple[Array, Array]:
    """Points u, (..., n, K, d), and weights f(u) ℓ_η(u), (..., n, K, p), that sum to 0 over K."""
    density, shape = density.flattened()
    parts = []
    for points, share, score in scored_points(density, responses, discrete):
        weights = share * (score - (share * score).sum(axis=1, keepdims=True))
        # Where there is next to no probability, the log-density at another θ may be infinite.
        weights = np.where(share < NEGLIGIBLE_SHARE, 0.0, weights)
        parts.append(np.concatenate([points, weights], axis=-1))
    size = max(part.shape[1] for part in parts)
    rule = np.concatenate([np.pad(x, [(0, 0), (0, size - x.shape[1]), (0, 0)]) for x in parts])
    rule = rule.reshape(*shape, size, -1)
    return rule[..., : len(responses)], rule[..., len(responses) :]
