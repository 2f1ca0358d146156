"""Orthogonal bases for design matrices.

Fitting in an orthogonal basis makes the scale and origin of the covariates irrelevant, and
turns any coding of a grouping factor into one column for each group. The columns of a second
large factor would fill in, so they are only scaled, and are called *crossed*.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from symhoa import limits
from symhoa.data.samples import Array
from symhoa.errors import DataError, listing
from symhoa.linalg.arrow_matrix import Layout
from symhoa.parameters.grouping import crossed_columns

#: A column is collinear if so little of its length is left once the others are taken out.
_COLLINEAR = 1e-12
#: The same for the squared length of a crossed column, which is found from sums of squares.
_CROSSED_COLLINEAR = 1e-11
#: An entry that has shrunk to this share of itself has cancelled, and is dropped to stay sparse.
_CANCELLED = 1e-14
#: A column is named as a partner in a collinearity if it has this share of the largest part.
_PARTNER = 1e-6


class Crossing(NamedTuple):
    """What least squares needs, beyond orthogonality, to take in the crossed ``columns``.

    ``shares`` has their coordinates on the orthogonal columns, and ``inverse`` is that of the
    Gram matrix of what is left of them.
    """

    columns: Array
    shares: Any
    inverse: Array


class Basis(NamedTuple):
    """``design @ to_coefficients == matrix``, with orthogonal columns. Both may be sparse."""

    matrix: Any
    to_coefficients: Any
    crossing: Crossing | None = None


def orthogonalise(design: Any, names: Sequence[str], row_group: Array, group: Array) -> Basis:
    """Gram-Schmidt within each group at once, then on what is left of the border columns."""
    border = np.flatnonzero(group < 0)
    if len(border) > limits.DENSE_COEFFICIENTS:
        raise DataError(
            f"The design has {len(border):,} columns that no grouping separates, and the limit is "
            f"{limits.DENSE_COEFFICIENTS:,}. Use fewer crossed factors, or fewer levels."
        )
    if row_group.any():  # some parameter's design has groups
        crossed = crossed_columns(np.asarray((design != 0).sum(axis=0)), group, len(row_group))
        if crossed.any():
            return _with_crossed(design, names, row_group, group, crossed)
    return _orthogonal(design, names, row_group, group)


def _orthogonal(design: Any, names: Sequence[str], row_group: Array, group: Array) -> Basis:
    if (group < 0).all():
        matrix = design if isinstance(design, np.ndarray) else design.toarray()
        basis, lost = _dense(matrix, np.linalg.norm(matrix, axis=0))
    else:
        basis, lost = _grouped(design, row_group, group)
    if lost.any():
        first = int(lost.argmax())
        combination = basis.to_coefficients @ (np.arange(len(lost)) == first)
        raise _collinear(design, first, combination, names)
    return basis


def _with_crossed(
    design: Any, names: Sequence[str], row_group: Array, group: Array, crossed: Array
) -> Basis:
    from scipy import linalg, sparse

    design, rest, columns = sparse.csc_array(design), np.flatnonzero(~crossed), crossed.nonzero()[0]
    part = _orthogonal(design[:, rest], [names[j] for j in rest.tolist()], row_group, group[rest])
    own = design[:, columns]
    scale = sparse.diags_array(np.sqrt(np.diff(own.indptr) / (own * own).sum(axis=0)))
    own, others = own @ scale, sparse.csc_array(part.matrix)
    order = np.argsort(np.r_[rest, columns])
    matrix = sparse.hstack([others, own], "csc")[:, order].tocsr()
    parts = [sparse.csr_array(part.to_coefficients), scale]
    to_coefficients = sparse.block_diag(parts, "csr")[order][:, order]

    overlap, gram = others.T @ own, (own.T @ own).toarray()
    shares = sparse.diags_array(1 / (others * others).sum(axis=0)) @ overlap
    left = gram - (overlap.T @ shares).toarray()
    shares = sparse.vstack([shares, sparse.csr_array(gram.shape)], "csr")[order]
    factor, failed = linalg.lapack.dpotrf(left)
    lost = factor.diagonal() ** 2 <= _CROSSED_COLLINEAR * gram.diagonal()
    lost[failed - 1] |= failed > 0
    if lost.any():
        first, weights = int(lost.argmax()), np.zeros(len(columns))
        weights[: first + 1] = *-np.linalg.solve(left[:first, :first], left[:first, first]), 1
        null = -(shares @ weights)
        null[columns] = weights
        raise _collinear(design, int(columns[first]), to_coefficients @ null, names)
    inverse = linalg.cho_solve((factor, False), np.eye(len(columns)))
    return Basis(matrix, to_coefficients, Crossing(columns, shares, inverse))


def _dense(matrix: Array, norms: Array) -> tuple[Basis, Array]:
    """The basis, and the first column with nothing left of its original length ``norms``."""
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
    """The same for g groups of at most m local columns, and b border columns."""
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
    x[m:][np.abs(x[m:]) < _CANCELLED * before] = 0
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


def _collinear(design: Any, first: int, combination: Array, names: Sequence[str]) -> DataError:
    """The error for column ``first``, given the combination of columns that is 0."""
    sizes = np.abs(combination) * np.sqrt((design * design).sum(axis=0))
    partners = [
        names[j] for j in np.flatnonzero(sizes > _PARTNER * sizes.max()).tolist() if j != first
    ]
    problem = f"is collinear with {listing(partners)}" if partners else "is 0 in every row"
    return DataError(
        f"The column of {names[first]} {problem}, so the coefficients are not identified. "
        "Remove a term from the formula, or merge levels that have no data."
    )
