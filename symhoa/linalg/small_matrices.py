"""Linear algebra on batches of small matrices.

LAPACK takes longer to be called than to solve a tiny system. So a large batch is stored with its
batch axis fastest, and eliminated entry by entry, with each step running over the whole batch.
"""

import math
from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.numerics.arrays import solved


class Solved(NamedTuple):
    """Where a matrix is not ``definite``, its eigenvalues' sizes stand in for them.

    That turns a Newton step near a saddle into a step uphill.
    """

    x: Array
    logdet: Array
    definite: Array


#: From this batch size on, einsum is faster than vecdot, which loops over the short axis.
_LONG_BATCH = 200
#: Elimination by entries beats LAPACK up to this order, given this many matrices per m² entries.
_LARGEST_BY_ENTRIES, _MATRICES_PER_ENTRY = 8, 12
#: Without row exchanges, a pivot this many times from its diagonal entry has lost digits.
_PIVOT_GROWTH = 1e3
#: With a unit diagonal, an eigenvalue below the first is not known to be positive. In a matrix
#: that is not definite, none counts as less than the second, which bounds the step.
_POSITIVE, _LEAST_STAND_IN = 1e-16, 1e-12
#: Keeps a 1 × 1 system with no curvature from dividing by 0.
_TINY = 1e-300


def dot(a: Array, b: Array) -> Array:
    """Inner products along the last axis."""
    return np.vecdot(a, b) if len(a) < _LONG_BATCH else np.einsum("...i,...i->...", a, b)


def _is_large_batch(matrix: Array) -> bool:
    m = matrix.shape[-1]
    return 0 < m <= _LARGEST_BY_ENTRIES and matrix.size >= _MATRICES_PER_ENTRY * m**4


def solve_general(matrix: Array, right: Array) -> tuple[Array, Array, Array]:
    """Solve systems that need not be symmetric. Also each determinant's sign and log."""
    if not _is_large_batch(matrix):
        return _by_lapack(matrix, right)
    x, pivots = _by_entries(matrix, right, symmetric=False)
    sign, log = np.sign(pivots).prod(axis=0), np.log(np.abs(pivots)).sum(axis=0)
    ratio = np.abs(pivots / np.moveaxis(matrix.diagonal(0, -2, -1), -1, 0))
    grown = (ratio < 1 / _PIVOT_GROWTH) | (ratio > _PIVOT_GROWTH) | (pivots == 0)
    if (bad := grown.any(axis=0)).any():
        x[bad], sign[bad], log[bad] = _by_lapack(matrix[bad], right[bad])
    return x, sign, log


def _by_lapack(matrix: Array, right: Array) -> tuple[Array, Array, Array]:
    scale = unit_scale(matrix)[..., None]
    return solved(scale * matrix, scale * right), *np.linalg.slogdet(matrix)


def solve_definite(matrix: Array, right: Array) -> Solved:
    """Solve systems of shape (..., m, m) for right sides of shape (..., m, k)."""
    m = matrix.shape[-1]
    if m == 1:
        size = np.abs(matrix) + _TINY
        return Solved(right / size, np.log(size[..., 0, 0]), matrix[..., 0, 0] > 0)
    if m == 2 or _is_large_batch(matrix):
        x, pivots = _two_by_two(matrix, right) if m == 2 else _by_entries(matrix, right, True)
        logdet = np.add.reduce(np.log(pivots))
        if not (definite := np.isfinite(logdet)).all():
            x[~definite], logdet[~definite], _ = _by_eigenvalues(
                matrix[~definite], right[~definite]
            )
        return Solved(x, logdet, definite)
    try:
        logdet = 2 * np.log(np.linalg.cholesky(matrix).diagonal(0, -2, -1)).sum(-1)
        scale = unit_scale(matrix)[..., None]  # pivoting is not invariant under a change of units
        x = scale * np.linalg.solve(scale * matrix * scale.mT, scale * right)
        return Solved(x, logdet, np.isfinite(logdet))
    except np.linalg.LinAlgError:
        return _by_eigenvalues(matrix, right)


def dependent_columns(matrix: Array, sizes: Array, least: float) -> Array:
    """The columns that a Cholesky factorisation with pivoting leaves over.

    It stops once every pivot is below ``least`` times its column's entry in ``sizes``.
    """
    scale = (sizes + (sizes == 0))[..., None] ** -0.5
    rest = (scale * matrix * scale.mT).reshape(math.prod(sizes.shape[:-1]), *matrix.shape[-2:])
    left, every = np.ones(rest.shape[:2], dtype=bool), np.arange(len(rest))
    for _ in range(matrix.shape[-1]):
        pivots = np.where(left, rest.diagonal(0, -2, -1), 0)
        best = pivots.argmax(axis=1)
        pivot = np.where(pivots[every, best] > least, pivots[every, best], np.inf)
        column = rest[every, best] / np.sqrt(pivot)[:, None]
        rest -= column[:, :, None] * column[:, None]
        left[every, best] &= np.isinf(pivot)
    return left.reshape(sizes.shape)


def unit_scale(matrix: Array) -> Array:
    """The scale of each coordinate that makes the diagonal ±1."""
    size = np.abs(matrix.diagonal(0, -2, -1))
    return 1 / np.sqrt(size + (size == 0))


def _two_by_two(matrix: Array, right: Array) -> tuple[Array, Array]:
    first, x = matrix[..., 0, :1], np.empty_like(right)
    ratio = matrix[..., 0, 1:] / first
    second = matrix[..., 1, 1:] - ratio * matrix[..., 0, 1:]
    x[..., 1, :] = last = (right[..., 1, :] - ratio * right[..., 0, :]) / second
    x[..., 0, :] = right[..., 0, :] / first - ratio * last
    return x, np.array([first[..., 0], second[..., 0]])


def _by_entries(matrix: Array, right: Array, symmetric: bool) -> tuple[Array, Array]:
    """The solutions, and the pivots with shape (m, ...)."""
    m, order = matrix.shape[-1], (-2, -1, *range(matrix.ndim - 2))
    a = np.empty((m, m + right.shape[-1], *matrix.shape[:-2]))
    a[:, :m], a[:, m:] = matrix.transpose(order), right.transpose(order)
    for j in range(m):
        row = a[j, j + 1 :] / a[j, j]
        for i in range(j + 1, m):
            first = i if symmetric else j + 1
            a[i, first:] -= (a[j, i] if symmetric else a[i, j]) * row[first - j - 1 :]
        a[j, j + 1 :] = row
    x = a[:, m:]
    for j in range(m - 1, 0, -1):
        x[:j] -= a[:j, j, None] * x[j]
    return np.moveaxis(x, (0, 1), (-2, -1)), a[np.arange(m), np.arange(m)]


def _by_eigenvalues(matrix: Array, right: Array) -> Solved:
    scale = unit_scale(matrix)[..., None]
    scaled = scale * matrix * scale.mT
    finite = np.isfinite(scaled).all(axis=(-2, -1))
    values, vectors = np.linalg.eigh(np.where(finite[..., None, None], scaled, 0.0))
    definite = values[..., 0] > _POSITIVE
    sizes = np.where(definite[..., None], values, np.maximum(np.abs(values), _LEAST_STAND_IN))
    sizes[~finite] = np.nan
    x = scale * (vectors @ (vectors.mT @ (scale * right) / sizes[..., None]))
    return Solved(x, np.log(sizes).sum(-1) - 2 * np.log(scale[..., 0]).sum(-1), definite)
