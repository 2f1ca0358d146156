"""One data set with its maximum, from which every question about a single fit starts."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symhoa.api.fitting.problem import Problem
from symhoa.errors import DataError, FitError
from symhoa.linalg.blas import one_blas_thread
from symhoa.numerics.blocks import keep_freed_memory
from symhoa.report.progress import progress
from symhoa.solve.diagnosis import Diagnosis
from symhoa.solve.estimate import Estimate

#: Below this many products in an information matrix, limiting BLAS costs more than the work.
_TINY_WORK = 20_000
#: From this many coefficients on, the threads of BLAS pay for themselves.
_THREADED_SIZE = 600
#: With more rows than this in all, a jet outgrows the blocks that the allocator keeps.
_LARGE = 1000


def suitable_blas(problem: Problem) -> AbstractContextManager[Any]:
    """One BLAS thread for problems of middling size, where more only get in the way."""
    size, sample = problem.regression.coordinates.layout.border.size, problem.sample
    if sample.sets * sample.rows * size**2 < _TINY_WORK or size > _THREADED_SIZE:
        return nullcontext()
    return one_blas_thread()


def expect_large_arrays(problem: Problem) -> None:
    """Where temporary arrays are large, stop the allocator from returning them to the system."""
    if problem.sample.sets * problem.sample.rows > _LARGE:
        keep_freed_memory()


def regular(_: Diagnosis) -> bool:
    """For `Fitted.require`: allow no irregular maximum."""
    return False


def bounded(diagnosis: Diagnosis) -> bool:
    """For `Fitted.require`: allow any likelihood that has a supremum, and so r."""
    return diagnosis.supremum


@dataclass(frozen=True)
class Fitted:
    """A problem and its estimate. Neither changes, so no answer depends on an earlier question."""

    problem: Problem
    estimate: Estimate

    @classmethod
    def of(cls, problem: Problem) -> "Fitted":
        """Maximise the likelihood, and raise if there is nothing to report."""
        expect_large_arrays(problem)
        with np.errstate(all="ignore"), suitable_blas(problem), progress("Fitting"):
            fitted = cls(problem, Estimate(problem.likelihood(), problem.start()))
        fitted.require(lambda found: found.supremum or found.status in ("unbounded", "boundary"))
        return fitted

    @property
    def diagnosis(self) -> Diagnosis | None:
        """What is irregular about the maximum, if anything."""
        return self.estimate.diagnoses.get(0)

    @cached_property
    def unweighted(self) -> "Fitted":
        """The same fit with each row repeated by its weight, as simulation needs."""
        with np.errstate(all="ignore"):
            problem = self.problem.unweighted()
        return self if problem is self.problem else Fitted.of(problem)

    def require(self, allowed: Callable[[Diagnosis], bool]) -> None:
        """Raise the diagnosis of an irregular fit unless it is allowed."""
        if (diagnosis := self.diagnosis) is None or allowed(diagnosis):
            return
        if diagnosis.row is not None:
            raise DataError(
                f"The observation in {self.problem.place(diagnosis.row)} is outside the model's "
                f"support: {diagnosis.message}. Correct or remove it, or choose another model."
            )
        raise FitError(diagnosis.message)
