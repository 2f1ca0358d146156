"""Refit simulated data sets quickly, with and without a hypothesis.

The parameters that generated the data are a good start, so there is no wide search and no
diagnosis. Only the height of each maximum matters, and a supremum at an edge is as good as any.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.interests import Constraint, Function
from symhoa.solve.contest import climb
from symhoa.solve.maximum import find_maximum
from symhoa.solve.newton import maximise
from symhoa.solve.solution import Outcome, Solution
from symhoa.solve.starts import first_guess
from symhoa.solve.support import starts_beside_the_edge

#: A climb stops at this decrement. The step that it still predicts leaves an error of 1e-7 in ℓ.
_TOLERANCE = 3e-5
#: Towards an edge the decrement is about all that is left to gain, and this much does not matter.
_SPENT = 1e-6
#: A step that gains so little is this long only on the way to an edge, or in large units.
_LONG = 0.05
#: A climb from the true parameters that takes more passes is going nowhere.
_PASSES = 100
#: On a log or logit scale, a coordinate with less information than this is at or near an edge.
_LITTLE_INFORMATION = 0.01
#: There Newton's method cannot turn back, so starts are kept this near to what the data suggest.
_WELL_INSIDE = 1.0
#: With this share of rows curving upwards, a likelihood often has a second maximum.
_RUGGED_SHARE = 0.2
#: Second starts are tried in so many such data sets, and in the rest only if one of them gains.
_PILOTS = 100
#: A constrained maximum may be above the free one by this much through the solver's error alone.
_SLACK = 1e-4


class Truth(NamedTuple):
    """The point, of shape (1, size), at which the data are drawn; and whether it is well inside."""

    u: Array
    inside: bool

    @classmethod
    def of(cls, at: Solution, coordinates: Coordinates) -> "Truth":
        information = np.abs(coordinates.layout.diagonal(at.information))[0, coordinates.linked]
        return cls(at.u, bool(at.converged[0] and (information > _LITTLE_INFORMATION).all()))


@dataclass(frozen=True)
class Restriction:
    """A hypothesis: the null formulas' ``coordinates``, if any, and ``functions`` = ``target``.

    ``truth`` is the observed data's maximum under it, and ``scale`` is that `Solution`'s.
    """

    coordinates: Coordinates | None
    functions: Sequence[Function]
    target: Array
    truth: Truth
    scale: Array


class Heights:
    """The best maximum so far of each data set: NaN until a climb attains one."""

    def __init__(self, likelihood: Likelihood, restriction: Restriction | None = None) -> None:
        self.likelihood, self.restriction, self.constraint = likelihood, restriction, None
        if restriction is not None and restriction.functions:
            self.constraint = Constraint(restriction.functions, likelihood.coordinates)
        self.sets = np.arange(likelihood.sample.sets)
        self.u = np.full((len(self.sets), likelihood.coordinates.size), np.nan)
        self.value, self.converged = np.full(len(self.sets), np.nan), np.zeros(len(self.sets), bool)

    @cached_property
    def guess(self) -> Array:
        """A start from each data set alone."""
        return first_guess(self.likelihood, self.sets)

    def off_the_edge(self, u: Array) -> Array:
        near = np.clip(u, self.guess - _WELL_INSIDE, self.guess + _WELL_INSIDE)
        return np.where(self.likelihood.coordinates.linked, near, u)

    def climb(self, start: Callable[[], Array], wanted: Array) -> bool:
        """Climb in the ``wanted`` data sets, keep what is higher, and say whether any gained."""
        if not len(sets := self.sets[wanted]):
            return False
        constrained = {}
        if self.constraint is not None and self.restriction is not None:
            target, scale = self.restriction.target, self.restriction.scale
            constrained = {
                "target": target.repeat(len(sets), 0),
                "scale": scale.repeat(len(sets), 0),
            }
        at = maximise(
            lambda u, active: self.likelihood(u, sets[active]),
            self.likelihood.coordinates,
            np.broadcast_to(start(), self.u.shape)[sets],
            self.constraint,
            passes=_PASSES,
            tolerance=_TOLERANCE,
            abandon=_is_spent,
            **constrained,
        )
        return self._keep(at, sets)

    def search(self, wanted: Array) -> bool:
        """The same by the search that observed data get, without a constraint. It is slower."""
        if not len(sets := self.sets[wanted]):
            return False
        part = self.likelihood.replaced(sample=self.likelihood.sample.take(sets))
        return self._keep(find_maximum(part, self.u[sets], quick=True).best, sets)

    def climb_along_edges(self) -> None:
        """Where the support moves, a supremum at an end of a domain may beat a maximum inside."""
        sets = self.sets[self.converged]
        at = climb(self.likelihood, self.u[sets], sets, passes=0)
        for starts in starts_beside_the_edge(self.likelihood, at, sets).swapaxes(0, 1):
            if (near := ~np.isnan(starts).any(axis=1)).any():
                edge = climb(
                    self.likelihood, starts[near], sets[near], _PASSES, _TOLERANCE, _is_spent
                )
                self._keep(edge, sets[near])

    def _keep(self, at: Solution, sets: Array) -> bool:
        value = at.value + np.where(at.converged, at.decrement / 2, 0)
        u = at.u + np.where(at.converged[:, None], at.step, 0)
        ended = at.attained | (at.outcome == Outcome.ABANDONED)
        gained = ended & (value > self.value[sets] + _SLACK)
        higher = ended & ~(value <= self.value[sets])
        sets = sets[higher]
        self.u[sets], self.value[sets] = u[higher], value[higher]
        self.converged[sets] = at.converged[higher]
        return bool(gained.any())

    def climb_from(self, truth: Truth) -> None:
        """Climb from the true parameters, and where that fails from the data's own guess."""
        every = np.ones(len(self.sets), bool)
        self.climb(lambda: truth.u if truth.inside else self.off_the_edge(truth.u), every)
        self.climb(lambda: self.guess, np.isnan(self.value))
        if not truth.inside:
            self.climb(lambda: truth.u, np.isnan(self.value))

    def seen_from(self, other: "Heights") -> Array:
        """These maxima as starts for ``other``, off any edge."""
        u = in_coordinates(self.u, self.likelihood.coordinates, other.likelihood.coordinates)
        return (
            u
            if self.converged.all()
            else np.where(self.converged[:, None], u, other.off_the_edge(u))
        )


