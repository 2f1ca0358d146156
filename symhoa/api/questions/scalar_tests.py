"""Tests of a value of a scalar interest, on one data set or many."""

from typing import Any

import numpy as np

from symhoa.api import wording
from symhoa.api.expressions.vocabulary import cluster_notes
from symhoa.api.fitting.batch import Batch
from symhoa.api.fitting.fitted import Fitted
from symhoa.api.questions.asking import Asked, scalar_of
from symhoa.api.questions.fallback import completed_tests
from symhoa.data.samples import Array
from symhoa.errors import FitError
from symhoa.inference.pvalues import Tests, scalar_tests
from symhoa.inference.scalar import Scalar
from symhoa.inference.statuses import MIRROR, UNRELIABLE
from symhoa.report.results import Test

#: Far out on a link's scale, a log-likelihood that changes less than this has reached its limit.
_LEVEL = 1e-4


def single_test(fitted: Fitted, asked: Asked, value: Any) -> Test:
    """See `Fit.test`."""
    options, alternative = asked.options, asked.options.alternative
    # The bootstrap can test an end of the range that is a model too, as a variance of 0 is.
    values = asked.values(value, 1, closed=options.may_simulate)
    scalar = scalar_of(fitted, asked)
    if values[0] in scalar.ends and not _is_a_model(scalar, values):
        asked.values(value)  # raises
    found = scalar_tests(scalar, values, alternative)
    answer = completed_tests(fitted, found, asked.interests, values, options)
    if np.isnan(found.pvalue[0]):
        cause = wording.no_answer(
            found.status[0], f"{asked.text} = {values[0]:g}", fitted.diagnosis
        )
        raise FitError(" ".join([cause, *answer.trouble]))
    trouble = answer.trouble + [wording.MIRRORED.format(name=asked.text)] * (
        found.status[0] == MIRROR
    )
    trouble += wording.doubts(found.pivots.at(found.status == UNRELIABLE))
    return Test(
        **asked.about,
        **{name: array.tolist()[0] for name, array in _numbers(found).items()},
        method=answer.method,
        value=values if np.ndim(value) else float(values[0]),
        alternative=alternative,
        phi=found.phi,
        bootstrap=answer.simulated.get(0),
        warnings=(*trouble, *wording.caveats(fitted.estimate, answer.method)),
        notes=answer.notes + cluster_notes(fitted.problem, asked.question.interest, asked.text),
    )


def _is_a_model(scalar: Scalar, end: Array) -> bool:
    """Whether the likelihood has a finite limit at an end of the interest's range."""
    at = scalar.solve(scalar.cases, end).at
    onwards = at.u + at.tangent * (-1 if end[0] == scalar.ends[0] else 1)
    change = scalar.estimate.likelihood.value(onwards, scalar.sets) - at.value
    return bool(at.attained[0] and abs(change[0]) < _LEVEL)


def many_tests(batch: Batch, asked: Asked, value: Any) -> Test:
    """See `Fits.test`."""
    method, _, alternative, _ = asked.options
    values = asked.values(value, batch.problem.sample.sets)
    parts, trouble = batch.run(
        lambda estimate, span: scalar_tests(
            Scalar(estimate, asked.question), values[span], alternative
        )
    )
    chunks = [_numbers(part) for part in parts]
    numbers: dict[str, Any] = {
        name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]
    }
    caveats = wording.kinks(batch.chunks[0].estimate, method)
    return Test(
        **asked.about,
        **numbers,
        method=method,
        value=values if np.ndim(value) else float(values[0]),
        alternative=alternative,
        phi=parts[0].phi,
        warnings=(*trouble, *wording.tally(numbers["status"], "tests"), *caveats),
        notes=wording.phi_notes(parts[0]),
    )


@np.errstate(all="ignore")
def _numbers(found: Tests) -> dict[str, Array]:
    """The fields of a `Test` that have a value for each data set."""
    pivots = found.pivots
    return {
        "estimate": found.estimate,
        "standard_error": found.standard_error,
        "statistic": found.statistic,
        "pvalue": found.pvalue,
        "r": pivots.r,
        "q": pivots.q,
        "rstar": pivots.rstar,
        "nuisance_correction": pivots.nuisance,
        "information_correction": pivots.information,
        "status": found.status,
    }
