"""Confidence sets for a scalar interest, on one data set or many."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from symhoa.api import wording
from symhoa.api.answering import warn
from symhoa.api.expressions.vocabulary import cluster_notes
from symhoa.api.fitting.batch import Batch
from symhoa.api.fitting.fitted import Fitted
from symhoa.api.options import Options
from symhoa.api.questions.asking import Asked, scalar_of
from symhoa.api.questions.fallback import Answers, completed_limits
from symhoa.data.samples import Array
from symhoa.errors import FitError
from symhoa.inference.intervals import ConfidenceSets, confidence_sets, median_unbiased
from symhoa.inference.scalar import Scalar
from symhoa.report.results import Interval, Result


def interval(fitted: Fitted, asked: Asked) -> Interval:
    """See `Fit.interval`."""
    scalar, options = scalar_of(fitted, asked, rounded=True), asked.options
    found = confidence_sets(scalar, options.level, options.alternative)
    limits = completed_limits(fitted, found, asked.interests, options)
    limits.notes += cluster_notes(fitted.problem, asked.question.interest, asked.text)
    return single_interval(fitted, limits, asked.about, options)


def single_interval(
    fitted: Fitted, limits: Answers[ConfidenceSets], about: dict[str, Any], options: Options
) -> Interval:
    """The result for a single row of limits. It raises only if it has no limit to give."""
    found = limits.found
    lower, upper = found.limits[0].tolist()
    lost = wording.lost_limits(found, about["interest"], fitted.diagnosis) + limits.trouble
    if np.isnan(found.limits[0, options.sought]).all():
        raise FitError(" ".join(lost))
    caveats = wording.caveats(fitted.estimate, limits.method)
    return Interval(
        **about,
        estimate=found.estimate.item(),
        standard_error=found.standard_error.item(),
        method=limits.method,
        level=options.level,
        alternative=options.alternative,
        lower=lower,
        upper=upper,
        pieces=found.pieces_of(0),
        status=found.status[0],
        lower_status=found.limit_status[0, 0],
        upper_status=found.limit_status[0, 1],
        lower_method=limits.methods[0, 0],
        upper_method=limits.methods[0, 1],
        phi=found.phi,
        bootstrap=limits.simulated.get(0),
        warnings=(*lost, *wording.shape_of_set(found), *caveats),
        notes=limits.notes,
    )


def intervals(batch: Batch, asked: Asked) -> Interval:
    """See `Fits.interval`."""
    method, level, alternative, _ = asked.options
    parts, trouble = batch.run(
        lambda estimate, _: confidence_sets(Scalar(estimate, asked.question), level, alternative)
    )

    def joined(field: str) -> Array:
        return np.concatenate([getattr(part, field) for part in parts])

    (lower, upper), (lower_status, upper_status) = joined("limits").T, joined("limit_status").T
    caveats = wording.kinks(batch.chunks[0].estimate, method)
    return Interval(
        **asked.about,
        estimate=joined("estimate"),
        standard_error=joined("standard_error"),
        method=method,
        level=level,
        alternative=alternative,
        lower=lower,
        upper=upper,
        pieces=[part.pieces_of(row) for part in parts for row in range(len(part.limits))],
        status=joined("status"),
        lower_status=lower_status,
        upper_status=upper_status,
        phi=parts[0].phi,
        warnings=(*trouble, *wording.tally(joined("status"), "intervals"), *caveats),
        notes=wording.phi_notes(parts[0]),
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Median(Result):
    """Carries the warnings of a median-unbiased estimate, of which users get the bare value."""

    value: Any


def median(fitted: Fitted, asked: Asked) -> Median:
    """See `Fit.median_unbiased`."""
    value = median_unbiased(scalar_of(fitted, asked, usable=True)).item()
    caveats = wording.caveats(fitted.estimate, asked.options.method)
    if np.isnan(value):
        warn(caveats)
        raise FitError(
            f"No value of {asked.text} was found at which r* is 0. Plot its significance function "
            "to see why."
        )
    return Median(value=value, warnings=tuple(caveats))


def medians(batch: Batch, asked: Asked) -> Median:
    """See `Fits.median_unbiased`."""
    parts, trouble = batch.run(lambda one, _: median_unbiased(Scalar(one, asked.question)))
    trouble += wording.kinks(batch.chunks[0].estimate, asked.options.method)
    return Median(value=np.concatenate(parts), warnings=tuple(trouble))
