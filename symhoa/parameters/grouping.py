"""Find the grouping of the rows that makes the information cheapest to store and to solve.

A column is *local* if its nonzero rows lie in one group. The others make the *border*.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from symhoa import limits
from symhoa.data.samples import Array

#: With fewer columns than this, dense algebra is always faster.
_FEWEST_GROUPED = 40
#: An operation inside BLAS is about this many times faster than one on sparse matrices.
_DENSE_SPEED = 50
#: How many of the largest factors are tried as the grouping.
_CANDIDATES = 4
#: A column is sparse if at most this share of its rows is nonzero.
_SPARSE = 0.25
#: Sparse border columns are filled in, as the others are, unless the products of each pair of
#: border columns in each row would then number more than this.
_MOST_PRODUCTS = 2_000_000


def find_groups(designs: Sequence[Any], rows: int, allowed: bool) -> tuple[Array, list[Array]]:
    """The group of each row, and of each design's columns (-1 for the border)."""
    widths = [design.shape[1] for design in designs]
    size = sum(widths)
    best = np.zeros(rows, dtype=int), np.full(size, -1)
    if allowed and size >= _FEWEST_GROUPED:
        from scipy import sparse

        pattern = sparse.hstack([sparse.csc_array(design != 0) for design in designs], "csc")
        least = np.inf if size > limits.DENSE_COEFFICIENTS else rows * size**2 / _DENSE_SPEED
        for factor in _factors(pattern):
            split = _split_by(pattern, factor)
            if (cost := _cost(pattern, split[1])) < least:
                least, best = cost, split
    return best[0], np.split(best[1], np.cumsum(widths)[:-1])


def crossed_columns(filled: Array, group: Array, rows: int) -> Array:
    """Which columns, with these numbers of nonzeros, are border ones that should stay sparse."""
    border = group < 0
    crowded = rows * float(border.sum()) ** 2 > _MOST_PRODUCTS
    return border & (filled > 0) & (filled <= _SPARSE * rows) & crowded


def _factors(pattern: Any) -> Iterator[slice]:
    """The longest runs of columns that share no row, as the columns of one factor do not."""
    by_rows = pattern.tocsr()
    by_rows.sort_indices()
    columns = by_rows.indices
    # For each column, the last one before it with which it shares a row.
    same_row = np.diff(np.arange(by_rows.shape[0]).repeat(np.diff(by_rows.indptr))) == 0
    clash = np.full(pattern.shape[1], -1)
    np.maximum.at(clash, columns[1:][same_row], columns[:-1][same_row])
    starts, stops = np.maximum.accumulate(clash) + 1, np.arange(1, len(clash) + 1)
    lengths = stops - starts
    for _ in range(_CANDIDATES):
        if lengths[last := lengths.argmax()] < 2:
            return
        yield slice(starts[last], stops[last])
        lengths[(stops > starts[last]) & (starts < stops[last])] = 0


def _split_by(pattern: Any, factor: slice) -> tuple[Array, Array]:
    """The groups of rows and columns. Rows in none of the factor's columns make group 0."""
    entries, row_group = pattern[:, factor].tocoo(), np.zeros(pattern.shape[0], dtype=int)
    row_group[entries.row] = entries.col + 1
    used = np.flatnonzero(np.diff(pattern.indptr))
    touched, firsts = row_group[pattern.indices], pattern.indptr[used]
    low, high = np.minimum.reduceat(touched, firsts), np.maximum.reduceat(touched, firsts)
    group = np.full(pattern.shape[1], -1)
    group[used] = np.where(low == high, low, -1)
    return row_group, group


def _cost(pattern: Any, group: Array) -> float:
    """The operations to form the information once, and to solve it."""
    rows, filled = pattern.shape[0], np.diff(pattern.indptr)
    sizes, crossed = np.bincount(group[group >= 0]), crossed_columns(filled, group, rows)
    block, border = float(sizes.max(initial=0)), float((group < 0).sum())
    in_each_row = block + border - crossed.sum() + filled[crossed].sum() / rows
    solving = np.count_nonzero(sizes) * block * (block + border) ** 2 + border**3
    return float(rows * in_each_row**2 + solving / _DENSE_SPEED)
