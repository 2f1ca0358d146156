"""Orthogonal bases for design matrices, and the groups that keep them sparse.

Fitting in an orthogonal basis makes the scale and origin of the covariates irrelevant, and
turns any coding of a grouping factor into one column for each group.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from symhoa import limits
from symhoa.data.samples import Array
from symhoa.errors import DataError, listing
from symhoa.linalg.arrow_matrix import Layout

#: A column is collinear if so little of it is left once the others are taken out.
_COLLINEAR = 1e-12
_FEWEST_GROUPED = 40


class Basis(NamedTuple):
    """``design @ to_coefficients == matrix``, whose columns are orthogonal. Both may be sparse."""

    matrix: Any
    to_coefficients: Any


def find_groups(designs: Sequence[Any], rows: int, allowed: bool) -> tuple[Array, list[Array]]:
    """The group of each row, and of each design's columns (-1 for the border).

    Columns with few nonzero entries are tried as local ones, and rows that share one are in the
    same group. The cheapest such split wins.
    """
    widths = [design.shape[1] for design in designs]
    best = np.zeros(rows, dtype=int), np.full(sum(widths), -1)
    if allowed and sum(widths) >= _FEWEST_GROUPED:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        pattern = sparse.hstack([sparse.csc_array(design != 0) for design in designs], "csc")
        filled, least = np.diff(pattern.indptr), rows * float(sum(widths)) ** 2 / 50
        deciles = np.quantile(filled, np.linspace(0.1, 1, 10), method="higher")
        for most in np.unique([*deciles, rows // 4]):
            local = (filled <= most) & (filled > 0)
            part = pattern[:, local]
            labels = connected_components(sparse.block_array([[None, part], [part.T, None]]))[1]
            sizes = np.bincount(labels[rows:], minlength=1)
            m, b = float(sizes.max()), float((~local).sum())
            if (cost := rows * (m + b) ** 2 + b**3) < least:
                least, best = cost, (labels[:rows], np.full(len(local), -1))
                best[1][local] = labels[rows:]
    return best[0], np.split(best[1], np.cumsum(widths)[:-1])


def orthogonalise(design: Any, names: Sequence[str], row_group: Array, group: Array) -> Basis:
    """Gram-Schmidt within each group at once, then on what is left of the border columns."""
    border = np.flatnonzero(group < 0)
    if len(border) > limits.DENSE_COEFFICIENTS:
        raise DataError(
            f"The design has {len(border):,} columns that no grouping separates, and the limit is "
            f"{limits.DENSE_COEFFICIENTS:,}. Use fewer crossed factors."
        )
    if len(border) == len(group):
        matrix = design if isinstance(design, np.ndarray) else design.toarray()
        basis, lost = _dense(matrix, np.linalg.norm(matrix, axis=0))
    else:
        basis, lost = _grouped(design, row_group, group)
    if lost.any():
        raise _collinear(design, basis, lost, names)
    return basis


def _dense(matrix: Array, norms: Array) -> tuple[Basis, Array]:
    n, p = matrix.shape
    q, transform, lost = np.array(matrix.T, order="C"), np.eye(p), np.zeros(p, dtype=bool)
    for j in range(p):
        for _ in range(2):  # twice is enough to be orthogonal to rounding error
            shares = q[:j] @ q[j] / n
            q[j] -= shares @ q[:j]
            transform[:j, j] -= transform[:j, :j] @ shares
        norm = np.linalg.norm(q[j])
        if not norm > _COLLINEAR * norms[j]:
            lost[j] = True
            break
        q[j] *= np.sqrt(n) / norm
        transform[:, j] *= np.sqrt(n) / norm
    return Basis(q.T, transform), lost


def _grouped(design: Any, row_group: Array, group: Array) -> tuple[Basis, Array]:
    from scipy import sparse

    design, layout = sparse.csc_array(design), Layout(group)
    (g, m), b, (n, p) = layout.local.shape, len(layout.border), design.shape
    # Rows of groups without columns in this design go to block 0, where their entries are 0.
    block = np.zeros(row_group.max() + 1, dtype=int)
    block[group[group >= 0]] = layout.block[group >= 0]
    block = block[row_group]
    entries = design.tocoo()
    x = np.zeros((m + b, n))
    x[layout.slot[entries.col] + m * (group[entries.col] < 0), entries.row] = entries.data
    before, norms = np.abs(x[m:]), np.linalg.norm(x[m:], axis=1)
    transform, lost = np.tile(np.eye(m, m + b), (g, 1, 1)), np.zeros(p + 1, dtype=bool)
    size = np.maximum(np.bincount(block, x[:m].any(axis=0), g), 1)
    for j in range(m + b):
        original = np.bincount(block, x[j] ** 2, g)
        for i in [*range(min(j, m))] * 2:
            share = np.bincount(block, x[i] * x[j], g) / size
            x[j] -= share[block] * x[i]
            transform[..., j] -= share[:, None] * transform[..., i]
        if j < m:
            squares = np.bincount(block, x[j] ** 2, g)
            lost[layout.local[:, j]] = squares <= _COLLINEAR**2 * original
            scale = np.where(lost[layout.local[:, j]], 1.0, np.sqrt(size / squares))
            x[j] *= scale[block]
            transform[..., j] *= scale[:, None]
    x[m:][np.abs(x[m:]) < 1e-14 * before] = 0
    shared, lost[layout.border] = _dense(x[m:].T, norms)
    transform[..., m:] = transform[..., m:] @ shared.to_coefficients
    columns = np.concatenate([layout.local, np.tile(layout.border, (g, 1))], axis=1)

    def assembled(height: int, *parts: tuple[Array, Array, Array]) -> Any:
        v, r, c = (
            np.concatenate([np.ravel(a) for a in arrays])
            for arrays in zip(*(np.broadcast_arrays(*part) for part in parts))
        )
        keep = (v != 0) & (r < height) & (c < p)
        return sparse.csr_array((v[keep], (r[keep], c[keep])), shape=(height, p))

    matrix = assembled(
        n, (np.hstack([x[:m].T, shared.matrix]), np.arange(n)[:, None], columns[block])
    )
    to_coefficients = assembled(
        p,
        (transform, layout.local[..., None], columns[:, None]),
        (shared.to_coefficients, layout.border[:, None], layout.border),
    )
    return Basis(matrix, to_coefficients), lost[:p]


def _collinear(design: Any, basis: Basis, lost: Array, names: Sequence[str]) -> DataError:
    first = int(lost.argmax())
    combination = basis.to_coefficients @ (np.arange(len(lost)) == first)
    sizes = np.abs(combination) * np.sqrt((design * design).sum(axis=0))
    partners = [names[j] for j in np.flatnonzero(sizes > 1e-6 * sizes.max()).tolist() if j != first]
    problem = f"is collinear with {listing(partners)}" if partners else "is 0 in every row"
    return DataError(
        f"The column of {names[first]} {problem}, so the coefficients are not identified. "
        "Remove a term from the formula, or merge levels that have no data."
    )
