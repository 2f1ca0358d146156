"""The canonical parameter φ of the tangent exponential model, and the tilt φᵀs.

Every form of φ is Σ_i Σ_m V_im g_im(θ), for weights V that are fixed at the estimate. The
functions g are ∂ℓ_i/∂y in the usual case; `forms` has the others.
"""

from collections.abc import Callable, Sequence

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.independent import in_blocks
from symhoa.parameters.coordinates import Coordinates, Links

#: Given links, data sets and an order, the jets of g: shape (jet, m, batch, rows).
Components = Callable[[Sequence[Array], Array, int], Array]


class Tangent:
    """``directions`` has shape (parameters, m, data sets, rows), in the linear predictors."""

    def __init__(self, coordinates: Coordinates, components: Components, directions: Array) -> None:
        self.coordinates, self.components, self.directions = coordinates, components, directions
        self.length = directions.shape[1] * directions.shape[3]

    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        """φ, and its flat Jacobian φ_u."""
        return in_blocks(self._evaluate, self.length, u, sets)

    def _evaluate(self, u: Array, sets: Array) -> Sequence[Array]:
        links = self.coordinates.links(u)
        jet = self.coordinates.chained(self.components(links.eta, sets, 1), links)
        return self._contract(_of_sets(self.directions, sets), jet)

    def _contract(self, directions: Array, jet: Array) -> Sequence[Array]:
        if jet.shape[1] == 1:
            rows = directions[:, None, 0] * jet[:, 0]
        else:
            rows = np.einsum("am...,cm...->ac...", directions, jet)
        return self.coordinates.collect(rows[:, 0]), self.coordinates.outer(rows[:, 1:])

    def loads(self, s: Array, sets: Array) -> Array:
        """The weight of each g in φᵀs: shape (m, batch, rows)."""
        coordinates, directions = self.coordinates, _of_sets(self.directions, sets)
        parts = zip(directions, coordinates.predictors, coordinates.spans)
        return np.sum([v * one.spread(s[:, span]) for v, one, span in parts], axis=0)

    def tilt(self, links: Links, sets: Array, loads: Array) -> Array:
        """The jets of the terms of φᵀs, in the module's links."""
        jet = self.components(links.eta, sets, 2)
        return (
            jet[:, 0] * loads[0] if len(loads) == 1 else np.einsum("cm...,m...->c...", jet, loads)
        )


class SerialTangent(Tangent):
    """With lags each row moves with every coefficient, so ``directions`` has one for each."""

    def _contract(self, directions: Array, jet: Array) -> Sequence[Array]:
        rows = np.einsum("am...,cm...->ac...", directions, jet)
        jacobian = np.stack([self.coordinates.collect(row[1:]) for row in rows], axis=1)
        return rows[:, 0].sum(axis=-1).T, jacobian.reshape(len(jacobian), -1)

    def loads(self, s: Array, sets: Array) -> Array:
        return np.einsum("am...n,...a->m...n", _of_sets(self.directions, sets), s)


def _of_sets(directions: Array, sets: Array) -> Array:
    return directions if directions.shape[2] == 1 else _taken(directions, sets)


def _taken(directions: Array, sets: Array) -> Array:
    if directions.strides[2] < directions.strides[3]:
        return directions.mT.take(sets, axis=3).mT
    return directions.take(sets, axis=2)
