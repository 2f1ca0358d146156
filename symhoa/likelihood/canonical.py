"""The canonical parameter φ of a likelihood that is a sum over rows.

Every form is φ(θ) = Σ_i Σ_m V_im g_im(θ), for weights V that are fixed at the estimate. In the
usual case V is the sufficient directions and g is ∂ℓ_i/∂y.
"""

from collections.abc import Callable, Sequence

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import BLOCK, Canonical, in_blocks
from symhoa.likelihood.kernel import Eta
from symhoa.parameters.coordinates import Coordinates, Links

#: Given links, data sets and an order, the jets of g: shape (jet, m, batch, rows).
Components = Callable[[Eta, Array, int], Array]


class Tangent(Canonical):
    """``directions`` is V in the linear predictors, with shape (parameters, m, data sets, rows)."""

    def __init__(
        self,
        coordinates: Coordinates,
        components: Components,
        directions: Array,
        form: str,
        note: str = "",
    ) -> None:
        self.coordinates, self.components, self.directions = coordinates, components, directions
        self.form, self.note = form, note
        #: The number of terms that one evaluation sums.
        self.length = directions.shape[1] * directions.shape[3]
        moving = np.asarray(directions.any(axis=0))
        self._moving = None if moving.all() else moving

    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        if len(u) > 1 and len(u) * self.length > BLOCK:
            return in_blocks(self, self.length, u, sets)
        links = self.coordinates.links(u)
        jet = self.coordinates.chained(self._components(links, sets, 1), links)
        return self._contract(self._of_sets(sets), jet)

    def _components(self, links: Links, sets: Array, order: int) -> Array:
        """A term whose V is 0, such as a row of weight 0, adds nothing even if g is infinite."""
        jet, moving = self.components(links.eta, sets, order), self._moving
        if moving is None:
            return jet
        return np.where(moving if moving.shape[1] == 1 else moving[:, sets], jet, 0.0)

    def _of_sets(self, sets: Array) -> Array:
        """The directions of these data sets, in the same order in memory."""
        directions = self.directions
        if directions.shape[2] == 1:
            return directions
        if directions.strides[2] < directions.strides[3]:
            return directions.mT.take(sets, axis=3).mT
        return directions.take(sets, axis=2)

    def _contract(self, directions: Array, jet: Array) -> Sequence[Array]:
        if jet.shape[1] == 1:
            rows = directions[:, None, 0] * jet[:, 0]
        else:
            rows = np.einsum("am...,cm...->ac...", directions, jet)
        return self.coordinates.collect(rows[:, 0]), self.coordinates.outer(rows[:, 1:])

    def loads(self, s: Array, sets: Array) -> Array:
        """The weight of each g in φᵀs: shape (m, batch, rows)."""
        parts = zip(self._of_sets(sets), self.coordinates.predictors, self.coordinates.spans)
        return np.sum([v * one.spread(s[:, span]) for v, one, span in parts], axis=0)

    def tilt(self, links: Links, sets: Array, loads: Array) -> Array:
        """The jets of the rows' terms of φᵀs, in the module's links."""
        jet = self._components(links, sets, 2)
        if len(loads) == 1:
            return jet[:, 0] * loads[0]
        return np.einsum("cm...,m...->c...", jet, loads)
