"""Rows that depend on earlier responses. The likelihood is conditional on the first rows."""

from collections.abc import Sequence

import numpy as np

from symhoa.data.samples import Array, Sample
from symhoa.likelihood.base import Sampler
from symhoa.likelihood.canonical import Tangent
from symhoa.likelihood.kernel import Eta
from symhoa.likelihood.replicates import replicate
from symhoa.likelihood.rows import NO_PIVOT_NOTE, RowSum
from symhoa.numerics.serial import propagated


class SerialTangent(Tangent):
    """Each row moves with every coefficient, so ``directions`` has one entry for each."""

    def _contract(self, directions: Array, jet: Array) -> Sequence[Array]:
        rows = np.einsum("am...,cm...->ac...", directions, jet)
        jacobian = np.stack([self.coordinates.collect(row[1:]) for row in rows], axis=1)
        return rows[:, 0].sum(axis=-1).T, jacobian.reshape(len(jacobian), -1)

    def loads(self, s: Array, sets: Array) -> Array:
        return np.einsum("am...n,...a->m...n", self._of_sets(sets), s)


class Serial(RowSum):
    """ℓ = Σ_t log f(y_t | earlier responses; θ_t)."""

    def draw_at(
        self, eta: Eta, count: int, rng: np.random.Generator, sampler: Sampler | None = None
    ) -> Sample:
        return replicate(self.model, self.sample, eta, count, rng, sampler)

    def canonical(self, u_hat: Array, skovgaard: bool = False) -> Tangent:
        if skovgaard:
            return self._covariance_form(u_hat)
        if self.model.discrete:
            linear = self.kernel.PHI == "directions"
            return self._directions_form(u_hat) if linear else self._score_variable_form(u_hat)
        if self.kernel.PHI == "covariance":
            return self._covariance_form(u_hat, NO_PIVOT_NOTE)
        return self._triangular_form(u_hat)

    def _triangular_form(self, u: Array) -> Tangent:
        """φ = Σ V ∂ℓ/∂y, where a response moves with the parameters and with its lags."""
        coordinates, sample = self.coordinates, self.sample
        links, k = coordinates.links(u), len(coordinates.predictors)
        shifts = self.kernel.row_directions(links.eta, sample.row)
        own = []
        for a, (one, slopes) in enumerate(zip(coordinates.predictors, links.slopes)):
            moves = shifts[..., a] if slopes is None else shifts[..., a] * slopes[0][..., None]
            basis = one.spread(np.eye(len(one.names))).T
            own.append(moves[..., None] * basis[:, None])
        directions = propagated(np.concatenate(own, axis=-1), shifts[..., k:], sample.sources)
        components = self._slopes(directions.shape[2])
        return SerialTangent(
            coordinates, components, directions.transpose(3, 2, 0, 1), "directions"
        )
