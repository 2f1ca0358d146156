"""Tests of a value of a scalar interest."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from symhoa.data.samples import Array
from symhoa.errors import FitError
from symhoa.inference import statuses
from symhoa.inference.limiting_model import in_the_limit, overlaid
from symhoa.inference.question import TAILS
from symhoa.inference.rstar import Pivots
from symhoa.inference.scalar import Scalar


class Tests(NamedTuple):
    """Arrays have an entry for each case. ``phi`` is the form of φ, with any note on it."""

    estimate: Array
    standard_error: Array
    statistic: Array
    pvalue: Array
    status: Array
    pivots: Pivots
    phi: str | None = None
    phi_note: str | None = None


def scalar_tests(scalar: Scalar, values: Any, alternative: str = "two-sided") -> Tests:
    """Test ψ = ``values``. One that is NaN, or outside the range, gets a p-value of NaN."""
    tail, measurable = TAILS[alternative], scalar.estimate.measurable[scalar.sets]
    points = scalar.solve(scalar.cases, np.where(measurable & ~scalar.degenerate, values, np.nan))
    try:
        found = statuses.assess(scalar, points, True, tail)
    except FitError:  # a model without φ still has its first-order tests
        found = statuses.assess(scalar, points, False, tail)
    found.status[np.isnan(points.x[:, 0]) & scalar.usable & ~scalar.degenerate] = (
        statuses.UNATTAINABLE
    )
    found.status[scalar.profile.relabelled(points)] = statuses.MIRROR
    if tail:
        pvalue = special.ndtr(-tail * found.statistic)
    elif scalar.question.lattice is None:
        pvalue = 2 * special.ndtr(-np.abs(found.statistic))
    else:
        # Each tail includes the observed count, so the two do not add up to 1.
        nearer = np.fmax(*(side * scalar.assess(points, side=side)[0] for side in (-1, 1)))
        pvalue = np.minimum(2 * special.ndtr(-nearer), 1)
    tests = Tests(
        scalar.reported_estimate(),
        scalar.standard_error,
        found.statistic,
        pvalue,
        found.status,
        found.pivots,
        *scalar.phi_used(),
    )
    if limiting := in_the_limit(scalar):
        values = np.where(limiting.usable, values, np.nan)
        return overlaid(tests, scalar_tests(limiting, values, alternative), limiting.usable)
    return tests
