"""Starting values for a model about whose parameters nothing is known.

Each parameter has a short menu of values that the data suggest: centres, spreads, their
reciprocals and logarithms. A *recipe* picks one entry from each menu, and the likelihood judges
the recipes. The menus scale with the data, so the fit does not depend on its units.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.numerics.links import link
from symhoa.parameters.predictor import Predictor

Entry = Callable[[], Array | float]

#: The entries that most often serve come first in each menu. This many make its head.
_HEAD = 6
#: A residual that is this small a share of its value is only rounding error.
_ROUNDING = 1e-14
#: A value at the end of a domain is replaced by this share of the column's typical size.
_OFF_THE_END = 0.25
#: Only the first few covariates suggest values, to keep the menus short.
_MOST_COVARIATES = 3


class _Column:
    """Summaries of a column, each with shape (data sets, 1) unless it is a fit to the rows."""

    def __init__(self, values: Array, regression: Predictor | None) -> None:
        self.values, self.regression = values, regression

    @cached_property
    def ordered(self) -> Array:
        return np.sort(self.values, axis=-1)

    def quantile(self, p: float) -> Array:
        return self.ordered[:, round(p * (self.values.shape[1] - 1)), None]

    @cached_property
    def mean(self) -> Array:
        return _mean(self.values)

    @cached_property
    def size(self) -> Array:
        return _mean(np.abs(self.values))

    @cached_property
    def squares(self) -> Array:
        centre = self.mean if self.regression is None else self.regression.fitted(self.values)
        residuals = self.values - centre
        return residuals**2 * (np.abs(residuals) > _ROUNDING * (np.abs(self.values) + self.size))

    @cached_property
    def sd(self) -> Array:
        return np.sqrt(_mean(self.squares))

    @cached_property
    def log(self) -> "_Column":
        values = np.abs(self.values)
        return _Column(
            np.log(np.where(values > 0, values, _OFF_THE_END * self.size)), self.regression
        )


def _mean(values: Array) -> Array:
    return np.add.reduce(values, axis=-1, keepdims=True) / values.shape[-1]


def _locations(y: _Column) -> list[Entry]:
    return [
        partial(y.quantile, 0.5),
        lambda: y.log.mean,
        lambda: y.quantile(0) - y.sd,
        lambda: y.quantile(1) + y.sd,
        *(partial(y.quantile, p) for p in (0.25, 0.75, 0, 1)),
    ]


def _sizes(y: _Column) -> list[Entry]:
    return [
        lambda: y.sd,
        lambda: y.size,
        lambda: y.log.sd,
        lambda: 1 / y.log.sd,
        lambda: 1 / y.size,
        lambda: (y.quantile(0.75) - y.quantile(0.25)) / 2,
        lambda: (y.size / y.sd) ** 2,
        lambda: y.sd**2,
        lambda: 1 / y.sd,
        lambda: 1 / y.sd**2,
        lambda: 2 * np.maximum(-y.quantile(0), y.quantile(1)),
    ]


def _ratios(y: _Column, x: _Column) -> list[Entry]:
    return [lambda: x.size, lambda: 1 / x.size, lambda: y.size / x.size]


def _regressions(one: Predictor, y: _Column) -> list[Entry]:
    """Values for each row, which `Menus` fits by the parameter's own formula."""
    low = one.domain.low

    def own() -> Array:
        return np.where(y.values == low, low + _OFF_THE_END * y.size, y.values)

    if one.domain.bounded:
        return [own, lambda: np.sqrt(one.fitted(y.squares)), lambda: one.fitted(y.values)]
    return [own, lambda: y.log.values]


def _fixed(*values: float) -> list[Entry]:
    return [partial(float, value) for value in values]


def _entries(one: Predictor, responses: list[_Column], covariates: list[_Column]) -> list[Entry]:
    if not one.names:
        return _fixed(0)
    (low, high, _), first = one.domain, responses[0]
    entries = [] if one.basis is None else _regressions(one, first)
    ratios = [entry for x in covariates[:_MOST_COVARIATES] for entry in _ratios(first, x)]
    if math.isfinite(low) and math.isfinite(high):
        inside = _fixed(*(low + share * (high - low) for share in (0.5, 0.15, 0.85)))
        return [*entries, *inside, lambda: first.mean, lambda: first.sd]
    if not one.domain.bounded:
        locations = [entry for y in responses for entry in _locations(y)]
        return [*entries, *_fixed(0, 1), *locations, *_fixed(-0.3), *ratios]

    def from_end(size: Entry) -> Array | float:
        return low + size() if math.isfinite(low) else high - size()

    sizes = [
        *_fixed(1),
        *(entry for y in responses for entry in _sizes(y)),
        *_fixed(0.25, 4),
        *ratios,
    ]
    if low == 0:
        return [*entries, *sizes]
    return [*entries, *(partial(from_end, size) for size in sizes)]


class Menus:
    """The menus of some data sets. An entry is worked out when a recipe first asks for it."""

    def __init__(self, likelihood: Likelihood, sets: Array) -> None:
        self.likelihood, self.sets = likelihood, sets
        self.predictors = likelihood.coordinates.predictors
        sample, spec = likelihood.sample.take(sets), likelihood.model.spec
        with_formula = [one for one in self.predictors if one.varies and one.names]
        regression = max(with_formula, key=lambda one: len(one.names), default=None)

        def column(name: str, regression: Predictor | None) -> _Column:
            values = sample.row[name]
            if sample.weights is not None and np.isnan(values).any():
                values = np.where(
                    np.isnan(values), np.fmax.reduce(values, -1, keepdims=True), values
                )
            return _Column(values, regression)

        self.responses = [column(name, regression) for name in spec.response]
        self.covariates = [column(name, None) for name in spec.covariates]
        self.entries = [_entries(one, self.responses, self.covariates) for one in self.predictors]
        self.lengths = tuple(map(len, self.entries))
        #: The lengths of the heads. With several responses the useful entries are spread out.
        extra = [len(_regressions(one, self.responses[0])) * one.varies for one in self.predictors]
        heads = tuple(min(n, _HEAD + more) for n, more in zip(self.lengths, extra))
        self.heads = heads if len(self.responses) == 1 else self.lengths

    def options(self, a: int, wanted: Array) -> Array:
        """Parameter a's coordinates for some entries: shape (data sets, entries, columns)."""
        one, needed = self.predictors[a], sorted(set(wanted.tolist()))
        table = np.empty((len(self.sets), self.lengths[a], len(one.names)))
        if one.basis is None:
            for j in needed:
                table[:, j] = self.entries[a][j]()
            return link(table[:, wanted], *one.domain[:2])
        for j in needed:
            table[:, j] = one.nearest(link(np.atleast_2d(self.entries[a][j]()), *one.domain[:2]))
        return table[:, wanted]

    def points(self, recipes: Array) -> Array:
        """The point for each data set and recipe: shape (data sets, recipes, size)."""
        return np.concatenate([self.options(a, column) for a, column in enumerate(recipes.T)], -1)

    def varied(self, u: Array, a: int, count: int | None = None) -> Array:
        """The points u with parameter a set in turn to each of its first ``count`` entries."""
        entries = np.arange(count or self.lengths[a])
        points = u[:, None].repeat(len(entries), axis=1)
        points[..., self.likelihood.coordinates.spans[a]] = self.options(a, entries)
        return points
