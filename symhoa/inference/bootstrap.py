"""The parametric bootstrap under the constrained fit, as Davison & Reid describe it.

Data are drawn at θ̃, the maximum under the hypothesis, and the observed r is referred to the
replicates' r. That is as accurate as r*, needs no regular maximum, and is exact where r is a
pivot.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from symhoa.data.samples import Array
from symhoa.inference import statuses
from symhoa.inference.scalar import Scalar
from symhoa.inference.simulation.jobs import RatioJob, Source
from symhoa.inference.simulation.refits import Restriction, Truth
from symhoa.solve.estimate import Estimate
from symhoa.solve.null import Null
from symhoa.solve.profile import Points

#: Runs a job's batches, always with the same seed, and yields their statistics.
Runner = Callable[[RatioJob], Iterable[Array]]

#: Values of w that agree to this share of 1 + w are tied. A supremum is found no more exactly.
_TIE = 1e-5
#: If a larger share of the replicates fails, the rest say too little.
_MOST_FAILED = 0.5


class Tails(NamedTuple):
    """How many replicates were at or below the observed statistic, at or above it, and so on."""

    below: int
    above: int
    usable: int
    failed: int

    @classmethod
    def counted(cls, batches: Iterable[Array], observed: float) -> "Tails":
        slack, counts = _TIE * (1 + abs(observed)), np.zeros(4, dtype=int)
        for w in batches:
            kinds = w <= observed + slack, w >= observed - slack, ~np.isnan(w), np.isnan(w)
            counts += np.count_nonzero(kinds, axis=1)
        return cls(*counts.tolist())

    @property
    def tied(self) -> bool:
        return self.below + self.above > self.usable

    def tail(self, side: float) -> float:
        """The lower tail for a negative ``side``, else the upper. The data count as a replicate."""
        if self.failed > _MOST_FAILED * (self.usable + self.failed):
            return np.nan
        return (1 + (self.below if side < 0 else self.above)) / (1 + self.usable)

    def deviate(self, side: float) -> float:
        """The normal deviate that leaves this tail beyond it: large if the tail is small."""
        return float(-special.ndtri(np.minimum(self.tail(side), 1 - 1 / (2 + self.usable))))

    def error(self, tail: float) -> float:
        """The Monte Carlo standard error of a tail."""
        return float(np.sqrt(tail * (1 - tail) / max(self.usable, 1)))


def scalar_tails(scalar: Scalar, points: Points, run: Runner) -> tuple[Tails | None, str]:
    """Refer r at one constrained maximum to its replicates; or None, and why there is no r."""
    found = statuses.assess(scalar, points, False)
    if np.isnan(r := found.statistic[0]):
        return None, found.status[0]
    likelihood, at = scalar.estimate.likelihood, points.at
    truth = Truth.of(at, likelihood.coordinates)
    restriction = Restriction(None, [scalar.question.interest], points.x, truth, at.scale)
    job = RatioJob(Source(likelihood, at.u), restriction, signed=True)
    tails = Tails.counted(run(job), r * abs(r))
    return tails, statuses.FAILED if np.isnan(tails.tail(1)) else found.status[0]


def joint_tails(estimate: Estimate, null: Null, run: Runner) -> tuple[Tails, float]:
    """Refer the likelihood ratio statistic w to its replicates; and w."""
    own, functions = (
        null.likelihood.coordinates,
        null.constraint.functions if null.constraint else [],
    )
    restriction = Restriction(
        None if own is estimate.likelihood.coordinates else own,
        functions,
        np.zeros((1, len(functions))),
        Truth.of(null.at, own),
        null.at.scale,
    )
    w = max(2 * (estimate.best.value - null.at.value).item(), 0.0)
    job = RatioJob(Source(estimate.likelihood, null.u), restriction, signed=False)
    return Tails.counted(run(job), w), w
