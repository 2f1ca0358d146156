"""How one parameter of the model varies over the rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symhoa.compiler.spec.domain import POSITIVE, REAL, UNIT, Domain
from symhoa.data.samples import Array, batch_major
from symhoa.numerics.links import link, link_slopes, unlink
from symhoa.parameters.basis import Basis

Ends = tuple[float, float]
LINE: Ends = REAL[:2]


@dataclass(frozen=True, eq=False)
class Predictor:
    """The parameter is ``unlink(basis @ u + offset, *link)``.

    Its coefficients are ``to_coefficients @ unlink(u, *inner)``. A parameter without a formula
    has no basis, and is its own coefficient.
    """

    name: str
    domain: Domain
    link: Ends
    inner: Ends
    names: tuple[str, ...]
    to_coefficients: Any
    basis: Any = None
    offset: Array | None = None

    @classmethod
    def constant(cls, name: str, domain: Domain) -> "Predictor":
        return cls(name, domain, domain[:2], domain[:2], (name,), np.ones((1, 1)))

    @classmethod
    def linear(
        cls,
        name: str,
        domain: Domain,
        ends: Ends,
        names: tuple[str, ...],
        basis: Basis,
        offset: Array | None,
    ) -> "Predictor":
        matrix, to_coefficients = basis
        if (
            ends == LINE
            and domain.bounded
            and offset is None
            and (heights := _cells(matrix)) is not None
        ):
            # With a value for each cell the link does not matter, so the domain's own serves.
            own = domain[:2]
            return cls(
                name,
                domain,
                own,
                own,
                names,
                _scaled(to_coefficients, 1 / heights),
                _scaled(matrix, 1 / heights),
            )
        return cls(name, domain, ends, LINE, names, to_coefficients, matrix, offset)

    @cached_property
    def _squares(self) -> Array:
        return np.asarray((self.basis * self.basis).sum(axis=0))

    @cached_property
    def _transposed(self) -> Any:
        return self.basis.T

    def spread(self, u: Array) -> Array:
        """The basis times u: shape (batch, rows), or (batch, 1) without a formula."""
        if self.basis is None:
            return u
        if not isinstance(self.basis, np.ndarray):
            return (self.basis @ u.T).T.copy()
        return (
            (self.basis @ u.T).T if batch_major(len(u), len(self.basis)) else u @ self._transposed
        )

    def collect(self, rows: Array) -> Array:
        """The transpose of `spread`."""
        if self.basis is None:
            return np.add.reduce(rows, axis=-1, keepdims=True)
        return (self._transposed @ rows.T).T

    def eta(self, u: Array) -> tuple[Array, tuple[Any, Any] | None]:
        """The link that the module expects, and its derivatives if the formula's is another."""
        x = self.spread(u) if self.offset is None else self.spread(u) + self.offset
        if self.link == self.domain[:2]:
            return x, None
        value, first, second = unlink(x, *self.link)
        slope, bend = link_slopes(value, *self.domain[:2])
        return link(value, *self.domain[:2]), (slope * first, bend * first * first + slope * second)

    def projected(self, rows: Array) -> Array:
        """The least-squares coordinates of values for each row."""
        return self.collect(rows) / self._squares

    def fitted(self, rows: Array) -> Array:
        return self.spread(self.projected(rows))

    def nearest(self, eta: Array) -> Array:
        """The coordinates whose links come closest to ``eta``."""
        if self.basis is None:
            return eta if eta.shape[-1] == 1 else eta.mean(axis=-1, keepdims=True)
        x = (
            eta
            if self.link == self.domain[:2]
            else link(unlink(eta, *self.domain[:2])[0], *self.link)
        )
        offset = np.zeros(self.basis.shape[0]) if self.offset is None else self.offset
        return self.projected(x - offset)


def link_ends(name: str | None, domain: Domain) -> Ends:
    """The interval that a named link maps to the line. A logit spans any bounded domain."""
    if name == "logit":
        return domain[:2] if np.isfinite(domain[:2]).all() else UNIT[:2]
    return POSITIVE[:2] if name == "log" else LINE


def _cells(matrix: Any) -> Array | None:
    """The height of each column, if they are multiples of the indicators of a partition."""
    counts = np.asarray((matrix != 0).sum(axis=0))
    if np.any((matrix != 0).sum(axis=1) != 1):
        return None
    heights = np.asarray(matrix.sum(axis=0)) / counts
    squares = np.asarray((matrix * matrix).sum(axis=0)) / counts
    return (
        heights
        if np.allclose(squares, heights**2, rtol=1e-14, atol=0)
        and np.allclose(matrix @ (1 / heights), 1, rtol=1e-12, atol=0)
        else None
    )


def _scaled(matrix: Any, factors: Array) -> Any:
    return matrix * factors if isinstance(matrix, np.ndarray) else (matrix * factors[None]).tocsr()
