"""The table that a fit shows, and what its reader should know."""

from typing import Any

import numpy as np

from symhoa.api import wording
from symhoa.api.fitting.batch import Batch
from symhoa.api.fitting.fitted import Fitted
from symhoa.api.fitting.mistakes import likely_mistakes
from symhoa.api.fitting.problem import Problem
from symhoa.likelihood.checks.checking import contradictions
from symhoa.report.results import Summary
from symhoa.solve.estimate import Estimate

#: Another maximum within this much log-likelihood lies inside the usual confidence sets.
_RIVAL = 3.0
#: Answers are printed to five digits, so a larger rounding error shows in them.
_VISIBLE_ERROR = 3e-6


def aic(problem: Problem, loglik: Any) -> Any:
    return 2 * problem.regression.coordinates.size - 2 * loglik


def warnings_of_fit(fitted: Fitted) -> tuple[str, ...]:
    problem, estimate = fitted.problem, fitted.estimate
    found = _about_the_input(problem)
    if fitted.diagnosis is not None:
        found.append(fitted.diagnosis.message)
    else:
        found += wording.higher_elsewhere(estimate)
    if problem.regression.dependence is not None:
        from symhoa.api.questions.random_effects import cautions

        found += cautions(estimate)
    modes = estimate.maximum.modes.get(0)
    if modes and estimate.best.value[0] - modes.value.max() < _RIVAL:
        found.append(wording.MULTIMODAL)
    if estimate.regular[0]:
        error = max(estimate.noise[0], np.finfo(float).epsneg / estimate.conditioning[0])
        if error > _VISIBLE_ERROR:
            found.append(wording.ROUNDED.format(digits=round(-np.log10(error))))
    return tuple(found)


def warnings_of_batch(batch: Batch) -> tuple[str, ...]:
    statuses = batch.joined(Estimate.statuses)
    return (*_about_the_input(batch.problem), *wording.tally(statuses, "fits"))


def _about_the_input(problem: Problem) -> list[str]:
    notes, model = problem.selection.notes, problem.model
    return [*notes, *contradictions(model), *likely_mistakes(problem, problem.roles)]


def summarise(problem: Problem, **numbers: Any) -> Summary:
    """``numbers`` are the fields that are floats for one data set, and arrays for many."""
    regression, spec = problem.regression, problem.model.spec
    return Summary(
        **numbers,
        model=problem.given.spec.name,
        formulas=problem.request.formulas,
        links={name: f.link or "identity" for name, f in regression.formulas.items()},
        constants={name: float(problem.sample.row[name]) for name in spec.constants},
        fixed=dict(regression.coordinates.fixed),
        groups=dict(regression.dependence.groups) if regression.dependence else {},
        rows=_row_counts(problem),
        notes=(*problem.selection.remarks, *_correlation(problem)),
        dropped=problem.selection.dropped,
        aic=aic(problem, numbers["loglik"]),
    )


def _row_counts(problem: Problem) -> dict[str, Any]:
    kinds = ("exact", "right-censored", "left-censored", "interval-censored")
    return dict(zip(kinds, problem.selection.counts))


def _correlation(problem: Problem) -> tuple[str, ...]:
    correlation, cluster = problem.model.spec.correlation, problem.request.cluster
    rows = "Two rows" if cluster is None else f"Two rows with the same {cluster}"
    return (f"{rows} have the correlation {correlation}.",) if correlation else ()
