"""How one parameter of the model varies over the rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from symhoa.compiler.spec.domain import Domain
from symhoa.data.samples import Array, batch_major
from symhoa.parameters.basis import Basis, Crossing
from symhoa.parameters.links import LINE, Ends, Link, link, relink, unlink

#: Columns are the indicators of cells if their heights are even, and add up to 1, within these.
_EVEN, _COMPLETE = 1e-14, 1e-12


@dataclass(frozen=True, eq=False)
class Predictor:
    """The parameter is ``unlink(basis @ u + offset, *link)``.

    Its coefficients are ``to_coefficients @ unlink(u, *inner)``. A parameter without a formula
    has no basis, and is its own coefficient. ``names`` are the coefficients that are estimated.
    Those in ``fixed`` are part of the offset, and have no coordinates.
    """

    name: str
    domain: Domain
    link: Link
    inner: Ends
    names: tuple[str, ...]
    to_coefficients: Any
    basis: Any = None
    offset: Array | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    #: The names of all the design's columns, fixed or not.
    order: tuple[str, ...] = ()
    crossing: Crossing | None = None

    @classmethod
    def constant(cls, name: str, domain: Domain) -> "Predictor":
        """A parameter that is the same in every row, with the link of its domain."""
        return cls(name, domain, domain[:2], domain[:2], (name,), np.ones((1, 1)))

    @classmethod
    def known(cls, name: str, domain: Domain, value: float) -> "Predictor":
        """A parameter held at a value. Its basis has no columns, and one row that serves all."""
        ends = domain[:2]
        with np.errstate(divide="ignore"):
            offset = link(np.array([value], float), *ends)
        nothing = np.zeros((1, 0))
        return cls(name, domain, ends, LINE, (), nothing[:0], nothing, offset, {name: value})

    @classmethod
    def linear(
        cls,
        name: str,
        domain: Domain,
        ends: Link,
        names: tuple[str, ...],
        basis: Basis,
        offset: Array | None,
    ) -> "Predictor":
        """A parameter with a formula, whose link is ``ends``."""
        matrix, to_coefficients, crossing = basis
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
        return cls(
            name, domain, ends, LINE, names, to_coefficients, matrix, offset, crossing=crossing
        )

    @property
    def varies(self) -> bool:
        """Whether the parameter can differ between rows."""
        return self.basis is not None and self.name not in self.fixed

    @property
    def coefficient_ranges(self) -> list[Ends]:
        """The ends that each coefficient can approach. One that mixes coordinates has none."""
        alone = np.asarray((self.to_coefficients != 0).sum(axis=1)) == 1
        return [self.inner if own else LINE for own in alone.tolist()]

    def combination(self, row: Array) -> tuple[Array, Array | float]:
        """Write ``row @ coefficients`` as weights on ``unlink(u, *inner)``, and a constant.

        The last axis of ``row`` runs over all the design's columns, fixed or not.
        """
        if not self.fixed:
            return row @ self.to_coefficients, 0.0
        free = np.array([name not in self.fixed for name in self.order])
        known = np.array([self.fixed.get(name, 0.0) for name in self.order], float)
        return row[..., free] @ self.to_coefficients, row @ known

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
        if not self.names:
            return rows[:, :0]
        return (self._transposed @ rows.T).T

    def eta(self, u: Array) -> tuple[Array, tuple[Any, Any] | None]:
        """The link that the module expects, and its derivatives if the formula's is another."""
        x = self.spread(u) if self.offset is None else self.spread(u) + self.offset
        if self.link == self.domain[:2]:
            return x, None
        eta, slope, bend = relink(x, self.link, self.domain[:2])
        return eta, (slope, bend)

    def projected(self, rows: Array) -> Array:
        """The least-squares coordinates of values for each row."""
        sums = self.collect(rows)
        u = sums / self._squares
        if self.crossing is not None:
            columns, shares, inverse = self.crossing
            crossed = (sums[:, columns] - sums @ shares) @ inverse
            u -= crossed @ shares.T
            u[:, columns] = crossed
        return u

    def fitted(self, rows: Array) -> Array:
        """The least-squares fit to values for each row."""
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


def _cells(matrix: Any) -> Array | None:
    """The height of each column, if they are multiples of the indicators of a partition."""
    counts = np.asarray((matrix != 0).sum(axis=0))
    if np.any((matrix != 0).sum(axis=1) != 1):
        return None
    heights = np.asarray(matrix.sum(axis=0)) / counts
    squares = np.asarray((matrix * matrix).sum(axis=0)) / counts
    return (
        heights
        if np.allclose(squares, heights**2, rtol=_EVEN, atol=0)
        and np.allclose(matrix @ (1 / heights), 1, rtol=_COMPLETE, atol=0)
        else None
    )


def _scaled(matrix: Any, factors: Array) -> Any:
    return matrix * factors if isinstance(matrix, np.ndarray) else (matrix * factors[None]).tocsr()
