"""Σ with an entry for every pair of rows in a block, by Cholesky's factorisation."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from symhoa import limits
from symhoa.data.samples import Array, pick
from symhoa.errors import DataError
from symhoa.likelihood.gaussian.effects import Effects, first_effects
from symhoa.likelihood.gaussian.stacks import Covariance, ranks_within, stacks
from symhoa.likelihood.gaussian.vector_jets import Jet, LinearMap, picker
from symhoa.likelihood.kernel import Row

#: A correlation matrix whose least eigenvalue is below this is singular to rounding error.
_LEAST_EIGENVALUE = 1e-13


class DenseStack:
    """Blocks that are padded to the same number of rows. Σ is a vector over the pairs of rows.

    Each row is paired with itself first, and the pairs of two different rows follow.
    """

    def __init__(
        self, rows: Array, block: Array, total: int, terms: Sequence[Effects], cluster: Array | None
    ) -> None:
        self.rows, count = rows, len(rows)
        place = ranks_within(block)
        self.blocks, self.width = int(block.max()) + 1, int(place.max()) + 1
        self.length = self.blocks * self.width**2
        #: Each row's place in the padded blocks, laid end to end.
        self.slots = block * self.width + place
        member = np.full((self.blocks, self.width), -1)
        member[block, place] = np.arange(count)
        i, j = np.triu_indices(self.width, 1)
        home, pair = np.nonzero(member[:, j] >= 0)
        home, i, j = np.r_[block, home], np.r_[place, i[pair]], np.r_[place, j[pair]]
        #: The two rows of each pair, and its two cells in the padded matrices.
        self.first, self.second = rows[member[home, i]], rows[member[home, j]]
        self.upper = (home * self.width + i) * self.width + j
        self.lower = (home * self.width + j) * self.width + i
        self.padding = (member < 0)[..., None] * np.eye(self.width)

        on_diagonal = np.arange(len(home)) < count
        together = False if cluster is None else cluster[self.first] == cluster[self.second]
        #: The pairs that the correlation covers: two different rows of one cluster.
        self.correlated = np.flatnonzero(together & ~on_diagonal)
        self._ends = picker(self.first, total), picker(self.second, total)
        self._diagonal = on_diagonal.astype(float)
        covered = len(self.correlated)
        self._off = LinearMap(1.0, np.arange(covered), self.correlated, (covered, len(home)))
        starts = first_effects(terms)
        self._shared = [self._zgz(term, start, starts[-1]) for term, start in zip(terms, starts)]

    def _zgz(self, term: Effects, start: int, size: int) -> LinearMap:
        """The map from G to one term's part of Z G Zᵀ."""
        pairs = np.flatnonzero(term.codes[self.first] == term.codes[self.second])
        products = term.design[self.first[pairs], :, None] * term.design[self.second[pairs], None]
        own = start + np.arange(len(term.labels))
        shape = (size * size, len(self.first))
        return LinearMap(products, own[:, None] * size + own, pairs[:, None, None], shape)

    def paired(self, row: Row, names: Sequence[str], sets: Array) -> dict[str, Array]:
        """The covariates of the `correlated` pairs, as a correlation reads them."""
        first, second = self.first[self.correlated], self.second[self.correlated]
        found = {}
        for name in names:
            column = pick(row[name], sets)
            found[name] = column[:, first] if np.ndim(column) else column
            found[f"other({name})"] = column[:, second] if np.ndim(column) else column
        return found

    def jets(
        self, sd: Jet, correlation: Jet | None, effects: Jet | None, loadings: Sequence[Jet]
    ) -> list[Jet]:
        """Σ_ij = sd_i sd_j R_ij + Σ_terms c_i c_j z_iᵀG z_j, where c is the term's loading."""
        matrix = Jet.constant(np.broadcast_to(self._diagonal, (len(sd.value), len(self.first))))
        if correlation is not None:
            matrix = correlation.mapped(self._off).plus(matrix)
        total = self._outer(sd).times(matrix)
        if effects is not None:
            for loading, shared in zip(loadings, self._shared):
                total = total.plus(self._outer(loading).times(effects.mapped(shared)))
        return [total]

    def _outer(self, jet: Jet) -> Jet:
        return jet.mapped(self._ends[0]).times(jet.mapped(self._ends[1]))


