"""Multiplying the columns of factors into the columns of a design.

formulaic's own materialiser makes a separate object for each column. That takes seconds for a
factor with thousands of levels, and longer than the fit itself for a small regression.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symhoa import limits

#: A term is a list of factors. Each is a table of rows, with the index of each observation's.
Lookups = Sequence[tuple[Any, Any]]


def dense_products(terms: Sequence[Lookups], rows: int) -> np.ndarray:
    """Return the columns of all terms. Within a term the first factor varies fastest."""
    blocks = [np.zeros((rows, 0))]
    for term in terms:
        block = np.ones((rows, 1))
        for table, index in term:
            block = (table[index][:, :, None] * block[:, None, :]).reshape(rows, -1)
        blocks.append(block)
    return np.hstack(blocks)


def sparse_products(terms: Sequence[Lookups], rows: int, too_large: Callable[[], Exception]) -> Any:
    """Return the same as a `scipy.sparse.csc_array`, touching only entries that are not zero."""
    from scipy import sparse

    blocks, start, room = [], 0, limits.DESIGN_ENTRIES
    for term in terms:
        row, column, entry, width = np.arange(rows), np.zeros(rows, int), np.ones(rows), 1
        for table, index in term:
            table = sparse.csr_array(table)
            choice = np.arange(table.shape[0])[index][row]
            if np.diff(table.indptr)[choice].sum() > room:
                raise too_large()
            picked = table[choice].tocoo()
            row, column = row[picked.row], column[picked.row] + width * picked.col.astype(int)
            entry, width = entry[picked.row] * picked.data, width * table.shape[1]
        blocks.append((row, start + column, entry))
        start, room = start + width, room - len(row)
    row, column, entry = map(np.concatenate, zip(*blocks))
    return sparse.csc_array((entry, (row, column)), shape=(rows, start))
