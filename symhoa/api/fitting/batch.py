"""Many data sets with their maxima, in chunks that threads share out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from symhoa.api import wording
from symhoa.api.fitting.fitted import expect_large_arrays, suitable_blas
from symhoa.api.fitting.problem import Problem
from symhoa.data.samples import Array
from symhoa.linalg.blas import one_blas_thread
from symhoa.numerics.blocks import in_threads
from symhoa.report.progress import progress
from symhoa.solve.estimate import Estimate, refitting

T = TypeVar("T")

#: Rows times data sets in a chunk. A φ that needs a quadrature rule for each row calls for fewer.
_CHUNK, _QUADRATURE_CHUNK = 2**19, 2**13
#: The most data sets in a chunk, past which arrays leave the processor's cache.
_MOST_SETS = 20_000


class Chunk(NamedTuple):
    """Some consecutive data sets."""

    span: slice
    estimate: Estimate


@dataclass(frozen=True)
class Batch:
    """A problem of many data sets, and their estimates."""

    problem: Problem
    chunks: list[Chunk]

    @classmethod
    def of(cls, problem: Problem, skovgaard: bool = False) -> "Batch":
        """Maximise each likelihood, in chunks that suit the φ which will be asked for."""
        sample, faults = problem.sample, problem.selection.faults
        expect_large_arrays(problem)
        with np.errstate(all="ignore"):
            start, one = problem.start(), problem.likelihood(sample.take(slice(1)))
        size = (_QUADRATURE_CHUNK if one.canonical_is_costly(skovgaard) else _CHUNK) // sample.rows
        count = -(-sample.sets // min(max(size, 1), _MOST_SETS))
        edges = np.linspace(0, sample.sets, count + 1).astype(int).tolist()

        def fitted(span: slice) -> Chunk:
            own = {k - span.start: faults[k] for k in faults if span.start <= k < span.stop}
            return Chunk(span, Estimate(problem.likelihood(sample.take(span)), start, own))

        return cls(problem, _shared(problem, fitted, [slice(*pair) for pair in pairwise(edges)]))

    @cached_property
    def for_skovgaard(self) -> "Batch":
        """The same, in chunks that are small enough for Skovgaard's form."""
        return Batch.of(self.problem, skovgaard=True)

    @np.errstate(all="ignore")
    def joined(self, read: Callable[[Estimate], Array]) -> Array:
        """An array with an entry for each data set, from one for each chunk."""
        return np.concatenate([read(chunk.estimate) for chunk in self.chunks])

    def run(self, task: Callable[[Estimate, slice], T]) -> tuple[list[T], list[str]]:
        """A task's result on each chunk, and a warning if it found a higher maximum."""

        def on_chunk(chunk: Chunk) -> tuple[T, list[str]]:
            result, used = refitting(chunk.estimate, lambda estimate: task(estimate, chunk.span))
            return result, wording.refitted(used, chunk.estimate)

        results, trouble = zip(*_shared(self.problem, on_chunk, self.chunks))
        return list(results), max(trouble)


def _shared(problem: Problem, task: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    with suitable_blas(problem) if len(items) == 1 else one_blas_thread(), progress("Solving"):
        # Each thread has its own floating-point state, so the task carries it along.
        return in_threads(np.errstate(all="ignore")(task), items)
