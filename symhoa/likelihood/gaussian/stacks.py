"""Split the rows into independent blocks, and gather blocks of like size into stacks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from symhoa.data.samples import Array
from symhoa.likelihood.gaussian.vector_jets import Jet

#: A block is padded to its stack's size if it has this share of it: at most thrice the work.
_LEAST_FILL = 0.7
#: Matrices up to this size cost about the same, which is the time that it takes to call LAPACK.
_SMALL = 6


def find_blocks(groupings: Sequence[Array]) -> Array:
    """The block of each row. Rows that share a level of any grouping are in the same block."""
    if len(groupings) == 1:
        return groupings[0]
    starts = np.cumsum([0, *(codes.max() + 1 for codes in groupings)])
    others = np.concatenate([codes + start for codes, start in zip(groupings[1:], starts[1:])])
    edges = np.tile(groupings[0], len(groupings) - 1), others
    graph = sparse.coo_array((np.ones(len(others)), edges), shape=(starts[-1], starts[-1]))
    return connected_components(graph, directed=False)[1][groupings[0]]


def ranks_within(group: Array) -> Array:
    """For each element, how many earlier ones are in its group."""
    order = np.argsort(group, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return ranks


def stacks(sizes: Array) -> Iterator[Array]:
    """Masks over the blocks, each of which picks those that are padded to one size."""
    left = np.ones(len(sizes), dtype=bool)
    while left.any():
        largest = sizes[left].max()
        chosen = left & (sizes >= (_LEAST_FILL * largest if largest > _SMALL else 0))
        left &= ~chosen
        yield chosen


class Covariance(ABC):
    """The covariance Σ of a stack's rows, for a batch of parameter points. P is its inverse.

    Σ is linear in the entries of a few ``jets``. For a symmetric X, the *weights* of X are the
    derivatives of tr(XΣ) in those entries, with one array for each jet. So tr(XΣ_a) is the sum
    of the weights times the slopes, and likewise for second derivatives.
    """

    jets: Sequence[Jet]
    #: log det Σ, which is NaN where Σ is not positive definite.
    logdet: Array

    @property
    def columns(self) -> Array:
        """The coordinates on which Σ depends. No two jets share one."""
        return np.concatenate([jet.columns for jet in self.jets])

    @abstractmethod
    def solve(self, x: Array) -> Array:
        """P x, for x of shape (batch, vectors, rows)."""

    def weigh(self, residual: Array) -> tuple[Array, Array]:
        """P r and rᵀP r, for r of shape (batch, rows)."""
        weighed = self.solve(residual[:, None])[:, 0]
        return weighed, np.vecdot(residual, weighed)

    @abstractmethod
    def slopes_times(self, e: Array) -> Array:
        """Σ_a e for each of `columns`: shape (batch, columns, rows)."""

    @abstractmethod
    def outer_weights(self, e: Array) -> list[Array]:
        """The weights of e eᵀ."""

    @abstractmethod
    def precision_weights(self) -> list[Array]:
        """The weights of P."""

    @abstractmethod
    def sandwich_weights(self) -> list[Array]:
        """The weights of P Σ_a P for each of `columns`: shapes (batch, columns, entries)."""

    @abstractmethod
    def precisions(self) -> Array:
        """The diagonal of P."""
