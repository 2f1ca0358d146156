"""The limiting model, in which rows that are predicted with certainty carry no information.

A stratum whose responses are all 0 sends its own coefficient to −∞. At that limit the likelihood
is flat along some directions, and is regular in all the others. Holding one coordinate for each
flat direction, by a standard normal term of its own, makes the model the limiting one times
independent normals. For an interest that is free of those directions, r* is then exactly that of
the data without the stratum. The coordinates and the layout stay as they were.
"""

from collections.abc import Sequence

import numpy as np

from symhoa.data.samples import Array, Sample
from symhoa.likelihood.interface import Canonical, Likelihood, Sampler
from symhoa.parameters.coordinates import Coordinates
from symhoa.solve.estimate import Estimate
from symhoa.solve.evidence import certain_rows

#: A direction is flat if it keeps less than this share of the information that it began with.
_FLAT = 1e-7


class Pinned(Likelihood):
    """ℓ(u) − ½ Σ (u_j − û_j)², over the coordinates j that are ``pinned`` in each data set."""

    def __init__(self, inner: Likelihood, centre: Array, pinned: Array) -> None:
        self.inner, self.centre, self.pinned = inner, np.where(pinned, centre, 0), pinned
        self.model, self.sample, self.length = inner.model, inner.sample, inner.length
        self.coordinates = inner.coordinates

    def terms(self, u: Array, sets: Array) -> tuple[Array, Array]:
        """u − û in the pinned coordinates, and the flat diagonal matrix that marks them."""
        layout, pinned = self.coordinates.layout, self.pinned[sets]
        marks, every = np.zeros((len(u), layout.entries)), np.arange(layout.size)
        marks[:, layout.position(every, every)] = pinned
        return np.where(pinned, u - self.centre[sets], 0), marks

    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        (value, score, information), (gap, marks) = self.inner(u, sets), self.terms(u, sets)
        return value - np.vecdot(gap, gap) / 2, score - gap, information + marks

    def canonical(self, u_hat: Array, skovgaard: bool = False) -> Canonical:
        return _PinnedCanonical(self, self.inner.canonical(u_hat, skovgaard))

    def draw(
        self, u: Array, count: int, rng: np.random.Generator, sampler: Sampler | None = None
    ) -> Sample:
        return self.inner.draw(u, count, rng, sampler)

    def replaced(
        self, sample: Sample | None = None, coordinates: Coordinates | None = None
    ) -> Likelihood:
        """The pins belong to these data and coordinates, so the result has none."""
        return self.inner.replaced(sample, coordinates)

    @property
    def is_lattice(self) -> bool:
        return self.inner.is_lattice


class _PinnedCanonical(Canonical):
    """The canonical parameter of a normal term is its mean."""

    def __init__(self, likelihood: Pinned, inner: Canonical) -> None:
        self.likelihood, self.inner, self.form, self.note = (
            likelihood,
            inner,
            inner.form,
            inner.note,
        )

    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        (phi, jacobian), (gap, marks) = self.inner(u, sets), self.likelihood.terms(u, sets)
        return phi + gap, jacobian + marks


def limiting_estimate(estimate: Estimate) -> Estimate | None:
    """The estimate with a `Pinned` likelihood, or None if no data set has such a limit.

    It is ``regular`` wherever the pins have made it so. Other runaways, such as a variance that
    tends to 0, are left alone: the data do inform that parameter, and r* does not hold there.
    """
    likelihood, best, layout = estimate.likelihood, estimate.best, estimate.layout
    coordinates, sets = likelihood.coordinates, estimate.sets
    asked = estimate.measurable & ~estimate.regular
    if not len(j := sets[certain_rows(likelihood, best.u, sets, asked)]):
        return None
    at_first = likelihood(estimate.maximum.guess[j], j)[2]
    sizes = np.fmax(*(np.abs(layout.diagonal(x)) for x in (at_first, best.information[j])))
    pinned = np.zeros(best.u.shape, dtype=bool)
    pinned[j] = layout.dependent(best.information[j], sizes, _FLAT)
    shared = np.array([not one.varies for one in coordinates.predictors for _ in one.names])
    pinned[(pinned & shared).any(axis=1) | pinned.all(axis=1)] = False
    if not pinned.any():
        return None
    others = {k: found.message for k, found in estimate.diagnoses.items() if not pinned[k].any()}
    return Estimate(Pinned(likelihood, best.u, pinned), best.u, others, quick=True)
