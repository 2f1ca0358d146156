"""Choose starting points: the likelihood's own if it offers any, or else from the menus."""

import math
from functools import cache

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.solve.menus import Menus

#: Rows times recipes that the first guess may evaluate for one data set, and the fewest recipes.
_BUDGET, _FEWEST_RECIPES = 40_000, 8
#: A recipe costs at least as much as this many rows.
_OVERHEAD_ROWS = 20
#: A search that has failed once may spend this many times as much.
_SECOND_EFFORT = 4
#: In a larger batch, this many data sets choose the recipes for all.
_PILOTS = 4
#: In a batch this large, trying several recipes costs more passes than it saves. So if any start
#: will do, some more of its data sets choose a single one.
_LARGE_BATCH, _JUDGES = 1000, 32
#: The recipes that pilots pass on to a search for many starts.
_PASSED_ON = 64
#: With at most this many parameters, the heads of the menus are tried first.
_FEW_PARAMETERS = 3
#: A log-probability this close to 0 is on a plateau.
_CERTAIN = 1e-3


def is_curve(likelihood: Likelihood) -> bool:
    """Whether the model's own covariates enter in a way that may give it many maxima."""
    return bool(likelihood.model.spec.covariates) and not likelihood.model.full_family


def values_at(likelihood: Likelihood, points: Array, sets: Array) -> Array:
    """ℓ at points of shape (data sets, count, size)."""
    _, count, size = points.shape
    flat = points.reshape(len(sets) * count, size)
    return likelihood.value(flat, sets.repeat(count)).reshape(len(sets), count)


def best_of(points: Array, values: Array, count: int = 1) -> Array:
    """Each data set's best few points: shape (data sets, count, size)."""
    order = values.argmax(axis=1)[:, None] if count == 1 else np.argsort(-values, axis=1)[:, :count]
    return points[np.arange(len(points))[:, None], order]


def first_guess(likelihood: Likelihood, sets: Array) -> Array:
    """A start for each data set. In a large batch, a few pilots choose the recipes for all."""
    if (points := likelihood.starts(sets)) is not None:
        return _best(likelihood, points, sets)
    pilots = Menus(likelihood, sets[:_PILOTS])
    simple = len(pilots.lengths) <= _FEW_PARAMETERS and not is_curve(likelihood)
    if simple and len(sets) <= _PILOTS:
        u, _, found = _choose(pilots, pilots.heads)
        if found:
            return u
    u, recipes, _ = _choose(pilots, pilots.lengths)
    if len(sets) <= _PILOTS:
        return u
    recipes = np.unique(recipes, axis=0)
    if len(sets) >= _LARGE_BATCH and not (likelihood.has_moving_support or is_curve(likelihood)):
        judges = Menus(likelihood, sets[:_JUDGES])
        totals = values_at(likelihood, judges.points(recipes), judges.sets).sum(axis=0)
        recipes = recipes[[totals.argmax()]] if np.isfinite(totals.max()) else recipes
    return _best(likelihood, Menus(likelihood, sets).points(recipes), sets)


def diverse_starts(likelihood: Likelihood, sets: Array, count: int, defined: bool = True) -> Array:
    """Up to ``count`` starts for each data set, from its best down to its worst.

    If ``defined``, the likelihood is so at each, and a data set with too few has NaN for the rest.
    """
    if (points := likelihood.starts(sets)) is None:
        pilots = Menus(likelihood, sets[:_PILOTS])
        recipes = _recipes(pilots.lengths, _SECOND_EFFORT * _affordable(likelihood))
        if len(sets) > _PILOTS:
            values = values_at(likelihood, pilots.points(recipes), pilots.sets)
            ranked = np.argsort(-values, axis=1, kind="stable")
            places = _thinning(np.isfinite(values).sum(axis=1).max(), _PASSED_ON // _PILOTS)
            recipes = recipes[np.unique(ranked[:, places])]
        points = Menus(likelihood, sets).points(recipes)
    if not defined:
        return points[:, np.linspace(0, points.shape[1] - 1, count).astype(int)]
    values = values_at(likelihood, points, sets)
    points = np.where(np.isfinite(values)[..., None], points, np.nan)
    usable = np.isfinite(values).sum(axis=1).max()
    return best_of(points, values, max(usable, 1))[:, _thinning(usable, count)]


def _thinning(total: int, count: int) -> Array:
    """Up to ``count`` ranks below ``total``, ever further apart."""
    return np.unique(np.geomspace(1, max(total, 1), count).astype(int)) - 1


def _merits(likelihood: Likelihood, points: Array, sets: Array) -> Array:
    """ℓ, except that a point at which the data are certain comes last, since it has no slope."""
    values = values_at(likelihood, points, sets)
    if likelihood.model.discrete or likelihood.sample.censoring is not None:
        values[np.abs(values) < _CERTAIN] = np.finfo(float).min
    return values


def _best(likelihood: Likelihood, points: Array, sets: Array) -> Array:
    if points.shape[1] > 1:
        points = best_of(points, _merits(likelihood, points, sets))
    return points[:, 0]


def _affordable(likelihood: Likelihood) -> int:
    return max(_BUDGET // max(likelihood.length, _OVERHEAD_ROWS), _FEWEST_RECIPES)


def _choose(menus: Menus, lengths: tuple[int, ...]) -> tuple[Array, Array, bool]:
    """The best points and recipes from the first entries of the menus, and whether all are valid.

    If there are too many recipes to try, a sample of them is improved one parameter at a time.
    """
    likelihood, sets = menus.likelihood, menus.sets
    recipes = _recipes(lengths, _affordable(likelihood))
    points = menus.points(recipes)
    values = _merits(likelihood, points, sets)
    u, chosen = best_of(points, values)[:, 0], recipes[values.argmax(axis=1)]
    if len(recipes) < math.prod(lengths):
        for a in [*range(len(lengths))] * 2:
            points = menus.varied(u, a, lengths[a])
            values = _merits(likelihood, points, sets)
            u, chosen[:, a] = best_of(points, values)[:, 0], values.argmax(axis=1)
    return u, chosen, bool(np.isfinite(values.max(axis=1)).all())


@cache
def _recipes(lengths: tuple[int, ...], count: int) -> Array:
    """Every choice of one entry from each menu, or a seeded sample if there are too many."""
    if math.prod(lengths) <= count:
        return np.indices(lengths).reshape(len(lengths), -1).T
    recipes = np.random.default_rng(0).integers(lengths, size=(count, len(lengths)))
    recipes[0] = 0
    return recipes
