"""The parts of a confidence set that lie away from the estimate. All is on the link scale."""

from dataclasses import replace

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.limit_newton import solve_limits
from symhoa.inference.limit_walk import walk_to_limits
from symhoa.inference.scalar import Scalar
from symhoa.solve.profile import Points
from symhoa.solve.solution import Solution

Piece = tuple[float, float]

#: Multiples of the way from the estimate to a pole of ψ, of which one should be just past it.
_PAST_THE_POLE = np.array([[1.0001], [1.001], [1.01], [1.1]])
#: Halvings that bring a point from the far side of a pole back to the estimate's scale.
_HALVINGS = 100
#: The relative accuracy of a limit that is found by bracketing.
_ACCURACY = 1e-11


def beyond_pole(scalar: Scalar, case: int, side: float, limit: float, z: float) -> list[Piece]:
    """A ratio that runs to +∞ within the set comes back from -∞, as in Fieller's problem.

    The set is open on this ``side``, and ``limit`` is its other limit.
    """
    sides = np.array([side])
    # In the parameters there is no pole, so Newton's method usually goes straight through.
    inner = solve_limits(scalar, np.array([case]), sides, z, past_pole=True).limits(sides).item()
    if not side * (inner - limit) < 0:
        inner = _followed_round(scalar, case, side, limit, z)
    if inner is None:
        return []
    return [(-np.inf, inner) if side > 0 else (inner, np.inf)]


def _followed_round(scalar: Scalar, case: int, side: float, limit: float, z: float) -> float | None:
    """The end of the piece beyond the pole, by stepping over it; None if there is no such piece."""
    profile = scalar.profile
    far = walk_to_limits(scalar, profile.origin[[case]], np.array([side]), z).points
    assert far is not None
    summit = profile.origin.at.u[far.cases]
    past = summit + (far.at.u - summit) * _PAST_THE_POLE
    x = profile.constraint.take(far.cases.repeat(len(past)))(past)[0]
    if not len(crossed := np.flatnonzero(side * (x[:, 0] - limit) < 0)[:1]):
        return None
    seed = profile.attempt(far, x[crossed], past[crossed])
    return _inner_end(scalar, seed, limit, z) if _excess(scalar, seed, z) < 0 else None


def _excess(scalar: Scalar, point: Points, z: float) -> float:
    return float(np.abs(scalar.assess(point)[0][0]) - z)


def _inner_end(scalar: Scalar, seed: Points, limit: float, z: float) -> float:
    """Come in from the far piece towards the gap, which lies just beyond the near one's limit."""
    from scipy.optimize import brentq

    for _ in range(_HALVINGS):
        trial = scalar.profile.reach(seed, (seed.x + limit) / 2)
        if not (excess := _excess(scalar, trial, z)) < 0:
            break
        seed = trial
    if not excess > 0:
        return np.nan

    def excess_at(x: float) -> float:
        return _excess(scalar, scalar.profile.reach(seed, np.array([[x]])), z)

    ends = trial.x.item(), seed.x.item()
    try:
        return float(brentq(excess_at, *ends, xtol=np.finfo(float).tiny, rtol=_ACCURACY))
    except ValueError:  # a constrained fit failed inside the bracket
        return np.nan


def around_maxima(scalar: Scalar, case: int, z: float, own: Array) -> list[Piece]:
    """The set by r, if rival maxima within it make it more than the method's ``own`` interval.

    It is the union of the intervals round each maximum, so it holds them all.
    """
    one = int(scalar.sets[case])
    best, rivals = scalar.estimate.best[[one]], scalar.estimate.maximum.modes[one]
    if not (within := best.value - rivals.value < z * z / 2).any():
        return []
    by_r, maxima = scalar, rivals[within]
    if scalar.question.method != "r":
        question = replace(scalar.question, method="r", log_prior=None, lattice=None)
        by_r, maxima = Scalar(scalar.estimate, question), Solution.joined([best, maxima])
    twice = np.arange(len(maxima)).repeat(2)
    seeds = by_r.profile.through(np.full(len(twice), case), maxima[twice])
    places, side = seeds.x[:, 0].copy(), np.tile([-1.0, 1.0], len(maxima))
    reached = walk_to_limits(by_r, seeds, side, z, from_rival=True)
    # A walk that failed got so far, at least. That is no loss if another piece goes on from there.
    inside = (side * (reached.x - places) > 0) & (np.abs(reached.pivots.r) <= z)
    limits, safe = reached.limits(side), np.where(inside, reached.x, places)
    if by_r is scalar:
        limits, safe = np.r_[own, limits], np.r_[scalar.centre[[case, case]], safe]
    lost = np.isnan(limits)
    ends = np.where(lost, safe, limits).tolist()
    pieces = union(list(zip(ends[::2], ends[1::2])))
    pieces = np.where(np.isin(pieces, safe[lost]), np.nan, pieces).tolist()
    covered = len(pieces) == 1 and own[0] <= places.min() and places.max() <= own[1]
    return [] if covered and scalar.higher else pieces


def union(pieces: list[Piece]) -> list[Piece]:
    """Disjoint pieces in order. An end that is NaN is taken to lie close to the other."""
    merged: list[Piece] = []
    for low, high in sorted(pieces, key=lambda piece: np.fmin(*piece)):
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], float(np.maximum(high, merged.pop()[1]))
        merged.append((low, high))
    return merged
