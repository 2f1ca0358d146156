"""Matrices in the coefficients, stored by their structure.

In a grouped design most coefficients are *local* to a group, and meet only those of their own
group and a few *border* coefficients. The matrix is then an arrow: small blocks on the diagonal,
two thin edges and a dense corner, and its cost is linear in the number of groups. A design
without groups is all corner. A batch of matrices is stored flat, with shape (batch, entries).
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from symhoa import limits
from symhoa.data.samples import Array
from symhoa.errors import FitError
from symhoa.linalg.small_matrices import dependent_columns, solve_definite, solve_general
from symhoa.numerics.arrays import solved


class Reduced(NamedTuple):
    """A symmetric system with its local coefficients eliminated.

    ``restore(x, own)`` completes a solution x of the corner; ``own`` is 0 for a zero right side.
    """

    corner: Array
    right: Array
    restore: Callable[[Array, float], Array]
    #: What the blocks add to the log-determinant and to the quadratic form.
    logdet: Array | float = 0.0
    quadratic: Array | float = 0.0
    definite: Array | np.bool = np.True_


class Layout:
    """``group`` gives each coefficient's group, or -1 for the border."""

    def __init__(self, group: Array) -> None:
        self.group, self.size = group, len(group)
        self.border = np.flatnonzero(group < 0)
        self.grouped = len(self.border) < self.size
        if len(self.border) > limits.DENSE_COEFFICIENTS:
            raise FitError(
                f"{len(self.border):,} coefficients would have to be solved for together, and the "
                f"limit is {limits.DENSE_COEFFICIENTS:,}. Use fewer crossed factors, or state a "
                "hypothesis on many groups as a null formula."
            )
        #: Each coefficient's place in the border or within its group, and its block.
        self.slot, self.block = np.arange(self.size), group
        self.local = np.empty((0, 0), dtype=int)
        if self.grouped:
            self._arrange()
        (g, m), b = self.local.shape, len(self.border)
        self._starts = b * b, b * b + g * m * m, b * b + g * m * (m + b)
        self.entries = b * b + g * m * (m + 2 * b)
        if g * m * b > limits.CROSSED_PAIRS:
            raise FitError(
                f"The {g * m:,} coefficients of single groups and the {b:,} that they share make "
                f"{g * m * b:,} pairs, and the limit is {limits.CROSSED_PAIRS:,}. Use fewer "
                "crossed factors, or fewer levels."
            )

    def _arrange(self) -> None:
        local = np.flatnonzero(self.group >= 0)
        local = local[np.argsort(self.group[local], kind="stable")]
        _, first, block = np.unique(self.group[local], return_index=True, return_inverse=True)
        self.block = np.full(self.size, -1)
        self.block[local], self.slot[local] = block, np.arange(len(local)) - first[block]
        self.slot[self.border] = np.arange(len(self.border))
        # Smaller groups are padded with a coefficient past the last.
        self.local = np.full((len(first), self.slot[local].max() + 1), self.size)
        self.local[block, self.slot[local]] = local

    def position(self, r: Array, c: Array) -> Array:
        """Where entry (r, c) is stored; `entries` for one that is always 0."""
        if not self.grouped:
            return np.asarray(r * self.size + c)
        m, b = self.local.shape[1], len(self.border)
        (gr, i), (gc, j) = (self.block[r], self.slot[r]), (self.block[c], self.slot[c])
        blocks, right, below = self._starts
        return np.select(
            [(gr < 0) & (gc < 0), gr == gc, gc < 0, gr < 0],
            [
                i * b + j,
                blocks + (gr * m + i) * m + j,
                right + (gr * m + i) * b + j,
                below + (gc * m + j) * b + i,
            ],
            self.entries,
        )

    @cached_property
    def _places(self) -> tuple[Array, Array, Array]:
        """The stored positions that are not padding, with their rows and columns."""
        local, border = self.local[..., None], self.border
        pairs = (border[:, None], border), (local, local.mT), (local, border), (border, local)
        r, c = np.concatenate([np.reshape(np.broadcast_arrays(*p), (2, -1)) for p in pairs], axis=1)
        real = np.flatnonzero((r < self.size) & (c < self.size))
        return real, r[real], c[real]

    def dense(self, flat: Array) -> Array:
        if not self.grouped:
            return flat.reshape(len(flat), self.size, self.size)
        matrix = np.zeros((len(flat), self.size, self.size))
        real, r, c = self._places
        matrix[:, r, c] = flat[:, real]
        return matrix

    def diagonal(self, flat: Array) -> Array:
        if not self.grouped:
            return flat[:, :: self.size + 1]
        return flat[:, self.position(np.arange(self.size), np.arange(self.size))]

    def transposed(self, flat: Array) -> Array:
        real, r, c = self._places
        result = np.zeros_like(flat)
        result[:, real] = flat[:, self.position(c, r)]
        return result

    def with_border(self, columns: Array) -> tuple["Layout", Callable[[Array], Array]]:
        """A layout whose border includes these columns, and the conversion to it."""
        if not self.grouped or (self.group[columns] < 0).all():
            return self, lambda flat: flat
        wider = Layout(np.where(np.isin(self.group, self.group[columns]), -1, self.group))
        real, r, c = self._places
        target = wider.position(r, c)

        def convert(flat: Array) -> Array:
            result = np.zeros((len(flat), wider.entries))
            result[:, target] = flat[:, real]
            return result

        return wider, convert

    def _split(self, flat: Array) -> tuple[Array, Array, Array, Array]:
        """The corner, the blocks, the right edge, and the transpose of the lower edge."""
        (g, m), b, n = self.local.shape, len(self.border), len(flat)
        corner, blocks, right, below = np.split(flat, self._starts, axis=1)
        blocks = blocks.reshape(n, g, m, m) + (self.local == self.size)[..., None] * np.eye(m)
        return (
            corner.reshape(n, b, b),
            blocks,
            right.reshape(n, g, m, b),
            below.reshape(n, g * m, b),
        )

    def _gather(self, x: Array) -> Array:
        return np.concatenate([x, np.zeros_like(x[:, :1])], axis=1)[:, self.local]

    def _join(self, border: Array, local: Array) -> Array:
        x = np.empty((len(border), self.size + 1, *border.shape[2:]))
        x[:, self.border], x[:, self.local] = border, local
        return x[:, :-1]

    def times(self, flat: Array, x: Array) -> Array:
        """Multiply by x, of shape (batch, size, k)."""
        if not self.grouped:
            return self.dense(flat) @ x
        corner, blocks, right, below = self._split(flat)
        shared, own = x[:, self.border], self._gather(x)
        top = corner @ shared + below.mT @ own.reshape(len(x), -1, x.shape[-1])
        return self._join(top, blocks @ own + right @ shared[:, None])

    def solve(self, flat: Array, x: Array) -> tuple[Array, Array, Array]:
        """Solve for x, of shape (batch, size, k). Also the determinant's sign and log."""
        if not self.grouped:
            return solve_general(self.dense(flat), x)
        corner, blocks, right, below = self._split(flat)
        b, n = len(self.border), len(x)
        both, signs, logs = solve_general(blocks, np.concatenate([right, self._gather(x)], axis=-1))
        taken = below.mT @ both.reshape(n, -1, both.shape[-1])
        shared, sign, log = solve_general(
            corner - taken[..., :b], x[:, self.border] - taken[..., b:]
        )
        own = both[..., b:] - both[..., :b] @ shared[:, None]
        return self._join(shared, own), sign * signs.prod(-1), log + logs.sum(-1)

    def reduce(self, flat: Array, x: Array, cap: Array | None = None) -> Reduced:
        """Eliminate the blocks of a symmetric system with right side x, of shape (batch, size).

        A block whose own solution would pass ``cap`` is stiffened, so that one wild group does
        not shorten the Newton step of all the others.
        """
        if not self.grouped:
            return Reduced(self.dense(flat), x, lambda solution, _: solution)
        corner, blocks, right, _ = self._split(flat)
        own, n = self._gather(x), len(x)
        both, logdet, definite = solve_definite(blocks, np.concatenate([right, own[..., None]], -1))
        if cap is not None:
            excess = np.abs(both[..., -1]) * self._gather(1 / cap)
            both = both / np.maximum(excess.max(axis=-1), 1)[..., None, None]
        both = both.reshape(n, own[0].size, -1)
        taken = right.reshape(n, own[0].size, len(self.border)).mT @ both

        def restore(solution: Array, share: float) -> Array:
            local = share * both[..., -1] - (both[..., :-1] @ solution[..., None])[..., 0]
            return self._join(solution, local.reshape(own.shape))

        quadratic = np.vecdot(both[..., -1], own.reshape(n, -1))
        rest = corner - taken[..., :-1], x[:, self.border] - taken[..., -1]
        return Reduced(*rest, restore, logdet.sum(-1), quadratic, definite.all(-1))

    def logdet(self, flat: Array) -> Array:
        """The log-determinant of symmetric matrices, and NaN where one is not positive definite."""
        reduced = self.reduce(flat, np.zeros((len(flat), self.size)))
        _, logdet, definite = solve_definite(reduced.corner, reduced.right[..., None])
        return np.where(definite & reduced.definite, logdet + reduced.logdet, np.nan)

    def dependent(self, flat: Array, sizes: Array, least: float) -> Array:
        """Coefficients without which each matrix has full rank; see `dependent_columns`."""
        if not self.grouped:
            return dependent_columns(self.dense(flat), sizes, least)
        own = self._gather(sizes) + (self.local == self.size)
        local = dependent_columns(self._split(flat)[1], own, least)
        found = self._join(np.zeros((len(flat), len(self.border))), local)
        every, stiffened = np.arange(self.size), flat.copy()
        stiffened[:, self.position(every, every)] += found * sizes
        corner = self.reduce(stiffened, 0 * sizes).corner
        found[:, self.border] = dependent_columns(corner, sizes[:, self.border], least)
        return found > 0

    def inverse_form(self, flat: Array, rows: Array) -> Array:
        """aᵀ M⁻¹ a for each row a of a sparse matrix, for one symmetric M with groups."""
        from scipy import sparse

        corner, blocks, right, below = (part[0] for part in self._split(flat[None]))
        inverse, b = solved(blocks, np.eye(blocks.shape[-1])), len(self.border)
        carried = (inverse @ right).reshape(self.local.size, b)
        padded = sparse.hstack([rows, sparse.csr_array((rows.shape[0], 1))]).tocsc()
        own, index = padded[:, self.local.ravel()], np.arange(len(blocks) + 1)
        within = own * (own @ sparse.bsr_array((inverse, index[:-1], index)))
        shared = padded[:, self.border].toarray() - own @ carried
        return within.sum(axis=1) + np.vecdot(
            shared, solved(corner - below.T @ carried, shared.T).T
        )
