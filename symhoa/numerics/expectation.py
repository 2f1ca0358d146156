"""Rules that integrate or sum over the whole distribution of each row."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from symhoa.numerics.quadrature import (
    Density,
    half_line,
    half_line_grid,
    shares,
    tail_reach,
    tail_scale,
)


def count_reach(density: Density, y: Any, side: int) -> Any:
    """How many counts on one side of y hold all but a negligible part of that side's mass."""
    steps = np.r_[0.0, np.unique(np.round(1.5 ** np.arange(72)))]
    counts = y + side * steps
    mass = np.where(counts < 0, -np.inf, density(np.maximum(counts, 0))[0] + np.log1p(steps))
    matters = mass > mass.max(axis=-1, keepdims=True) - 40
    reach = np.r_[steps[1:], np.inf][(matters * np.arange(len(steps))).max(axis=-1, keepdims=True)]
    return np.minimum(reach, y) if side < 0 else reach


def count_range(density: Density) -> tuple[Any, Any]:
    """The least and the greatest count that matter in each row's distribution."""
    y, steps = density.row[density.response], np.r_[0.0, 2.0 ** np.arange(44)]
    for _ in range(20):  # the row's own count may lie far from the mode
        counts = np.maximum(y + np.r_[steps, -steps], 0)
        mass = density(counts)[0]
        if not np.any(mass.max(axis=-1) > mass[:, 0] + 5):
            break
        y = np.take_along_axis(counts, mass.argmax(axis=-1, keepdims=True), -1)
    return y - count_reach(density, y, -1), y + count_reach(density, y, 1)


def count_rule(density: Density) -> tuple[Any, Any]:
    """Nodes that sum over each row's distribution, and the logs of their weights.

    Away from 0 a wide distribution is smooth, so there the sum equals an integral, which is
    taken on a log scale. A normal ramp hands over to it from the first counts.
    """
    low, high = count_range(density)
    first, count = 64, 160
    wide = high - low >= first + count
    counts = low + np.arange(first + count if wide.any() else np.nanmax(high - low, initial=0) + 1)
    if not wide.any():
        return counts, 0 * low
    start = np.maximum(low, 4)
    step = np.log(np.minimum(high, 1e15) / start) / (count - 1)
    spaced = start * np.exp(step * np.arange(count))
    nodes = np.concatenate([np.arange(first) + 0 * low, spaced], axis=-1)
    log_weight = special.log_ndtr((nodes - first / 2) / 4 * np.repeat([-1, 1], [first, count]))
    log_weight[:, first:] += np.log(spaced * step)
    return np.where(wide, nodes, counts), np.where(wide, log_weight, 0.0)


def mean_shifts(density: Density) -> Any:
    """∂E(y)/∂η for counts, by summation. Shape (..., n, p)."""
    density, shape = density.flattened()
    counts, log_weight = count_rule(density)
    _, share, score = shares(density(counts, 1), log_weight)
    return np.vecdot(score, share * (counts - density.row[density.response])).T.reshape(*shape, -1)


def line_grid(density: Density, x: Any, fine: int) -> tuple[Any, Any]:
    """Increasing nodes on both sides of x, and the log-derivative of the map that gives them."""
    halves = []
    for side in (-1, 1):
        scale, _ = tail_scale(density, x, side)
        reach = tail_reach(density, x, side, scale)
        distance, log_slope = half_line(scale, reach, half_line_grid(fine)[::side])
        halves.append((x + side * distance, log_slope))
    nodes, log_slopes = zip(*halves)
    return np.concatenate(nodes, axis=-1), np.concatenate(log_slopes, axis=-1)


def median_of(density: Density) -> Any:
    """Move from each row's response, which may be far in a tail, to about its median."""
    x = density.row[density.response]
    for _ in range(40):
        nodes, log_slope = line_grid(density, x, 8)
        below = shares(density(nodes), log_slope)[1].cumsum(axis=-1)
        if np.all(np.abs(below[:, nodes.shape[-1] // 2 - 1] - 0.5) < 0.3):
            break
        x = np.take_along_axis(nodes, (below >= 0.5).argmax(axis=-1, keepdims=True), -1)
    return x


def line_rule(density: Density, fine: int = 16) -> tuple[Any, Any]:
    """Nodes and log-weights for a continuous scalar response, refined until they agree."""
    x = median_of(density)
    while True:
        nodes, log_slope = line_grid(density, x, fine)
        mass = density(nodes)[0] + log_slope
        error = special.logsumexp(mass, axis=-1) - special.logsumexp(mass[:, ::2], axis=-1)
        if fine >= 512 or not np.any(np.abs(error - math.log(2)) > 1e-8):
            return nodes, log_slope - math.log(fine)
        fine *= 2


def located(density: Density, responses: Sequence[str], points: Any, log_volume: Any) -> Any:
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
    for _ in range(8):
        jet = at_points(density, responses, centre[:, None] + points @ root.mT, 0)
        # Points far out count less, so that the moments exist however heavy the tails are.
        share = shares(jet, log_volume - 2 * np.log1p(np.vecdot(points, points) / 100))[1]
        mean = share @ points
        spread = (points - mean[:, None]) * np.sqrt(share)[..., None]
        centre = centre + (root @ mean[..., None])[..., 0]
        root = root @ np.linalg.cholesky(spread.mT @ spread + 1e-3 * np.eye(len(responses)))
    return centre, root


def at_points(density: Density, responses: Sequence[str], points: Any, order: int) -> Any:
    """The log-density at points of shape (rows, K, d)."""
    row = {**density.row, **{name: points[..., j] for j, name in enumerate(responses)}}
    return density._replace(row=row)(row[density.response], order)


def product_grid(d: int, fine: int) -> tuple[Any, Any]:
    """Standard points (K, d) that thin out in the tails, and their log-weights."""
    t = np.arange(-5 * fine, 5 * fine + 1) / fine
    grid = np.stack(np.meshgrid(*[t] * d), axis=-1).reshape(-1, d)
    return np.sinh(grid), np.log(np.cosh(grid) / fine).sum(axis=-1)


def response_rule(density: Density, responses: Sequence[str], discrete: bool) -> tuple[Any, Any]:
    """Points (rows, K, d) and log-weights for expectations in each row's distribution."""
    d = len(responses)
    if d == 1:
        nodes, log_weight = count_rule(density) if discrete else line_rule(density)
        return nodes[..., None], log_weight
    if discrete or d > 3:
        raise ValueError("Expectations are available for one count or three continuous responses.")
    centre, root = located(density, responses, *product_grid(d, 3))
    points, log_volume = product_grid(d, 12 if d == 2 else 6)
    return centre[:, None] + points @ root.mT, log_volume + np.linalg.slogdet(root)[1][:, None]


def score_covariance(density: Density, responses: Sequence[str], discrete: bool) -> Any:
    """The expected information of each row in η, with shape (..., n, p, p)."""
    density, shape = density.flattened()
    parts = []
    for start in range(0, math.prod(shape), step := 256 if len(responses) == 1 else 4):
        part = density.take(slice(start, start + step))
        points, log_weight = response_rule(part, responses, discrete)
        _, share, score = shares(at_points(part, responses, points, 1), log_weight)
        score = np.moveaxis(score[: len(density.eta)], 0, -2)
        parts.append(score * share[:, None] @ score.mT)
    return np.concatenate(parts).reshape(*shape, *parts[0].shape[1:])
