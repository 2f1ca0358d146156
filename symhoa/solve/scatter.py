"""A seeded search for the highest maximum of a curve's likelihood, for one data set.

Each round draws many points for the parameters that are not solved for, ranks them by the
likelihood, and climbs from the best few in one batch. After the first round most points are the
best maxima so far with one or two parameters drawn afresh, which finds a curve's peaks, periods
or rates one at a time. The draws scale with the data, so the search does not depend on its units.
"""

from itertools import islice, permutations, product
from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.parameters.links import link
from symhoa.parameters.predictor import Predictor
from symhoa.solve.contest import OUT_OF_REACH, futile
from symhoa.solve.menus import Menus
from symhoa.solve.newton import maximise
from symhoa.solve.separable import Separable
from symhoa.solve.solution import Outcome, Solution
from symhoa.solve.tolerances import SAME_HEIGHT

_SEED = 0
#: A round draws this many points for each coordinate that is searched, and climbs from this many.
_DRAWS, _CLIMBS = 150, 6
#: More rows resolve more peaks, so the first round may draw this many points for each.
_FIRST_DRAWS = 30
#: The terms that a round may evaluate for its draws, which limits them where rows are many.
_BUDGET = 300_000
#: The fewest draws and climbs that are worth a round.
_FEWEST_DRAWS, _FEWEST_CLIMBS = 24, 4
#: Past this many coordinates, random points are too sparse to help.
_MOST_COORDINATES = 40
#: The most rounds after the first. Many rows make them costly, and make lesser maxima rarer.
_MOST_ROUNDS, _ROWS_IN_ALL_ROUNDS = 8, 20_000
#: How many of the best maxima are varied in a round, and how many are handed back.
_PARENTS, _FINALISTS = 4, 6
#: The shares of the points, from the smallest up, whose best is always climbed.
_SMALLER = np.arange(1, 8) / 8
#: The points at which linear parameters are recognised.
_PROBES = 4
#: The climbs need only tell maxima apart, since the finalists are climbed again.
_PASSES, _TOLERANCE = 60, 1e-10
#: Heights that differ by less than this are taken for the same maximum, or its mirror image.
_ALIKE = 1e-4

#: The chances that a value is a size, a place among the covariate's values, a frequency or a period
#: that they can resolve, an entry of the parameter's menu, or near a known point.
_KINDS = 0.42, 0.15, 0.1, 0.08, 0.15, 0.1
#: A size is y^a x^b for one of these (a, b), times 10 to a power in `_DECADES`.
_POWERS = np.array([(0, 0), (0, 1), (0, -1)] * 3 + [(0, -2), (0, -3), (1, 0), (1, -1), (-1, 0)])
_DECADES = -2.0, 1.0
#: Models are usually written so that their parameters are positive.
_POSITIVE_SHARE = 0.7
#: The standard deviations, on a log scale, of the scatter about a menu's entry and a known point.
_MENU_SCATTER, _KNOWN_SCATTER = 0.3, 1.0


class _Draws:
    """Random points of the sizes that the data suggest."""

    def __init__(self, likelihood: Likelihood, one: int, known: Array) -> None:
        self.rng, self.known = np.random.default_rng(_SEED), known
        self.coordinates, self.menus = likelihood.coordinates, Menus(likelihood, np.array([one]))
        self.y = float(self.menus.responses[0].size[0, 0])
        self.xs = np.stack([column.ordered[0] for column in self.menus.covariates])

    def __call__(self, count: int) -> Array:
        parts = enumerate(zip(self.coordinates.predictors, self.coordinates.spans))
        return np.hstack([self._parameter(a, one, span, count) for a, (one, span) in parts])

    def _parameter(self, a: int, one: Predictor, span: slice, count: int) -> Array:
        rng, (low, high, _) = self.rng, one.domain
        x = self.xs[rng.integers(len(self.xs), size=count)]
        of_y, of_x = _POWERS[rng.integers(len(_POWERS), size=count)].T
        reach = np.where(rng.random(count) < 0.5, x[:, -1] - x[:, 0], np.abs(x).mean(axis=1))
        size = self.y**of_y * reach**of_x * 10 ** rng.uniform(*_DECADES, count)
        if np.isfinite([low, high]).all():
            size = rng.uniform(low, high, count)
        elif one.domain.bounded:
            size = low + size if np.isfinite(low) else high - size
        else:
            size = np.where(rng.random(count) < _POSITIVE_SHARE, size, -size)
        place = rng.uniform(x[:, 0], x[:, -1])
        cycles = rng.uniform(0, x.shape[1] / 2, count) / (x[:, -1] - x[:, 0])
        entries = rng.integers(self.menus.lengths[a], size=count)
        known = self.known[rng.integers(len(self.known), size=count), span]
        kinds = np.stack(
            [
                *(
                    one.nearest(link(value[:, None], low, high))
                    for value in (size, place, 2 * np.pi * cycles, 1 / cycles)
                ),
                self._scattered(self.menus.options(a, entries)[0], span, _MENU_SCATTER),
                self._scattered(known, span, _KNOWN_SCATTER),
            ]
        )
        chosen = kinds[rng.choice(len(_KINDS), count, p=_KINDS), np.arange(count)]
        return np.where(np.isfinite(chosen), chosen, kinds[0])

    def _scattered(self, u: Array, span: slice, spread: float) -> Array:
        noise = spread * self.rng.standard_normal(u.shape)
        return np.where(self.coordinates.linked[span], u + noise, u * np.exp(noise))


class Scattered(NamedTuple):
    """Points at or near the highest ``maxima``, and all that are ``tied`` with the first.

    A parameter that runs away is measured from the ``typical`` point.
    """

    maxima: Array
    tied: Array
    typical: Array


