"""Checking the arrays that a module is given, and packing those that it returns."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: Floats, unless it is a mask or an index.
Array = NDArray[Any]

#: Columns and constants by name. They are numbers, or arrays that broadcast together.
Row = Mapping[str, Any]

#: A value with shape (...), its gradient (..., k) and its Hessian (..., k, k).
Derivatives = tuple[Array, Array, Array]

#: The most arrays that np.broadcast takes.
MOST_BROADCAST = 64
#: A batch of no more than this is too short for its order in memory to matter.
SHORT_BATCH = 8


def checked_theta(
    theta: ArrayLike, names: Sequence[str], domains: Mapping[str, tuple[float, float]]
) -> list[Array]:
    """Split ``theta`` into one array for each parameter, with NaN outside its domain."""
    array = np.asarray(theta, dtype=float)
    if array.shape[-1:] != (len(names),):
        raise ValueError(
            f"theta has shape {array.shape}, but its last axis must have length {len(names)}, "
            f"for {', '.join(names)}."
        )
    ends = [domains[name] for name in names]
    if array.ndim == 1:
        return [x if low <= x <= high else x + np.nan for x, (low, high) in zip(array, ends)]
    values = [array[..., j] for j in range(len(names))]
    for j, (x, (low, high)) in enumerate(zip(values, ends)):
        if (low > -math.inf and (x < low).any()) or (high < math.inf and (x > high).any()):
            values[j] = np.where((x < low) | (x > high), np.nan, x)
    return values


def checked_columns(data: Row, names: Sequence[str], theta: Sequence[Array]) -> dict[str, Array]:
    """The named columns as float arrays of one length, whose leading axes suit ``theta``."""
    columns = {}
    for name in names:
        try:
            columns[name] = np.asarray(data[name], dtype=float)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise ValueError(f"data must map {name!r} to an array of numbers.") from error
    shapes = {name: column.shape for name, column in columns.items()}
    lengths = {shape[-1] for shape in shapes.values() if shape}
    if len(lengths) != 1:
        raise ValueError(f"The columns must have one length on their last axis: {shapes}.")
    try:
        np.broadcast_shapes(np.shape(theta[0]), *(shape[:-1] for shape in shapes.values()))
    except ValueError:
        raise ValueError(
            f"The leading axes of theta, {np.shape(theta[0])}, do not broadcast with {shapes}."
        ) from None
    return {n: c if c.ndim else np.broadcast_to(c, tuple(lengths)) for n, c in columns.items()}


def checked_constants(data: Row, defaults: Mapping[str, float]) -> dict[str, Any]:
    """The constants that ``data`` gives, and the defaults of the others."""
    constants = {}
    for name, default in defaults.items():
        value = np.asarray(data[name] if name in data else default, dtype=float)  # noqa: SIM401
        if value.ndim:
            raise ValueError(f"The constant {name!r} must be one number, not an array.")
        constants[name] = value[()]
    return constants


def checked_directions(V: ArrayLike, wanted: tuple[int, ...]) -> Array:
    """V as an array, whose last axes have the shape that is wanted."""
    array = np.asarray(V, dtype=float)
    if array.shape[-len(wanted) :] != wanted:
        raise ValueError(f"V has shape {array.shape}, but must end in {wanted}. Use directions().")
    return array


def along_rows(values: Sequence[Array]) -> list[Array]:
    """Give each array a last axis, so that it broadcasts against the rows."""
    return [value[..., None] if np.ndim(value) else value for value in values]


def common_shape(arrays: Sequence[ArrayLike]) -> tuple[int, ...]:
    """The shape to which arrays broadcast."""
    if len(arrays) <= MOST_BROADCAST:
        return np.broadcast(*arrays).shape
    return np.broadcast_shapes(*map(np.shape, arrays))


def stacked(inputs: Sequence[ArrayLike], *entries: Any) -> Array:
    """Stack entries, constant ones too, in the broadcast shape of ``inputs``."""
    shape = common_shape(inputs)
    if len(shape) == 2 and shape[0] > SHORT_BATCH and np.isfortran(np.asarray(entries[0])):
        out = np.empty((len(entries), *shape[::-1])).mT  # keep the entries' order in memory
    else:
        out = np.empty((len(entries), *shape))
    for k, entry in enumerate(entries):
        out[k] = entry
    return out


def in_shape(shape: Sequence[int], *entries: Any) -> Array:
    """Stack entries, each broadcast to a shape."""
    return stacked([np.empty(shape)], *entries)


@cache
def upper_triangle(size: int) -> tuple[NDArray[np.intp], ...]:
    """The row and the column of each entry in the upper triangle of a matrix, by rows."""
    return np.triu_indices(size)


def gradient_length(jet: Array) -> int:
    """The number of variables in a jet: a stack of a value, a gradient and an upper triangle."""
    return (math.isqrt(8 * len(jet) + 1) - 3) // 2


def symmetric(upper: Array) -> Array:
    """Symmetric matrices on the last axes, from a stack of their upper triangles by rows."""
    p = math.isqrt(2 * len(upper))
    place = np.zeros((p, p), dtype=int)
    place[upper_triangle(p)] = np.arange(len(upper))
    return upper.transpose(*range(1, upper.ndim), 0)[..., np.maximum(place, place.T)]


def unpacked(jet: Array) -> Derivatives:
    """Split a jet into a value, a gradient and a symmetric matrix."""
    p = gradient_length(jet)
    return jet[0], jet[1 : 1 + p].transpose(*range(1, jet.ndim), 0), symmetric(jet[1 + p :])


def impossible_where(outside: ArrayLike, jet: Array) -> Array:
    """Outside the support the log-likelihood is -inf, and has no derivatives."""
    if np.any(outside):
        jet = np.where(outside, np.nan, jet)
        jet[0] = np.where(outside, -np.inf, jet[0])
    return jet


def as_matrices(stack: Array, rows: int) -> Array:
    """Matrices on the last axes, from a stack of their entries by rows."""
    return stack.transpose(*range(1, stack.ndim), 0).reshape(*stack.shape[1:], rows, -1)


def solved(matrix: Array, right: Array) -> Array:
    """Solve a batch of linear systems; a singular one gives NaN, and spoils no other."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        usable = np.isfinite(np.linalg.slogdet(matrix)[1])[..., None, None]
        safe = np.where(usable, matrix, np.eye(matrix.shape[-1]))
        return np.where(usable, np.linalg.solve(safe, right), np.nan)


def derivatives(
    inputs: Sequence[Array],
    value: Array | float,
    gradient: Sequence[Any],
    hessian: Mapping[tuple[int, int], Any],
) -> Derivatives:
    """Arrays for a function of ``inputs``; ``hessian`` lists its nonzero upper entries."""
    shape = common_shape([value, *inputs])
    first = np.empty((*shape, len(gradient)))
    second = np.zeros((*shape, len(gradient), len(gradient)))
    for a, entry in enumerate(gradient):
        first[..., a] = entry
    for (a, b), entry in hessian.items():
        second[..., a, b] = second[..., b, a] = entry
    return value + np.zeros(shape), first, second
