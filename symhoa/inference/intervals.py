"""Confidence sets: two limits as a rule, but sometimes open-ended or in several pieces."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.limit_search import End, Reached, find_limits
from symhoa.inference.rstar import HIGHER_ORDER, Pivots, Scalar
from symhoa.numerics.links import unlink
from symhoa.solve.profile import Points
from symhoa.solve.solution import Solution

Piece = tuple[float, float]


class ConfidenceSets(NamedTuple):
    """For each data set, the limits around the estimate: arrays have shape (data sets, 2)."""

    limits: Array
    end: Array
    pivots: Pivots
    #: The pieces of those sets that are not just the interval between their limits.
    pieces: dict[int, list[Piece]]
    #: Data sets with pieces around other maxima, which come from r whatever the method.
    multimodal: set[int]


def confidence_sets(scalar: Scalar, sets: Array, z: float) -> ConfidenceSets:
    """The values of the interest whose statistic lies within ±z."""
    side = np.tile([-1.0, 1.0], len(sets))
    if scalar.question.method == "wald":
        limits = scalar.psi_hat[sets, None] + z * scalar.standard_error[sets, None] * [-1, 1]
        nothing = np.zeros_like(limits)
        return ConfidenceSets(limits, nothing.astype(int), Pivots.zeros(limits.shape), {}, set())
    reached = _walk_outwards(scalar, sets.repeat(2), side, z)
    x, end = _linked_limits(reached, side).reshape(-1, 2), reached.end.reshape(-1, 2)
    pieces, multimodal = {}, set()
    suspects = (end == End.OPEN).any(axis=1)
    if modes := scalar.estimate.maximum.modes:
        suspects |= np.isin(sets, list(modes))
    for j in np.flatnonzero(suspects & scalar.estimate.regular[sets]).tolist():
        others = _beyond_pole(scalar, reached, j, z) if scalar.question.method != "score" else []
        if around_modes := _around_modes(scalar, int(sets[j]), z, x[j]):
            multimodal.add(j)
        if others or around_modes:
            found = around_modes or [(x[j, 0], x[j, 1])]
            pieces[j] = [
                (_natural(scalar, a), _natural(scalar, b)) for a, b in _union(found + others)
            ]
    pivots = Pivots(*(array.reshape(-1, 2) for array in reached.pivots))
    return ConfidenceSets(unlink(x, *scalar.ends)[0], end, pivots, pieces, multimodal)


def median_unbiased(scalar: Scalar, sets: Array) -> Array:
    """Where the statistic is 0; NaN if that is not found."""
    start = scalar.profile.origin[sets]
    at_estimate = scalar.assess(start)[0]
    # The statistic falls by about 1 for each standard error, so a step of its own size is close.
    x = start.x + (at_estimate * scalar.error[sets])[:, None]
    reached = find_limits(scalar, scalar.profile.reach(start, x), np.ones(len(sets)), 0.0)
    return np.asarray(
        unlink(np.where(reached.end == End.FOUND, reached.x, np.nan), *scalar.ends)[0]
    )


def _natural(scalar: Scalar, x: float) -> float:
    return float(unlink(x, *scalar.ends)[0])


def _linked_limits(reached: Reached, side: Array) -> Array:
    x = np.where(reached.end == End.OPEN, side * np.inf, reached.x)
    return np.where(reached.end > End.EDGE, np.nan, x)


def _walk_outwards(scalar: Scalar, sets: Array, side: Array, z: float) -> Reached:
    estimate, profile = scalar.estimate, scalar.profile
    if estimate.regular[sets].all():
        return find_limits(scalar, profile.origin[sets], side, z)
    # The side towards which the estimate was still running away is open, and needs no walk.
    walking = side != scalar.heading()[sets]
    n = len(sets)
    pivots = Pivots.zeros(n)
    result = Reached(np.zeros(n), np.full(n, End.OPEN), profile.origin[sets], pivots)
    if walking.any():
        part = find_limits(scalar, profile.origin[sets[walking]], side[walking], z)
        result.x[walking], result.end[walking], result.points[walking] = (
            part.x,
            part.end,
            part.points,
        )
        for whole, values in zip(pivots, part.pivots):
            whole[walking] = values
    return result


def _beyond_pole(scalar: Scalar, reached: Reached, j: int, z: float) -> list[Piece]:
    """A ratio that runs to +∞ within the set comes back from -∞, as in Fieller's problem."""
    ends = reached.end[2 * j : 2 * j + 2].tolist()
    if scalar.linked or sorted(ends) != [End.FOUND, End.OPEN]:
        return []
    opened = ends.index(End.OPEN)
    far, limit = reached.points[[2 * j + opened]], reached.x[2 * j + 1 - opened]
    summit = scalar.estimate.best.u[far.sets]
    past = summit + (far.at.u - summit) * np.array([[1.0001], [1.001], [1.01], [1.1]])
    x = scalar.profile.constraint(past)[0]
    crossed = np.flatnonzero((x[:, 0] < limit) == bool(opened))[:1]
    if not len(crossed):
        return []
    seed = scalar.profile.attempt(far, x[crossed], past[crossed])
    if not np.abs(scalar.assess(seed)[0][0]) < z:
        return []
    inner = _inner_end(scalar, seed, limit, z)
    return [(-np.inf, inner) if opened else (inner, np.inf)]


