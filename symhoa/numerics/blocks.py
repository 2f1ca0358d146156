"""Sums over many rows, taken in blocks that stay in the processor's cache."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from symhoa.numerics.arrays import along_rows

#: Dot products of up to this length are too short for BLAS to start threads of its own.
LANE = 8192
BLOCK = 8 * LANE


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


def in_threads_if_faster(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """The same, timing a few items each way first.

    Threads queue for the interpreter between NumPy's steps, which can cost more than they gain.
    """
    trial = 2 * thread_count()
    if trial == 2 or len(items) < 5 * trial:
        return [function(item) for item in items]
    results, start = [function(items[0])], time.perf_counter()
    results += map(function, items[1:3])
    middle = time.perf_counter()
    results += in_threads(function, items[3 : 3 + trial])
    faster = (time.perf_counter() - middle) / trial < (middle - start) / 2
    rest = items[3 + trial :]
    return results + (in_threads(function, rest) if faster else [function(item) for item in rest])


def keep_freed_memory() -> None:
    """Once glibc has freed one large array, it reuses smaller ones without new page faults."""
    np.empty(3 * 2**20)


def total(x: Any) -> Any:
    """The sum over the rows."""
    return np.add.reduce(x, axis=-1)


def any_row(condition: Any) -> Any:
    """Whether a condition holds in any row."""
    return np.logical_or.reduce(condition, axis=-1) if np.ndim(condition) else condition


def summed(
    sums: Callable[..., Sequence[Any]],
    theta: Sequence[Any],
    columns: Mapping[str, Any],
    constants: Mapping[str, Any],
) -> Sequence[Any]:
    """Apply ``sums(theta, row)`` to blocks of rows, and add up what it returns."""
    shape = np.broadcast_shapes((*np.shape(theta[0]), 1), *(c.shape for c in columns.values()))
    length = max(BLOCK // max(math.prod(shape[:-1]), 1), 64)
    if shape[-1] <= min(length, LANE):
        return sums(along_rows(theta), {**columns, **constants})
    lane = min(length, LANE)
    length -= length % lane
    whole = shape[-1] - shape[-1] % lane
    edges = [*range(0, whole, length), whole]
    spans = [*pairwise(edges), *([(whole, shape[-1])] if whole < shape[-1] else [])]
    values = along_rows(along_rows(theta))

    @np.errstate(all="ignore")
    def block(span: tuple[int, int]) -> Any:
        start, stop = span
        lanes = max((stop - start) // lane, 1)
        row = {n: c[..., start:stop].reshape(*c.shape[:-1], lanes, -1) for n, c in columns.items()}
        parts = sums(values, {**row, **constants})
        out = np.empty((len(parts), *shape[:-1], lanes))
        for k, part in enumerate(parts):
            out[k] = part
        return total(out)

    keep_freed_memory()
    return list(np.sum(in_threads_if_faster(block, spans), axis=0))
