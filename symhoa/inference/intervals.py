"""Confidence sets: two limits as a rule, but sometimes open-ended or in several pieces."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from symhoa.data.samples import Array
from symhoa.inference import statuses
from symhoa.inference.limit_ends import End, Reached
from symhoa.inference.limit_newton import solve_limits
from symhoa.inference.limit_walk import walk_to_limits
from symhoa.inference.limiting_model import in_the_limit, overlaid
from symhoa.inference.pieces import Piece, around_maxima, beyond_pole, union
from symhoa.inference.question import TAILS
from symhoa.inference.reliability import unreliable
from symhoa.inference.rstar import Pivots
from symhoa.inference.saturation import rounded_side, saturated_limits
from symhoa.inference.scalar import Scalar
from symhoa.solve.diagnosis import CONVERGED

_SIDES = np.array([-1.0, 1.0])
#: The status of a limit, by its `End`.
_STATUSES = np.array(
    [
        CONVERGED,
        statuses.JUMP,
        statuses.OPEN,
        statuses.OPEN,
        statuses.NULL_BOUNDARY,
        statuses.FAILED,
    ],
    dtype=object,
)
#: A grid for plotting runs to where the statistic is this large: the 99.6% interval.
_GRID_REACH = 2.9
#: Factors for the grid's three knots on a side, which keep them apart where that side is open.
_APART = np.array([[1], [1.001], [1.002]])


class ConfidenceSets(NamedTuple):
    """Arrays have an entry for each case, and then a column for each limit if they need one."""

    estimate: Array
    standard_error: Array
    #: The outermost limits. One that was not found is NaN.
    limits: Array
    status: Array
    limit_status: Array
    pivots: Pivots
    #: The pieces of those sets that are not just the interval between their limits.
    pieces: dict[int, list[Piece]]
    #: Cases with pieces round other maxima, which come from r whatever the method.
    multimodal: set[int]
    #: The form of φ, and any note on it.
    phi: str | None = None
    phi_note: str | None = None

    def pieces_of(self, case: int) -> list[Piece]:
        low, high = self.limits[case].tolist()
        return self.pieces.get(case, [(low, high)])


def deviate(level: float, alternative: str) -> float:
    """The value z that the statistic has at a limit."""
    return float(-special.ndtri((1 - level) / (1 if TAILS[alternative] else 2)))


def confidence_sets(scalar: Scalar, level: float, alternative: str = "two-sided") -> ConfidenceSets:
    """The values of the interest that a test at this level does not reject."""
    phi = scalar.phi_used()
    z, n, tail = deviate(level, alternative), len(scalar.cases), TAILS[alternative]
    # The set for "less" runs down to the end of the range, so only its upper limit is sought.
    cases, columns = (scalar.usable[:, None] & (tail != _SIDES)).nonzero()
    reached = find_limits(scalar, cases, _SIDES[columns], z)
    x, pivots = np.full((n, 2), np.nan), Pivots.missing((n, 2))
    x[cases, columns] = reached.limits(_SIDES[columns])
    pivots.put((cases, columns), reached.pivots)

    fit_status = scalar.estimate.statuses()[scalar.sets]
    limit_status = np.stack([fit_status, fit_status], axis=1)
    doubtful = (reached.end == End.FOUND) & unreliable(scalar, cases, reached.pivots)
    limit_status[cases, columns] = np.where(doubtful, statuses.UNRELIABLE, _STATUSES[reached.end])
    limit_status[np.isnan(x) & scalar.degenerate[:, None]] = statuses.UNDEFINED
    if tail:
        x[:, int(tail > 0)], limit_status[:, int(tail > 0)] = tail * np.inf, statuses.ONE_SIDED
    suspects = _suspects(scalar, cases[reached.end == End.OPEN]) if z > 0 else []
    pieces, multimodal = _add_pieces(scalar, suspects, z, tail, x, limit_status)

    status = fit_status.copy()
    status[cases[doubtful]] = status[list(multimodal) * scalar.higher] = statuses.UNRELIABLE
    status[[case for case, own in pieces.items() if np.isnan(own).any()]] = statuses.FAILED
    if (lost := np.isnan(x)).any():
        for cause in (statuses.FAILED, statuses.NULL_BOUNDARY, statuses.UNDEFINED):
            status[(lost & (limit_status == cause)).any(axis=1)] = cause
    limits = scalar.natural(x)
    if scalar.question.method == "wald":
        limits = np.where(np.isinf(x), limits, scalar.wald_limits(z))
    estimates = scalar.reported_estimate(), scalar.standard_error
    found = ConfidenceSets(
        *estimates, limits, status, limit_status, pivots, pieces, multimodal, *phi
    )
    if limiting := in_the_limit(scalar):
        return overlaid(found, confidence_sets(limiting, level, alternative), limiting.usable)
    return found


def find_limits(scalar: Scalar, cases: Array, side: Array, z: float) -> Reached:
    """Each limit round the estimate: by Newton's method if it can, and otherwise by a walk."""
    method, degenerate = scalar.question.method, scalar.degenerate[cases]
    reached = Reached.nothing(len(cases))
    if method == "wald":
        reached.x[:], reached.end[~degenerate] = scalar.centre[cases], End.FOUND
        return reached
    if (direct := scalar.regular[cases] & ~degenerate & (method != "score") & (z > 0)).any():
        reached.put(direct, solve_limits(scalar, cases[direct], side[direct], z))
    if not (left := reached.end == End.FAILED).any():
        return reached
    rounded = rounded_side(scalar, scalar.centre[cases]) != 0
    if (stuck := left & (degenerate | rounded & scalar.regular[cases])).any():
        reached.put(stuck, saturated_limits(scalar, cases[stuck], side[stuck], z))
    # The side towards which the estimate was still running away is open.
    running = side == scalar.heading()[cases]
    reached.end[running] = End.OPEN
    if (left := left & ~stuck & ~running).any():
        reached.put(left, walk_to_limits(scalar, scalar.profile.origin[cases[left]], side[left], z))
    return reached


