"""Responses that depend on earlier ones."""

from collections.abc import Mapping, Sequence

import numpy as np

from symhoa.numerics.arrays import Array

#: From so many rows on, doubling beats a loop over the rows, though it does more arithmetic.
LONG_SERIES = 200


def with_lags(
    columns: Mapping[str, Array], lags: Mapping[str, tuple[str, int]]
) -> dict[str, Array]:
    """Add a column for each lag, and leave out the first rows, on which the rest is conditional."""
    skip = max(k for _, k in lags.values())
    length = next(iter(columns.values())).shape[-1]
    if length <= skip:
        raise ValueError(f"A lag of {skip} needs more than {skip} rows, but there are {length}.")
    lagged = {name: columns[y][..., skip - k : length - k] for name, (y, k) in lags.items()}
    return {name: column[..., skip:] for name, column in columns.items()} | lagged


def propagated(own: Array, carried: Array, sources: Sequence[tuple[Array, int]]) -> Array:
    """Solve the triangular system V_t = own_t + Σ_j carried_tj V_source(t, j), row by row.

    ``own`` has shape (..., n, d, p) and ``carried`` (..., n, d, J). Lag j has a pair in
    ``sources``: the row that supplies it to each row, or -1 for one that is held fixed, and its
    response. Returns V for each response, then for each lag: (..., n, d + J, p).
    """
    *batch, n, d, p = own.shape
    own, carried = np.moveaxis(own, -3, 0), np.moveaxis(carried, -3, 0)
    rows = np.stack([row for row, _ in sources], axis=-1)
    responses = np.array([response for _, response in sources])
    moved = np.zeros((n + 1, d, *batch, p))  # the last row serves the index -1
    own, carried = np.moveaxis(own, -2, 1), np.moveaxis(carried, (-1, -2), (1, 2))[..., None]
    if d == len(sources) == 1 and n >= LONG_SERIES:
        moved[:n] = by_doubling(own, carried[:, 0], rows[:, 0])
    else:
        for t in range(n):
            moved[t] = own[t] + np.add.reduce(carried[t] * moved[rows[t], responses][:, None])
    both = np.concatenate([moved[:n], moved[rows, responses]], axis=1)
    return np.moveaxis(both, (0, 1), (-3, -2))


def by_doubling(own: Array, carried: Array, source: Array) -> Array:
    """Solve V_t = own_t + carried_t V_source(t), by putting each source's equation into its row's.

    A row then reaches twice as far back each time, until it comes to one that is held fixed.
    """
    own, carried, source = own.copy(), carried.copy(), source.copy()
    while (rows := np.flatnonzero(source >= 0)).size:
        earlier = source[rows]
        own[rows] += carried[rows] * own[earlier]
        carried[rows] *= carried[earlier]
        source[rows] = source[earlier]
    return own
