"""Solve batches of symmetric systems that ought to be positive definite."""

from typing import NamedTuple

import numpy as np

from symhoa.data.sample import Array


class Solved(NamedTuple):
    """Where a matrix is not ``definite``, its eigenvalues' sizes stand in for them.

    That turns a Newton step near a saddle into a step uphill.
    """

    x: Array
    logdet: Array
    definite: Array


def solve_definite(matrix: Array, right: Array) -> Solved:
    """Solve systems of shape (..., m, m) for right sides of shape (..., m, k)."""
    m = matrix.shape[-1]
    if m == 1:
        size = np.abs(matrix) + 1e-300
        return Solved(right / size, np.log(size[..., 0, 0]), matrix[..., 0, 0] > 0)
    if 0 < m <= 8 and matrix.size >= 12 * m**4:
        solved = _by_entries(matrix, right)
        if not solved.definite.all():
            bad = ~solved.definite
            solved.x[bad], solved.logdet[bad], _ = _by_eigenvalues(matrix[bad], right[bad])
        return solved
    try:
        logdet = 2 * np.log(np.linalg.cholesky(matrix).diagonal(0, -2, -1)).sum(-1)
        if m < 3:
            return Solved(np.linalg.solve(matrix, right), logdet, logdet == logdet)
        scale = unit_scale(matrix)[..., None]  # pivoting is not invariant under a change of units
        x = scale * np.linalg.solve(scale * matrix * scale.mT, scale * right)
        return Solved(x, logdet, logdet == logdet)
    except np.linalg.LinAlgError:
        return _by_eigenvalues(matrix, right)


def unit_scale(matrix: Array) -> Array:
    """The scale of each coordinate that makes the diagonal ±1."""
    size = np.abs(matrix.diagonal(0, -2, -1))
    return np.where(size > 0, size, 1.0) ** -0.5


def _by_entries(matrix: Array, right: Array) -> Solved:
    """Elimination with each step over the whole batch, which beats LAPACK on tiny matrices."""
    m = matrix.shape[-1]
    a = np.moveaxis(np.concatenate([matrix, right], axis=-1), (-2, -1), (0, 1)).copy()
    pivots = np.empty((m, *matrix.shape[:-2]))
    for j in range(m):
        pivots[j] = a[j, j]
        column = a[j, j + 1 :].copy()
        a[j, j + 1 :] /= pivots[j]
        for i in range(j + 1, m):
            a[i, i:] -= column[i - j - 1] * a[j, i:]
    x = a[:, m:]
    for j in range(m - 1, 0, -1):
        x[:j] -= a[:j, j, None] * x[j]
    return Solved(np.moveaxis(x, (0, 1), (-2, -1)), np.log(pivots).sum(0), (pivots > 0).all(0))


def _by_eigenvalues(matrix: Array, right: Array) -> Solved:
    scale = unit_scale(matrix)[..., None]
    scaled = scale * matrix * scale.mT
    finite = np.isfinite(scaled).all(axis=(-2, -1))
    values, vectors = np.linalg.eigh(np.where(finite[..., None, None], scaled, 0.0))
    definite = values[..., 0] > 1e-16
    sizes = np.where(definite[..., None], values, np.maximum(np.abs(values), 1e-12))
    sizes[~finite] = np.nan
    x = scale * (vectors @ (vectors.mT @ (scale * right) / sizes[..., None]))
    return Solved(x, np.log(sizes).sum(-1) - 2 * np.log(scale[..., 0]).sum(-1), definite)
