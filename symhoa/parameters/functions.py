"""Functions of the parameters in working coordinates: interests, constraints and priors."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from symhoa.data.samples import Array
from symhoa.numerics.links import link, link_slopes, unlink
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.predictor import LINE, Ends


class Quantity(NamedTuple):
    """``unlink(weights @ c[columns] + offset, *outer)``, where c is ``unlink(u, *inner)``.

    It is a coefficient, or a parameter at given covariates.
    """

    columns: Array
    weights: Array
    inner: Ends
    outer: Ends = LINE
    offset: float = 0.0

    def jet(self, u: Array) -> tuple[Array, Array, Array]:
        """The value, and its gradient and Hessian in u[columns]."""
        c, first, second = unlink(u[:, self.columns], *self.inner)
        value, slope, bend = unlink(c @ self.weights + self.offset, *self.outer)
        gradient = self.weights * first * np.ones_like(c)
        hessian = (self.weights * second * np.ones_like(c))[..., None] * np.eye(len(self.columns))
        return _composed(value, slope, bend, gradient, hessian)

    @property
    def is_linked_coordinate(self) -> bool:
        return (
            len(self.columns) == 1
            and self.weights[0] == 1
            and self.outer == LINE
            and not self.offset
        )


def _composed(
    value: Array, slope: Any, bend: Any, gradient: Array, hessian: Array
) -> tuple[Array, Array, Array]:
    """The chain rule through a function of one variable."""
    if isinstance(slope, float):
        return value, gradient, hessian
    square = gradient[:, :, None] * gradient[:, None]
    return (
        value,
        slope[:, None] * gradient,
        slope[:, None, None] * hessian + bend[:, None, None] * square,
    )


class Expression(Protocol):
    """A compiled function of some named ``inputs``."""

    @property
    def inputs(self) -> list[str]: ...

    def __call__(self, inputs: Sequence[Array]) -> tuple[Array, Array, Array]:
        """The value, and its gradient and Hessian in the inputs."""


class Function:
    """A scalar function of quantities, or one quantity alone.

    Its `jet` is on the link scale of its range, where it is closer to linear, and where a value
    cannot be stepped past an end.
    """

    def __init__(
        self, quantities: Sequence[Quantity], generated: Expression | None, ends: Ends
    ) -> None:
        self.quantities, self.generated, self.ends = quantities, generated, ends
        self.columns = np.unique(
            np.concatenate([np.empty(0, int), *(q.columns for q in quantities)])
        )
        self._places = [np.searchsorted(self.columns, q.columns) for q in quantities]
        self._direct = all(q.is_linked_coordinate for q in quantities) and np.array_equal(
            self.columns, [q.columns[0] for q in quantities]
        )
        only = quantities[0] if generated is None else None
        self.linear = only is not None and (
            (only.inner == LINE and only.outer == ends) or (self._direct and only.inner == ends)
        )

    def jet(self, u: Array) -> tuple[Array, Array, Array | None]:
        """The link of the value, and its gradient and Hessian (None if 0) in u[columns]."""
        if self.linear:
            (only,) = self.quantities
            return (
                u[:, only.columns] @ only.weights + only.offset,
                only.weights + 0 * u[:, :1],
                None,
            )
        value, gradient, hessian = self.natural(u)
        return _composed(
            link(value, *self.ends), *link_slopes(value, *self.ends), gradient, hessian
        )

    def natural(self, u: Array) -> tuple[Array, Array, Array]:
        """The same on the function's own scale."""
        if self.generated is None:
            return self.quantities[0].jet(u)
        m = len(self.columns)
        if self._direct:
            parts = [unlink(u[:, q.columns[0]], *q.inner) for q in self.quantities]
            value, gradient, hessian = self.generated([part[0] for part in parts])
            slope, bend = np.empty((2, len(u), m))
            for j, part in enumerate(parts):
                _, slope[:, j], bend[:, j] = part
            hessian = hessian * (slope[:, :, None] * slope[:, None])
            hessian.reshape(len(u), m * m)[:, :: m + 1] += gradient * bend
            return value + np.zeros(len(u)), gradient * slope, hessian
        jets = [q.jet(u) for q in self.quantities]
        value, gradient, hessian = self.generated([jet[0] for jet in jets])
        jacobian, curvature = np.zeros((len(u), len(jets), m)), np.zeros((len(u), m, m))
        for j, (place, (_, first, second)) in enumerate(zip(self._places, jets)):
            jacobian[:, j, place] = first
            curvature[:, place[:, None], place] += gradient[:, j, None, None] * second
        return (
            value,
            (gradient[:, None] @ jacobian)[:, 0],
            jacobian.mT @ hessian @ jacobian + curvature,
        )


class Constraint:
    """One or more functions that a hypothesis fixes, and the layout in which they are border."""

    def __init__(self, functions: Sequence[Function], coordinates: Coordinates) -> None:
        self.functions, self.size = functions, len(functions)
        self.columns = np.unique(np.concatenate([f.columns for f in functions]))
        self.layout, self.convert = coordinates.layout.with_border(self.columns)
        self.slots = [self.layout.slot[f.columns] for f in functions]
        self._width = len(self.layout.border)

    def __call__(self, u: Array) -> tuple[Array, Array, list[Array | None]]:
        """The values (batch, d), their Jacobian in the border (batch, d, b), and each Hessian."""
        values, jacobian = (
            np.empty((len(u), self.size)),
            np.zeros((len(u), self.size, self._width), order="F"),
        )
        hessians = []
        for j, (function, slots) in enumerate(zip(self.functions, self.slots)):
            values[:, j], jacobian[:, j, slots], hessian = function.jet(u)
            hessians.append(hessian)
        return values, jacobian, hessians

    def curved(self, corner: Array, multiplier: Array, hessians: Sequence[Array | None]) -> Array:
        """The information of the Lagrangian ℓ + α·ψ, from that of ℓ."""
        if all(hessian is None for hessian in hessians):
            return corner
        corner = corner.copy(order="K")
        for j, (slots, hessian) in enumerate(zip(self.slots, hessians)):
            if hessian is not None:
                corner[:, slots[:, None], slots] -= multiplier[:, j, None, None] * hessian
        return corner

    def widened(self, jacobian: Array) -> Array:
        """The transpose of a Jacobian in all the coordinates: shape (batch, size, d)."""
        if not self.layout.grouped:
            return jacobian.mT
        full = np.zeros((len(jacobian), self.layout.size, self.size))
        full[:, self.layout.border] = jacobian.mT
        return full
