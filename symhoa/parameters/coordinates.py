"""Working coordinates: unbounded, orthogonal, and one step away from the coefficients."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.linalg.arrow_matrix import Layout
from symhoa.numerics.links import unlink
from symhoa.parameters.links import LINE
from symhoa.parameters.predictor import Predictor

#: The products of each pair of columns in each row are kept if there are at most this many.
_STORED_PRODUCTS = 1_000_000


class Links(NamedTuple):
    """Each parameter's link in each row, and its derivatives in the linear predictor, if not 1."""

    eta: list[Array]
    slopes: list[tuple[Any, Any] | None]


class _Pair(NamedTuple):
    """Sums a value for each row against the products of two predictors' columns."""

    apply: Callable[[Array], Array]
    places: Array
    mirrored: Array


class Coordinates:
    """Spreads coordinates to the rows, and contracts the rows' derivatives back to them."""

    def __init__(self, predictors: Sequence[Predictor], group: Array | None = None) -> None:
        self.predictors = tuple(predictors)
        self.names = [name for one in predictors for name in one.names]
        self.size, k = len(self.names), len(predictors)
        self.spans, start = [], 0
        for one in predictors:
            self.spans.append(slice(start, start := start + len(one.names)))
        self.layout = Layout(np.full(self.size, -1) if group is None else group)
        #: The parameters and coefficients that are held at known values.
        self.fixed = {name: value for one in predictors for name, value in one.fixed.items()}
        #: Whether all rows have the same parameters.
        self.uniform = not any(one.varies for one in predictors)
        #: Whether, besides, none is fixed, so that coordinate a is the link of parameter a.
        self.plain = all(one.basis is None for one in predictors)
        #: Coordinates on a log or logit scale, where 1 is a natural unit.
        self.linked = np.array([one.link != LINE for one in predictors for _ in one.names], bool)
        bare = [one.basis is None for one in predictors for _ in one.names]
        #: Those of them that are a parameter without a formula.
        self.bare_linked = self.linked & np.array(bare, bool)
        self.upper = list(combinations_with_replacement(range(k), 2))
        # Where a jet holds the gradient and the Hessian in the parameters that are estimated.
        free = [a for a, one in enumerate(predictors) if one.names]
        self._free = np.array(free, int)
        places = [self.upper.index((min(a, c), max(a, c))) for a in free for c in free]
        self._square = 1 + k + np.array(places, int)

    def __reduce__(self) -> tuple[Any, ...]:
        return Coordinates, (self.predictors, self.layout.group)

    def links(self, u: Array) -> Links:
        pairs = [one.eta(u[:, span]) for one, span in zip(self.predictors, self.spans)]
        return Links([eta for eta, _ in pairs], [slopes for _, slopes in pairs])

    def nearest(self, eta: Sequence[Array]) -> Array:
        """The coordinates whose links come closest to these."""
        return np.concatenate([one.nearest(e) for one, e in zip(self.predictors, eta)], axis=1)

    def coefficients(self, u: Array) -> Array:
        parts = zip(self.predictors, self.spans)
        return np.concatenate(
            [(one.to_coefficients @ unlink(u[:, s], *one.inner)[0].T).T for one, s in parts], 1
        )

    def inner_slopes(self, u: Array) -> Array:
        """The diagonal that, with each `to_coefficients`, makes the coefficients' Jacobian."""
        slopes = np.empty_like(u)
        for one, span in zip(self.predictors, self.spans):
            slopes[:, span] = unlink(u[:, span], *one.inner)[1]
        return slopes

    @cached_property
    def to_coefficients(self) -> Any:
        """The block-diagonal matrix of them all; sparse in a grouped design."""
        if self.layout.grouped:
            from scipy import sparse

            return sparse.block_diag(
                [sparse.csr_array(p.to_coefficients) for p in self.predictors], "csr"
            )
        matrix = np.zeros((self.size, self.size))
        for one, span in zip(self.predictors, self.spans):
            matrix[span, span] = one.to_coefficients
        return matrix

    def chained(self, jet: Array, links: Links) -> Array:
        """Turn a jet in the module's links into one in the linear predictors, in place."""
        k = len(self.predictors)
        for a, slopes in enumerate(links.slopes):
            if slopes is None or len(jet) == 1:
                continue
            for place, pair in enumerate(self.upper if len(jet) > 1 + k else (), 1 + k):
                if a in pair:
                    jet[place] *= slopes[0] ** pair.count(a)
                    jet[place] += slopes[1] * jet[1 + a] if pair == (a, a) else 0
            jet[1 + a] *= slopes[0]
        return jet

    def contract(self, jet: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient and minus the Hessian (flat) of the sum of the rows."""
        k = len(self.predictors)
        if self.uniform:
            sums = np.add.reduce(jet, axis=-1)
            score = sums[1 : 1 + k] if self.plain else sums[1 + self._free]
            return sums[0], score.T, -sums[self._square].T
        flat = np.zeros((self.layout.entries, jet.shape[1]))
        for rows, pair in zip(jet[1 + k :], self._pairs):
            flat[pair.places] = flat[pair.mirrored] = -pair.apply(rows)
        return np.add.reduce(jet[0], axis=-1), self.collect(jet[1 : 1 + k]), flat.T

    def collect(self, rows: Array) -> Array:
        """Σ_i rows[a, :, i] x_ai for each parameter a: shape (batch, size)."""
        if self.plain:
            return np.add.reduce(rows, axis=-1).T
        return np.concatenate([one.collect(r) for one, r in zip(self.predictors, rows)], axis=1)

    def outer(self, rows: Array) -> Array:
        """The flat matrix Σ_i rows[a, c, :, i] x_ai x_ciᵀ, which need not be symmetric."""
        if self.uniform:
            sums = np.add.reduce(rows, axis=-1)
            sums = sums if self.plain else sums[self._free[:, None], self._free]
            return sums.reshape(self.size**2, rows.shape[2]).T
        flat = np.zeros((self.layout.entries, rows.shape[2]))
        for (a, c), pair in zip(self.upper, self._pairs):
            flat[pair.places] = pair.apply(rows[a, c])
            if a != c:
                flat[pair.mirrored] = pair.apply(rows[c, a])
        return flat.T

    @cached_property
    def _pairs(self) -> list[_Pair]:
        n = next(one.basis.shape[0] for one in self.predictors if one.varies)
        bases = [
            one.basis if one.varies else np.ones((n, len(one.names))) for one in self.predictors
        ]
        pairs = []
        for a, c in self.upper:
            products = _sparse_products if self.layout.grouped else _dense_products
            apply, r, s = products(bases[a], bases[c])
            r, s = r + self.spans[a].start, s + self.spans[c].start
            pairs.append(_Pair(apply, self.layout.position(r, s), self.layout.position(s, r)))
        return pairs


def _dense_products(x: Array, z: Array) -> tuple[Callable[[Array], Array], Array, Array]:
    r, s = np.indices((x.shape[1], z.shape[1])).reshape(2, -1)
    products = cache(lambda: (x.T[:, None] * z.T).reshape(len(r), len(x)))

    def apply(rows: Array) -> Array:
        if len(rows) == 1 or len(x) * len(r) > _STORED_PRODUCTS:
            return np.stack([(x.T * row @ z).ravel() for row in rows], axis=1)
        return products() @ rows.T

    return apply, r, s


def _sparse_products(x: Any, z: Any) -> tuple[Callable[[Array], Array], Array, Array]:
    from scipy import sparse

    x, z = sparse.coo_array(x), sparse.csr_array(z)
    partners = z[x.row].tocoo()  # each entry of x meets the entries in its row of z
    keys = x.col[partners.row].astype(np.int64) * z.shape[1] + partners.col
    keys, index = np.unique(keys, return_inverse=True)
    entries = x.data[partners.row] * partners.data, (index, x.row[partners.row])
    products = sparse.csr_array(entries, shape=(len(keys), x.shape[0]))
    return lambda rows: products @ rows.T, *np.divmod(keys, max(z.shape[1], 1))
