"""Skovgaard's φ for independent clusters, with its expectation taken over simulated data.

    φ(θ) = Σ_g cov{ℓ_g,θ(θ̂; Y), ℓ_g(θ; Y)},  Y drawn at θ̂

The seed is fixed, so the same data give the same φ. The resulting r* is standard normal to
second order: its relative error is O(1/g) for g clusters.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from symhoa.data.samples import Array, Sample
from symhoa.likelihood.interface import SetBySet

#: The clusters that are simulated for each data set. The error that they leave in r* is about
#: 0.01 with eight clusters, and falls as the clusters grow in number.
SIMULATED_CLUSTERS = 2000
#: Large clusters are costly, so fewer are simulated: enough for these rows, and no fewer than this.
_SIMULATED_ROWS, FEW_CLUSTERS = 100_000, 200
#: A covariance needs two data sets, and each of them costs as much as the real one.
_FEWEST_SETS = 2
_SEED = 0
#: The simulations of so many data sets are kept. Those of others are made again when needed.
_KEPT = 256

NOTE = (
    "r* takes Skovgaard's form, with expectations over simulated clusters (the seed is fixed). "
    "It is accurate to second order in the number of clusters."
)


class Clustered(Protocol):
    """What φ needs of a likelihood; see `Integrated`."""

    sample: Sample
    clusters: int

    def replaced(self, sample: Sample) -> "Clustered": ...

    def draw(self, u: Array, count: int, rng: np.random.Generator) -> Sample: ...

    def cluster_terms(self, u: Array, sets: Array) -> Sequence[Array]: ...


class SimulatedCovariance(SetBySet):
    form, note = "covariance", NOTE

    def __init__(
        self, likelihood: Clustered, u_hat: Array, total: int = SIMULATED_CLUSTERS
    ) -> None:
        self.likelihood, self.u_hat = likelihood, u_hat
        affordable = _SIMULATED_ROWS * likelihood.clusters // likelihood.sample.rows
        total = min(total, max(affordable, FEW_CLUSTERS))
        self.count = max(math.ceil(total / likelihood.clusters), _FEWEST_SETS)
        self._simulation = lru_cache(_KEPT)(self._simulate)

    def _simulate(self, one: int) -> tuple[Clustered, Array, Array]:
        """Data sets drawn at one estimate, and their clusters' ℓ and scores there."""
        u, alone = self.u_hat[[one]], self.likelihood.sample.take(np.array([one]))
        source = self.likelihood.replaced(alone)
        drawn = source.replaced(source.draw(u, self.count, np.random.default_rng(_SEED)))
        return drawn, *self._terms(drawn, u[0])

    def _terms(self, drawn: Clustered, u: Array) -> tuple[Array, Array]:
        values, scores = drawn.cluster_terms(np.tile(u, (self.count, 1)), np.arange(self.count))
        return values.ravel(), (scores - scores.mean(axis=0)).reshape(-1, len(u))

    def _of_one(self, u: Array, one: int) -> tuple[Array, Array]:
        """φ is measured from its value at the estimate, which leaves q as it is."""
        drawn, values_hat, scores_hat = self._simulation(one)
        at_hat = np.array_equal(u, self.u_hat[one])
        values, scores = (values_hat, scores_hat) if at_hat else self._terms(drawn, u)
        phi = (values - values_hat) @ scores_hat / (self.count - 1)
        return phi, (scores_hat.T @ scores).ravel() / (self.count - 1)
