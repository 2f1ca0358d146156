"""The chain rule, for functions that are known by their values and first two derivatives."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symhoa.numerics.arrays import Array, Derivatives, Row

#: A compiled function of its inputs, its arguments and a row.
Differentiable = Callable[[Sequence[Array], Sequence[Array], Row], Derivatives]


def variables(inputs: Sequence[Array]) -> list[Derivatives]:
    """Each input as a function of them all."""
    unit = np.eye(len(inputs))
    return [(value, unit[j], 0 * unit) for j, value in enumerate(inputs)]


def values_of(inner: Sequence[Any]) -> list[Array]:
    """The values of quantities, each of which has derivatives or is a constant."""
    return [x[0] if isinstance(x, tuple) else x for x in inner]


def chained(outer: Derivatives, inner: Sequence[Any]) -> Any:
    """The derivatives of g(h₁, h₂, ...), from those of g and of each h that is not a constant."""
    value, first, second = outer
    moving = [j for j, h in enumerate(inner) if isinstance(h, tuple)]
    if not moving:
        return value
    first, second = first[..., moving], second[..., moving, :][..., moving]
    jacobian = np.stack(np.broadcast_arrays(*(inner[j][1] for j in moving)), axis=-2)
    hessian = jacobian.mT @ second @ jacobian
    for k, j in enumerate(moving):
        hessian += first[..., k, None, None] * inner[j][2]
    return value, (first[..., None, :] @ jacobian)[..., 0, :], hessian


def composed(
    function: Differentiable, inner: Sequence[Any], arguments: Sequence[Array], row: Row
) -> Any:
    """Apply a compiled function to quantities that have derivatives of their own."""
    return chained(function(values_of(inner), arguments, row), inner)


def mapped(inner: Derivatives, value: Array, slope: Any, bend: Any) -> Derivatives:
    """The derivatives of g(h), given g and its first two derivatives at the value of h."""
    _, gradient, hessian = inner
    slope, bend = np.asarray(slope)[..., None], np.asarray(bend)[..., None]
    square = (bend * gradient)[..., :, None] * gradient[..., None, :]
    return value, slope * gradient, slope[..., None] * hessian + square