def _inner_end(scalar: Scalar, seed: Points, limit: float, z: float) -> float:
    """Come in from the far piece towards the gap, which lies just beyond the near one's limit."""
    from scipy.optimize import brentq

    def excess(points: Points) -> float:
        return float(np.abs(scalar.assess(points)[0][0]) - z)

    for _ in range(100):
        trial = scalar.profile.reach(seed, (seed.x + limit) / 2)
        if not excess(trial) < 0:
            break
        seed = trial
    if not excess(trial) > 0:
        return np.nan
    ends = trial.x.item(), seed.x.item()
    return brentq(
        lambda x: excess(scalar.profile.reach(seed, np.array([[x]]))),
        *ends,
        xtol=1e-300,
        rtol=1e-11,
    )


def _around_modes(scalar: Scalar, one: int, z: float, own: Array) -> list[Piece]:
    """The pieces when other local maxima are high enough to be in the set; otherwise none."""
    estimate = scalar.estimate
    modes: Solution | None = estimate.maximum.modes.get(one)
    if modes is None or not (high := estimate.best.value[one] - modes.value < z * z / 2).any():
        return []
    seeds = scalar.profile.through(
        np.full(1 + high.sum(), one), Solution.joined([estimate.best[[one]], modes[high]])
    )
    by_r = Scalar(estimate, replace(scalar.question, method="r", log_prior=None, lattice=None))
    first, last = seeds[[seeds.x.argmin()]], seeds[[seeds.x.argmax()]]
    if scalar.question.method not in HIGHER_ORDER or not np.isfinite(own).all():
        own = np.array([np.inf, -np.inf])
    if own[0] <= first.x[0, 0] and last.x[0, 0] <= own[1] and not _gaps(by_r, one, first, last, z):
        return []
    outer = [
        find_limits(by_r, seed, np.array([side]), z) for seed, side in ((first, -1.0), (last, 1.0))
    ]
    low, high_end = (float(_linked_limits(r, np.array([s]))[0]) for r, s in zip(outer, (-1, 1)))
    edges = [low, *_gaps(by_r, one, first, last, z), high_end]
    return list(zip(edges[::2], edges[1::2]))


def _gaps(by_r: Scalar, one: int, first: Points, last: Points, z: float) -> list[float]:
    """Where |r| crosses z between the outermost maxima, by repeated subdivision."""

    def inside(x: Array) -> Array:
        points = by_r.profile.solve(np.full(x.size, one), x.reshape(-1, 1))
        return (np.abs(by_r.pivots(points, False).r) <= z).reshape(x.shape)

    grid = np.linspace(first.x[0, 0], last.x[0, 0], 65)
    states = inside(grid)
    flips = np.flatnonzero(states[1:] != states[:-1])
    low, width = grid[flips], grid[1] - grid[0]
    for _ in range(10 if len(flips) else 0):
        width /= 8
        same = inside(low[:, None] + width * np.arange(1, 8)) == states[flips, None]
        low = low + width * same.cumprod(axis=1).sum(axis=1)
    return (low + width / 2).tolist()


def _union(pieces: list[Piece]) -> list[Piece]:
    if np.isnan(pieces).any():
        return [(np.nan, np.nan)]
    merged: list[Piece] = []
    for low, high in sorted(pieces):
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return merged
