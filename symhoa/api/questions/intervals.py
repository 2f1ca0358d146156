"""Confidence sets for a scalar interest, on one data set or many."""

from typing import Any

import numpy as np

from symhoa.api import wording
from symhoa.api.announce import announced, warn
from symhoa.api.expressions.vocabulary import Vocabulary, cluster_notes
from symhoa.api.fitting.batch import Batch
from symhoa.api.fitting.fitted import Fitted
from symhoa.api.questions.asking import Asked, scalar_of
from symhoa.api.questions.fallback import Answers, completed_limits
from symhoa.api.simulation import Simulation
from symhoa.data.samples import Array
from symhoa.errors import FitError
from symhoa.inference import HIGHER_ORDER, ConfidenceSets, Scalar, confidence_sets, median_unbiased
from symhoa.report.results import Interval


def interval(
    fitted: Fitted, asked: Asked, level: float, alternative: str, simulation: Simulation
) -> Interval:
    """See `Fit.interval`."""

    def task(fitted: Fitted) -> Answers[ConfidenceSets]:
        return completed_limits(
            fitted,
            confidence_sets(scalar_of(fitted, asked, rounded=True), level, alternative),
            lambda problem: [Vocabulary(problem, asked.at).interest(asked.text)],
            asked.method,
            level,
            alternative,
            simulation,
        )

    limits, trouble = fitted.run(task)
    limits.notes += cluster_notes(fitted.problem, asked.question.interest, asked.text)
    return single_interval(fitted, limits, trouble, asked.about, level, alternative)


def single_interval(
    fitted: Fitted,
    limits: Answers[ConfidenceSets],
    trouble: list[str],
    about: dict[str, Any],
    level: float,
    alternative: str,
) -> Interval:
    """The result for a single row of limits. It raises only if it has no limit to give."""
    found, name = limits.found, about["interest"]
    (lower, upper), sought = found.limits[0].tolist(), wording.sought_sides(alternative)
    lost = wording.lost_limits(found, name, fitted.diagnosis) + limits.trouble
    if np.isnan(found.limits[0, sought]).all():
        raise FitError(" ".join(lost))
    return announced(
        Interval(
            **about,
            estimate=found.estimate.item(),
            standard_error=found.standard_error.item(),
            method=limits.method,
            level=level,
            alternative=alternative,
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
            warnings=(
                *trouble,
                *lost,
                *wording.shape_of_set(found),
                *wording.caveats(fitted.estimate, limits.method),
            ),
            notes=limits.notes,
        )
    )


def intervals(batch: Batch, asked: Asked, level: float, alternative: str) -> Interval:
    """See `Fits.interval`."""
    parts, trouble = batch.run(
        lambda estimate, _: confidence_sets(Scalar(estimate, asked.question), level, alternative)
    )

    def joined(field: str) -> Array:
        return np.concatenate([getattr(part, field) for part in parts])

    (lower, upper), (lower_status, upper_status) = joined("limits").T, joined("limit_status").T
    caveats = wording.kinks(batch.chunks[0].estimate, asked.method)
    return announced(
        Interval(
            **asked.about,
            estimate=joined("estimate"),
            standard_error=joined("standard_error"),
            method=asked.method,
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
    )


def median(fitted: Fitted, asked: Asked) -> float:
    """See `Fit.median_unbiased`."""
    values, trouble = fitted.run(lambda fitted: _medians(scalar_of(fitted, asked, usable=True)))
    warn([*trouble, *wording.caveats(fitted.estimate, asked.method)])
    if np.isnan(values[0]):
        raise FitError(
            f"No value of {asked.text} was found at which r* is 0. Plot its significance function "
            "to see why."
        )
    return float(values[0])


def medians(batch: Batch, asked: Asked) -> Array:
    """See `Fits.median_unbiased`."""
    parts, trouble = batch.run(lambda estimate, _: _medians(Scalar(estimate, asked.question)))
    warn([*trouble, *wording.kinks(batch.chunks[0].estimate, asked.method)])
    return np.concatenate(parts)


def _medians(scalar: Scalar) -> Array:
    """A first-order statistic is 0 at the estimate itself."""
    higher = scalar.question.method in HIGHER_ORDER
    return median_unbiased(scalar) if higher else scalar.reported_estimate()