def _add_pieces(
    scalar: Scalar, suspects: list[int], z: float, tail: int, x: Array, limit_status: Array
) -> tuple[dict[int, list[Piece]], set[int]]:
    """The sets that are not one interval, and which come from r. Their limits are updated."""
    pieces, multimodal = {}, set()
    for case in suspects:
        found, by_r = _all_pieces(scalar, case, z, x[case], tail)
        if by_r:
            multimodal.add(case)
        if by_r or len(found) > 1:
            hull = np.array([found[0][0], found[-1][1]])
            end = np.select([np.isnan(hull), np.isinf(hull)], [End.FAILED, End.OPEN], End.FOUND)
            changed = hull != x[case]
            limit_status[case, changed], x[case] = _STATUSES[end[changed]], hull
            pieces[case] = [(a, b) for a, b in scalar.natural(np.array(found)).tolist()]
    return pieces, multimodal


def _suspects(scalar: Scalar, open_ended: Array) -> list[int]:
    """The cases whose sets may have other pieces: past a pole, or round another maximum."""
    modes, method = scalar.estimate.maximum.modes, scalar.question.method
    if method == "wald" or not (modes or len(open_ended)):
        return []
    suspect = np.isin(scalar.sets, list(modes))
    suspect[open_ended] |= _may_have_pole(scalar)[open_ended]
    return np.flatnonzero(suspect & scalar.usable & ~scalar.degenerate).tolist()


def _may_have_pole(scalar: Scalar) -> Array:
    """The score statistic fades far out, so its sets are open for another reason."""
    return scalar.regular & (not scalar.linked and scalar.question.method != "score")


def _all_pieces(
    scalar: Scalar, case: int, z: float, own: Array, tail: int
) -> tuple[list[Piece], bool]:
    """The pieces of one set on the link scale, and whether they had to come from r."""
    by_r = scalar.sets[case] in scalar.estimate.maximum.modes and around_maxima(
        scalar, case, z, own
    )
    pieces = by_r or [(own[0], own[1])]
    if tail:
        low, high = pieces[0][0], pieces[-1][1]
        return [(low, np.inf) if tail > 0 else (-np.inf, high)], bool(by_r)
    opened, found = np.isinf(own), np.isfinite(own)
    if opened.any() and found.any() and _may_have_pole(scalar)[case]:
        pieces = union(pieces + beyond_pole(scalar, case, _SIDES[opened][0], own[found][0], z))
    return pieces, bool(by_r)


def median_unbiased(scalar: Scalar) -> Array:
    """Where the statistic is 0; NaN if that is not found."""
    if not scalar.higher:
        return scalar.reported_estimate()
    x, cases = (
        np.full(len(scalar.cases), np.nan),
        np.flatnonzero(scalar.usable & ~scalar.degenerate),
    )
    if len(cases):
        origin = scalar.profile.origin[cases]
        # The statistic falls by about 1 for each standard error, so a step of its size is close.
        guess = origin.x + (scalar.assess(origin)[0] * scalar.error[cases])[:, None]
        reached = walk_to_limits(
            scalar, scalar.profile.reach(origin, guess), np.ones(len(cases)), 0
        )
        x[cases] = np.where(reached.end == End.FOUND, reached.x, np.nan)
    return scalar.natural(x)


def profile_grid(scalar: Scalar, count: int) -> Array:
    """For a single case: values that span the intervals by r and by r*, about evenly in r."""
    centre, error = scalar.centre[0], scalar.error[0]

    by_r = Scalar(scalar.estimate, replace(scalar.question, method="r"))
    by_rstar = Scalar(scalar.estimate, replace(scalar.question, method="rstar"))
    knots = _distances(by_r, _GRID_REACH * np.arange(1, 4) / 3)
    knots[-1] = np.maximum(knots[-1], _distances(by_rstar, np.array([_GRID_REACH]))[0])
    knots = np.arcsinh(np.maximum.accumulate(knots) * _APART)
    knots = np.r_[-knots[::-1, 0], 0, knots[:, 1]]
    spaced = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(knots)), knots)
    return scalar.natural(centre + error * np.sinh(spaced))


def _distances(scalar: Scalar, deviates: Array) -> Array:
    """For each deviate, how many standard errors away its two limits are; bounded where lost."""
    z, side = deviates.repeat(2), np.tile(_SIDES, len(deviates))
    cases = np.zeros(len(z), dtype=int)
    reached = solve_limits(scalar, cases, side, z) if scalar.regular[0] else Reached.nothing(len(z))
    for pair in z == np.unique(z[reached.end != End.FOUND])[:, None]:
        reached.put(pair, find_limits(scalar, cases[pair], _SIDES, z[pair][0]))
    away = side * (reached.x - scalar.centre) / scalar.error
    return np.where(reached.end == End.FOUND, away, np.minimum(away, 2 * z)).reshape(-1, 2)