def dense_stacks(
    terms: Sequence[Effects], block: Array, cluster: Array | None, order: Array
) -> list[DenseStack]:
    """Arrange the rows within their blocks, in the given ``order``."""
    sizes = np.bincount(block)
    if sizes.max() > limits.DENSE_BLOCK:
        raise DataError(
            f"The covariance ties {sizes.max():,} rows together in one block, and the limit is "
            f"{limits.DENSE_BLOCK:,}. Use fewer rows in a cluster, or for a correlation, name "
            "the independent clusters with cluster=."
        )
    found = []
    for chosen in stacks(sizes):
        rows = order[chosen[block[order]]]
        own = (np.cumsum(chosen) - 1)[block[rows]]
        found.append(DenseStack(rows, own, len(block), terms, cluster))
    return found


def _cholesky(matrices: Array) -> tuple[Array, Array]:
    """The factors, and which matrices are positive definite. The others get the identity's."""
    identity = np.eye(matrices.shape[-1])
    definite = np.isfinite(matrices).all(axis=(-2, -1))
    try:
        return np.linalg.cholesky(np.where(definite[..., None, None], matrices, identity)), definite
    except np.linalg.LinAlgError:
        scale = matrices.diagonal(0, -2, -1)[..., None] ** -0.5
        scaled = scale * matrices * scale.mT
        definite = np.isfinite(scaled).all(axis=(-2, -1))
        least = np.linalg.eigvalsh(np.where(definite[..., None, None], scaled, identity))[..., 0]
        definite &= least > _LEAST_EIGENVALUE * len(identity)
        return np.linalg.cholesky(np.where(definite[..., None, None], matrices, identity)), definite


class Dense(Covariance):
    """Matrices have shape (batch, k, blocks, width, width), where k counts vectors or is 1."""

    def __init__(self, stack: DenseStack, jets: Sequence[Jet]) -> None:
        self.stack, self.jets = stack, jets
        self.root, definite = _cholesky(self._matrices(jets[0].value[:, None]) + stack.padding)
        halves = np.log(self.root.diagonal(0, -2, -1)).sum(axis=-1)
        self.logdet = 2 * np.where(definite, halves, np.nan).sum(axis=(1, 2))

    def _matrices(self, pairs: Array) -> Array:
        stack = self.stack
        flat = np.zeros((*pairs.shape[:2], stack.length))
        flat[..., stack.upper] = flat[..., stack.lower] = pairs
        return flat.reshape(*pairs.shape[:2], stack.blocks, stack.width, stack.width)

    def _weights(self, matrices: Array) -> Array:
        weights = matrices.reshape(*matrices.shape[:2], self.stack.length)[..., self.stack.upper]
        weights[..., len(self.stack.rows) :] *= 2
        return weights

    def _padded(self, x: Array) -> Array:
        """Vectors as a column for each block."""
        flat = np.zeros((*x.shape[:2], self.stack.blocks * self.stack.width))
        flat[..., self.stack.slots] = x
        return flat.reshape(*x.shape[:2], self.stack.blocks, self.stack.width, 1)

    def _unpadded(self, x: Array) -> Array:
        return x.reshape(*x.shape[:2], self.stack.blocks * self.stack.width)[..., self.stack.slots]

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(self.root)

    @cached_property
    def _precision(self) -> Array:
        return self._whitener.mT @ self._whitener

    @cached_property
    def _slopes(self) -> Array:
        return self._matrices(self.jets[0].slopes)

    def solve(self, x: Array) -> Array:
        return self._unpadded(self._whitener.mT @ (self._whitener @ self._padded(x)))

    def slopes_times(self, e: Array) -> Array:
        return self._unpadded(self._slopes @ self._padded(e[:, None]))

    def outer_weights(self, e: Array) -> list[Array]:
        column = self._padded(e[:, None])
        return [self._weights(column * column.mT)[:, 0]]

    def precision_weights(self) -> list[Array]:
        return [self._weights(self._precision)[:, 0]]

    def sandwich_weights(self) -> list[Array]:
        return [self._weights(self._precision @ self._slopes @ self._precision)]

    def precisions(self) -> Array:
        return self._unpadded(self._precision.diagonal(0, -2, -1))[:, 0]

    def coloured(self, noise: Array) -> Array:
        """Independent standard normals of shape (1, vectors, rows), given the covariance Σ."""
        return self._unpadded(self.root @ self._padded(noise))
