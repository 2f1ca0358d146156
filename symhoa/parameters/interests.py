"""Functions of the parameters in working coordinates: interests, constraints and priors.

A function may *vary along a batch*, as the points of a curve or the rows of a table do. It then
has `count` members, and element k of a batch of points is evaluated by member k.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from symhoa.data.samples import Array
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.links import LINE, Ends, Link, link, relink, unlink

#: Values (batch,), gradients (batch, m) and Hessians (batch, m, m).
Jet = tuple[Array, Array, Array]


class Quantity(NamedTuple):
    """``unlink(weights @ c[columns] + offset, *outer)``, where c is ``unlink(u, *inner)``.

    It is a coefficient, or a parameter at given covariates. To vary along a batch, ``weights``
    has shape (count, columns), or ``offset`` has shape (count,), or both.
    """

    columns: Array
    weights: Array
    inner: Ends
    outer: Link = LINE
    offset: Any = 0.0

    @property
    def count(self) -> int | None:  # type: ignore[override]
        """The number of members, or None if it does not vary."""
        if self.weights.ndim == 2:
            return len(self.weights)
        return (
            len(self.offset) if isinstance(self.offset, np.ndarray) and self.offset.ndim else None
        )

    def take(self, members: Array) -> "Quantity":
        return self._replace(
            weights=self.weights[members] if self.weights.ndim == 2 else self.weights,
            offset=self.offset[members] if np.ndim(self.offset) else self.offset,
        )

    def predictor(self, u: Array) -> Jet:
        """The jet in u[columns] before the outer link."""
        c, first, second = unlink(u[:, self.columns], *self.inner)
        weights = self.weights + np.zeros_like(c)
        hessian = (weights * second)[..., None] * np.eye(len(self.columns))
        return np.vecdot(c, weights) + self.offset, weights * first, hessian

    def jet(self, u: Array) -> Jet:
        """The value, and its gradient and Hessian in u[columns]."""
        x, gradient, hessian = self.predictor(u)
        return _composed(*unlink(x, *self.outer), gradient, hessian)

    @property
    def is_coordinate(self) -> bool:
        """Whether it is one working coordinate, taken back through its link."""
        single = self.count is None and len(self.columns) == 1
        return single and self.weights[0] == 1 and self.outer == LINE and not self.offset


def _composed(value: Array, slope: Any, bend: Any, gradient: Array, hessian: Array) -> Jet:
    """The chain rule through a function of one variable, whose slope is the float 1 if none."""
    if isinstance(slope, float):
        return value, gradient, hessian
    square = gradient[:, :, None] * gradient[:, None]
    hessian = slope[:, None, None] * hessian + bend[:, None, None] * square
    return value, slope[:, None] * gradient, hessian


def _linked(value: Array, gradient: Array, hessian: Array, ends: Ends) -> Jet:
    """The chain rule through the link of a range, in an order that cannot overflow.

    A value that has rounded to an end is put just inside. Its gradient still has the right
    direction, which is all that a search for a confidence limit needs.
    """
    if ends == LINE:
        return value, gradient, hessian
    low, high = ends
    value = np.maximum(value, math.nextafter(low, high)) if low and low > -math.inf else value
    value = np.minimum(value, math.nextafter(high, low)) if high and high < math.inf else value
    from_low, from_high = 1 / (value - low), 1 / (high - value)
    slope = from_low + from_high
    gradient = slope[:, None] * gradient
    bent = ((from_high - from_low) / slope)[:, None] * gradient
    hessian = slope[:, None, None] * hessian + bent[:, :, None] * gradient[:, None]
    return link(value, low, high), gradient, hessian


class Expression(Protocol):
    """A compiled function of some named ``inputs``."""

    @property
    def inputs(self) -> Sequence[str]: ...

    @property
    def count(self) -> int | None:
        """The number of members, or None if it does not vary."""

    @property
    def numerical(self) -> bool:
        """Whether each evaluation needs a quadrature."""

    def take(self, members: Array, /) -> "Expression": ...

    def __call__(self, inputs: Sequence[Array]) -> Jet:
        """The value, and its gradient and Hessian in the inputs."""


class Function:
    """A ``generated`` function of quantities or of other functions, or one `Quantity` alone.

    Its `jet` is on the link scale of its range, where it is closer to linear, and where a value
    cannot be stepped past an end.
    """

    def __init__(self, quantities: Sequence[Any], generated: Expression | None, ends: Ends) -> None:
        self.quantities, self.generated, self.ends = quantities, generated, ends
        listed = [column for q in quantities for column in q.columns.tolist()]
        self.columns = np.array(sorted(set(listed)), dtype=int)
        counts = [q.count for q in quantities] + [generated and generated.count]
        #: The number of members, or None if it does not vary along a batch.
        self.count = next((count for count in counts if count is not None), None)
        self._places = [self.columns.searchsorted(q.columns) for q in quantities]
        self._of_coordinates = listed == self.columns.tolist() and all(
            q.is_coordinate for q in quantities
        )
        only = quantities[0] if generated is None else None
        #: Whether `jet` is linear in u.
        self.linear = only is not None and (
            (only.inner == LINE and only.outer == ends)
            or (self._of_coordinates and only.inner == ends)
        )

    @property
    def is_costly(self) -> bool:
        """Whether an evaluation needs a quadrature, and so costs far more than one of ℓ."""
        inner = [q.function for q in self.quantities if isinstance(q, _Input)]
        return bool(self.generated and self.generated.numerical) or any(f.is_costly for f in inner)

    def as_quantity(self) -> "_Input":
        """This function as an input of another."""
        return _Input(self, self.columns, self.count)

    def take(self, members: Array) -> "Function":
        """Some of the members, in any order and with any repeats; or for a scalar, `member`."""
        if self.count is None:
            return self
        taken = copy.copy(self)
        taken.quantities = [q.take(members) for q in self.quantities]
        taken.count = len(members) if members.ndim else None
        if self.generated is not None and self.generated.count is not None:
            taken.generated = self.generated.take(members)
        return taken

    def member(self, number: int) -> "Function":
        """One member, as a function that does not vary."""
        return self if self.count is None else self.take(np.array(number))

    def jet(self, u: Array) -> tuple[Array, Array, Array | None]:
        """The link of the value, and its gradient and Hessian (None if 0) in u[columns]."""
        if self.generated is not None:
            return _linked(*self.natural(u), self.ends)
        (only,) = self.quantities
        if self.linear:
            own = u[:, only.columns]
            gradient = only.weights + np.zeros_like(own)
            return (own * gradient).sum(axis=1) + only.offset, gradient, None
        x, gradient, hessian = only.predictor(u)
        return _composed(*relink(x, only.outer, self.ends), gradient, hessian)

    def natural(self, u: Array) -> Jet:
        """The same on the function's own scale."""
        if self.generated is None:
            return self.quantities[0].jet(u)
        n, m = len(u), len(self.columns)
        if self._of_coordinates:
            inputs, (slope, bend) = [], np.empty((2, n, m))
            for j, q in enumerate(self.quantities):
                value, slope[:, j], bend[:, j] = unlink(u[:, q.columns[0]], *q.inner)
                inputs.append(value)
            value, gradient, hessian = self.generated(inputs)
            hessian = hessian * (slope[:, :, None] * slope[:, None])
            hessian.reshape(n, m * m)[:, :: m + 1] += gradient * bend
            return value + np.zeros(n), gradient * slope, hessian
        jets = [q.jet(u) for q in self.quantities]
        value, gradient, hessian = self.generated([jet[0] for jet in jets])
        jacobian, curvature = np.zeros((n, len(jets), m)), np.zeros((n, m, m))
        for j, (place, (_, first, second)) in enumerate(zip(self._places, jets)):
            jacobian[:, j, place] = first
            curvature[:, place[:, None], place] += gradient[:, j, None, None] * second
        hessian = jacobian.mT @ hessian @ jacobian + curvature
        return value, (gradient[:, None] @ jacobian)[:, 0], hessian


