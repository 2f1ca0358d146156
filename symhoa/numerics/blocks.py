"""Sums over many rows, taken in blocks that stay in the processor's cache."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from symhoa.numerics.arrays import Array, Row, along_rows

#: Dot products of up to this length are too short for BLAS to start threads of its own.
LANE = 8192

#: The temporary arrays of this many rows fit in the processor's cache.
BLOCK = 8 * LANE
#: However large the batch, a block has this many rows, so that Python's overhead stays small.
SHORTEST_BLOCK = 64
#: The floats in 24 MB: more than a block's temporary arrays, and under glibc's limit of 32 MB.
FREED_FLOATS = 3 * 2**20


def thread_count() -> int:
    """SYMHOA_THREADS, or else the number of processors that this process may use."""
    setting = os.environ.get("SYMHOA_THREADS", "").strip()
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Map a function over items, in order."""
    threads = min(thread_count(), len(items))
    if threads < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def keep_freed_memory() -> None:
    """Allocate and free a large block, so that a long sum's temporary arrays are reused.

    glibc gives freed memory back to the system unless it has seen a larger block freed. Faulting
    it in again for each block makes a long sum nearly four times slower.
    """
    np.empty(FREED_FLOATS)


def total(x: Array) -> Array:
    """The sum over the rows."""
    return np.add.reduce(x, axis=-1)


def any_row(condition: Any) -> Any:
    """Whether a condition holds in any row."""
    return np.logical_or.reduce(condition, axis=-1) if np.ndim(condition) else condition


def summed(
    sums: Callable[[Sequence[Array], Row], Sequence[Array]],
    theta: Sequence[Array],
    columns: Mapping[str, Array],
    constants: Row,
    threads: bool = False,
) -> Sequence[Array]:
    """Apply ``sums(theta, row)`` to blocks of rows, and add up what it returns.

    Threads queue for the interpreter between NumPy's steps, so they pay only for costly sums.
    """
    shape = np.broadcast_shapes((*np.shape(theta[0]), 1), *(c.shape for c in columns.values()))
    length = max(BLOCK // max(math.prod(shape[:-1]), 1), SHORTEST_BLOCK)
    if shape[-1] <= min(length, LANE):
        return sums(along_rows(theta), {**columns, **constants})
    lane = min(length, LANE)
    length -= length % lane
    whole = shape[-1] - shape[-1] % lane
    edges = [*range(0, whole, length), whole]
    spans = [*pairwise(edges), *([(whole, shape[-1])] if whole < shape[-1] else [])]
    values = along_rows(along_rows(theta))

    @np.errstate(all="ignore")
    def block(span: tuple[int, int]) -> Array:
        start, stop = span
        lanes = max((stop - start) // lane, 1)
        row = {n: c[..., start:stop].reshape(*c.shape[:-1], lanes, -1) for n, c in columns.items()}
        parts = sums(values, {**row, **constants})
        out = np.empty((len(parts), *shape[:-1], lanes))
        for k, part in enumerate(parts):
            out[k] = part
        return total(out)

    keep_freed_memory()
    return list(np.sum(in_threads(block, spans) if threads else [*map(block, spans)], axis=0))
