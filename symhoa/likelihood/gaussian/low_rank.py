"""Σ = diag(v) + Z G Zᵀ, by Woodbury's identity: the cost is linear in the rows of a block.

With W = diag(1/v), A = ZᵀWZ and K = (I + GA)⁻¹, the inverse is P = W − W Z K G ZᵀW. It follows
that PZ = WZK and ZᵀPZ = AK. G is never inverted, so it may be singular.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from symhoa import limits
from symhoa.data.samples import Array
from symhoa.errors import DataError, listing
from symhoa.likelihood.gaussian.effects import Effects, first_effects
from symhoa.likelihood.gaussian.stacks import Covariance, ranks_within, stacks
from symhoa.likelihood.gaussian.vector_jets import Jet, LinearMap, picker
from symhoa.linalg.small_matrices import solve_general

_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


class LowRankStack:
    """Blocks that are padded to the same number of effects.

    ``design @ r`` has a column for each of the terms' effects, ``places`` says where in its block
    each such entry goes, and ``same_term`` says which two effects may be correlated.
    """

    def __init__(
        self, chosen: Array, block: Array, design: Array, r: Array, places: Array, same_term: Array
    ) -> None:
        rows = np.flatnonzero(chosen[block])
        self.rows = slice(None) if chosen.all() else rows
        self._picker = None if chosen.all() else picker(rows, len(block))
        block, places = (np.cumsum(chosen) - 1)[block[rows], None], places[rows]
        self.blocks, self.width = int(chosen.sum()), int(places.max()) + 1
        #: The entries that one evaluation holds.
        self.length = len(rows) + self.blocks * self.width**2

        z, each, flat = design[rows], np.arange(len(rows)), block * self.width + places
        cells, area = flat[:, :, None] * self.width + places[:, None], self.length - len(rows)
        #: x ↦ Zᵀx, and w ↦ Zᵀ diag(w) Z, whose transpose is X ↦ diag(Z X Zᵀ).
        self.z = LinearMap(z, each[:, None], flat, (len(rows), self.blocks * self.width))
        self.gram = LinearMap(
            z[:, :, None] * z[:, None], each[:, None, None], cells, (len(rows), area)
        )
        targets, first = np.unique(cells[:, same_term], return_index=True)
        sources = np.flatnonzero(same_term)[first % same_term.sum()]
        # One level's G goes to the columns' own basis, as R G Rᵀ, and from there to every block.
        change, entries = np.kron(r, r), np.arange(r.size)
        self._rebased = LinearMap(change, entries, entries[:, None], change.shape)
        self._spread = LinearMap(1.0, sources, targets, (r.size, area))

    def jets(self, sd: Jet, effects: Jet) -> list[Jet]:
        """v and the blocks' G, from every row's sd and from the G of one level."""
        own = sd if self._picker is None else sd.mapped(self._picker)
        return [own.squared(), effects.mapped(self._rebased).mapped(self._spread)]


def low_rank_stacks(
    terms: Sequence[Effects], designs: Sequence[Array], block: Array
) -> list[LowRankStack]:
    """Arrange the terms' effects within their blocks. ``designs`` are the terms' parts of Z."""
    widths, places = np.zeros(block.max() + 1, int), []
    for term in terms:
        home, count = np.zeros(len(term.levels), int), len(term.labels)
        home[term.codes] = block
        first = widths[home] + count * ranks_within(home)
        places.append(first[term.codes, None] + np.arange(count))
        widths += count * np.bincount(home, minlength=len(widths))
    if widths.max() > limits.DENSE_BLOCK:
        raise DataError(
            f"The groupings {listing(dict.fromkeys(term.grouping for term in terms))} tie "
            f"{widths.max():,} random effects together in one block, and the limit is "
            f"{limits.DENSE_BLOCK:,}. Remove a random term, or use fewer levels."
        )
    owner = np.arange(len(terms)).repeat(np.diff(first_effects(terms)))
    # Orthonormal columns keep I + GA well conditioned, whatever a covariate's units and origin.
    q, r = zip(*map(np.linalg.qr, designs))
    parts = np.hstack(q), block_diag(*r), np.hstack(places), owner[:, None] == owner
    return [LowRankStack(chosen, block, *parts) for chosen in stacks(widths)]


def _product(a: Array, b: Array) -> Array:
    """A matrix product. For 1 × 1 matrices, multiplying is ten times as fast."""
    return a * b if a.shape[-1] == 1 else a @ b


def _inverse(matrix: Array) -> tuple[Array, Array]:
    """The inverses and the log-determinants; in closed form for the two commonest sizes."""
    if matrix.shape[-1] == 1:
        return 1 / matrix, np.log(matrix[..., 0, 0])
    if matrix.shape[-1] == 2:
        determinant = matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] * matrix[..., 1, 0]
        adjugate = matrix[..., ::-1, ::-1].mT * _SIGNS
        return adjugate / determinant[..., None, None], np.log(determinant)
    identity = np.broadcast_to(np.eye(matrix.shape[-1]), matrix.shape)
    inverse, sign, logdet = solve_general(matrix, identity)
    return inverse, np.where(sign > 0, logdet, np.nan)


class LowRank(Covariance):
    """Matrices have shape (batch, k, blocks, width, width), where k counts vectors or is 1."""

    def __init__(self, stack: LowRankStack, jets: Sequence[Jet]) -> None:
        self.stack, self.jets = stack, jets
        self.variance, self.effects = jets
        self.w = 1 / self.variance.value[:, None]
        self.g, self.a = self._square(self.effects.value[:, None]), self._gram(self.w)
        self.k, logdet = _inverse(np.eye(stack.width) + _product(self.g, self.a))
        #: The covariance of the effects, given the data.
        self.m = _product(self.k, self.g)
        self.logdet = logdet.sum(axis=(1, 2)) + np.log(self.variance.value).sum(axis=-1)

    def _square(self, flat: Array) -> Array:
        return flat.reshape(*flat.shape[:2], self.stack.blocks, self.stack.width, self.stack.width)

    @staticmethod
    def _flat(x: Array) -> Array:
        return x.reshape(*x.shape[:2], math.prod(x.shape[2:]))

    def _gram(self, weights: Array) -> Array:
        """Zᵀ diag(weights) Z."""
        return self._square(self.stack.gram.forward(weights))

    def _diagonal(self, matrix: Array) -> Array:
        """diag(Z matrix Zᵀ)."""
        return self.stack.gram.backward(self._flat(matrix))

    def _collect(self, x: Array) -> Array:
        """Zᵀx, as a column for each block."""
        shape = (*x.shape[:2], self.stack.blocks, self.stack.width, 1)
        return self.stack.z.forward(x).reshape(shape)

    def _spread(self, b: Array) -> Array:
        """Z b."""
        return self.stack.z.backward(self._flat(b))

    def solve(self, x: Array) -> Array:
        return self.w * (x - self._spread(_product(self.m, self._collect(self.w * x))))

    def weigh(self, residual: Array) -> tuple[Array, Array]:
        """rᵀP r is (r − Zb)ᵀW(r − Zb) + bᵀG⁻¹b at the predicted b, which does not cancel."""
        totals = self._collect(self.w * residual[:, None])
        b, scaled = _product(self.m, totals), _product(self.k.mT, totals)
        left = residual - self._spread(b)[:, 0]
        weighed = self.w[:, 0] * left
        return weighed, np.vecdot(left, weighed) + self._flat(b * scaled)[:, 0].sum(axis=-1)

    def slopes_times(self, e: Array) -> Array:
        shared = _product(self._square(self.effects.slopes), self._collect(e[:, None]))
        return np.concatenate([self.variance.slopes * e[:, None], self._spread(shared)], axis=1)

    def outer_weights(self, e: Array) -> list[Array]:
        totals = self._collect(e[:, None])
        return [e * e, self._flat(totals * totals.mT)[:, 0]]

    @cached_property
    def _leverage(self) -> Array:
        """diag(Z M ZᵀW)."""
        return self.w * self._diagonal(self.m)

    @cached_property
    def _n(self) -> Array:
        """ZᵀPZ."""
        return _product(self.a, self.k)

    def precisions(self) -> Array:
        return (self.w * (1 - self._leverage))[:, 0]

    def precision_weights(self) -> list[Array]:
        return [self.precisions(), self._flat(self._n)[:, 0]]

    def sandwich_weights(self) -> list[Array]:
        """diag(P Σ_a P) and ZᵀP Σ_a PZ: first where Σ_a = diag(v_a), then where it is Z G_a Zᵀ."""
        k, m, n, squares = self.k, self.m, self._n, self.w * self.w
        v_a, g_a = self.variance.slopes, self._square(self.effects.slopes)
        a_a = self._gram(squares * v_a)
        inner = [_product(_product(m, a_a), m), _product(_product(k, g_a), k.mT)]
        diagonal = self._diagonal(np.concatenate(inner, axis=1))
        diagonal[:, : v_a.shape[1]] += v_a * (1 - 2 * self._leverage)
        outer = [_product(_product(k.mT, a_a), k), _product(_product(n, g_a), n)]
        return [squares * diagonal, self._flat(np.concatenate(outer, axis=1))]