def _is_spent(run: Solution, _: Array) -> Array:
    """Whether a climb is so near an edge that it can stop, though its steps are still long."""
    return (
        run.definite & (run.decrement < _SPENT) & (np.abs(run.step).max(axis=1, initial=0) > _LONG)
    )


def in_coordinates(u: Array, own: Coordinates, other: Coordinates) -> Array:
    """The nearest points in other coordinates for the same model."""
    return u if other is own else other.nearest(own.links(u).eta)


def refit_both(likelihood: Likelihood, restriction: Restriction) -> tuple[Array, Array]:
    """Each data set's likelihood ratio statistic w, NaN where a fit failed; and its estimate."""
    full, own = likelihood.coordinates, restriction.coordinates or likelihood.coordinates
    free = Heights(likelihood)
    null = Heights(likelihood if own is full else likelihood.replaced(coordinates=own), restriction)
    null.climb_from(truth := restriction.truth)
    free.climb_from(truth._replace(u=in_coordinates(truth.u, own, full)))
    null.climb(lambda: free.seen_from(null), np.isnan(null.value))
    # Where there may be several maxima, other starts are tried.
    rugged = _rugged(likelihood, free.u)
    if likelihood.has_moving_support and free.converged.any() and not full.layout.grouped:
        free.climb_along_edges()
    _if_worthwhile(free.search, free.converged & rugged)
    _if_worthwhile(lambda wanted: null.climb(lambda: free.seen_from(null), wanted), rugged)
    free.climb(lambda: null.seen_from(free), ~(null.value < free.value + _SLACK))
    free.climb(lambda: in_coordinates(null.u, own, full), ~(null.value < free.value + _SLACK))
    gain = free.value - null.value
    return np.where(gain > -_SLACK, 2 * np.maximum(gain, 0), np.nan), free.u


def _if_worthwhile(attempt: Callable[[Array], bool], wanted: Array) -> None:
    """Make an attempt in a few of the ``wanted`` data sets, and in the rest if it gains there."""
    pilots = wanted & (wanted.cumsum() <= _PILOTS)
    if attempt(pilots):
        attempt(wanted & ~pilots)


def _rugged(likelihood: Likelihood, u: Array) -> Array:
    shares = None if likelihood.is_full_family else likelihood.convex_shares(u, np.arange(len(u)))
    return np.zeros(len(u), bool) if shares is None else shares.max(axis=1) >= _RUGGED_SHARE
