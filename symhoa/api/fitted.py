"""What one fit and a batch of fits have in common."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from symhoa.api import wording
from symhoa.api.checking import contradictions
from symhoa.api.problem import Problem
from symhoa.data.samples import Array
from symhoa.errors import DataError, FitError, SymhoaWarning
from symhoa.inference.statuses import refitting
from symhoa.likelihood.forms import needs_score_variable
from symhoa.likelihood.independent import Likelihood
from symhoa.linalg.blas import one_blas_thread
from symhoa.numerics.blocks import in_threads, keep_freed_memory
from symhoa.report.results import Result, Summary
from symhoa.solve.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
R = TypeVar("R", bound=Result)

#: Rows times data sets that are fitted together, and the most data sets.
_CHUNK, _QUADRATURE_CHUNK, _MOST_SETS = 2**19, 2**13, 20_000
_PACKAGE = str(Path(__file__).parents[1])


def warn(messages: Sequence[str]) -> None:
    """Issue warnings from the user's own line."""
    level, frame = 2, sys._getframe(1)
    while (
        messages
        and frame.f_back
        and (_PACKAGE in frame.f_code.co_filename or "numpy" in frame.f_code.co_filename)
    ):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, SymhoaWarning, level)


def announced(result: R) -> R:
    warn(result.warnings)
    return result


class Fitted:
    """Estimates in chunks of data sets, which threads share out."""

    _many: bool

    def __init__(self, problem: Problem, start: Mapping[str, float] | None = None) -> None:
        self._problem, self._start = problem, problem.start(start)
        self._spans: list[slice] = []
        self._estimates: list[Estimate] = []
        if problem.sample.sets * problem.sample.rows > 1000:
            keep_freed_memory()
        self._fit(by_quadrature=needs_score_variable(problem.model, problem.sample))
        self._require(lambda found: found.supremum or found.status in ("unbounded", "boundary"))

    def _fit(self, by_quadrature: bool) -> None:
        """Fit in chunks, unless that is done. A rule for each row calls for small ones."""
        problem, sample = self._problem, self._problem.sample
        size = (_QUADRATURE_CHUNK if by_quadrature else _CHUNK) // sample.rows
        chunks = -(-sample.sets // min(max(size, 1), _MOST_SETS))
        if chunks <= len(self._spans):
            return

        @np.errstate(all="ignore")
        def estimate(span: slice) -> Estimate:
            sets, faults = range(sample.sets)[span], problem.selection.faults
            own = {k - span.start: fault for k, fault in faults.items() if k in sets}
            part = Likelihood(problem.model, sample.take(span), problem.regression.coordinates)
            return Estimate(part, self._start, own)

        edges = np.linspace(0, sample.sets, chunks + 1).astype(int).tolist()
        spans = [slice(*pair) for pair in pairwise(edges)]
        self._spans, self._estimates = spans, self._share(estimate, spans)

    def _share(self, task: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        size, sample = self._problem.regression.coordinates.layout.border.size, self._problem.sample
        tiny = sample.sets * sample.rows * size**2 < 20_000
        if len(items) == 1 and (tiny or size > 600):
            return [task(items[0])]
        with one_blas_thread():
            return in_threads(task, items)

    def _run(self, task: Callable[[Estimate, slice], T]) -> tuple[list[T], list[str]]:
        """A task's result on each chunk, and a warning if it found a higher maximum."""

        @np.errstate(all="ignore")
        def on_chunk(k: int) -> T:
            return refitting(self._estimates[k], lambda estimate: task(estimate, self._spans[k]))

        before = sum(estimate.refits for estimate in self._estimates)
        results = self._share(on_chunk, range(len(self._spans)))
        trouble = [wording.REFITTED] * (sum(e.refits for e in self._estimates) > before)
        return results, trouble + [wording.SPIKED] * bool(
            not self._many and self._estimates[0].beaten[0]
        )

    def _require(self, allowed: Callable[[Any], bool]) -> None:
        """For one data set, raise the diagnosis of an irregular fit unless it is allowed."""
        diagnosis = self._estimates[0].diagnoses.get(0)
        if self._many or diagnosis is None or allowed(diagnosis):
            return
        if diagnosis.row is not None:
            raise DataError(
                f"The observation in {self._problem.place(diagnosis.row)} is outside the model's "
                f"support: {diagnosis.message}. Correct or remove it, or choose another model."
            )
        raise FitError(diagnosis.message)

    def _value(self, parts: Sequence[Array]) -> Any:
        """Join the chunks' arrays: an array for many data sets, and a plain value for one."""
        return np.concatenate(parts) if self._many else parts[0].tolist()[0]

    @np.errstate(all="ignore")
    def _by_name(self, values: Callable[[Estimate], Array]) -> dict[str, Any]:
        table = np.concatenate([values(estimate) for estimate in self._estimates])
        return dict(
            zip(
                self._problem.regression.coordinates.names,
                table.T if self._many else table[0].tolist(),
            )
        )

    @property
    def estimates(self) -> dict[str, Any]:
        """The maximum likelihood estimates by name. One that runs away is given as its limit."""
        return self._by_name(Estimate.coefficients)

    @property
    def standard_errors(self) -> dict[str, Any]:
        """From the observed information; NaN unless the fit converged."""
        return self._by_name(Estimate.standard_errors)

    @property
    def loglik(self) -> Any:
        """The maximised log-likelihood, with all its constants."""
        return self._value([estimate.maximised() for estimate in self._estimates])

    @property
    def status(self) -> Any:
        """ "converged", or the name of what went wrong."""
        return self._value([estimate.statuses() for estimate in self._estimates])

    @property
    def dropped(self) -> int:
        """The number of rows left out because of missing values."""
        return self._problem.selection.dropped

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader of this fit should know."""
        found = [*self._problem.selection.notes, *contradictions(self._problem.model)]
        if self._many:
            return (*found, *wording.tally(self.status, "fits"))
        (estimate,) = self._estimates
        found += [estimate.diagnoses[0].message] if estimate.diagnoses else []
        found += [wording.SPIKED] * bool(estimate.maximum.spiked and not estimate.diagnoses)
        if (modes := estimate.maximum.modes.get(0)) and estimate.best.value[
            0
        ] - modes.value.max() < 3:
            found.append(wording.MULTIMODAL)
        if (
            estimate.regular[0]
            and (error := max(estimate.noise[0], 1e-16 / estimate.conditioning[0])) > 3e-6
        ):
            found.append(wording.ROUNDED.format(digits=round(-np.log10(error))))
        return (*found, *[wording.REFITTED] * bool(estimate.refits))

    def summary(self) -> Summary:
        """The estimates as a result, which is how a fit shows itself."""
        problem = self._problem
        return Summary(
            model=problem.model.spec.name,
            formulas=tuple(formula.text for formula in problem.regression.formulas.values()),
            constants={
                name: float(problem.sample.row[name]) for name in problem.model.spec.constants
            },
            observations=self._value([problem.sample.counts()]),
            dropped=self.dropped,
            estimates=self.estimates,
            standard_errors=self.standard_errors,
            loglik=self.loglik,
            status=self.status,
            warnings=self.warnings,
        )

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def to_frame(self) -> "pd.DataFrame":
        """The estimates and standard errors as a DataFrame."""
        return self.summary().to_frame()

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain data."""
        return self.summary().to_dict()

    def to_json(self) -> str:
        """The summary as strict JSON."""
        return self.summary().to_json()