def scattered_maxima(likelihood: Likelihood, one: int, known: Array) -> Scattered | None:
    """Search data set ``one``, from the ``known`` points as well. None if nothing is defined."""
    known = np.unique(known[np.isfinite(known).all(axis=1)], axis=0)
    if likelihood.coordinates.size > _MOST_COORDINATES or not len(known):
        return None
    draws = _Draws(likelihood, one, known)
    most = max(_BUDGET // likelihood.length, _FEWEST_DRAWS)
    points = draws(min(_DRAWS, most))
    values = np.where(
        points.all(axis=1), likelihood.value(points, np.full(len(points), one)), -np.inf
    )
    ranked = np.argsort(-values)[:_PROBES]
    if not len(probes := points[ranked[np.isfinite(values[ranked])]]):
        return None
    reduced = Separable(likelihood, one, probes)
    outer = reduced.outer
    if not len(outer):
        solved = reduced.solved(probes[:1, outer])
        return Scattered(solved, solved, probes[0])
    count = min(_DRAWS * len(outer), most)
    climbs = max(count * _CLIMBS // _DRAWS, _FEWEST_CLIMBS)
    points = draws(max(count, min(_FIRST_DRAWS * likelihood.length, most // 2)))[:, outer]
    typical = reduced.solved(np.nanmedian(points, axis=0, keepdims=True))[0]
    typical = np.where(np.isfinite(typical), typical, probes[0])
    # The scale is that of a poor fit, so that one which tends to 0 is seen to travel.
    typical[reduced.scale] = reduced.base[reduced.scale]
    starts = _promising(reduced, points, climbs)
    found, idle = _climbed(reduced, np.r_[known[:, outer], starts], None), 0
    if not len(found):
        return None
    for _ in range(min(_MOST_ROUNDS, _ROWS_IN_ALL_ROUNDS // likelihood.length)):
        # The more coordinates there are, the more rounds without a gain it takes to be sure.
        if idle >= len(outer) // 2 + (len(outer) > 2):
            break
        points, height = _offspring(found, draws(count)[:, outer], draws.rng), found.value[0]
        found = _climbed(reduced, _promising(reduced, points, climbs), found)
        idle = 0 if found.value[0] > height + _ALIKE else idle + 1
    drop = found.value[0] - found.value
    finalists = found.u[_first_of_each_height(found) & (drop <= OUT_OF_REACH)][:_FINALISTS]
    tied = found.u[: max((drop < _ALIKE).sum(), 1)]
    tied = reduced.solved(np.r_[tied, _images(reduced, tied[0], most)])
    return Scattered(np.r_[reduced.solved(finalists), tied[1:2]], tied, typical)


def _promising(reduced: Separable, points: Array, count: int) -> Array:
    """The best points. The very best often share a basin, so the choice thins out down a third.

    The best of the smaller points are added, since large ones can all be aliases of a frequency.
    """
    order = np.argsort(-reduced.ranks(points), kind="stable")
    places = np.geomspace(1, len(order) / 3, count).astype(int) + np.arange(count) - 1
    sizes = np.where(reduced.linked, points, np.abs(points))[order]
    shares = sizes.argsort(axis=0).argsort(axis=0).max(axis=1) / len(order)
    smaller = (shares < _SMALLER[:, None]).argmax(axis=1)
    return points[order[np.union1d(places, smaller)]]


def _climbed(reduced: Separable, starts: Array, found: Solution | None) -> Solution:
    """The distinct ends of these climbs and of those ``found`` before, the highest first."""
    abandon = None
    if found is not None:
        abandon = futile(reduced.layout, found[:1], np.zeros(len(starts), int), OUT_OF_REACH)
    runs = maximise(reduced, reduced, starts, passes=_PASSES, tolerance=_TOLERANCE, abandon=abandon)
    runs = runs[runs.outcome < Outcome.UNDEFINED]
    runs = runs if found is None else Solution.joined([found, runs])
    runs = runs[np.argsort(-runs.value, kind="stable")]
    same = np.isclose(runs.u[:, None], runs.u, rtol=_ALIKE, atol=0).all(axis=-1)
    return runs[~np.tril(same, -1).any(axis=1)]


def _images(reduced: Separable, v: Array, most: int) -> Array:
    """The points as high as v that exchange its coordinates, as two terms may, or their signs."""
    limit = min(most, _DRAWS)
    orders = np.array(list(islice(permutations(range(len(v))), limit)))
    signs = [(1,) if linked else (1, -1) for linked in reduced.linked]
    points = v[orders]
    for flips in (np.ones((1, len(v))), np.array(list(islice(product(*signs), limit)))):
        points = (points[:, None] * flips).reshape(-1, len(v))[:most]
        ranks = reduced.ranks(points)
        points = points[np.r_[True, np.abs(ranks[1:] - ranks[0]) < SAME_HEIGHT]]
    return points[1:]


def _first_of_each_height(found: Solution) -> Array:
    return np.diff(found.value, prepend=np.inf) < -_ALIKE


def _offspring(found: Solution, fresh: Array, rng: np.random.Generator) -> Array:
    """Copies of the best maxima with one or two coordinates from ``fresh``; a quarter with all."""
    count, size = fresh.shape
    parents = found.u[_first_of_each_height(found)][:_PARENTS]
    changed = rng.choice([1, 1, 2, size], (count, 1))
    ranks = rng.permuted(np.tile(np.arange(size), (count, 1)), axis=1)
    return np.where(ranks < changed, fresh, parents[rng.integers(len(parents), size=count)])
