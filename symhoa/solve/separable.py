"""Solve for the parameters that enter a curve linearly, and for the scale of its errors.

This is variable projection (Golub & Pereyra, 1973). What is left to search has fewer dimensions,
and far wider basins. The parameters are recognised from the information alone: ℓ is quadratic in
the linear ones, and has the form b s − c exp(k s) in the log s of the scale.
"""

from collections.abc import Sequence

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.linalg.arrow_matrix import Layout
from symhoa.linalg.small_matrices import solve_definite
from symhoa.parameters.links import link, unlink

#: The relative move that tests a coordinate. It is large, so that slight curvature shows.
_PROBE = 0.3
#: An entry of the information that changes by less than this share has not changed.
_UNCHANGED = 1e-8
#: The share of its diagonal that is added to the linear block, so that terms may coincide.
_RIDGE = 1e-14
#: The most that one solve may shrink c exp(k s), since the formula cancels beyond it.
_LEAST_RATIO = 1e-12


class Separable:
    """The likelihood of one data set as a function of its ``outer`` coordinates alone.

    ``probes`` are a few points in general position, at which the likelihood is defined. The object
    is also a `Space` for the solver.
    """

    def __init__(self, likelihood: Likelihood, one: int, probes: Array) -> None:
        self.likelihood, self.one = likelihood, one
        coordinates = likelihood.coordinates
        self._ends = [p.inner for p in coordinates.predictors for _ in p.names]
        self.linear, self.scale, self.power = self._recognise(probes)
        self.outer = np.setdiff1d(np.arange(coordinates.size), [*self.linear, *self.scale])
        self.layout = Layout(np.full(len(self.outer), -1))
        self.linked, self.spans = coordinates.linked[self.outer], list[slice]()
        #: The inner coordinates from which every solve starts. The scale is that of a poor fit,
        #: since rescaling downwards loses no digits.
        self.base = probes[0].copy()
        self.base[self.linear[~coordinates.linked[self.linear]]] = 0
        for s in self.scale.tolist():
            for _ in range(3):
                settled = self.solved(probes[:, self.outer])[:, s]
                self.base[s] = -np.fmax.reduce(-self.power * settled) / self.power

    def _evaluate(self, u: Array) -> Sequence[Array]:
        value, score, information = self.likelihood(u, np.full(len(u), self.one))
        return value, score, self.likelihood.coordinates.layout.dense(information)

    def _natural(self, u: Array, columns: Array) -> Sequence[Array]:
        """ℓ and its derivatives, in the parameters themselves for these columns."""
        value, score, information = self._evaluate(u)
        for j in columns[self.likelihood.coordinates.linked[columns]].tolist():
            _, slope, bend = (np.broadcast_to(x, len(u)) for x in unlink(u[:, j], *self._ends[j]))
            score[:, j] /= slope
            information[:, j, j] += score[:, j] * bend
            information[:, j] /= slope[:, None]
            information[:, :, j] /= slope[:, None]
        return value, score, information

    def _recognise(self, probes: Array) -> tuple[Array, Array, float]:
        """The linear coordinates, the scale's if there is one, and its power k."""
        coordinates, (count, size) = self.likelihood.coordinates, probes.shape
        moves = _PROBE * np.where(coordinates.linked, 1, probes)[:, None] * np.eye(size + 1, size)
        points, every = (probes[:, None] + moves).reshape(-1, size), np.arange(size)

        def ratios(information: Array) -> Array:
            """[probe, moved, j]: the factor by which the curvature in j changes."""
            diagonal = information.diagonal(0, -2, -1).reshape(count, size + 1, size)
            return diagonal[:, :-1] / np.where(diagonal[:, -1:] > 0, diagonal[:, -1:], np.nan)

        changes = np.abs(ratios(self._natural(points, every)[2]) - 1)
        # A probe at which a term has vanished says nothing about it.
        unchanged = np.fmax.reduce(changes, axis=0) < _UNCHANGED
        linear: list[int] = []
        for j in np.flatnonzero(unchanged.diagonal()).tolist():
            if unchanged[j, linear].all() and unchanged[linear, j].all():
                linear.append(j)
        powers = np.log(ratios(self._evaluate(points)[2])[:, every, every]) / _PROBE
        power = np.rint(powers[0])
        scales = (np.abs(powers - power).max(axis=0) < _UNCHANGED) & (power != 0)
        scale = np.flatnonzero(scales & coordinates.bare_linked & ~np.isin(every, linear))[:1]
        return np.array(linear, int), scale, float(power[scale].sum())

    def _linear_solve(self, score: Array, information: Array, right: Array) -> Array:
        block = information[:, self.linear[:, None], self.linear]
        block = block * (1 + _RIDGE * np.eye(len(self.linear)))
        return solve_definite(block, np.concatenate([score[:, self.linear, None], right], -1)).x

    def projected(self, v: Array) -> Array:
        """The points with outer coordinates v, the best linear ones, and the base scale."""
        u = np.tile(self.base, (len(v), 1))
        u[:, self.outer] = v
        if len(self.linear):
            _, score, information = self._natural(u, self.linear)
            steps = self._linear_solve(score, information, information[:, self.linear, :0])[..., 0]
            for j, step in zip(self.linear.tolist(), steps.T):
                u[:, j] = link(unlink(u[:, j], *self._ends[j])[0] + step, *self._ends[j])
        return u

    def _rescaling(self, score: Array, information: Array) -> tuple[Array, Array]:
        """The factor by which c exp(k s) changes at the best scale, and the gain in ℓ."""
        if not len(self.scale):
            return np.ones(len(score)), np.zeros(len(score))
        (s,), k = self.scale, self.power
        slope, curvature = score[:, s], information[:, s, s]
        ratio = np.maximum(1 + k * slope / curvature, _LEAST_RATIO)
        return ratio, curvature * (ratio * np.log(ratio) - ratio + 1) / k**2

    def solved(self, v: Array) -> Array:
        """The points with outer coordinates v and the best of all the others."""
        u = self.projected(v)
        for s in self.scale.tolist():
            u[:, s] += np.log(self._rescaling(*self._evaluate(u)[1:])[0]) / self.power
        return u

    def ranks(self, v: Array) -> Array:
        """Values that put points in the order of their profile likelihoods, more cheaply."""
        return self.likelihood.value(self.projected(v), np.full(len(v), self.one))

    def __call__(self, v: Array, _: Array) -> Sequence[Array]:
        """The profile log-likelihood and its score; and the information at a fixed scale.

        That gives the Newton step for the sum of squares, which is more nearly quadratic than ℓ.
        """
        value, score, information = self._evaluate(self.projected(v))
        ratio, gain = self._rescaling(score, information)
        slope, curvature = score[:, self.outer], information[:, self.outer[:, None], self.outer]
        if len(self.linear):
            mixed = information[:, self.linear[:, None], self.outer]
            taken = mixed.mT @ self._linear_solve(score, information, mixed)
            slope, curvature = slope - taken[..., 0], curvature - taken[..., 1:]
        return value + gain, ratio[:, None] * slope, ratio[:, None] * curvature.reshape(len(v), -1)
