"""Climb from several starts, and keep the highest maximum that can be believed."""

from dataclasses import dataclass, field

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.linalg.arrow_matrix import Layout
from symhoa.solve import tolerances as tol
from symhoa.solve.newton import Abandon, maximise
from symhoa.solve.ridge import follow_ridge
from symhoa.solve.rounding import DOUBT, SWAMPED, conditioning, rounding_noise
from symhoa.solve.solution import Outcome, Solution

#: A climb that takes more passes than this is on a ridge, or is lost. A rival start goes on only if
#: it is ahead by then.
_TRIAL_PASSES = 80
#: A climb that has levelled off with a larger decrement than this may still gain a millionth.
_CUT_SHORT = 1e-7
#: On a ridge, some coordinate on a log scale takes longer steps than this.
_ON_A_RIDGE = 1e-4
#: A maximum this far below the best is outside every confidence set up to the level 0.99999.
OUT_OF_REACH = 10.0
#: A climb is on the leader's peak if it is within 2 standard errors, and its own quadratic model
#: agrees with the leader's to this share.
_PEAK, _MISMATCH = 4.0, 1 / 3
#: Where ℓ is concave and the decrement is below 1, this multiple of it bounds what is left to gain.
_MOST_GAIN = 10.0
#: A climb that has not ended must be this much higher than a maximum to cast doubt on it.
_CLEARLY_HIGHER = 1e-3
#: A coordinate on a log scale has run away once it is this far from where the data put it.
FAR = 8.0
#: A row that is fitted exactly adds at least 1/2 to ℓ for each unit of a log scale.
DIVERGING_SLOPE = 0.25


@dataclass
class Maximum:
    """The best solution of each data set, and what else the search saw."""

    best: Solution
    #: Where the best climb began, and the first guess, from which a runaway is measured.
    start: Array
    guess: Array
    #: For data sets that may have several maxima: the other local ones, and the starts tried.
    modes: dict[int, Solution] = field(default_factory=dict)
    starts: dict[int, Array] = field(default_factory=dict)
    #: Data sets with higher values that lead to no maximum, and whether ℓ diverges there.
    surpassed: dict[int, bool] = field(default_factory=dict)

    def copy(self) -> "Maximum":
        found = dict(self.modes), dict(self.starts), dict(self.surpassed)
        return Maximum(self.best[:], self.start.copy(), self.guess.copy(), *found)


def climb(
    likelihood: Likelihood,
    starts: Array,
    sets: Array,
    passes: int = tol.MOST_PASSES,
    tolerance: float = tol.ESTIMATE_TOLERANCE,
    abandon: Abandon | None = None,
) -> Solution:
    """The local maximum above each start, or the supremum at the end of its ridge."""

    def newton(u: Array, j: Array, passes: int, abandon: Abandon | None = None) -> Solution:
        own = sets[j]
        return maximise(
            lambda u, active: likelihood(u, own[active]),
            likelihood.coordinates,
            u,
            passes=passes,
            tolerance=tolerance,
            abandon=abandon,
        )

    end = newton(starts, np.arange(len(sets)), min(passes, _TRIAL_PASSES), abandon)
    if passes <= _TRIAL_PASSES or not np.count_nonzero(end.outcome):
        return end
    # One that has only just levelled off may have been cut short, so it goes on too.
    unfinished = (end.outcome == Outcome.STALLED) | (end.attained & (end.decrement > _CUT_SHORT))
    unfinished &= ~end.converged
    moving = (np.abs(end.step * likelihood.coordinates.linked) > _ON_A_RIDGE).any(axis=1)
    if len(j := np.flatnonzero(unfinished & moving & (end.decrement < tol.UNSETTLED))):
        end[j] = follow_ridge(likelihood, end[j], sets[j])
        unfinished[j] = ~end.attained[j]
    if len(j := np.flatnonzero(unfinished)):
        end[j] = newton(end.u[j], j, passes - _TRIAL_PASSES)
    return end


def futile(layout: Layout, leader: Solution, owner: Array, margin: float) -> Abandon:
    """Give up a climb that is reaching its owner's leader, or will end ``margin`` below it."""

    def abandon(run: Solution, active: Array) -> Array:
        if not np.count_nonzero(near := run.definite & (run.decrement < _PEAK)):
            return near
        j = owner[active]
        gap = run.u - leader.u[j]
        gaps = np.stack([gap, gap + run.step], axis=-1)
        now, after = (gaps * layout.times(leader.information[j], gaps)).sum(axis=1).T
        # On the leader's own peak the step leads to it, and the decrement is the squared distance.
        same = (after < _MISMATCH**2 * now) & (np.abs(run.decrement - now) < _MISMATCH * now)
        same &= leader.converged[j] & (run.value < leader.value[j])
        low = run.value + _MOST_GAIN * run.decrement < leader.value[j] - margin
        return near & (same | (low & (run.decrement < 1) & leader.attained[j]))

    return abandon


def try_starts(
    likelihood: Likelihood,
    maximum: Maximum,
    sets: Array,
    starts: Array,
    margin: float = OUT_OF_REACH,
) -> None:
    """Climb from starts of shape (data sets, count, size), and update ``maximum``.

    A start of NaN is skipped. Maxima more than ``margin`` below the best are of no interest.
    """
    owner, column = np.isfinite(starts).all(axis=-1).nonzero()
    if not len(owner):
        return
    leader, starts = maximum.best[sets], starts[owner, column]
    abandon = futile(likelihood.coordinates.layout, leader, owner, margin)
    runs = climb(likelihood, starts, sets[owner], _TRIAL_PASSES, abandon=abandon)
    if not (left := runs.outcome < Outcome.UNDEFINED).any():
        return
    runs, owner, starts = runs[left], owner[left], starts[left]
    leading = ~runs.converged & (runs.decrement > _CUT_SHORT)
    leading &= ~(runs.value < leader.value[owner] - tol.UNSETTLED * leader.converged[owner])
    if leading.any():
        runs[leading] = climb(likelihood, runs.u[leading], sets[owner[leading]])
    # The leaders come first, so that they win ties.
    contested = np.unique(owner)
    runs, owner = Solution.joined([leader[contested], runs]), sets[np.r_[contested, owner]]
    starts = np.concatenate([maximum.start[sets[contested]], starts])
    _decide(likelihood, maximum, runs, owner, starts)


