"""Vectors that depend on the coordinates, with exact first and second derivatives.

A covariance matrix is built from a few such vectors by sums, products and linear maps. Second
derivatives are only ever needed in a weighted sum over the entries, so they are never stored.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from symhoa.data.samples import Array

#: Up to this many entries, a dense product takes less time than SciPy needs to start a sparse one.
_DENSE_ENTRIES = 20_000

#: ``add_hessian(weights, total)`` adds Σ_i weights_i ∂²f_i/∂u∂uᵀ to ``total``, in place.
AddHessian = Callable[[Array, Array], None]


class LinearMap:
    """A constant sparse matrix, given by its nonzero entries, that acts on the last axis."""

    def __init__(self, values: Any, sources: Array, targets: Array, shape: tuple[int, int]) -> None:
        values, sources, targets = map(np.ravel, np.broadcast_arrays(values, sources, targets))
        self.matrix: Any
        if shape[0] * shape[1] <= _DENSE_ENTRIES:
            flat = np.bincount(sources * shape[1] + targets, values, shape[0] * shape[1])
            self.matrix = flat.reshape(shape)
        else:
            self.matrix = sparse.csr_array((values, (sources, targets)), shape=shape)

    def forward(self, x: Array) -> Array:
        return _times(x, self.matrix)

    def backward(self, x: Array) -> Array:
        """The transpose of `forward`."""
        return _times(x, self.matrix.T)


def _times(x: Array, matrix: Any) -> Array:
    if x.ndim == 2:
        return x @ matrix
    return (x.reshape(-1, x.shape[-1]) @ matrix).reshape(*x.shape[:-1], matrix.shape[1])


def add_block(total: Array, rows: Array, columns: Array, block: Array) -> None:
    """Add to some rows and columns of each matrix in a batch."""
    total[:, rows[:, None], columns] += block


class Jet(NamedTuple):
    """``value`` has shape (batch, entries), and ``slopes`` (batch, columns, entries).

    ``columns`` are the coordinates on which the value depends, in increasing order.
    """

    value: Array
    columns: Array
    slopes: Array
    add_hessian: AddHessian

    @classmethod
    def constant(cls, value: Array) -> "Jet":
        slopes = np.empty((len(value), 0, value.shape[1]))
        return cls(value, np.empty(0, int), slopes, lambda weights, total: None)

    def plus(self, other: "Jet") -> "Jet":
        def add_hessian(weights: Array, total: Array) -> None:
            self.add_hessian(weights, total)
            other.add_hessian(weights, total)

        merged = _merged(self.columns, self.slopes, other.columns, other.slopes)
        return Jet(self.value + other.value, *merged, add_hessian)

    def times(self, other: "Jet") -> "Jet":
        """The product, entry by entry."""

        def add_hessian(weights: Array, total: Array) -> None:
            self.add_hessian(weights * other.value, total)
            other.add_hessian(weights * self.value, total)
            mixed = (self.slopes * weights[:, None]) @ other.slopes.mT
            add_block(total, self.columns, other.columns, mixed)
            add_block(total, other.columns, self.columns, mixed.mT)

        first, second = self.slopes * other.value[:, None], other.slopes * self.value[:, None]
        merged = _merged(self.columns, first, other.columns, second)
        return Jet(self.value * other.value, *merged, add_hessian)

    def squared(self) -> "Jet":
        def add_hessian(weights: Array, total: Array) -> None:
            self.add_hessian(weights * twice, total)
            outer = (self.slopes * weights[:, None]) @ self.slopes.mT
            add_block(total, self.columns, self.columns, 2 * outer)

        twice = 2 * self.value
        return Jet(self.value**2, self.columns, self.slopes * twice[:, None], add_hessian)

    def mapped(self, linear: LinearMap) -> "Jet":
        def add_hessian(weights: Array, total: Array) -> None:
            self.add_hessian(linear.backward(weights), total)

        value, slopes = linear.forward(self.value), linear.forward(self.slopes)
        return Jet(value, self.columns, slopes, add_hessian)


def picker(index: Array, size: int) -> LinearMap:
    """The map from a vector of this size to its entries at ``index``."""
    return LinearMap(1.0, index, np.arange(len(index)), (size, len(index)))


def _merged(columns: Array, slopes: Array, others: Array, more: Array) -> tuple[Array, Array]:
    """The sum of two sets of slopes, in all the coordinates that either has."""
    if not len(others):
        return columns, slopes
    if columns is others:
        return columns, slopes + more
    union = np.array(sorted({*columns.tolist(), *others.tolist()}))
    total = np.zeros((len(slopes), len(union), slopes.shape[-1]))
    total[:, union.searchsorted(columns)] = slopes
    total[:, union.searchsorted(others)] += more
    return union, total
