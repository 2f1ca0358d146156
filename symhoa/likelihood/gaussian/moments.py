"""A module's mean, standard deviation and correlation, as jets in the coordinates."""

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.expressions import Entry
from symhoa.likelihood.gaussian.vector_jets import Jet, add_block
from symhoa.likelihood.kernel import Compiled, Eta, Row
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.links import unlink
from symhoa.parameters.predictor import Predictor


def predictors_by_name(coordinates: Coordinates) -> dict[str, tuple[Predictor, slice]]:
    return {one.name: (one, span) for one, span in zip(coordinates.predictors, coordinates.spans)}


def linear_predictor(one: Predictor, u: Array) -> Array:
    """A parameter on its link's scale, from its own coordinates: shape (batch, rows or 1)."""
    return one.spread(u) if one.offset is None else one.spread(u) + one.offset


def moment_at(model: Compiled, entry: Entry, eta: Eta, row: Row) -> tuple[Array, Array]:
    """A mean or sd where the parameters have these links, and its gradient in its inputs."""
    domains = model.spec.parameters.items()
    values = {name: unlink(e, *domain[:2])[0] for (name, domain), e in zip(domains, eta)}
    return entry.function([values[name] for name in entry.inputs], (), row)[:2]


class _Input(NamedTuple):
    """A parameter with coordinates: its place among a function's inputs, and its design."""

    place: int
    columns: Array
    design: Array


class Moment:
    """A generated function of the parameters, composed with their linear predictors.

    The parameters in ``held`` take the values given there, whatever the coordinates are.
    """

    def __init__(
        self, entry: Entry, coordinates: Coordinates, held: Mapping[str, float] | None = None
    ) -> None:
        known = predictors_by_name(coordinates)
        self.function, self.given, self.held = entry.function, entry.given, held or {}
        self.predictors = [known[name] for name in entry.inputs]
        free = [
            _Input(place, np.arange(span.start, span.stop), one.spread(np.eye(len(one.names))))
            for place, (one, span) in enumerate(self.predictors)
            if one.names and one.name not in self.held
        ]
        self.free = sorted(free, key=lambda one: one.columns[0])
        self.columns = np.concatenate([np.empty(0, int), *(one.columns for one in self.free)])

    def __call__(self, u: Array, row: Row, length: int, derivatives: bool) -> Jet:
        """The function in each of ``length`` rows, whose covariates are in ``row``."""
        inputs = [self._parameter(one, u[:, span]) for one, span in self.predictors]
        value, gradient, hessian = self.function([jet[0] for jet in inputs], (), row)
        value = np.broadcast_to(value, (len(u), length))
        if not derivatives:
            return Jet.constant(value)
        slopes = np.empty((len(u), len(self.columns), length))
        start = 0
        for a, columns, design in self.free:
            by_predictor = np.atleast_2d(gradient[..., a] * inputs[a][1])
            slopes[:, start : (start := start + len(columns))] = by_predictor[:, None] * design

        def add_hessian(weights: Array, total: Array) -> None:
            for (a, rows, left), (c, columns, right) in combinations_with_replacement(self.free, 2):
                bend = hessian[..., a, c] * inputs[a][1] * inputs[c][1]
                bend = bend + gradient[..., a] * inputs[a][2] if a == c else bend
                if bend.any():
                    weighted = left * (weights * bend)[:, None]
                    if right.shape[1] == 1:
                        weighted = weighted.sum(axis=-1, keepdims=True)
                    add_block(total, rows, columns, block := weighted @ right.T)
                    if a != c:
                        add_block(total, columns, rows, block.mT)

        return Jet(value, self.columns, slopes, add_hessian)

    def _parameter(self, one: Predictor, u: Array) -> tuple[Array, Any, Any]:
        """A parameter and its derivatives in its linear predictor; NaN outside its domain."""
        if one.name in self.held:
            return np.full((len(u), 1), self.held[one.name]), 0.0, 0.0
        value, slope, bend = unlink(linear_predictor(one, u), *one.link)
        if one.link[:2] != one.domain[:2]:
            value = np.where((one.domain.low < value) & (value < one.domain.high), value, np.nan)
        return value, slope, bend
