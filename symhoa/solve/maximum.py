"""Find the highest maximum of each data set's likelihood.

One climb is enough for an exponential family. Otherwise other starts are tried wherever there is
a reason to: the climb failed, it stopped at a saddle, some rows are convex, the support has an
edge within reach, or the model is a curve in its covariates.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.linalg.small_matrices import unit_scale
from symhoa.solve.contest import FAR, OUT_OF_REACH, Maximum, try_starts
from symhoa.solve.contest import climb as climb
from symhoa.solve.menus import Menus
from symhoa.solve.mirrors import move_to_nearest_mirror
from symhoa.solve.rounding import least_eigenvalue
from symhoa.solve.scatter import scattered_maxima
from symhoa.solve.solution import Outcome
from symhoa.solve.starts import best_of, diverse_starts, first_guess, is_curve, values_at
from symhoa.solve.support import starts_beside_the_edge
from symhoa.solve.tolerances import SPENT

#: The most starts that one search adds for a data set; fewer for a design with groups.
_MOST_STARTS, _MOST_GROUPED_STARTS = 16, 4
#: In a batch of up to this many, each data set is searched as thoroughly as a single one.
_FEW_SETS = 8
#: In a larger batch this many are, and as many that have no maximum. They give the rest starts.
_LEADERS = 2
#: Past this many rows each start is costly, and a second maximum that matters is rare.
_MOST_SEARCHED_ROWS = 20_000
#: A batch looks for other maxima where this share of the rows has a log-density that curves
#: upwards at the first one. A single fit looks if any row has.
_RUGGED_SHARE = 0.2
#: With this many parameters, as in a mixture, varying one at a time does not reach every maximum.
_MANY_PARAMETERS = 4
#: A start that is worse than the maximum by this much a row only finds its way back, slowly.
_HOPELESS_PER_ROW = 2.0
#: How many standard errors to step off a saddle, so that the climb does not slip back.
_KICK = 3.0
#: A search that has levelled off with a step of this relative size is running to an edge.
_RUNNING = 0.01


def find_maximum(
    likelihood: Likelihood,
    given: Array | None = None,
    skip: Array | None = None,
    *,
    quick: bool = False,
) -> Maximum:
    """Maximise the likelihood of each data set that is not marked in ``skip``.

    ``given`` is a start to try first, with NaN where there is no value. ``quick`` is for simulated
    data, whose start is near the truth: it leaves out the searches that take data sets one by one.
    """
    sets = np.arange(likelihood.sample.sets)
    usable = sets if skip is None else sets[~skip]
    guess, start = _first_start(likelihood, given, usable, quick)
    maximum = Maximum(climb(likelihood, start, sets), start, guess)
    if not likelihood.coordinates.size or not len(usable):
        return maximum
    best, few = maximum.best, not quick and len(usable) <= _FEW_SETS
    if likelihood.is_full_family:
        _search_widely(likelihood, maximum, usable[~best.attained[usable]])
        return maximum
    if np.count_nonzero(best.outcome[usable]):
        _leave_saddles(likelihood, maximum, usable[~best.converged[usable]])
        settled = best.converged if few and not likelihood.model.full_family else best.attained
        _search_widely(likelihood, maximum, usable[~settled[usable]])
    if likelihood.coordinates.layout.grouped:
        return maximum
    small = likelihood.length <= _MOST_SEARCHED_ROWS
    if few and small and (hints := likelihood.starts(usable)) is not None:
        try_starts(likelihood, maximum, usable, hints)
    elif not quick and is_curve(likelihood):
        _scatter(likelihood, maximum, usable, given)
    if small:
        rugged = _search_around(likelihood, maximum, usable[best.converged[usable]])
        many = len(likelihood.coordinates.predictors) >= _MANY_PARAMETERS
        if few and many and not is_curve(likelihood):
            _search_widely(likelihood, maximum, rugged)
    if small and likelihood.has_moving_support:
        inside = usable[best.converged[usable]]
        edges = starts_beside_the_edge(likelihood, best[inside], inside)
        try_starts(likelihood, maximum, inside, edges, margin=0)
    if few and given is not None:
        for one in usable[best.converged[usable]].tolist():
            move_to_nearest_mirror(likelihood, maximum, one, given)
    return maximum


def _first_start(
    likelihood: Likelihood, given: Array | None, sets: Array, quick: bool
) -> tuple[Array, Array]:
    """The first guess, and the start: what is given instead, if the likelihood is defined there."""
    guess = np.full((likelihood.sample.sets, likelihood.coordinates.size), np.nan)
    if quick and given is not None:
        guess[sets] = np.broadcast_to(given, guess.shape)[sets]
        if len(sets := sets[np.isinf(likelihood.value(guess[sets], sets))]):
            guess[sets] = first_guess(likelihood, sets)
        return guess, guess.copy()
    if len(sets):
        guess[sets] = first_guess(likelihood, sets)
    start = guess.copy()
    if given is not None and len(sets):
        wanted = np.where(np.isnan(given), guess, given)[sets]
        fine = np.isfinite(likelihood.value(wanted, sets))
        start[sets[fine]] = wanted[fine]
    return guess, start


def _leave_saddles(likelihood: Likelihood, maximum: Maximum, sets: Array) -> None:
    """At a point of symmetry the score is 0, so step off it both ways along the softest axis."""
    coordinates, end = likelihood.coordinates, maximum.best[sets]
    size = np.where(coordinates.linked, 1, np.abs(end.u))
    outwards = coordinates.linked | (end.step * end.u > 0)
    running = outwards & (np.abs(end.step) > _RUNNING * size)
    running |= coordinates.linked & (np.abs(end.u - maximum.guess[sets]) > FAR)
    stuck = end.attained & (end.decrement < SPENT) & ~running.any(axis=1)
    if stuck.any() and not coordinates.layout.grouped:
        information = coordinates.layout.dense(end.information[stuck])
        kick = _KICK * unit_scale(information) * least_eigenvalue(information)[1]
        kick /= np.abs(kick * coordinates.linked).max(axis=1, keepdims=True, initial=1)
        starts = np.stack([end.u[stuck] + kick, end.u[stuck] - kick], axis=1)
        try_starts(likelihood, maximum, sets[stuck], starts)


def _search_widely(likelihood: Likelihood, maximum: Maximum, sets: Array) -> None:
    """Try starts of every quality, since the best ones may all lead to the same place."""
    if len(sets):
        count = _MOST_GROUPED_STARTS if likelihood.coordinates.layout.grouped else _MOST_STARTS
        starts = diverse_starts(likelihood, sets, count)
        # A climb that was still rising when its passes ran out goes on.
        rising = (maximum.best.outcome[sets] == Outcome.STALLED)[:, None]
        unfinished = np.where(rising, maximum.best.u[sets], np.nan)[:, None]
        try_starts(likelihood, maximum, sets, np.concatenate([unfinished, starts], axis=1))


def _scatter(likelihood: Likelihood, maximum: Maximum, sets: Array, given: Array | None) -> None:
    """The full search. In a large batch only a few data sets have it, and lead the way."""
    searched = sets
    if len(sets) > _FEW_SETS:
        lost = sets[_LEADERS:][~maximum.best.attained[sets[_LEADERS:]]]
        searched = np.r_[sets[:_LEADERS], lost[:_LEADERS]]
    for one in searched.tolist():
        known = np.stack([maximum.best.u[one], maximum.start[one]])
        if given is not None:
            known = np.r_[known, np.where(np.isnan(given), maximum.guess[one], given)]
        if (found := scattered_maxima(likelihood, one, known)) is None:
            continue
        if np.isfinite(likelihood.value(found.typical[None], np.array([one]))[0]):
            maximum.guess[one] = found.typical
        try_starts(likelihood, maximum, np.array([one]), found.maxima[None])
        move_to_nearest_mirror(likelihood, maximum, one, given, found.tied)
    if len(rest := np.setdiff1d(sets, searched)):
        points = np.tile(maximum.best.u[searched], (len(rest), 1, 1))
        try_starts(likelihood, maximum, rest, best_of(points, values_at(likelihood, points, rest)))


def _search_around(likelihood: Likelihood, maximum: Maximum, sets: Array) -> Array:
    """Vary the parameters in which some rows are convex, as they must be for a second maximum.

    Returns the data sets that have such rows.
    """
    share = likelihood.convex_shares(maximum.best.u[sets], sets) if len(sets) else None
    if share is None:
        return sets[:0]
    rugged = share >= _RUGGED_SHARE if likelihood.sample.sets > 1 else share > 0
    if not np.count_nonzero(rugged):
        return sets[:0]
    sets = sets[rugged.any(axis=1)]
    menus, u = Menus(likelihood, sets), maximum.best.u[sets]
    drop = OUT_OF_REACH + _HOPELESS_PER_ROW * likelihood.sample.counts()[sets]
    floor = (maximum.best.value[sets] - drop)[:, None]
    varied = [_varied(menus, u, a, floor) for a in np.flatnonzero(rugged.any(axis=0)).tolist()]
    points, values = (np.concatenate(parts, axis=1) for parts in zip(*varied))
    if count := min((values > floor).sum(axis=1).max(), _MOST_STARTS):
        points[~(values > floor)] = np.nan
        try_starts(likelihood, maximum, sets, starts := best_of(points, values, count))
        maximum.starts.update(zip(sets.tolist(), starts))
    return sets


def _varied(menus: Menus, u: Array, a: int, floor: Array) -> tuple[Array, Array]:
    """The points u with other values of parameter a, and ℓ there.

    Rival maxima differ mostly in locations. So for a scale or a shape, a large batch keeps only
    the lowest and the highest value at which ℓ is above ``floor``.
    """
    likelihood, points = menus.likelihood, menus.varied(u, a)
    values, span = values_at(likelihood, points, menus.sets), likelihood.coordinates.spans[a]
    if likelihood.sample.sets <= _FEW_SETS or not likelihood.coordinates.bare_linked[span].any():
        return points, values
    sizes = [np.where(values > floor, side * points[..., span.start], -np.inf) for side in (-1, 1)]
    extremes = np.arange(len(u))[:, None], np.stack(sizes, axis=1).argmax(axis=-1)
    return points[extremes], values[extremes]
