"""Independent rows, each observed exactly."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array, Sample, pick
from symhoa.likelihood.canonical import Tangent
from symhoa.likelihood.interface import BLOCK
from symhoa.likelihood.jets import jet_size
from symhoa.likelihood.kernel import Compiled, Eta
from symhoa.likelihood.row_sum import RowSum
from symhoa.numerics.arrays import upper_triangle
from symhoa.numerics.links import unlink
from symhoa.parameters.coordinates import Coordinates

#: From so many rows on, an exponential family is reduced to its sufficient statistics.
_SUMMARY_ROWS = 500
#: Added to a Gram matrix's diagonal, in proportion, so that it can be solved when singular.
_RIDGE = 1e-12
#: A change lies in a plane if no more than this share of its square is left outside.
_IN_PLANE = 1e-8
#: Any two values of a link, at which to see whether it is the canonical one.
_PROBES = np.array([[-0.3], [0.4]])


class Summary(NamedTuple):
    """Sufficient statistics with shape (statistics, data sets, 1), and their centres."""

    centres: list[Array]
    totals: Array


class Independent(RowSum):
    """ℓ = Σ_i w_i log f(y_i; θ_i)."""

    def __init__(self, model: Compiled, sample: Sample, coordinates: Coordinates) -> None:
        super().__init__(model, sample, coordinates)
        self.summarised = (
            sample.rows >= _SUMMARY_ROWS and coordinates.plain and self.kernel.RANK > 0
        )
        if self.summarised:
            self.length = 1
        self._is_one_long_sum = self.length > BLOCK and coordinates.plain and sample.weights is None

    def terms(self, eta: Eta, sets: Array, order: int) -> Array:
        if self.summarised:
            return (self._coefficients(eta, sets, order) * self._summary.totals[:, sets]).sum(1)
        if self._is_one_long_sum and order == 2:
            return self._summed_by_module(eta, sets)
        jet = self.kernel.log_density(eta, self.sample.take(sets).row, order)
        return jet if self.sample.weights is None else self.weighted(jet, sets)

    def _summed_by_module(self, eta: Eta, sets: Array) -> Array:
        """The jet of one long sample, from the module's own blocked sums and the chain rule."""
        pairs = zip(eta, self.coordinates.predictors)
        theta, slope, bend = np.array([unlink(x[0, 0], *one.link) for x, one in pairs]).T
        value, score, information = self.kernel.evaluate(theta, self.sample.take(sets).row)
        hessian = np.diag(score[0] * bend) - information[0] * np.outer(slope, slope)
        return np.r_[value, score[0] * slope, hessian[upper_triangle(len(eta))]][:, None, None]

    def canonical(self, u_hat: Array, skovgaard: bool = False) -> Tangent:
        if skovgaard:
            return self._covariance_form(u_hat)
        if self._has_cheap_canonical_parameter():
            return self._canonical_parameter(u_hat)
        return self._shipped_form(u_hat)

    # Exponential families.

    @property
    def is_full_family(self) -> bool:
        return self.model.full_family and self.identical_rows and self.coordinates.plain

    @property
    def is_lattice(self) -> bool:
        model, one = self.model, self.coordinates.predictors[0]
        single = len(self.coordinates.predictors) == len(model.responses) == 1
        if not (model.discrete and self.kernel.LINEAR and single):
            return False
        jet = self.kernel.log_density_dy([_PROBES], self.sample.take(np.zeros(1, int)).row, 1)
        return bool(np.allclose(jet[1], 1)) and one.link == one.domain[:2]

    def _has_cheap_canonical_parameter(self) -> bool:
        """In a full family every φ is an affine map of the canonical one, and gives the same q.

        The rows' scores reach it without quadrature, if there are enough of them to span it.
        """
        source = self.kernel.DIRECTIONS
        costly = self.summarised or self.model.has_slow_tails or source not in ("pivot", "mean")
        spanned = source == "none" or self.sample.rows > 2 * self.coordinates.size
        return self.is_full_family and costly and spanned

    def _canonical_parameter(self, u: Array) -> Tangent:
        if not self.summarised:
            return self._empirical_form(u, self.kernel.PHI, self._shipped_note)
        every = np.arange(len(u))
        scores = self.weighted(self.rows(self.coordinates.links(u).eta, every, 1)[1:], every)
        centred = self._statistics()[1] - self._summary.totals / self.sample.counts()[:, None]
        directions = np.einsum("abn,mbn->amb", scores, centred)[..., None]
        return Tangent(
            self.coordinates, self._coefficients, directions, self.kernel.PHI, self._shipped_note
        )

    def is_full_family_between(self, u_hat: Array, u_null: Array, sets: Array) -> Array:
        """It does if each row is from one, and ∂ℓ/∂y, over all rows, stays in its tangent plane."""
        if self.is_full_family or not self.kernel.RANK:
            return np.full(len(sets), self.is_full_family)
        coordinates, slopes = self.coordinates, self._slopes(len(self.model.responses))
        links = coordinates.links(u_hat)
        jet = self.weighted(coordinates.chained(slopes(links.eta, sets, 1), links), sets)
        at_null = self.weighted(slopes(coordinates.links(u_null).eta, sets, 0)[0], sets)
        size = np.sqrt((jet[0] ** 2 + at_null**2).sum(axis=0)) + np.finfo(float).tiny
        change, plane = (at_null - jet[0]) / size, jet[1:] / size
        gram = coordinates.outer(np.einsum("am...,cm...->ac...", plane, plane))
        gram[:, coordinates.layout.position(*[np.arange(coordinates.size)] * 2)] *= 1 + _RIDGE
        along = coordinates.collect((plane * change).sum(axis=1))
        explained = np.vecdot(along, coordinates.layout.solve(gram, along[..., None])[0][..., 0])
        return explained > (1 - _IN_PLANE) * (change**2).sum(axis=(0, 2))

    @cached_property
    def _summary(self) -> Summary:
        centres, statistics = self._statistics()
        return Summary(centres, self.weighted(statistics, slice(None)).sum(axis=-1, keepdims=True))

    def _statistics(self) -> tuple[list[Array], Array]:
        """The centres, and each row's statistics about them."""
        row, weights = self.sample.row, self.sample.weights
        if weights is not None and not weights.all():
            # An unused row borrows the values of a used one, so that the centres stay finite.
            used = weights.argmax(axis=-1, keepdims=True)
            row = {
                name: np.where(weights > 0, c, np.take_along_axis(c, used, -1)) if np.ndim(c) else c
                for name, c in row.items()
            }
        return self.kernel.sufficient_statistics(row)

    def _coefficients(self, eta: Eta, sets: Array, order: int) -> Array:
        """The jet of each statistic's coefficient: shape (jet, statistics, batch, 1)."""
        centres, totals = self._summary
        centres = [pick(centre, sets) for centre in centres]
        jets = self.kernel.canonical_coefficients(eta, self.sample.row, centres)
        jets = jets.reshape(len(totals), -1, *jets.shape[1:]).swapaxes(0, 1)
        return jets[: jet_size(len(eta), order)]
