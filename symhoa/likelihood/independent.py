"""The log-likelihood of a batch of data sets, in working coordinates."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symhoa.data.samples import Array, Sample, pick
from symhoa.likelihood.kernel import Compiled
from symhoa.likelihood.probability import jet_size, log_probability
from symhoa.numerics.links import unlink
from symhoa.parameters.coordinates import Coordinates

#: Rows times batch elements that are evaluated at once, so that they stay in the cache.
BLOCK = 2**15
#: From so many rows on, an exponential family is reduced to its sufficient statistics.
_SUMMARY_ROWS = 500


def in_blocks(
    function: Callable[..., Sequence[Array]], rows: int, *batch: Array
) -> Sequence[Array]:
    """Apply a function to a few elements of a batch at a time, and join the results."""
    step = max(BLOCK // rows, 1)
    if len(batch[0]) <= step:
        return function(*batch)
    parts = [function(*(a[i : i + step] for a in batch)) for i in range(0, len(batch[0]), step)]
    return [np.concatenate(arrays) for arrays in zip(*parts)]


class Summary(NamedTuple):
    """Sufficient statistics with shape (statistics, data sets, 1), and their centres."""

    centres: list[Array]
    totals: Array


class Likelihood:
    def __init__(self, model: Compiled, sample: Sample, coordinates: Coordinates) -> None:
        self.model, self.sample, self.coordinates = model, sample.arranged(), coordinates
        self.summarised = (
            sample.rows >= _SUMMARY_ROWS
            and coordinates.plain
            and sample.complete
            and model.module.RANK > 0
        )
        #: The number of terms that one evaluation sums.
        self.length = 1 if self.summarised else sample.rows

    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        """The log-likelihood, the score and the flat information."""
        return in_blocks(self._evaluate, self.length, u, sets)

    def value(self, u: Array, sets: Array) -> Array:
        """The log-likelihood alone, which is -inf where it is undefined."""

        def block(u: Array, sets: Array) -> list[Array]:
            return [np.add.reduce(self.terms(self.coordinates.links(u).eta, sets, 0)[0], axis=-1)]

        (value,) = in_blocks(block, self.length, u, sets)
        return np.where(np.isfinite(value), value, -np.inf)

    def _evaluate(self, u: Array, sets: Array) -> Sequence[Array]:
        coordinates, sample = self.coordinates, self.sample
        if self.length > BLOCK and coordinates.plain and self._is_bare:
            return self._by_module(u, sample.take(sets).row)
        links = coordinates.links(u)
        return coordinates.contract(coordinates.chained(self.terms(links.eta, sets, 2), links))

    @property
    def _is_bare(self) -> bool:
        return self.sample.complete and self.sample.weights is None and not self.model.lags

    def _by_module(self, u: Array, row: dict[str, Any]) -> Sequence[Array]:
        """One long sample, through the module's own blocked sums and the chain rule."""
        pairs = zip(u[0], self.coordinates.predictors)
        theta, slope, bend = np.array([unlink(x, *one.link) for x, one in pairs]).T
        value, score, information = self.model.module.evaluate(theta, row)
        information = information * np.outer(slope, slope) - np.diag(score[0] * bend)
        return value, score * slope, information.reshape(1, -1)

    def terms(self, eta: Sequence[Array], sets: Array, order: int) -> Array:
        """Jets that add up to the log-likelihood's: shape (jet, batch, `length`)."""
        if not self.summarised:
            return self.weighted(self.rows(eta, sets, order), sets)
        totals = self.summary.totals
        return (self.coefficients(eta, sets, order) * totals[:, sets]).sum(axis=1)

    def rows(self, eta: Sequence[Array], sets: Array, order: int) -> Array:
        """The jet of each row's contribution, before weights."""
        sample = self.sample.take(sets)
        jet = self.model.module.terms(eta, sample.row, order)
        if sample.censoring is not None and sample.censored is not None:
            mask = np.broadcast_to(sample.censored, jet.shape[1:])
            if mask.any():
                jet[:, mask] = log_probability(
                    self.model, eta, sample.row, sample.censoring, mask, order
                )
        if sample.truncation is not None:
            jet -= self.log_retained(eta, sample, order)
        return jet

    def log_retained(self, eta: Sequence[Array], sample: Sample, order: int) -> Array:
        """The jet of the log-probability of lying within the truncation limits."""
        assert sample.truncation is not None
        row, limits = sample.row, sample.truncation
        if self.identical_rows and not any((end != end[:, :1]).any() for end in limits):
            row = {name: value[:, :1] if np.ndim(value) else value for name, value in row.items()}
            limits = type(limits)(limits.low[:, :1], limits.high[:, :1])
        mask = np.ones((len(eta[0]), limits.low.shape[1]), dtype=bool)
        return log_probability(self.model, eta, row, limits, mask, order).reshape(-1, *mask.shape)

    def weighted(self, rows: Array, sets: Any) -> Array:
        if self.sample.weights is None:
            return rows
        weights = pick(self.sample.weights, sets)
        return np.where(weights > 0, rows * weights, 0.0)

    @property
    def identical_rows(self) -> bool:
        """Whether every row of a data set has the same distribution, before truncation."""
        return self.coordinates.plain and not (self.model.spec.covariates or self.model.lags)

    @property
    def is_full_family(self) -> bool:
        """Whether the sample is from a full exponential family because each row is."""
        return self.model.full_family and self.identical_rows and self.sample.complete

    @cached_property
    def summary(self) -> Summary:
        centres, statistics = self.statistics()
        return Summary(centres, self.weighted(statistics, slice(None)).sum(axis=-1, keepdims=True))

    def statistics(self) -> tuple[list[Array], Array]:
        """The centres, and each row's statistics about them."""
        row, weights = self.sample.row, self.sample.weights
        if weights is not None and not weights.all():
            # An unused row borrows the values of a used one, so that the centres stay finite.
            used = weights.argmax(axis=-1, keepdims=True)
            row = {
                name: np.where(weights > 0, c, np.take_along_axis(c, used, -1)) if np.ndim(c) else c
                for name, c in row.items()
            }
        return self.model.module.statistics(row)

    def coefficients(self, eta: Sequence[Array], sets: Array, order: int) -> Array:
        """The jet of each statistic's coefficient: shape (jet, statistics, batch, 1)."""
        centres, totals = self.summary
        jets = self.model.module.coefficients(
            eta, self.sample.row, [pick(c, sets) for c in centres]
        )
        return jets.reshape(len(totals), -1, *jets.shape[1:]).swapaxes(0, 1)[
            : jet_size(len(eta), order)
        ]
