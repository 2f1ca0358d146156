"""Find the global maximum of each data set's likelihood."""

from dataclasses import dataclass, field

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.independent import Likelihood, in_blocks
from symhoa.solve.newton import maximise
from symhoa.solve.solution import Outcome, Solution
from symhoa.solve.starts import Menus, best_of, first_guess

#: Close to the estimate r* divides its error by r², so it is found more exactly than the rest.
_TOLERANCE = 1e-20
_MOST_STARTS = 16
#: A batch looks for other maxima where this share of the rows has a log-density that curves
#: upwards at the first one. A single fit looks if any row has.
_RUGGED_SHARE = 0.2


@dataclass
class Maximum:
    """The best solution of each data set, and what else the search saw."""

    best: Solution
    start: Array
    #: For data sets that may have several maxima: the other local ones, and the starts tried.
    modes: dict[int, Solution] = field(default_factory=dict)
    starts: dict[int, Array] = field(default_factory=dict)
    #: Data sets whose likelihood rises without bound somewhere away from the maximum.
    spiked: set[int] = field(default_factory=set)

    def copy(self) -> "Maximum":
        return Maximum(
            self.best[:], self.start.copy(), dict(self.modes), dict(self.starts), set(self.spiked)
        )


def climb(likelihood: Likelihood, starts: Array, sets: Array, passes: int = 300) -> Solution:
    return maximise(
        lambda u, active: likelihood(u, sets[active]),
        likelihood.coordinates,
        starts,
        passes=passes,
        tolerance=_TOLERANCE,
    )


def find_maximum(
    likelihood: Likelihood, given: Array | None = None, skip: Array | None = None
) -> Maximum:
    """``given`` is a start to try first, with NaN where the user gave no value."""
    sets = np.arange(likelihood.sample.sets)
    usable = sets if skip is None else sets[~skip]
    start = np.full((len(sets), likelihood.coordinates.size), np.nan)
    if len(usable):
        start[usable] = first_guess(likelihood, usable)
    if given is not None:
        wanted = np.where(np.isnan(given), start, given)
        fine = np.isfinite(likelihood.value(wanted, sets) + start.sum(axis=1) * 0)
        start[fine] = wanted[fine]
    maximum = Maximum(climb(likelihood, start, sets), start)
    if not likelihood.coordinates.size:
        return maximum
    _search_widely(likelihood, maximum, usable[~maximum.best.converged[usable]])
    if not likelihood.is_full_family:
        _search_around(likelihood, maximum, usable[maximum.best.converged[usable]])
    return maximum


def _search_widely(likelihood: Likelihood, maximum: Maximum, sets: Array) -> None:
    """Try many other starts where the first led nowhere."""
    for part in np.split(sets, range(32, len(sets), 32)) if len(sets) else ():
        _, points, values = Menus(likelihood, part).search(effort=4)
        ranked = best_of(points, values, max(np.isfinite(values).sum(axis=1).max(), 1))
        count = 4 if likelihood.coordinates.layout.grouped else _MOST_STARTS
        spread = np.unique(np.geomspace(1, ranked.shape[1], count).astype(int)) - 1
        try_starts(likelihood, maximum, part, ranked[:, spread])


def _search_around(likelihood: Likelihood, maximum: Maximum, sets: Array) -> None:
    """Vary the parameters in which some rows are convex, as they must be for a second mode."""
    coordinates, k = likelihood.coordinates, len(likelihood.coordinates.predictors)
    diagonal = [1 + k + coordinates.upper.index((a, a)) for a in range(k)]

    def convex_share(u: Array, sets: Array) -> list[Array]:
        sample = likelihood.sample.take(sets)
        convex = (
            likelihood.model.module.terms(coordinates.links(u).eta, sample.row, 2)[diagonal] > 0
        )
        if sample.censored is not None:
            convex &= ~sample.censored
        return [np.add.reduce(convex, axis=-1).T / sample.rows]

    if not len(sets) or coordinates.layout.grouped or likelihood.length > 20_000:
        return
    (share,) = in_blocks(convex_share, likelihood.sample.rows, maximum.best.u[sets], sets)
    rugged = share >= _RUGGED_SHARE if likelihood.sample.sets > 1 else share > 0
    if rugged.any():
        sets = sets[rugged.any(axis=1)]
        menus, u = Menus(likelihood, sets), maximum.best.u[sets]
        points = np.concatenate(
            [menus.varied(u, a) for a in np.flatnonzero(rugged.any(axis=0)).tolist()], 1
        )
        values = menus.values(points)
        # A start that fits every row far worse only finds its way back, slowly.
        hopeful = (
            values
            > maximum.best.value[sets, None] - 10 - 2 * likelihood.sample.counts()[sets, None]
        )
        if count := min(hopeful.sum(axis=1).max(), _MOST_STARTS):
            points[~hopeful] = np.nan
            try_starts(likelihood, maximum, sets, best_of(points, values, count))


def try_starts(likelihood: Likelihood, maximum: Maximum, sets: Array, starts: Array) -> None:
    """Climb from starts of shape (data sets, count, size), and keep the best of all."""
    count = starts.shape[1]
    runs = climb(likelihood, starts.reshape(-1, starts.shape[-1]), sets.repeat(count), 80)
    runs = Solution.joined([maximum.best[sets], runs])
    index = np.c_[np.arange(len(sets)), len(sets) + np.arange(count * len(sets)).reshape(-1, count)]
    value = np.where(runs.outcome < Outcome.UNDEFINED, runs.value, -np.inf)[index]
    # A maximum beats a climb that never ends, and an interior one beats an edge of equal height.
    merit = value + 1e-6 * runs.converged[index] + 1e-9 * (np.arange(count + 1) == 0)
    attained = runs.attained[index]
    merit[attained.any(axis=1, keepdims=True) & ~attained] = -np.inf
    choice = merit.argmax(axis=1)
    winners = index[np.arange(len(sets)), choice]
    maximum.best[sets] = runs[winners]
    moved = choice > 0
    maximum.start[sets[moved]] = starts[moved, choice[moved] - 1]
    unfinished = sets[moved & ~maximum.best.attained[sets]]
    if len(unfinished):
        further = climb(likelihood, maximum.best.u[unfinished], unfinished)
        went_on = further.outcome < Outcome.UNDEFINED
        maximum.best[unfinished[went_on]] = further[went_on]
    for j, one in enumerate(sets.tolist()):
        maximum.starts[one] = starts[j]
        if attained[j].any() and value[j].max() > runs.value[winners[j]] + 1e-3:
            maximum.spiked.add(one)
    errors = np.abs(likelihood.coordinates.layout.diagonal(runs.information)) ** -0.5
    apart = (np.abs(runs.u[index] - runs.u[winners, None]) > 1e-3 * errors[winners, None]).any(-1)
    for j in np.flatnonzero((apart & runs.converged[index]).any(axis=1)).tolist():
        others = index[j][apart[j] & runs.converged[index[j]]]
        maximum.modes[int(sets[j])] = _distinct(runs[others], errors[others])


def _distinct(runs: Solution, errors: Array) -> Solution:
    same = (np.abs(runs.u[:, None] - runs.u) <= 1e-3 * errors).all(axis=-1)
    return runs[same.argmax(axis=1) == np.arange(len(runs))]
