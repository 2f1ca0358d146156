"""The status of each answer in a batch, for fits and simulations alike."""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.reliability import unreliable
from symhoa.inference.rstar import Pivots
from symhoa.inference.scalar import Scalar
from symhoa.solve.profile import Points
from symhoa.solve.solution import Outcome

#: The statuses of an answer, beyond those of its fit.
NULL_BOUNDARY = "constrained boundary"
UNATTAINABLE = "unattainable"
UNRELIABLE = "unreliable"
BROKEN_LINE = "broken line"
FAILED = "failed"
#: The hypothesis is met by the same fit with its labels swapped, such as b for −b.
MIRROR = "mirror image"
#: The interest is undefined at the estimate, or does not change with the parameters there.
UNDEFINED = "undefined"
#: Further statuses of a limit: the set runs to the end of the range; the statistic jumps past z
#: there; only the other limit was asked for.
OPEN, JUMP, ONE_SIDED = "open", "jump", "one-sided"


class Assessment(NamedTuple):
    statistic: Array
    pivots: Pivots
    status: Array


def of_cases(scalar: Scalar) -> Array:
    """The status of each case before anything is asked of it."""
    status = scalar.estimate.statuses()[scalar.sets]
    status[scalar.degenerate] = UNDEFINED
    return status


def assess(scalar: Scalar, points: Points, higher: bool, side: int = 0) -> Assessment:
    """The statistic at solved points, and why it is missing or doubtful where it is."""
    statistic, pivots = scalar.assess(points, higher, side)
    usable = (scalar.usable & ~scalar.degenerate)[points.cases]
    statistic, status = np.where(usable, statistic, np.nan), of_cases(scalar)[points.cases]
    if scalar.higher:
        # At a limit, simulation shows no harm in a clash of signs. A p-value rests on q alone.
        clash = ~pivots.agrees & np.isfinite(pivots.correction)
        status[usable & (clash | unreliable(scalar, points.cases, pivots))] = UNRELIABLE
    if (lost := usable & np.isnan(statistic)).any():
        status[lost] = failure(points.at.outcome[lost])
        status[lost & np.isfinite(pivots.correction)] = UNRELIABLE
    return Assessment(statistic, pivots, status)


def failure(outcome: Array) -> Array:
    """The status for constrained fits that gave no statistic."""
    causes = [outcome == Outcome.FLAT, outcome == Outcome.INFEASIBLE]
    return np.select(causes, [NULL_BOUNDARY, UNATTAINABLE], FAILED)