def _decide(
    likelihood: Likelihood, maximum: Maximum, runs: Solution, owner: Array, starts: Array
) -> None:
    """Choose the winner for each data set that owns some runs, and note the rivals."""
    noise = rounding_noise(likelihood, runs, owner)
    height = np.where(runs.outcome < Outcome.UNDEFINED, runs.value - DOUBT * noise, -np.inf)
    ended = stationary(runs, noise)
    sets, first, group = np.unique(owner, return_index=True, return_inverse=True)
    # A maximum beats a climb that never ends, and an interior one beats an edge of equal height.
    merit = height + tol.SAME_HEIGHT * runs.converged
    merit[first] += tol.SAME_HEIGHT / 2 + DOUBT * noise[first] * (noise[first] < tol.SAME_HEIGHT)
    order = np.lexsort((-merit, ~ended, group))
    winners = order[np.searchsorted(group[order], np.arange(len(sets)))]
    winner = winners[group]
    above = ended[winner] & ~ended & (runs.value > runs.value[winner] + _CLEARLY_HIGHER)
    unbounded = diverging(likelihood, runs, runs.u[winner], owner, noise, above)
    if len(j := np.flatnonzero(unbounded)):
        # If the model fits most rows exactly, a maximum elsewhere is of no interest.
        rows = [likelihood.row_values(runs.u[k], owner[j]) for k in (j, winner[j])]
        if rows[0] is not None and rows[1] is not None:
            exact = j[np.median(rows[0] - rows[1], axis=1) > FAR]
            winners[group[exact]] = exact
            winner = winners[group]
    maximum.best[sets], maximum.start[sets] = runs[winners], starts[winners]

    higher = unbounded | (above & (height > runs.value[winner]))
    for one, diverges in zip(owner[higher].tolist(), unbounded[higher].tolist()):
        maximum.surpassed[one] = diverges or maximum.surpassed.get(one, False)

    errors = np.abs(likelihood.coordinates.layout.diagonal(runs.information)) ** -0.5
    apart = (np.abs(runs.u - runs.u[winner]) > tol.SAME_PLACE * errors).any(axis=-1)
    # Far along the winner's own ridge, rounding error can pass for a maximum.
    same_ridge = ~runs.converged[winner] & (runs.value > runs.value[winner] - tol.NOISY)
    high = (height > runs.value[winner] - OUT_OF_REACH) & ~same_ridge
    rivals = np.flatnonzero(apart & runs.converged & high)
    rivals = rivals[conditioning(likelihood, runs[rivals]) >= tol.SINGULAR]
    pairs = runs.u[rivals], runs.u[winner[rivals]]
    rivals = rivals[~mirrored(likelihood, *pairs, owner[rivals], noise[rivals])]
    for one in np.unique(owner[rivals]).tolist():
        known = [maximum.modes[one]] if one in maximum.modes else []
        found = Solution.joined([*known, runs[rivals[owner[rivals] == one]]])
        maximum.modes[one] = _distinct(likelihood.coordinates.layout, found)


def stationary(runs: Solution, noise: Array) -> Array:
    """Whether each climb reached a supremum, as nearly as its rounding error allows."""
    within_noise = (runs.outcome == Outcome.STALLED) & (runs.decrement < DOUBT * noise)
    return (runs.attained | (within_noise & runs.definite)) & (noise < SWAMPED)


def diverging(
    likelihood: Likelihood, runs: Solution, origin: Array, sets: Array, noise: Array, asked: Array
) -> Array:
    """Whether ℓ has risen in proportion to a log scale that has run away, and has not stopped.

    It stops only where the scale is so extreme that rounding error swamps the value.
    """
    travel = np.where(likelihood.coordinates.linked, runs.u - origin, 0)
    distance = np.abs(travel).max(axis=1, initial=0)
    steep = (runs.score * np.sign(travel) * (np.abs(travel) > FAR)).sum(axis=1) > DIVERGING_SLOPE
    found = asked & (distance > FAR) & (steep | (noise > tol.TOO_NOISY))
    if found.any():
        rise = runs.value[found] - likelihood.value(origin[found], sets[found])
        found[found] = rise > DIVERGING_SLOPE * distance[found]
    return found


def mirrored(likelihood: Likelihood, u: Array, other: Array, sets: Array, noise: Array) -> Array:
    """Whether two points give every row the same density, as b and −b do in b²."""
    if not len(u):
        return np.zeros(0, dtype=bool)
    first, second = (likelihood.row_values(x, sets) for x in (u, other))
    if first is None or second is None:
        first, second = (likelihood.value(x, sets)[:, None] for x in (u, other))
    return np.abs(first - second).max(axis=-1) < tol.SAME_HEIGHT + DOUBT * noise


def _distinct(layout: Layout, runs: Solution) -> Solution:
    errors = np.abs(layout.diagonal(runs.information)) ** -0.5
    same = (np.abs(runs.u[:, None] - runs.u) <= tol.SAME_PLACE * errors).all(axis=-1)
    return runs[same.argmax(axis=1) == np.arange(len(runs))]