@dataclass(frozen=True)
class _Input:
    """A function, with as much of a `Quantity`'s behaviour as an input needs."""

    function: Function
    columns: Array
    count: int | None
    is_coordinate = False

    def take(self, members: Array) -> "_Input":
        return self.function.take(members).as_quantity()

    def jet(self, u: Array) -> Jet:
        return self.function.natural(u)


class Constraint:
    """One or more functions that a hypothesis fixes, and the layout in which they are border."""

    def __init__(self, functions: Sequence[Function], coordinates: Coordinates) -> None:
        self.functions, self.size = functions, len(functions)
        self.columns = np.array(sorted({j for f in functions for j in f.columns.tolist()}), int)
        self.layout, self.convert = coordinates.layout.with_border(self.columns)
        self.slots = [self.layout.slot[f.columns] for f in functions]
        #: The number of members, or None if no function varies along a batch.
        self.count = next((f.count for f in functions if f.count is not None), None)

    def take(self, members: Array) -> "Constraint":
        """Some of the members, in any order and with any repeats."""
        if self.count is None:
            return self
        taken = copy.copy(self)
        taken.functions, taken.count = [f.take(members) for f in self.functions], len(members)
        return taken

    def __call__(self, u: Array) -> tuple[Array, Array, list[Array | None]]:
        """The values (batch, d), their Jacobian in the border (batch, d, b), and each Hessian."""
        values = np.empty((len(u), self.size))
        jacobian = np.zeros((len(u), self.size, len(self.layout.border)), order="F")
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
                whole = len(slots) == corner.shape[-1]  # a plain view is much faster to update
                block = ... if whole else (slice(None), slots[:, None], slots)
                corner[block] -= multiplier[:, j, None, None] * hessian
        return corner

    def widened(self, jacobian: Array) -> Array:
        """The transpose of a Jacobian in all the coordinates: shape (batch, size, d)."""
        if not self.layout.grouped:
            return jacobian.mT
        full = np.zeros((len(jacobian), self.layout.size, self.size))
        full[:, self.layout.border] = jacobian.mT
        return full
